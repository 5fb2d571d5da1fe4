//! `backup` and `restore`.

use std::io::{Read, Write};

use crate::harness::{Ledger, case, project};

#[test]
fn a_restored_ledger_is_the_same_ledger() {
    let (first, second) = (Ledger::new(), Ledger::new());
    first.sql(&std::fs::read_to_string(project("tests/stored/format-1.sql")).unwrap()).unwrap();
    let copy = |name: &str| {
        first.ok(&format!("backup {name}"));
        second.rows(&format!("restore {}", first.folder.path().join(name).display()));
        for line in ["balances", "list journal", "list events", "list breaks"] {
            assert_eq!(second.json(line), first.json(line), "{line}");
        }
    };
    copy("monday.gz");
    // A later backup goes on from an earlier one.
    first.import(&case("transfers"));
    copy("tuesday.gz");
    second.ok("verify");
    second.ok(&format!("restore {}", first.folder.path().join("monday.gz").display()));
    assert_eq!(second.import(&case("transfers"))["new"], 0);
}

/// The file is as the first release wrote it, with a report, a close and an erasure. Never make it again.
#[test]
fn a_stored_backup_keeps_what_was_signed_off_and_erased() {
    let ledger = Ledger::new();
    ledger.ok(&format!("restore {}", project("tests/stored/signed-off-1.gz").display()));
    ledger.ok("verify --anchor b46691ad768027852a745861f0af1b372922aa15d16f9a807cbe60f68be04b11");
    assert_eq!(ledger.pick("list reports", "date known_at verdict"), ["2026-03-03 2 not_compared"]);
    assert_eq!(ledger.pick("list payments", "email"), ["[erased]", "b@example.com", "c@example.com"]);
    let april = ledger.pick("report trial-balance --month 2026-04", "account opening prior_period");
    assert_eq!(april[1], "income:payments -30.00 -7.00");
    ledger.ok("report nightly --date 2026-03-04");
}

#[test]
fn a_damaged_or_foreign_backup_restores_nothing() {
    let (first, empty) = (Ledger::with(&case("transfers")), Ledger::new());
    first.ok("backup whole.gz");
    let whole = std::fs::read(first.folder.path().join("whole.gz")).unwrap();
    let mut text = String::new();
    flate2::read::GzDecoder::new(whole.as_slice()).read_to_string(&mut text).unwrap();
    let mut forged = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    forged.write_all(text.replacen(r#"\"ann\""#, r#"\"bob\""#, 1).as_bytes()).unwrap();
    for (file, reason) in [
        (whole[..whole.len() * 2 / 3].to_vec(), "cut short"),
        (forged.finish().unwrap(), "a header was changed"),
        (b"{}".to_vec(), "not a tieout backup"),
    ] {
        empty.write("bad.gz", file);
        empty.refuses("restore bad.gz", reason);
    }
    assert!(empty.rows("list events").is_empty());
    empty.refuses("backup none.gz", "the log is empty");

    empty.import(&case("card-voided"));
    empty.write("whole.gz", &whole);
    empty.refuses("restore whole.gz", "a different log");
    first.tamper("UPDATE events SET body = '' WHERE position = 2");
    first.refuses("backup whole.gz", "is damaged");
    assert_eq!(std::fs::read(first.folder.path().join("whole.gz")).unwrap(), whole);
}

#[test]
fn a_backup_to_a_pipe_fails_if_the_log_is_empty_or_the_reader_has_gone() {
    Ledger::new().refuses("backup -", "the log is empty");
    let (ledger, (reader, writer)) = (Ledger::with(&case("transfers")), std::io::pipe().unwrap());
    drop(reader);
    let ran = crate::harness::finish(ledger.command("backup -").stdout(writer));
    assert!(ran.code == 2 && ran.stderr.contains("not whole"), "{ran:?}");
}
