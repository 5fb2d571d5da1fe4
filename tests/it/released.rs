//! What a release stored must open, whole, and answer as it did. Never make these files again.
//!
//! `worked-1` is a ledger that people have worked in: hand matches, accepted breaks, a write-off, a close, an erasure.

use std::collections::BTreeMap;
use std::io::Read;

use serde_json::Value;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use crate::harness::{Ledger, project};

/// Ages count to today, and sentences may be bettered.
const MAY_CHANGE: [&str; 3] = ["age_days", "explanation", "detail"];

/// A later release may add fields, but each that was there keeps its value.
fn answers_as_it_did(ledger: &Ledger) {
    let answers = std::fs::read(project("tests/stored/worked-1.json")).unwrap();
    let answers: BTreeMap<String, Vec<BTreeMap<String, Value>>> = serde_json::from_slice(&answers).unwrap();
    for (line, then) in answers {
        // That release kept no record of the break that a wire had until it was matched by hand.
        let mut now = ledger.rows(&line);
        now.retain(|row| row["kind"] != "bank_unmatched" || row["state"] != "cleared" && row["status"] != "cleared");
        assert_eq!(now.len(), then.len(), "{line}: {now:?}");
        for (now, then) in now.iter().zip(then) {
            // It also gave a settlement's break another id once that had cleared. It now keeps its own.
            let is_renamed = now["kind"] == "settlement_mismatch"
                && [&now["state"], &now["status"]].contains(&&Value::from("cleared"));
            let may_change =
                |field: &str| MAY_CHANGE.contains(&field) || is_renamed && ["id", "currency"].contains(&field);
            for (field, value) in then.iter().filter(|(field, _)| !may_change(field)) {
                assert_eq!(now.get(field), Some(value), "{line}: `{field}` of {now}");
            }
        }
    }
    ledger.ok("verify");
}

fn stored_database() -> Ledger {
    let (ledger, mut dump) = (Ledger::undistributed(), String::new());
    let file = std::fs::File::open(project("tests/stored/worked-1.sql.gz")).unwrap();
    flate2::read::GzDecoder::new(file).read_to_string(&mut dump).unwrap();
    ledger.runtime.block_on(async {
        let mut connection = PgConnection::connect(&ledger.url).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(dump)).execute(&mut connection).await.unwrap();
        connection.close().await.unwrap();
    });
    ledger
}

#[test]
fn a_database_of_the_first_release_answers_as_it_did() {
    answers_as_it_did(&stored_database());
}

#[test]
fn a_backup_of_the_first_release_answers_as_it_did() {
    let ledger = Ledger::new();
    ledger.ok(&format!("restore {}", project("tests/stored/worked-1.gz").display()));
    answers_as_it_did(&ledger);
}

#[test]
fn an_upgraded_database_has_the_views_of_a_new_one() {
    let views = "sql \"SELECT viewname::text AS name, definition FROM pg_views WHERE schemaname IN ('reporting', 'tieout') ORDER BY schemaname, 1\"";
    assert_eq!(stored_database().rows(views), Ledger::undistributed().rows(views));
}

#[test]
fn nothing_is_migrated_under_an_older_server() {
    let ledger = stored_database();
    let older = format!("{}&application_name=tieout", ledger.url);
    let older = ledger.runtime.block_on(PgConnection::connect(&older)).unwrap();
    ledger.refuses("balances", "Upgrade that one first");
    ledger.runtime.block_on(older.close()).unwrap();
    crate::sns_mock::eventually("it migrates", || ledger.run("balances").code == 0);
}
