//! An action does what the person saw, a second person cannot be got round, and a close says what it knew.

mod approval;
mod close;
mod entries;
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
