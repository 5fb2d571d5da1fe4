//! Statements in the log, matched to wires and compared with the wallet. Formats are tested beside their readers.

use tieout::internals::{Company, Order, WALLET};

use crate::generated::small;
use crate::harness::{Ledger, case, text};

const BANK: &str = "breaks --kind bank_unmatched";

#[test]
fn overlapping_statements_share_their_lines_and_either_can_be_retracted() {
    let ledger = Ledger::with(&case("payout-returned"));
    let (wire, coffee) = ("2026-03-03,WIRE FROM CIRCLE,1000.00\n", "2026-03-04,COFFEE,-3.00\n");
    ledger.write("first.csv", format!("Date,Description,Amount\n{wire}{coffee}{coffee}"));
    ledger.write("second.csv", format!("Date,Description,Amount\n{coffee}{coffee}2026-03-09,RETURNED WIRE,-990.00\n"));
    let imported = ledger.rows("statement import first.csv second.csv");
    assert_eq!(ledger.pick("statement import first.csv", "outcome"), ["repeated"]);
    assert_eq!(
        ledger.pick("list statement-lines", "amount matched"),
        ["1000.00 o1", "-3.00 -", "-3.00 -", "-990.00 t1"]
    );
    assert!(ledger.rows("breaks").is_empty());
    assert!(ledger.ok("show o1").stdout.contains("on the bank statement: WIRE FROM CIRCLE"));

    ledger.ok(&format!("retract {} --reason 'wrong account'", text(&imported[0]["batch"])));
    assert_eq!(ledger.pick("list statement-lines", "amount"), ["-3.00", "-3.00", "-990.00"]);
    ledger.ok("verify");
}

#[test]
fn an_ambiguous_file_is_refused_until_a_flag_settles_it() {
    let ledger = Ledger::with(&case("payout-returned"));
    ledger.write("bank.csv", "Date;Text;Amount\n03/04/2026;Rent;-1.200,50\n");
    let ran = ledger.run("statement import bank.csv");
    assert!(ran.code == 1 && ran.stderr.contains("--date-order") && ran.stderr.contains("03/04/2026"), "{ran:?}");
    ledger.ok("statement import bank.csv --date-order dmy --currency eur");
    ledger.ok("rebuild");
    assert_eq!(ledger.pick("list statement-lines", "date amount currency"), ["2026-04-03 -1200.50 EUR"]);
}

#[test]
fn a_statement_that_does_not_add_up_is_kept_with_a_warning() {
    let ledger = Ledger::with(&case("payout-returned"));
    ledger.write(
        "bank.sta",
        ":20:A\n:25:123\n:28C:1\n:60F:C260302USD10,00\n:61:260303C5,00NTRFNONREF\n:86:FEE\n:62F:C260303USD17,00\n-\n",
    );
    assert!(ledger.ok("statement import bank.sta").stderr.contains("2.00 USD"));
    assert_eq!(ledger.pick("list statements", "lines shortfall"), ["1 2.00"]);
}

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
