//! The log: what it refuses, what `verify` notices, and that a stored one still opens.

use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tieout::internals::{Appended, Appender, EventKind, NewEvent, Source, Trust};

use crate::harness::{CLIENT, Ledger, case, payment, pick, project, text};

fn faults(ledger: &Ledger, flags: &str) -> Vec<String> {
    let ran = ledger.run(&format!("verify --format json {flags}"));
    assert_eq!(ran.code, 1, "{ran:?}");
    pick(serde_json::from_str::<Value>(&ran.stdout).unwrap()["rows"].as_array().unwrap(), "position problem")
}

fn expect_fault(statement: &str, expected: &str) {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    ledger.ok("verify");
    ledger.tamper(statement);
    let faults = faults(&ledger, "");
    assert!(faults.len() == 1 && faults[0].starts_with(expected), "{statement}: {faults:?}");
}

#[test]
fn verify_names_the_position_of_a_change_to_the_log() {
    let replace = |column: &str, from: &str, to: &str| {
        format!(
            "UPDATE events SET {column} = decode(replace(encode({column}, 'escape'), '{from}', '{to}'), 'escape') WHERE position = 3"
        )
    };
    expect_fault(&replace("body", "33.00", "93.00"), "3 the body");
    expect_fault(&replace("header", "ann", "bob"), "3 the header");
    expect_fault("UPDATE events SET trust = 'signed' WHERE position = 2", "2 a column");
    expect_fault("DELETE FROM events WHERE position = 4", "4 the event is missing");
    expect_fault("DELETE FROM events WHERE position > 7", "8 the events from here to 9 are missing");
    expect_fault("DELETE FROM streams", "- its events are there");
}

#[test]
fn verify_notices_a_changed_projection_and_rebuild_mends_it() {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    ledger.sql("CREATE VIEW public.mine AS SELECT id, net FROM reporting.payments").unwrap();
    let before = ledger.json("balances");
    for (statement, table) in [
        ("UPDATE journal SET amount = 1 WHERE position = 2 AND line = 1", "journal"),
        ("UPDATE daily_totals SET change = change + 1 WHERE account = 'income:refunds'", "daily_totals"),
        ("UPDATE quarter_totals SET postings = 9 WHERE rule = 'refund'", "quarter_totals"),
        ("UPDATE resources SET booked = 0 WHERE id = 'p2'", "resources"),
        ("DELETE FROM members WHERE id = 'p1'", "members"),
        ("UPDATE matches SET match = 'inferred' WHERE settlement = 's2'", "matches"),
    ] {
        ledger.tamper(statement);
        let faults = faults(&ledger, "");
        assert!(faults.len() == 1 && faults[0].contains(&format!("`{table}`")), "{faults:?}");
        ledger.ok("rebuild");
        ledger.ok("verify");
    }
    assert_eq!(ledger.json("balances"), before);
    assert_eq!(ledger.rows("sql 'TABLE public.mine'").len(), 5);
}

#[test]
fn an_anchor_shows_a_log_that_was_cut_short_with_care() {
    let ledger = Ledger::with(&case("card-paid-and-settled"));
    let anchor = format!("--anchor {}", text(&ledger.json("balances")["hashes"][CLIENT]));
    ledger.ok(&format!("verify {anchor}"));
    ledger.tamper("DELETE FROM events WHERE position = 4; UPDATE streams SET position = 3, hash = e.hash FROM events e WHERE e.client = streams.client AND e.position = 3");
    ledger.refuses("balances", "run `tieout verify`");
    ledger.ok("rebuild");
    ledger.ok("verify");
    assert!(faults(&ledger, &anchor)[0].contains("cut short"));
}

#[test]
fn the_database_refuses_to_change_the_log() {
    let ledger = Ledger::with(&case("card-paid-and-settled"));
    for statement in [
        "UPDATE events SET body = ''",
        "DELETE FROM events",
        "TRUNCATE events",
        "DELETE FROM streams",
        "UPDATE streams SET position = 1",
    ] {
        assert!(ledger.sql(statement).unwrap_err().contains("append-only"), "{statement}");
    }
    ledger.refuses("sql 'DELETE FROM tieout.resources'", "read-only");
}

