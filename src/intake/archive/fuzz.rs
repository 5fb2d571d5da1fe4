//! Damaged archives: what is found reads the same again, and no good record is lost without a word.

use std::io::{Cursor, Write};

use base64::Engine;
use serde_json::json;

use super::{Record, read};
use crate::event::{NewEvent, Source, Trust};

const LAST: &str = r#"{"clientId":"last","notificationType":"payments"}"#;

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

/// The events found, and the refusals.
fn records(file: &[u8]) -> (Vec<NewEvent>, Vec<String>) {
    let source = Source { trust: Trust::Imported, batch: uuid::Uuid::nil(), author: "fuzz".into() };
    let (mut events, mut refusals) = (Vec::new(), Vec::new());
    let outcome = read(Cursor::new(file.to_vec()), &source, &mut |Record { found, .. }| {
        found.map_or_else(|cause| refusals.push(cause), |(event, _)| events.push(event));
        true
    });
    refusals.extend(outcome.err().map(str::to_owned));
    assert!(refusals.iter().all(|cause| cause.len() < 500), "{refusals:?}");
    (events, refusals)
}

pub fn check(input: &[u8]) -> bool {
    let keys = |events: &[NewEvent]| events.iter().map(|event| event.key).collect::<Vec<_>>();
    let (events, refusals) = records(input);
    for event in &events {
        // Alone, it may be refused as too deep, which it was not while a string held it.
        let (again, refusals) = records(&event.body);
        assert!(keys(&again) == [event.key] || refusals.concat().contains("deep"), "{}", event.body.escape_ascii());
    }
    if !input.starts_with(b"\x1f\x8b") {
        assert!(events.len() + refusals.len() <= input.len() + 1);
        let (unpacked, same_refusals) = records(&gzip(input));
        assert_eq!((keys(&unpacked), &same_refusals), (keys(&events), &refusals), "gzip changes nothing");
    }
    // What is appended here is no row of a file in UTF-16.
    let is_wide = input.iter().take(2).any(|byte| matches!(byte, 0 | 0xff));
    for last in [LAST.to_owned(), format!("9,{}", quoted(LAST))].into_iter().filter(|_| !is_wide) {
        let (events, refusals) = records(&[input, b"\n", last.as_bytes(), b"\n"].concat());
        assert!(events.iter().any(|event| event.client == "last") || !refusals.is_empty(), "{last} is lost after it");
    }
    refusals.is_empty()
}

pub fn samples() -> Vec<Vec<u8>> {
    let bare =
        r#"{"clientId":"c","notificationType":"payments","payment":{"id":"p1","description":"é, { \"x\" ] \\"}}"#;
    let sns = json!({"Type": "Notification", "MessageId": "m", "Message": bare, "UnsubscribeURL": "u"});
    let (text, pretty) = (sns.to_string(), format!("{sns:#}"));
    let base64 = base64::engine::general_purpose::STANDARD.encode(&text);
    let texts = [
        format!("{sns}\n{bare}\n{}\n", json!(text)),
        format!("[\n{pretty},\n{bare}\n]"),
        format!("{:#}", json!({"Records": [{"Sns": sns}, {"body": text}, {"body": base64}]})),
        json!({"count": 2, "data": [{"method": "HEAD"}, {"id": 1, "raw": bare}]}).to_string(),
        format!("id,payload,note\n1,{},\"a\"\n2,{},\"b\"\n", quoted(&text), quoted(&pretty)),
        format!("Webhooks\r\nid;payload\r\n1;{}\r\n", json!(bare)),
        format!("1\t{}\n2\t\\x{}\n3\t{base64}\n", text.replace('\\', "\\\\"), hex::encode(bare)),
    ];
    let packed = [gzip(&gzip(texts[0].as_bytes())), texts[4].encode_utf16().flat_map(u16::to_le_bytes).collect()];
    texts.into_iter().map(String::into_bytes).chain(packed).collect()
}

#[test]
fn what_is_found_reads_the_same_again_and_nothing_is_lost_in_silence() {
    crate::fuzz::run(&samples(), 1_000, check);
}
