//! Evidence for an auditor, checked with the commands on its own page.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::harness::{CLIENT, Ledger, case, csv_rows, finish, payment, pick, program};
use crate::sns_mock::{CERTIFICATE, SIGNER, signed};

pub fn import_signed(ledger: &Ledger, notifications: &[Value]) {
    ledger.write(&format!("certs/{CERTIFICATE}"), &SIGNER.pem);
    ledger.write(
        "signed.jsonl",
        notifications.iter().map(|it| format!("{}\n", signed(it, json!({})))).collect::<String>(),
    );
    ledger.ok("import signed.jsonl --verify --sns-certs certs");
}

pub fn unpack(ledger: &Ledger, flags: &str) -> tempfile::TempDir {
    ledger.ok(&format!("export evidence {flags}"));
    let folder = tempfile::tempdir().unwrap();
    zip::ZipArchive::new(std::fs::File::open(ledger.folder.path().join("evidence.zip")).unwrap())
        .unwrap()
        .extract(&folder)
        .unwrap();
    folder
}

/// What the page's commands print.
pub fn check(folder: &Path) -> Vec<String> {
    check_with(folder, &[])
}

fn check_with(folder: &Path, variables: &[(&str, &str)]) -> Vec<String> {
    let page = std::fs::read_to_string(folder.join("README.html")).unwrap();
    let script: Vec<&str> = page.split("<pre>").skip(1).map(|rest| rest.split("</pre>").next().unwrap()).collect();
    let script =
        script.join("\n").replace("&quot;", "\"").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
    finish(Command::new("sh").args(["-c", &script]).envs(variables.iter().copied()).current_dir(folder))
        .stdout
        .lines()
        .map(str::to_owned)
        .collect()
}

#[test]
fn the_page_s_commands_pass_sound_evidence_and_name_what_was_changed() {
    let (Some(_), Some(_), ledger) = (program("openssl"), program("sha256sum"), Ledger::new()) else { return };
    let mut theirs = payment("theirs", "8.00", "2026-04-02T12:00:00Z");
    theirs["payment"]["metadata"] = json!({"email": "jo@example.com"});
    import_signed(&ledger, &[case("settlement-with-lost-payment"), vec![theirs]].concat());
    ledger.import(&case("payout-returned"));
    ledger.ok("erase jo@example.com --reason asked");
    let payout = ledger.rows("list payouts").remove(0);
    let (day, sent) = (&payout["completed_at"].as_str().unwrap()[..10], payout["sent"].as_str().unwrap());
    ledger.write(
        "bank.csv",
        format!(
            "Date,Description,Amount,Currency\n{day},CIRCLE {},{sent},USD\n",
            payout["tracking_ref"].as_str().unwrap_or("")
        ),
    );
    ledger.ok("statement import bank.csv");

    let ids = format!("p1 theirs {}", payout["id"].as_str().unwrap());
    let folder = unpack(&ledger, &ids);
    let table = |name: &str| csv_rows(&std::fs::read_to_string(folder.path().join(name)).unwrap());
    assert_eq!(pick(&table("items.csv"), "bank_lines"), ["0", "0", "1"]);
    assert!(pick(&table("items/001-p1/postings.csv"), "detail").contains(&"sale".to_owned()));
    let (said, signatures) = (check(folder.path()), pick(&table("events.csv"), "signature"));
    assert!(said.iter().all(|line| line.ends_with(": OK")) && said.last().unwrap() == "chain: OK", "{said:?}");
    let count = |kind: &str| signatures.iter().filter(|signature| *signature == kind).count();
    assert!(count("AWS") >= 2 && count("erased") == 1 && count("none") >= 2, "{signatures:?}");
    assert_eq!(said.len(), 2 + 2 * signatures.len() + count("AWS"));

    let at_five = ledger.pick(&format!("list events --client {CLIENT}"), "hash").remove(4);
    for (position, outcome) in [("5", "report: OK"), ("6", "report: FAILED"), ("999", "report: FAILED")] {
        let said = check_with(folder.path(), &[("REPORT_POSITION", position), ("REPORT_HASH", &at_five)]);
        assert!(said.contains(&outcome.to_owned()), "{said:?}");
    }

    for (file, failed) in [
        ("events/1/body.json", "1 body"),
        ("events/1/signed.txt", "1 signature"),
        ("events/1/header.json", "chain"),
        ("chain.txt", "chain"),
    ] {
        let folder = unpack(&ledger, &ids);
        let path = folder.path().join(file);
        std::fs::write(&path, std::fs::read_to_string(&path).unwrap().replace("2", "3")).unwrap();
        let said = check(folder.path()).join("\n");
        assert!(said.contains("files: FAILED") && said.contains(&format!("{failed}: FAILED")), "{file}: {said}");
    }
    ledger.refuses("export evidence nothing", "nothing has the id");
}

#[test]
fn a_sample_is_the_one_that_its_page_describes() {
    let days = (1..=28).map(|day| payment(&format!("p{day}"), "10.00", &format!("2026-03-{day:02}T12:00:00Z")));
    let ledger = Ledger::with(&days.collect::<Vec<_>>());
    let folder = unpack(&ledger, "--sample 4 --seed auditor --from 2026-03-05 --to 2026-03-24");
    let table = |name: &str| csv_rows(&std::fs::read_to_string(folder.path().join(name)).unwrap());
    let mut ids: Vec<String> = (5..=24).map(|day| format!("p{day}")).collect();
    ids.sort_by_key(|id| Sha256::digest(format!("auditor:{id}")).to_vec());
    assert_eq!(
        (pick(&table("population.csv"), "id"), pick(&table("items.csv"), "id")),
        (ids.clone(), ids[..4].to_vec())
    );
    assert_eq!(pick(&table("population-totals.csv"), "kind items booked fees"), ["payment 20 200.00 20.00"]);
    ledger.refuses("export evidence --sample 4 --month 2026-01", "nothing to sample");
}

#[test]
fn a_month_s_population_is_what_its_books_hold() {
    let mut failed = payment("p1", "100.00", "2026-03-30T12:00:00Z");
    let ledger = Ledger::with(&[failed.clone(), payment("p2", "50.00", "2026-03-30T12:00:00Z")]);
    (failed["payment"]["status"], failed["payment"]["updateDate"]) = ("failed".into(), "2026-04-02T12:00:00Z".into());
    ledger.import(&[failed]);
    ledger.ok("close 2026-03 --reason overdue");
    ledger.import(&[payment("late", "7.00", "2026-03-15T12:00:00Z")]);
    for (month, totals) in [("03", "2 150.00 2.00"), ("04", "2 -93.00 0.00")] {
        let folder = unpack(&ledger, &format!("--sample 5 --seed a --month 2026-{month}"));
        let rows = csv_rows(&std::fs::read_to_string(folder.path().join("population-totals.csv")).unwrap());
        assert_eq!(pick(&rows, "items booked fees"), [totals]);
    }
}
