//! Causes, cut-overs and deadlines, and that every reader counts the same breaks.

use serde_json::{Value, json};
use tieout::internals::{DAY, Time};

use super::{deposit, noon, payout};
use crate::harness::{CLIENT, Ledger, case, payment, text, usd};

#[test]
fn a_returned_wire_is_one_cause_counted_once() {
    let sent = payout("o1", "7200.00", "03-10", Some("CIR1AAAAAA"));
    let mut back = sent.clone();
    (back["payout"]["status"], back["payout"]["errorCode"]) = ("failed".into(), "transaction_returned".into());
    back["payout"]["updateDate"] = noon("03-16").into();
    let ledger = Ledger::with(&[sent, back]);
    ledger.bank(&[("03-11", "7200.00", "CIR1AAAAAA"), ("03-16", "-7190.00", "RETURNED CIR1AAAAAA")]);
    ledger.circle(("03-01", "03-31"), "0", &[("03-10", "-7200.00", ""), ("03-16", "7190.00", "")]);
    let found = ledger.rows("breaks");
    assert!(text(&found[0]["explanation"]).starts_with(
        "Payout o1 came back. Circle credited 7,190.00 on 16 March, and its return notification never arrived."
    ));
    assert!(found.len() == 3 && found[1..].iter().all(|it| it["cause"] == found[0]["id"]), "{found:?}");
    assert_eq!(ledger.pick("breaks --summary", "breaks causes amount"), ["3 1 7200.00"]);
    // Each leads to the others.
    for it in &found {
        let trail = ledger.ok(&format!("show {}", it["id"])).stdout;
        assert!(found.iter().all(|other| trail.contains(text(&other["id"]))), "{trail}");
    }
}

#[test]
fn an_opening_balance_hides_only_its_own_account_s_breaks_in_its_currency() {
    let ledger = Ledger::with(&[payout("o1", "10.00", "03-10", None)]);
    ledger.bank(&[("03-20", "77.00", "CIRCLE INTERNET FINANCIAL")]);
    let open = |account: &str| {
        ledger.ok(&format!("opening --account {account} --amount -5 --at 2026-03-31 --reason start"));
        let listed = ledger.pick("breaks", "id");
        assert_eq!(ledger.pick("list breaks --status open", "id"), listed);
        listed.len()
    };
    assert_eq!(
        [
            open("liabilities:credit:principal"),
            open("assets:wallet:1000 --currency EUR"),
            open("assets:unsettled:1000")
        ],
        [2; 3]
    );
    assert_eq!(open("assets:wallet:2000"), 2);
    assert_eq!(open("assets:wallet:1000"), 0);
    assert_eq!(ledger.pick("breaks --all", "state"), ["before_cut_over"; 2]);
}

#[test]
fn a_chargeback_s_settlement_is_missing_only_once_it_is_due() {
    let at = Time::now().plus(-DAY);
    let entry = json!({"type": "1st Chargeback", "chargebackAmount": usd("9.00"), "settlementId": "s9", "createDate": at.to_string()});
    let chargeback = json!({"clientId": CLIENT, "notificationType": "chargebacks", "chargeback": {"id": "c1", "paymentId": "p1", "history": [entry]}});
    let ledger = Ledger::with(&[payment("p1", "9.00", &at.to_string()), chargeback]);
    assert!(ledger.open_breaks().is_empty());
    assert_eq!(
        ledger.pick(&format!("breaks --kind settlement_missing --as-of {}", at.plus(12 * DAY)), "resource"),
        ["c1"]
    );
}

#[test]
fn the_view_has_the_deadlines_as_the_queue_does() {
    let mut pending = deposit("d1", "5.00", "03-02");
    pending["deposit"]["status"] = "pending".into();
    let ledger =
        Ledger::with(&[vec![pending, payment("p9", "9.00", &noon("03-02"))], case("refund-without-original")].concat());
    ledger.ok(&format!("breaks accept {} --reason known", ledger.pick("breaks --kind stuck", "id")[0]));
    let (mut queue, mut view) =
        (ledger.pick("breaks --all", "id kind state"), ledger.pick("sql 'TABLE breaks'", "id kind state"));
    queue.sort();
    view.sort();
    assert!(
        queue.iter().any(|it| it.ends_with("stuck accepted")) && queue.iter().any(|it| it.ends_with("overdue open"))
    );
    assert_eq!(queue, view);
}

#[test]
fn a_hand_match_says_which_settlement_it_takes_an_item_from() {
    let settlement = |id: &str, credits: &str, day: &str| -> Value {
        json!({"clientId": CLIENT, "notificationType": "settlements", "settlement": {
            "id": id, "merchantWalletId": "1000", "totalCredits": usd(credits), "totalDebits": usd("0.00"), "paymentFees": usd("1.00"), "createDate": noon(day),
        }})
    };
    let ledger = Ledger::with(&[
        payment("p1", "10.00", &noon("03-02")),
        settlement("s1", "10.00", "03-04"),
        settlement("s2", "11.00", "03-05"),
    ]);
    assert_eq!(ledger.pick("list links", "check evidence resource basis"), ["settlements s1 p1 totals"]);
    assert!(ledger.ok("match s2 p1 --reason list").stderr.contains("This takes p1 out of settlement s1."));
    assert_eq!(ledger.pick("list links", "evidence basis"), ["s2 person"]);
}
