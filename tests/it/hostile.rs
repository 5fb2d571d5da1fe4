//! Oversized, deeply nested and highly compressed input, under a cap on memory and CPU time.

use std::io::Write;
use std::process::Command;

use serde_json::json;

use crate::harness::{CLIENT, Ledger, finish, payment};
use crate::sns_mock::{CERTIFICATE, SIGNER, Server, deliver, signed};

const MIB: usize = 1 << 20;
const MEMORY_MIB: usize = 400;
/// For a build without optimisation. Work that grows with the square of these inputs takes minutes.
const CPU_SECONDS: usize = 20;

/// The kernel refuses it more memory, and kills it when its time is spent.
fn capped(ledger: &Ledger, line: &str) -> Command {
    let (plain, mut command) = (ledger.command(line), Command::new("sh"));
    let limits = format!("ulimit -c 0 && ulimit -d {} && ulimit -t {CPU_SECONDS} && exec \"$@\"", MEMORY_MIB << 10);
    command.args(["-c", &limits, "sh"]).arg(plain.get_program()).args(plain.get_args());
    for (name, value) in plain.get_envs() {
        match value {
            Some(value) => command.env(name, value),
            None => command.env_remove(name),
        };
    }
    command.current_dir(ledger.folder.path());
    command
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// A name, how to make the file, and words of its refusal.
type Case<'c> = (&'c str, &'c dyn Fn() -> Vec<u8>, &'c str);

fn assert_refused(command: &str, cases: &[Case]) {
    let ledger = Ledger::new();
    let wrong = cases.iter().filter_map(|(name, file, reason)| {
        ledger.write("file", file());
        let ran = finish(&mut capped(&ledger, &format!("{command} file")));
        let is_clear = ran.code == 1 && ran.stderr.contains(reason) && ran.stderr.len() < 50_000;
        (!is_clear).then(|| format!("{name}: exit {}, {:.300}", ran.code, ran.stderr))
    });
    assert_eq!(wrong.collect::<Vec<_>>(), [""; 0]);
    assert!(ledger.rows("list events").is_empty());
}

#[test]
fn archives_are_refused() {
    let bomb = |unit: Vec<u8>| gzip(&gzip(&unit.repeat(200)).repeat(2_000));
    assert_refused(
        "import",
        &[
            ("400 GB of spaces", &|| bomb(gzip(&[b' '; MIB])), "unpacks to more than"),
            (
                "a record of 400 GB",
                &|| [gzip(&gzip(&gzip(b"{\"a\":\""))), bomb(gzip(&[b'x'; MIB]))].concat(),
                "larger than 2 MiB",
            ),
            ("gzip of nothing, without end", &|| bomb(gzip(b"").repeat(1_000)), "unpacks to more than"),
            ("gzip in gzip", &|| (0..50).fold(b"{}".to_vec(), |file, _| gzip(&file)), "more than 3 times over"),
            ("arrays", &|| "[".repeat(4 * MIB).into(), "nested more than 64 deep"),
            ("objects", &|| r#"{"a":"#.repeat(20_000).into(), "nested more than 64 deep"),
            ("wrappers", &|| format!("{}1{}", r#"{"body":"#.repeat(60), "}".repeat(60)).into(), "more than 6 deep"),
            ("escaped quotes", &|| r#"{\""#.repeat(100_000).into(), "stands outside a string"),
            (
                "a list of nothing",
                &|| format!(r#"{{"a":1,"data":[{}0]}}"#, "0,".repeat(MIB - 20)).into(),
                "more of its",
            ),
            ("commas", &|| ",".repeat(4 * MIB).into(), "holds no notification"),
        ],
    );
}

#[test]
fn statements_are_refused() {
    let camt = |inside: String| format!("<Document><BkToCstmrStmt>{inside}</BkToCstmrStmt></Document>").into_bytes();
    let prefixes = |level| (0..200).map(|number| format!(" xmlns:p{level}x{number}='u'")).collect::<String>();
    let scopes = || (0..50).map(|level| format!("<a{}>", prefixes(level))).collect::<String>();
    let bai2 = "01,B,U,260303,0600,1,,,2/\n02,U,B,1,260302,,USD,2/\n03,1,";
    assert_refused(
        &format!("statement import --client {CLIENT}"),
        &[
            ("too large", &|| vec![b'1'; 33 * MIB], "larger than 32 MiB"),
            ("gzip", &|| gzip(&[0; MIB]).repeat(1_000), "a gzip archive"),
            ("XML entities", &|| b"<!DOCTYPE d [<!ENTITY a 'b'><!ENTITY c '&a;&a;'>]><d>&c;</d>".into(), "DOCTYPE"),
            ("XML nesting", &|| camt("<a>".repeat(200_000) + &"</a>".repeat(200_000)), "nested more than 64"),
            ("XML brackets", &|| vec![b'<'; 10 * MIB], "nodes"),
            ("XML namespaces", &|| camt(scopes() + &"<b xmlns='v'/>".repeat(100_000) + &"</a>".repeat(50)), "prefixes"),
            ("empty statements", &|| camt("<Stmt/>".repeat(1_200_000)), "more than 500000 entries"),
            ("MT940 tags", &|| format!(":20:\n{}", ":21:\n".repeat(5 * MIB)).into(), "lines"),
            ("MT940 times", &|| format!(":20:\n{}:60F:", ":13D:\n".repeat(100_000)).into(), "the balance"),
            (
                "BAI2 totals",
                &|| format!("{bai2}{}/\n{}", ",100,0,,".repeat(50_000), "16,195,0/\n".repeat(50_000)).into(),
                "is missing",
            ),
            ("CSV headings", &|| format!("{}\n", "x,".repeat(499)).repeat(100).into(), "names no date column"),
            ("CSV commas", &|| vec![b','; 30 * MIB], "more than 8000000 cells"),
            (
                "CSV padding",
                &|| format!("Date{},Amount\n{}1,1", " ".repeat(MIB), "2026-03-02,1\n".repeat(5_000)).into(),
                "not a day",
            ),
        ],
    );
}

#[test]
fn a_server_refuses_and_goes_on() {
    let ledger = Ledger::new();
    ledger.write(CERTIFICATE, &SIGNER.pem);
    let server = Server::start(&mut capped(&ledger, &format!("serve --client {CLIENT} --sns-certs .")));
    let post = |body: String| deliver(&ledger.runtime, &server, body);
    assert_eq!(post(r#"{"a":"#.repeat(400_000)), "400 malformed");
    assert_eq!(post(format!("{{{}\"a\":0}}", "\"a\":0,".repeat(300_000))), "400 malformed");

    // What is authentic is stored whatever it holds, and what cannot be read becomes a break.
    let embedded =
        format!("{}{{}}{}", r#"{"id":"r","type":"refund","originalPayment":"#.repeat(4_000), "}".repeat(4_000));
    let message = format!(r#"{{"clientId":"{CLIENT}","notificationType":"payments","payment":{embedded}}}"#);
    assert_eq!(post(signed(&json!(0), json!({"Message": message})).to_string()), "200 stored");
    assert_eq!(post(signed(&payment("p1", "2.00", "2026-03-02T12:00:00Z"), json!({})).to_string()), "200 stored");
    let breaks = finish(&mut capped(&ledger, "breaks --format csv"));
    assert!(breaks.stdout.contains("embedded more than 6 deep"), "{breaks:?}");
}
