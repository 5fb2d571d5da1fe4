//! A credit line's page, its report and its view.

use serde_json::json;

use super::Desk;
use crate::harness::{CLIENT, Ledger, usd};

#[test]
fn a_line_has_its_limit_and_all_that_is_owed_on_it() {
    let draw = json!({"clientId": CLIENT, "creditTransfer": {
        "id": "d1", "creditLineId": "line-1", "status": "disbursed", "amount": usd("1000.00"), "createDate": "2026-03-01T12:00:00Z",
        "disbursedAt": "2026-03-02T12:00:00Z", "dueAt": "2026-03-09T12:00:00Z",
    }});
    let fee = json!({"clientId": CLIENT, "creditFee": {"id": "f1", "creditTransferId": "d1", "amount": usd("3.00"), "createDate": "2026-03-03T12:00:00Z"}});
    let stray = json!({"clientId": CLIENT, "creditRepayment": {"id": "r1", "type": "fiat", "status": "complete", "amount": usd("40.00"), "createDate": "2026-03-05T12:00:00Z"}});
    let ledger = Ledger::with(&[draw, fee, stray]);
    let desk = Desk::open(&ledger);
    desk.shows("/credit", &["Limit Not known", "after a sync with Circle"]);

    ledger.write("policy.toml", "[[credit_line]]\nlimit = \"5000\"\nmin_balance = \"100\"\n");
    ledger.ok("policy set policy.toml --reason terms");
    ledger.ok("opening --account liabilities:credit:principal --amount -200.00 --at 2026-02-28 --reason before");
    let cards = "Limit 5,000.00 USD Drawn 1,200.00 USD Total owed 1,203.00 USD Past due 1,003.00 USD Available 3,800.00 USD Unassigned 40.00 USD";
    ["/credit", "/trail?id=line-1"].iter().for_each(|path| desk.shows(path, &[cards, "d1", "r1"]));
    let figures = "limit min_balance principal fees owed past_due available unassigned limit_source";
    assert_eq!(ledger.pick("list credit-lines", figures), ledger.pick("report credit", figures));
    assert_eq!(ledger.pick("list credit-draws --status past_due", "id status"), ["d1 disbursed"]);
    assert_eq!(ledger.pick("report credit --known-at 3", "limit"), ["-"]);

    ledger.ok(
        "adjust --debit liabilities:credit:principal --credit suspense:credit-repayments --amount 40 --reason assigned",
    );
    ["list credit-lines", "report credit"]
        .iter()
        .for_each(|line| assert_eq!(ledger.pick(line, "owed unassigned"), ["1163.00 0.00"]));
    ledger.ok("verify");
}
