//! The books against Circle's statement and the bank's.

use tieout::internals::{Company, Order, WALLET};

use crate::generated::small;
use crate::harness::{Ledger, case, text};

const BANK: &str = "breaks --kind bank_unmatched";

#[test]
fn a_line_without_its_wire_and_a_wire_without_its_line_are_breaks() {
    let ledger = Ledger::with(&case("payout-lifecycles"));
    ledger.write("bank.csv", "Date,Description,Amount\n2026-03-01,RENT,-5.00\n2026-03-04,CIRCLE INTERNET FINANCIAL,185.00\n2026-03-20,RENT,-5.00\n");
    ledger.ok("statement import bank.csv");
    let line = ledger.pick("list statement-lines --from 2026-03-04 --to 2026-03-04", "id").remove(0);
    assert_eq!(ledger.pick(BANK, "resource amount"), ["o1 200.00".to_owned(), format!("{line} 185.00")]);
    ledger.ok(&format!("match {line} o1 --reason 'a bank kept 15.00'"));
    assert!(ledger.rows(BANK).is_empty());
    ledger.ok("verify");
    ledger.ok(&format!("unmatch {line} --reason 'no it did not'"));
    assert_eq!(ledger.rows(BANK).len(), 2);
}

#[test]
fn a_difference_from_circle_names_its_first_day_and_clears_when_the_event_comes() {
    let (mut company, ledger) = (Company::generate(small(2)), Ledger::new());
    let lost = company.notices.iter().rposition(|notice| notice.label == "deposit complete").unwrap();
    let lost = company.notices.remove(lost);
    ledger.import_company(&company, Order::Tidy);
    ledger.write("early.xml", company.circle_statement(0..20));
    ledger.write("late.xml", company.circle_statement(15..company.plan.days));
    assert_eq!(ledger.pick("statement import late.xml early.xml", "of")[0], "circle");

    let mismatch = "breaks --all --kind balance_mismatch";
    let found = ledger.rows(mismatch);
    assert_eq!((found.len(), text(&found[0]["resource"])), (1, WALLET));
    assert!(text(&found[0]["explanation"]).contains(&format!("first appeared on {}", lost.at.date())), "{found:?}");
    // A write-off brings the wallet to Circle's figure, and is not mistaken for the difference clearing.
    ledger.ok(&format!("breaks write-off {} --reason unexplained", found[0]["id"]));
    assert_eq!(
        ledger.balance(&format!("assets:wallet:{WALLET}")),
        company.truth(company.plan.end())[&format!("assets:wallet:{WALLET} USD")].to_string()
    );
    assert!(ledger.rows("breaks --kind balance_mismatch,stale_write_off").is_empty());

    ledger.import(&[company.envelope(&lost)]);
    assert_eq!(ledger.pick(mismatch, "state"), ["cleared"]);
    assert_eq!(ledger.rows("breaks --kind stale_write_off").len(), 1);
    ledger.ok("verify");
}

#[test]
fn a_log_that_starts_mid_life_ties_to_circle_once_it_has_an_opening_balance() {
    let (mut company, ledger) = (Company::generate(small(4)), Ledger::new());
    let cut_over = company.plan.end().plus(-10 * tieout::internals::DAY);
    company.notices.retain(|notice| notice.at >= cut_over.plus(-3 * tieout::internals::DAY));
    ledger.import_company(&company, Order::Tidy);
    ledger.write("circle.xml", company.circle_statement(22..company.plan.days));
    ledger.ok("statement import circle.xml");
    assert!(ledger.pick("breaks --kind balance_mismatch", "explanation")[0].contains("tieout opening"));
    let (account, day) = (format!("assets:wallet:{WALLET}"), cut_over.plus(-1).date());
    ledger.ok(&format!(
        "opening --account {account} --at {day} --amount {} --reason start",
        company.truth(cut_over)[&format!("{account} USD")]
    ));
    assert_eq!(ledger.pick("breaks --all --kind balance_mismatch", "state"), ["cleared"]);
}
