//! An action does what the person saw, a second person cannot be got round, and a close says what it knew.

mod approval;
mod close;
mod entries;
mod matching;
mod one_person;
mod pages;

use serde_json::json;

use crate::harness::{CLIENT, Ledger, case, payment, usd};

/// Settlement s2 paid for p3, and for a payment p4 of 25.00 that is not in the log. Gives that break, of 23.97.
fn with_lost_payment() -> (Ledger, String) {
    let ledger = Ledger::with(&case("settlement-with-lost-payment"));
    let id = ledger.pick("breaks --kind settlement_mismatch", "id").remove(0);
    (ledger, id)
}

/// Part of what was lost, or all of it.
fn arrives(ledger: &Ledger, amount: &str, fee: &str) {
    let mut late = payment("p4", amount, "2026-03-03T15:00:00Z");
    late["payment"]["fees"] = usd(fee);
    ledger.import(&[late]);
}

fn deposit(ledger: &Ledger, id: &str, amount: &str, at: &str) {
    ledger.import(&[json!({"clientId": CLIENT, "notificationType": "deposits", "deposit": {
        "id": id, "status": "complete", "amount": usd(amount), "destination": {"type": "wallet", "id": "1000"},
        "source": {"type": "wire", "id": "bank-1"}, "createDate": at, "updateDate": at,
    }})]);
}

/// Gives the state of the action that sets it.
fn set_policy(ledger: &Ledger, policy: &str) -> String {
    ledger.write("policy.toml", policy);
    ledger.pick("policy set policy.toml --reason controls", "state").remove(0)
}

/// Gives the position of an action that must wait.
fn waits(ledger: &Ledger, line: &str) -> String {
    ledger.ok(line);
    let last = ledger.pick("list actions", "position state").pop().unwrap();
    last.strip_suffix(" waiting").unwrap_or_else(|| panic!("{line}: {last}")).to_owned()
}

fn approve(ledger: &Ledger, position: &str) {
    ledger.ok(&format!("approve {position} --reason agreed --author bob"));
}

fn survives_a_rebuild(ledger: &Ledger) {
    let all = || ["balances", "breaks --all", "list actions", "list closes"].map(|line| ledger.rows(line));
    let before = all();
    ledger.ok("verify");
    ledger.ok("rebuild");
    assert_eq!(all(), before);
}

fn wire_in(id: &str, amount: &str, description: &str) -> serde_json::Value {
    let mut it = payment(id, amount, "2026-03-10T12:00:00Z");
    it["payment"]["source"] = json!({"type": "wire", "id": "their-bank"});
    it["payment"]["status"] = "paid".into();
    it["payment"]["description"] = description.into();
    it
}

fn wire_out(id: &str, amount: &str, reference: Option<&str>) -> serde_json::Value {
    json!({"clientId": CLIENT, "payout": {
        "id": id, "status": "complete", "amount": usd(amount), "sourceWalletId": "1000", "trackingRef": reference,
        "destination": {"type": "wire", "id": "bank-1"}, "createDate": "2026-03-10T12:00:00Z", "updateDate": "2026-03-10T12:00:00Z",
    }})
}

/// Each row is an id, a kind, an amount, Circle's id, a customer, a party and a status.
fn add_records(ledger: &Ledger, rows: &[&str]) {
    let rows = String::from_iter(rows.iter().map(|row| format!("{row},USD,2026-03-10\n")));
    ledger.write("records.csv", format!("id,kind,amount,circle_id,customer,party,status,currency,date\n{rows}"));
    ledger.ok("records import records.csv");
}

/// Each line is an amount and a text, on 11 March. Gives their ids.
fn add_bank_lines(ledger: &Ledger, lines: &[(&str, &str)]) -> Vec<String> {
    let rows = String::from_iter(lines.iter().map(|(amount, text)| format!("2026-03-11,{text},{amount},USD\n")));
    ledger.write(
        "bank.csv",
        format!("Date,Description,Amount,Currency\n2026-03-01,RENT,-1.00,USD\n{rows}2026-03-31,RENT,-1.00,USD\n"),
    );
    ledger.ok("statement import bank.csv --account main");
    ledger.pick("list statement-lines --from 2026-03-11 --to 2026-03-11", "id")
}
