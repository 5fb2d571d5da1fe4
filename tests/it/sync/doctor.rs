//! `doctor`.

use std::net::SocketAddr;

use axum::http::StatusCode;
use serde_json::{Value, json};
use tieout::internals::{Order, WALLET};

use super::{ago, dated, deposit, recent, run, sync, sync_ours};
use crate::circle_mock::{Circle, KEY, Product, statement};
use crate::harness::{CLIENT, Ledger, finish, pick, project, tieout, usd};

/// The exit status, and each check with its outcome and what it found.
fn doctor(ledger: &Ledger, circle: SocketAddr, flags: &str) -> (i32, String) {
    let ran = run(ledger, circle, &format!("doctor --format json {flags}"));
    for private in [CLIENT, WALLET, "1234.56", "SECRET", "Invalid entity"] {
        assert!(!ran.stdout.contains(private) && !ran.stderr.contains(private), "{private} in {ran:?}");
    }
    let output: Value = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    let rows = output["rows"].as_array().unwrap();
    assert!(rows.iter().all(|row| row["outcome"] == "ok" || row["advice"].is_string()), "{rows:?}");
    (ran.code, pick(rows, "check outcome found").join("\n"))
}

fn has(said: &str, lines: &[&str]) {
    lines.iter().for_each(|line| assert!(said.contains(line), "no `{line}` in:\n{said}"));
}

#[test]
fn on_the_first_day_it_says_what_answers_and_changes_nothing() {
    let (ledger, mut circle) = (Ledger::undistributed(), Circle::new(&[Product::Managed]));
    circle.put("/v1/accounts/deposits", deposit("d1", WALLET, "1234.56", ago(2)));
    circle.hold(WALLET, &[usd("1234.56")]);
    let day = ago(2).date();
    circle.reports.statements.insert(day.to_string(), statement(day, 0, &[(WALLET, &[("d1", ago(2), "1234.56")])]));
    let endpoint = "https://example.com/webhooks/circle?token=SECRET";
    circle
        .subscriptions
        .push(json!({"id": "s1", "endpoint": endpoint, "subscriptionDetails": [{"status": "confirmed"}]}));
    let (address, circle) = circle.start(&ledger);
    for _ in 0..2 {
        let (code, said) = doctor(&ledger, address, &format!("--client {CLIENT}"));
        has(
            &said,
            &[
                "schema note there is none yet",
                "products ok Managed Payments",
                "/v1/accounts/deposits ok answers",
                "/v1/businessAccount/payouts note not for this key (401)",
                "subscription ok one is confirmed",
                "statement ok camt_managed",
                "mail note not set up",
            ],
        );
        assert_eq!(code, 0, "{said}");
    }
    let asked = circle.lock().unwrap().asked.clone();
    assert!(asked.iter().all(|request| request.starts_with("GET") || request == "POST /v1/reports"), "{asked:?}");

    sync_ours(&ledger, address);
    let events = ledger.rows("list events");
    circle.lock().unwrap().subscriptions[0]["subscriptionDetails"][0]["status"] = json!("pending");
    circle.lock().unwrap().refused = Some(("/v1/payouts".to_owned(), StatusCode::BAD_REQUEST));
    let (code, said) = doctor(&ledger, address, "--sandbox");
    has(
        &said,
        &["ledger problem its events are of production", "/v1/payouts problem failed (400)", "problem one is pending"],
    );
    assert_eq!((code, ledger.rows("list events")), (1, events));
}

#[test]
fn each_assumption_of_the_manual_is_confirmed_contradicted_or_not_yet_met() {
    let (ledger, mut circle) = (Ledger::new(), Circle::new(&[Product::Mint]));
    let mut wire = deposit("d1", WALLET, "1234.56", ago(3));
    wire["fees"] = usd("10.00");
    circle.put("/v1/businessAccount/deposits", wire);
    let payout =
        json!({"sourceWalletId": WALLET, "amount": usd("100.00"), "networkFees": usd("0.30"), "status": "complete"});
    circle.put("/v1/payouts", dated("o1", ago(3), payout));
    let trade = json!({"from": usd("20.00"), "to": {"amount": "18.00", "currency": "EURC"}, "status": "complete"});
    circle.put("/v1/exchange/trades", dated("t1", ago(2), trade));
    // Circle takes no fee from the deposit, and on the trade's day has something that the books lack.
    let moves =
        [("d1", ago(3), "1234.56"), ("o1", ago(3), "-100.00"), ("t1", ago(2), "-20.00"), ("x1", ago(2), "7.00")];
    for day in [3, 2].map(|days| ago(days).date()) {
        circle.reports.statements.insert(day.to_string(), statement(day, 0, &[(WALLET, &moves)]));
    }
    let (address, _) = circle.start(&ledger);
    sync_ours(&ledger, address);
    let (code, said) = doctor(&ledger, address, "");
    has(
        &said,
        &[
            "problem contradicted: A deposit's amount",
            "ok confirmed: Network and lease fees",
            "note not yet met: A trade",
            "ok not yet met: A settlement",
        ],
    );
    assert_eq!(code, 1);

    let manual = std::fs::read_to_string(project("docs/explanation/accounting.md")).unwrap();
    let rows = manual.split("| we assume |").nth(1).unwrap().lines().skip(2).take_while(|line| line.starts_with('|'));
    let checked =
        said.lines().filter(|line| line.starts_with("assumption")).map(|line| line.split_once(": ").unwrap().1);
    assert_eq!(Vec::from_iter(checked), Vec::from_iter(rows.map(|row| row.split('|').nth(1).unwrap().trim())));
}

#[test]
fn an_account_that_follows_the_rules_confirms_them() {
    let (company, ledger) = (recent(15), Ledger::new());
    ledger.import_company(&company, Order::Tidy);
    ledger.write("circle.xml", company.circle_statement(0..company.plan.days));
    ledger.ok("statement import circle.xml");
    let (address, _) = Circle::of(&company).start(&ledger);
    sync(&ledger, address, "--sandbox");
    let (code, said) = doctor(&ledger, address, "--sandbox");
    let starts = ["A settlement", "Network", "A return's", "A deposit's", "A chargeback's", "A trade"];
    has(&said, &starts.map(|start| format!("ok confirmed: {start}")).each_ref().map(String::as_str));
    assert_eq!(code, 0, "{said}");
}

#[test]
fn it_goes_on_past_a_database_and_a_key_that_do_not_work() {
    let ledger = Ledger::undistributed();
    let (address, _) = Circle::new(&[Product::Mint]).start(&ledger);
    let url = ledger.url.replace(&ledger.name, "no_such_database");
    let mut command =
        ledger.command(&format!("doctor --format csv --circle-url http://{address} --mail-to a@example.com"));
    let ran = finish(command.env("DATABASE_URL", url).env("CIRCLE_API_KEY", KEY.replace('0', "1")));
    has(&ran.stdout, &["database,problem", "key,problem,\"Circle refused it everywhere", "mail,problem"]);
    assert!(ran.code == 1 && !ran.stdout.contains("TEST_API_KEY"), "{ran:?}");

    let folder = ledger.folder.path().join("none");
    let ran =
        finish(tieout().args(["doctor", "--circle-url", &format!("http://{address}"), "--data-dir"]).arg(&folder));
    assert!(ran.code == 0 && ran.stdout.contains("no private database yet") && !folder.exists(), "{ran:?}");
}
