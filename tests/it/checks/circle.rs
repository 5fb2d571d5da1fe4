//! Circle's statement, line by line.

use tieout::internals::{Company, DAY, Order, WALLET};

use super::{deposit, payout};
use crate::generated::small;
use crate::harness::{Ledger, text, usd};

const MARCH: (&str, &str) = ("03-01", "03-31");

fn verdict(ledger: &Ledger, day: &str) -> String {
    let ran = ledger.run(&format!("report nightly --date 2026-{day} --no-record --out night --format json"));
    text(&serde_json::from_str::<serde_json::Value>(&ran.stdout).unwrap()["reports"][0]["verdict"]).to_owned()
}

fn differences(ledger: &Ledger, period: &str) -> Vec<String> {
    ledger.pick(&format!("report differences {period}"), "date side resource amount")
}

#[test]
fn offsetting_lines_are_two_breaks_and_no_tie() {
    let ledger = Ledger::with(&[deposit("d1", "100.00", "03-02")]);
    ledger.circle(MARCH, "0", &[("03-02", "100.00", "d1"), ("03-10", "50000.00", "x1"), ("03-25", "-50000.00", "x2")]);
    assert_eq!(ledger.open_breaks(), ["circle_unmatched 50000.00", "circle_unmatched -50000.00"]);
    assert_eq!(
        [verdict(&ledger, "03-09"), verdict(&ledger, "03-31"), verdict(&ledger, "05-31")],
        ["ties", "differs", "differs"]
    );
    let (page, ids) = (ledger.read("night/nightly-2026-03-31.html"), ledger.pick("breaks", "id"));
    assert!(
        ids.iter().all(|id| page.contains(&format!("href=\"#difference-{id}\""))
            && page.contains(&format!("id=\"difference-{id}\"")))
    );
    assert!(
        page.contains("2 items in wallet 1000 (USD) are left over") && page.contains("<div>100% of 100.00 USD</div>")
    );

    // The line is Circle's, and its reference leads to it.
    assert!(ledger.ok("show x1").stdout.contains("on Circle's statement"));
    assert_eq!(ledger.pick("find x1", "kind amount"), ["statement_line 50000.00"]);

    ledger.import(&[deposit("x1", "50000.00", "03-10"), payout("x2", "50000.00", "03-25", None)]);
    assert_eq!(ledger.pick("breaks --all", "state"), ["cleared", "cleared"]);
    assert_eq!([verdict(&ledger, "03-31"), verdict(&ledger, "05-31")], ["ties", "partly_compared"]);
    assert_eq!(ledger.pick("list links", "check basis state"), ["circle id matched"; 3]);
    ledger.ok("verify");
}

#[test]
fn each_side_is_listed_and_the_rows_add_up() {
    let mut with_fee = payout("o1", "300.00", "03-12", None);
    with_fee["payout"]["fees"] = usd("25.00");
    let ledger = Ledger::with(&[
        deposit("d1", "1000.00", "03-02"),
        deposit("d2", "40.00", "03-11"),
        with_fee,
        deposit("d3", "60.00", "03-20"),
    ]);
    let lines = [
        ("03-02", "1000.00", "d1"),
        ("03-04", "-700.00", "x1"),
        ("03-10", "50000.00", "x2"),
        ("03-12", "-340.00", "o1"),
        ("03-23", "60.00", "d3"),
    ];
    ledger.circle(MARCH, "0", &lines);
    assert_eq!(ledger.pick("breaks", "amount"), ["-700.00", "50000.00", "-40.00", "-15.00"]);
    let (circle, books, both) =
        ("2026-03-10 circle - 50000.00", "2026-03-11 books d2 -40.00", "2026-03-12 both o1 -15.00");
    assert_eq!(differences(&ledger, ""), ["2026-03-04 circle - -700.00", circle, books, both]);
    assert_eq!(
        differences(&ledger, "--from 2026-03-05 --to 2026-03-20"),
        ["2026-03-05 opening - -700.00", circle, books, both, "2026-03-20 timing d3 -60.00"]
    );
    let compared = ledger.pick("report roll-forward --to 2026-03-20", "category net");
    assert!(compared.contains(&"Difference 49185.00".to_owned()), "{compared:?}");

    // Written off, a difference is explained, and the wallet is Circle's.
    ledger.ok(&format!("breaks write-off {} --date 2026-03-31 --reason asked", ledger.pick("breaks", "id").join(" ")));
    assert_eq!((ledger.balance("assets:wallet:1000"), ledger.open_breaks()), ("50020.00".to_owned(), vec![]));
    assert_eq!((differences(&ledger, "--to 2026-03-31"), verdict(&ledger, "03-31")), (vec![], "ties".to_owned()));
    ledger.ok("verify");
}

