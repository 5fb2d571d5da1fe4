use std::io::{Cursor, Write};

use base64::Engine;
use serde_json::json;

use super::*;
use crate::event::Trust;

fn bare(id: u32) -> String {
    format!(
        r#"{{"clientId":"c","notificationType":"payments","payment":{{"id":"p{id}","description":"é, {{ \"x\" ] \\"}}}}"#
    )
}

fn sns(id: u32) -> String {
    json!({"Type": "Notification", "MessageId": format!("m{id}"), "Message": bare(id)}).to_string()
}

fn pretty(text: &str) -> String {
    serde_json::to_string_pretty(&serde_json::from_str::<serde_json::Value>(text).unwrap()).unwrap()
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The ids of the payments found, and each refusal as `line: cause`.
fn read_all(bytes: impl Into<Vec<u8>>) -> (Vec<String>, Vec<String>) {
    let source = Source { trust: Trust::Imported, batch: uuid::Uuid::nil(), author: "test".into() };
    let (mut ids, mut refusals) = (Vec::new(), Vec::new());
    let read = read(Cursor::new(bytes.into()), &source, &mut |Record { line, found }| {
        match found {
            Ok((NewEvent { kind, body, .. }, message)) => {
                let (batch, recorded) = (uuid::Uuid::nil(), Default::default());
                let stored = crate::event::StoredEvent {
                    position: 1,
                    kind,
                    trust: source.trust,
                    batch,
                    recorded,
                    header: Vec::new(),
                    body,
                };
                let observation = crate::event::read_message(&stored).observations.remove(0);
                assert_eq!(message.observations, std::slice::from_ref(&observation));
                let description = crate::sources::circle::Value::Text(r#"é, { "x" ] \"#.into());
                assert_eq!(observation.get(crate::sources::circle::Field::Description), Some(&description));
                ids.push(observation.key.id.to_string());
            }
            Err(cause) => refusals.push(format!("{line}: {cause}")),
        }
        true
    });
    refusals.extend(read.err().map(str::to_owned));
    (ids, refusals)
}

#[test]
fn every_shape_gives_the_same_notifications() {
    let (a, b) = (sns(1), sns(2));
    let base64 = |text: &str| base64::engine::general_purpose::STANDARD.encode(text);
    let shapes = [
        format!("{a}\n{b}\n"),
        format!("\u{feff}\r\n{}\r\n\r\n{}", bare(1), bare(2)),
        format!("[{a},{b},]"),
        pretty(&format!("[{a},{b}]")),
        format!("{a}{b}"),
        format!("{}\n{}", json!(a), json!(b)),
        format!("{},}}\n{b}", bare(1).strip_suffix('}').unwrap()),
        pretty(&format!(r#"{{"Records":[{{"EventSource":"aws:sns","Sns":{a}}},{{"Sns":{b}}}]}}"#)),
        json!({"Records": [{"messageId": "x", "body": a}, {"body": bare(2)}]}).to_string(),
        json!({"Messages": [{"MessageId": "x", "Body": a}, {"Body": b}], "ResponseMetadata": {"RequestId": "]"}})
            .to_string(),
        format!(r#"{{"count":2,"Messages":[{},{}]}}"#, json!({"Body": a}), json!({"Body": b})),
        format!(
            "{}\n{}",
            json!({"body": a, "isBase64Encoded": false}),
            json!({"body": base64(&b), "isBase64Encoded": true})
        ),
        json!({"data": [{"method": "HEAD", "content": ""}, {"content": a}, {"content": b}], "total": 3}).to_string(),
        json!([{"id": 1, "raw_event": a}, {"id": 2, "headers": {"a": 1}, "raw_event": b}]).to_string(),
        format!("id,headers,payload\n1,{h},{}\n2,{h},{}", quoted(&a), quoted(&pretty(&b)), h = quoted(r#"{"a":1}"#)),
        format!("Webhooks\r\n\r\nid;payload\r\n1;{}\r\n;\r\n2;{}\r\n", quoted(&a), quoted(&b)),
        format!("payload\n{}\n{}\n", quoted(&a), quoted(&b)),
        format!("1\t{}\n2\t{}\n", a.replace('\\', "\\\\"), b.replace('\\', "\\\\")),
        format!("id,payload\n1,{}\n2,{}\n", json!(a), json!(b)),
        format!("id|payload\n1|\\x{}\n2|{}\n", hex::encode(&a), base64(&b)),
    ];
    for shape in shapes {
        let utf16 = |to_bytes: fn(u16) -> [u8; 2], bom: &str| -> Vec<u8> {
            format!("{bom}{}", shape.trim_start_matches('\u{feff}')).encode_utf16().flat_map(to_bytes).collect()
        };
        let (first, second) = shape.as_bytes().split_at(shape.len() / 2);
        let windows = encoding_rs::WINDOWS_1252.encode(shape.trim_start_matches('\u{feff}')).0.into_owned();
        for saved in [
            shape.clone().into_bytes(),
            [gzip(first), gzip(second)].concat(),
            gzip(&utf16(u16::to_le_bytes, "\u{feff}")),
            utf16(u16::to_be_bytes, ""),
            windows,
        ] {
            assert_eq!(read_all(saved), (vec!["p1".to_owned(), "p2".to_owned()], vec![]), "{shape}");
        }
    }
}

#[test]
fn a_record_cut_at_any_byte_costs_only_itself() {
    type Layout = fn([String; 3]) -> (String, usize);
    type Write = fn(&str) -> String;
    let layouts: [(Write, Layout); 5] = [
        (str::to_owned, |r| (r.join("\n"), 2)),
        (str::to_owned, |r| (r.concat(), 1)),
        (str::to_owned, |r| (format!("[{}]", r.join(",")), 1)),
        (pretty, |r| (format!("[\n{}\n]", r.join(",\n")), 2 + r[0].lines().count())),
        (|text| format!("7,{}", quoted(text)), |r| (format!("id,payload\n{}\n", r.join("\n")), 3)),
    ];
    for (write, layout) in layouts {
        for record in [sns, bare] {
            let whole = write(&record(2));
            for cut in (1..whole.len() - 1).filter(|cut| whole.is_char_boundary(*cut)) {
                let (file, line) = layout([write(&record(1)), whole[..cut].to_owned(), write(&record(3))]);
                let (ids, refusals) = read_all(file.clone());
                assert_eq!(ids, ["p1", "p3"], "{file}");
                assert!(
                    refusals.len() == 1 && refusals[0].starts_with(&format!("{line}: ")),
                    "{refusals:?} for {file}"
                );
            }
        }
    }
}

#[test]
fn each_bad_line_is_named_with_its_cause() {
    let deep = format!("{}1{}", r#"{"a":"#.repeat(50_000), "}".repeat(50_000));
    let large = format!(r#"{{"a":"{}"}}"#, "x".repeat(5 * MAX_RECORD_BYTES));
    let lines =
        ["oops", &bare(1), r#"{"a": nope}"#, "42", r#"{"hello":1}"#, &deep, &large, &"[".repeat(9_000), &bare(2)];
    let (ids, refusals) = read_all(lines.join("\n"));
    assert_eq!(ids, ["p1", "p2"]);
    let expected = [
        "1: `oops` is not a JSON object",
        "3: malformed JSON",
        "4: `42` is not a JSON object",
        "5: it is JSON, but not a notification",
        "6: the record is nested more than 64 deep",
        "7: the record is larger than 2 MiB",
        "8: arrays are nested more than 64 deep",
    ];
    assert_eq!(refusals.len(), expected.len(), "{refusals:?}");
    for (refusal, expected) in refusals.iter().zip(expected) {
        assert!(refusal.starts_with(expected), "{refusal}");
    }
}

#[test]
fn a_file_that_ends_early_says_so() {
    let (ids, refusals) = read_all(format!("[{},\n", bare(1)));
    assert_eq!(ids, ["p1"]);
    assert!(refusals[0].contains("ends before its array is closed"), "{refusals:?}");

    let whole = gzip((1..=5_000).map(|id| bare(id) + "\n").collect::<String>().as_bytes());
    let (ids, refusals) = read_all(&whole[..whole.len() / 2]);
    assert!((1_000..5_000).contains(&ids.len()));
    assert!(refusals.last().unwrap().contains("cannot be read past here"), "{refusals:?}");
}

#[test]
fn a_list_may_be_larger_than_a_record() {
    let records: Vec<_> = (1..=15_000).map(|id| json!({"body": sns(id)})).collect();
    let file = json!({"Records": records}).to_string();
    assert!(file.len() > MAX_RECORD_BYTES);
    let (ids, refusals) = read_all(file);
    assert_eq!((ids.len(), refusals), (15_000, vec![]));
}

#[test]
fn a_row_without_json_is_refused_even_if_it_is_the_first() {
    let (ids, refusals) = read_all(format!("Title\nid,payload\n1,\n2,{}\n3,oops\n", quoted(&sns(2))));
    assert_eq!(ids, ["p2"]);
    assert_eq!(refusals.iter().map(|refusal| &refusal[..2]).collect::<Vec<_>>(), ["3:", "5:"]);
}

#[test]
fn other_files_are_refused_once() {
    assert_eq!(read_all("# Notes\n\nSome {text}.\n").1.len(), 1);
    assert_eq!(read_all(""), (vec![], vec![]));
}

#[test]
fn an_unclosed_quote_in_another_column_hides_no_row() {
    let [a, b, c] = [1, 2, 3].map(|id| quoted(&sns(id)));
    let all = ["p1", "p2", "p3"].map(str::to_owned).to_vec();
    assert_eq!(read_all(format!("id,payload,note\n1,{a},\"oops\n2,{b},x\n3,{c},x\n")), (all.clone(), vec![]));
    assert_eq!(read_all(format!("id,payload,\"note\r\n1,{a},x\r\n2,{b},\"two\r\nlines\"\r\n3,{c},x\r\n")).0, all);
}

#[test]
fn a_list_s_refusals_are_counted_and_its_notifications_kept() {
    let (ids, refusals) = read_all(format!(r#"{{"a":1,"data":[{}{}]}}"#, "0,".repeat(150), bare(1)));
    assert_eq!((ids, refusals.len()), (vec!["p1".to_owned()], 101));
    assert_eq!(refusals[100], "1: 50 more of its elements are not notifications either");
}