#[test]
fn concurrent_appends_share_commits_and_leave_no_gaps() {
    let ledger = Ledger::new();
    let database = ledger.open();
    let event = |number: usize| {
        let source = Source { trust: Trust::Imported, batch: uuid::Uuid::nil(), author: "test".into() };
        let body = payment(&format!("p{number}"), "2.00", "2026-03-02T12:00:00Z");
        NewEvent::written(["a", "b"][number % 2].into(), EventKind::Notification, source, &number.to_string(), &body)
            .unwrap()
    };
    // Two appenders, as two servers would have, are each sent every event.
    let outcomes = ledger.runtime.block_on(async {
        let appenders = [Appender::start(database.pool.clone()), Appender::start(database.pool.clone())];
        let sent =
            (0..300).flat_map(|number| appenders.iter().map(move |appender| appender.append(vec![event(number)])));
        futures_util::future::try_join_all(sent).await.unwrap().concat()
    });
    assert_eq!(outcomes.iter().filter(|outcome| matches!(outcome, Appended::Repeat(_))).count(), 300);
    assert_eq!(ledger.json("verify")["positions"], json!({"a": 150, "b": 150}));
    let commits = &ledger.rows("sql 'SELECT count(DISTINCT xmin::text) AS n FROM tieout.events'")[0]["n"];
    assert!(commits.as_i64().unwrap() < 30, "{commits}");
}

/// The rule in `docs/explanation/log.md`, written out apart from the product's own code.
#[test]
fn the_chain_is_as_documented_and_bodies_are_exact() {
    let (ledger, line) = (
        Ledger::new(),
        r#"{ "Type":"Notification", "MessageId":"m", "Message":"{}", "UnsubscribeURL" : "https://secret", }"#,
    );
    ledger.write(
        "in.jsonl",
        format!("{line}\r\n{}", payment("p1", "2.00", "2026-03-02T12:00:00Z").to_string().replace(CLIENT, "")),
    );
    ledger.ok("import in.jsonl");
    let columns = ["header", "hash", "salt", "body"].map(|name| format!("encode({name}, 'hex') AS {name}")).join(", ");
    let (mut previous, mut bodies) = (vec![0; 32], Vec::new());
    for row in ledger.rows(&format!("sql \"SELECT {columns} FROM tieout.events ORDER BY position\"")) {
        let bytes = |name: &str| hex::decode(text(&row[name])).unwrap();
        previous = Sha256::digest([previous, bytes("header")].concat()).to_vec();
        assert_eq!(previous, bytes("hash"));
        let header: Value = serde_json::from_slice(&bytes("header")).unwrap();
        assert_eq!(header["digest"], hex::encode(Sha256::digest([bytes("salt"), bytes("body")].concat())));
        bodies.push(String::from_utf8(bytes("body")).unwrap());
    }
    assert_eq!((bodies.len(), &bodies[0]), (2, &line.replace("https://secret", "")));
}

/// `tests/stored` holds a log as the first release wrote it. Never make it again: add another.
#[test]
fn a_stored_log_still_opens_whole() {
    let ledger = Ledger::new();
    ledger.sql(&std::fs::read_to_string(project("tests/stored/format-1.sql")).unwrap()).unwrap();
    ledger.ok("verify");
    // That release matched this line by its amount alone, which is only a suggestion.
    let expected =
        std::fs::read_to_string(project("tests/stored/format-1.json")).unwrap().replace("-990.00 t1", "-990.00 -");
    let expected: Value = serde_json::from_str(&expected).unwrap();
    assert_eq!(ledger.pick("list statement-lines", "suggested"), ["-", "t1"]);
    for (command, expected) in expected.as_object().unwrap() {
        assert_eq!(json!(ledger.pick(command, text(&expected["fields"]))), expected["rows"], "{command}");
    }
    // Its repeat keys must still be ours.
    assert_eq!(ledger.json(&format!("import {}", project("tests/stored/format-1.jsonl").display()))["new"], 0);
}

#[test]
fn older_books_are_rebuilt_and_newer_ones_refused() {
    let ledger = Ledger::with(&case("card-paid-and-settled"));
    ledger.sql("UPDATE checkpoints SET rules = rules - 1; DELETE FROM daily_totals").unwrap();
    assert_eq!(ledger.balance("assets:wallet:1000"), "96.80");
    ledger.sql("UPDATE checkpoints SET rules = rules + 1").unwrap();
    ledger.refuses("balances", "upgrade tieout");
    ledger.sql("INSERT INTO migrations VALUES (9999, 'later', '', '0')").unwrap();
    ledger.refuses("list payments", "a newer tieout wrote it");
}