#[test]
fn a_statement_can_come_a_day_at_a_time_and_be_taken_back() {
    let ledger = Ledger::with(&[
        deposit("d1", "10.00", "03-02"),
        deposit("d2", "20.00", "03-03"),
        deposit("d3", "30.00", "03-04"),
    ]);
    ledger.circle(("03-02", "03-02"), "0", &[]);
    assert_eq!(ledger.open_breaks(), ["circle_unmatched -10.00"]);
    let second = ledger.circle(
        ("03-03", "03-03"),
        "0",
        &[("03-03", "10.00", ""), ("03-03", "20.00", ""), ("03-03", "30.00", "")],
    );
    assert!(ledger.open_breaks().is_empty());
    assert_eq!(differences(&ledger, "--to 2026-03-03"), ["2026-03-03 timing d3 30.00"]);
    ledger.ok("verify");
    ledger.ok(&format!("retract {} --reason wrong", second["batch"]));
    assert_eq!(ledger.open_breaks(), ["circle_unmatched -10.00"]);
    ledger.ok("verify");
}

#[test]
fn between_two_balances_the_interval_and_a_likely_break_are_named() {
    let mut pending = deposit("d2", "500.00", "03-10");
    pending["deposit"]["status"] = "pending".into();
    let ledger = Ledger::with(&[deposit("d1", "100.00", "03-02"), pending]);
    for (day, balance) in [("03-04", "100.00"), ("03-06", "100.00"), ("03-13", "600.00"), ("03-20", "600.00")] {
        ledger.circle((day, day), balance, &[]);
    }
    let found = ledger.rows("breaks");
    assert_eq!(ledger.open_breaks(), ["stuck 500.00", "balance_mismatch 500.00"]);
    assert_eq!(found[1]["cause"], found[0]["id"]);
    let rows = ledger.rows("report differences --from 2026-03-05");
    assert_eq!(crate::harness::pick(&rows, "side amount"), ["unexplained 500.00"]);
    for said in [text(&rows[0]["explanation"]), text(&found[1]["explanation"])] {
        assert!(
            said.contains("between the end of 2026-03-06 and the end of 2026-03-12")
                && said.contains(text(&found[0]["id"])),
            "{said}"
        );
    }
    // A write-off brings the wallet to Circle's figure, and is not mistaken for the difference clearing.
    ledger.ok(&format!("breaks write-off {} --reason unexplained", found[1]["id"]));
    assert_eq!(
        (ledger.balance("assets:wallet:1000"), ledger.open_breaks()),
        ("600.00".to_owned(), vec!["stuck 500.00".to_owned()])
    );
    ledger.import(&[deposit("d2", "500.00", "03-10")]);
    assert_eq!(ledger.open_breaks(), ["stale_write_off 500.00"]);
    ledger.ok("verify");
}

#[test]
fn a_log_that_starts_mid_life_ties_to_circle_once_it_has_an_opening_balance() {
    let (mut company, ledger) = (Company::generate(small(4)), Ledger::new());
    let cut_over = company.plan.end().plus(-10 * DAY);
    company.notices.retain(|notice| notice.at >= cut_over.plus(-3 * DAY));
    ledger.import_company(&company, Order::Tidy);
    ledger.write("circle.xml", company.circle_statement(12..company.plan.days));
    ledger.ok("statement import circle.xml");
    assert!(ledger.pick("breaks --kind balance_mismatch", "explanation")[0].contains("tieout opening"));
    assert!(!ledger.rows("breaks --kind circle_unmatched").is_empty());

    let (account, day) = (format!("assets:wallet:{WALLET}"), cut_over.plus(-1).date());
    let balance = company.truth(cut_over)[&format!("{account} USD")];
    ledger.ok(&format!("opening --account {account} --at {day} --amount {balance} --reason start"));
    assert_eq!(ledger.pick("breaks --all --kind balance_mismatch", "state"), ["cleared"]);
    assert!(ledger.rows("breaks --kind circle_unmatched").is_empty() && differences(&ledger, "").is_empty());
    ledger.ok("verify");
}
