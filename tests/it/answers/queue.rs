//! Working through the queue.

use super::{Desk, deposit, filled_in, typed_over, wire_payout, words};
use crate::harness::{Ledger, csv_rows, pick};

/// Two wires that are on no statement, under a cause with no amount, and two lines that are no wire's.
fn ledger() -> Ledger {
    let ledger = Ledger::with(&[
        wire_payout("o1", "5000.00", "2026-03-03T12:00:00Z"),
        wire_payout("o2", "4000.00", "2026-03-04T12:00:00Z"),
        wire_payout("o3", "70.00", "2026-03-02T12:00:00Z"),
    ]);
    let lines = "2026-03-01,-1.00,USD,Rent\n2026-03-02,70.00,USD,Circle o3\n2026-03-20,12.00,USD,Circle payout\n2026-03-31,-1.00,USD,Rent";
    ledger.write("bank.csv", format!("date,amount,currency,description\n{lines}\n"));
    ledger.ok("statement import bank.csv --account main");
    ledger
}

#[test]
fn the_largest_case_comes_first_on_the_page_and_in_its_download() {
    let ledger = ledger();
    let desk = Desk::open(&ledger);
    let page = desk.read("/breaks?sort=largest");
    assert!(page.contains("Breaks 4, in 2 cases") && page.find("9,000.00 USD") < page.find("12.00 USD"), "{page}");
    let rows = csv_rows(&desk.html("/breaks?sort=largest&format=csv"));
    assert_eq!(pick(&rows, "kind")[0], "bank_account_missing");
    assert_eq!(pick(&rows, "amount")[3], "12.00");
    assert_eq!(pick(&csv_rows(&desk.html("/list/payouts?format=csv")), "id"), ["o2", "o1", "o3"]);

    assert!(desk.html("/").contains("/breaks?currency=none&amp;min_age="));
    assert_eq!(ledger.pick("breaks --currency none", "kind"), ["bank_account_missing"]);
    assert_eq!(ledger.rows("breaks --currency usd").len(), 3);
}

#[test]
fn the_ticks_outlast_a_cancelled_preview_and_a_refusal() {
    let ledger = ledger();
    let desk = Desk::open(&ledger);
    let ids = ledger.pick("breaks", "id");
    let no_amount = ledger.pick("breaks --currency none", "id").remove(0);
    let others = Vec::from_iter(ids.iter().filter(|id| **id != no_amount));
    for (ticked, status) in [(others, 200), (ids.iter().collect(), 400)] {
        let mut form =
            vec![("action", "write-off"), ("account", "external:payouts"), ("reason", "small"), ("back", "/breaks")];
        form.extend(ticked.iter().map(|id| ("breaks", id.as_str())));
        let reply = desk.submit("/act", &form);
        assert_eq!(reply.status, status, "{reply:?}");
        let cancel = reply.text.split("\">Cancel<").next().unwrap().rsplit('"').next().unwrap();
        let again = filled_in(&desk.html(cancel), "/act");
        assert_eq!(again.iter().filter(|(name, _)| name == "breaks").count(), ticked.len());
    }
}

#[test]
fn a_stale_write_off_is_reopened_from_its_button() {
    let ledger = Ledger::with(&[deposit("d1", "1.00", "USD", "2026-03-01T00:00:00Z")]);
    ledger.write("records.csv", "id,kind,amount,currency,date,circle_id\nD-2,deposit,9,USD,2026-03-01,d2\n");
    ledger.ok("records import records.csv");
    let id = ledger.pick("breaks --kind record_missing", "id").remove(0);
    ledger.ok(&format!("breaks write-off {id} --account external:deposits --reason lost"));
    ledger.import(&[deposit("d2", "9.00", "USD", "2026-03-01T09:00:00Z")]);
    assert_eq!(
        ledger.pick("breaks --kind stale_write_off", "next"),
        [format!("tieout breaks reopen {id} --reason REASON")]
    );

    let desk = Desk::open(&ledger);
    let queue = desk.html("/breaks?kind=stale_write_off");
    let button = queue.split("\">Reopen</a>").next().unwrap().rsplit('"').next().unwrap();
    let form = filled_in(&desk.html(button), "/act");
    let done =
        desk.submit("/act", &typed_over(&form, &[("action", "reopen"), ("reason", "it came"), ("confirm", "true")]));
    assert_eq!(done.status, 303, "{done:?}");
    assert!(ledger.rows("breaks --kind stale_write_off").is_empty());
}

#[test]
fn a_suggestion_is_confirmed_and_unmatched_from_either_side() {
    let ledger = Ledger::with(&[deposit("d1", "25.00", "USD", "2026-03-02T12:00:00Z")]);
    ledger.write("records.csv", "id,kind,amount,currency,date,customer\nD-1,deposit,25,USD,2026-03-02,Zoë\n");
    ledger.ok("records import records.csv");
    let desk = Desk::open(&ledger);
    desk.shows("/list/records?with=suggested", &["Suggested", "d1"]);
    let press = |side: &str, action: &str| {
        let page = desk.html(&format!("/trail?id={side}"));
        let panel = page.split("<h2>Link ").nth(1).unwrap();
        assert!(words(panel).contains("Your record D-1 25.00 USD 2026-03-02 Zoë Deposit d1 25.00 USD"), "{panel}");
        let form = filled_in(panel, "/act");
        let done =
            desk.submit("/act", &typed_over(&form, &[("action", action), ("reason", "seen"), ("confirm", "true")]));
        assert_eq!(done.status, 303, "{done:?}");
        ledger.pick("list links", "state").join(" ")
    };
    assert_eq!([press("D-1", "match"), press("d1", "unmatch")], ["matched", "suggested"]);
    assert_eq!([press("d1", "match"), press("D-1", "unmatch")], ["matched", "suggested"]);
}

#[test]
fn a_notice_does_not_outlive_its_fact() {
    let ledger = ledger();
    let desk = Desk::open(&ledger);
    let batch = ledger.pick("list statement-files", "batch").remove(0);
    assert!(!desk.read(&format!("/statements?done={batch}")).contains("out of the books"));
    let after = desk.submit("/statements/retract", &[("batch", &batch), ("reason", "wrong")]);
    desk.shows(after.header("location"), &["The file is out of the books."]);
    ledger.ok("statement import bank.csv --account main");
    assert!(!desk.read(after.header("location")).contains("out of the books"));

    let position =
        ledger.pick("adjust --debit expenses:x --credit liabilities:y --amount 1 --reason x", "position").remove(0);
    ledger.ok(&format!("undo {position} --reason wrong"));
    let page = desk.read(&format!("/entry?done={position}"));
    assert!(page.contains("it is now undone") && !page.contains("Posted"), "{page}");
}
