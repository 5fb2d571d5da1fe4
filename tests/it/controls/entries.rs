//! What write-offs and adjustments post.

use super::{arrives, deposit, survives_a_rebuild, with_lost_payment};
use crate::harness::{Ledger, case};

#[test]
fn an_action_that_expects_another_amount_is_refused() {
    let (ledger, id) = with_lost_payment();
    assert_eq!(
        ledger.pick(&format!("breaks write-off {id} --reason x --dry-run"), "credit amount"),
        ["expenses:write-offs 23.97"]
    );
    arrives(&ledger, "5.00", "0.45");
    for action in ["write-off", "accept"] {
        ledger.refuses(&format!("breaks {action} {id} --expect 23.97 --reason x"), "from 23.97 USD to 19.42 USD");
    }
    ledger.refuses(&format!("breaks assign {id} --to ' ' --reason x"), "name the person");
    ledger.refuses("match s2 --reason x", "give the ids");
    assert!(ledger.rows("list actions").is_empty());
    ledger.ok(&format!("breaks write-off {id} --expect 19.42 --reason x"));
    assert_eq!(ledger.balance("expenses:write-offs"), "-19.42");
}

#[test]
fn breaks_written_off_together_keep_their_own_accounts_and_signs() {
    let ledger = Ledger::with(&case("payout-return-awaited"));
    ledger.write(
        "bank.csv",
        "Date,Description,Amount,Currency\n2026-03-20,CIRCLE,40.00,USD\n2026-03-21,CIRCLE,-60.00,USD\n",
    );
    ledger.ok("statement import bank.csv");
    let ids = ledger.rows("breaks --kind bank_unmatched,return_missing");
    let ids = ids.iter().filter(|it| it["kind"] == "return_missing" || it["resource_kind"] == "statement_line");
    let ids: Vec<&str> = ids.map(|it| it["id"].as_str().unwrap()).collect();
    ledger.ok(&format!("breaks write-off {} --account assets:bank --reason x", ids.join(" ")));
    let balances = ["assets:bank", "external:payouts", "expenses:write-offs"].map(|account| ledger.balance(account));
    assert_eq!(balances, ["-20.00", "0.00", "1020.00"]);
}

#[test]
fn likely_slips_in_an_entry_are_warned_of() {
    let ledger = Ledger::new();
    deposit(&ledger, "d1", "100000.00", "2026-03-02T12:00:00Z");
    ledger.ok("close 2026-03");
    let adjust = |flags: &str| ledger.ok(&format!("adjust --debit expenses:fx --reason x {flags}")).stderr;
    assert_eq!(adjust("--credit 'assets:wallet:1000 ' --amount 48,210.55"), "");
    assert_eq!(ledger.balance("assets:wallet:1000"), "51789.45");
    for (flags, warning) in [
        ("100", "assets:wallet:100 is a new account"),
        ("1000 --currency UDS", "UDS is a new currency"),
        ("1000 --date 2162-03-31", "in the future"),
        ("1000 --date 2016-03-31", "long before the books begin"),
        ("1000 --date 2026-03-15", "closed month"),
    ] {
        let said = adjust(&format!("--amount 1 --dry-run --credit assets:wallet:{flags}"));
        assert!(said.contains(warning), "{flags}: {said}");
    }
    for amount in ["1,10", "0,100", "1234,567", "1.234,56"] {
        ledger.refuses(
            &format!("adjust --debit expenses:fx --credit suspense:x --reason x --amount {amount}"),
            "not a decimal",
        );
    }
}

#[test]
fn an_invoice_has_many_lines_and_its_file_and_is_shown_against_what_was_accrued() {
    let ledger = Ledger::with(&case("transfers"));
    ledger.ok("opening --account liabilities:fees-payable --amount -1,200.00 --at 2026-03-31 --reason accrued");
    let lines =
        "Account,Debit,Credit\nliabilities:fees-payable,\"1,150.00\",\nexpenses:fees:network,30,\nassets:wallet:1000,,";
    ledger.write("invoice.pdf", b"%PDF\0\xff");
    let adjust = "adjust --file lines.csv --document INV-7 --attach invoice.pdf --date 2026-04-05 --reason March";
    ledger.write("lines.csv", format!("{lines}1181\n"));
    ledger.refuses(adjust, "its debits are 1,180.00 USD and its credits 1,181.00 USD");
    ledger.write("lines.csv", format!("{lines}1180\n"));
    let said = ledger.ok(adjust).stdout.replace('\n', " ");
    assert!(said.contains("1,200.00 USD was accrued") && said.contains("leaves 50.00 USD"), "{said}");
    assert_eq!(ledger.balance("liabilities:fees-payable"), "-50.00");
    assert_eq!(ledger.pick("list actions", "amount document attachment")[1], "1180.00 INV-7 invoice.pdf");
    assert!(ledger.ok(&format!("{adjust} --dry-run")).stderr.contains("INV-7 was already entered"));

    let position = ledger.pick("list actions", "position").remove(1);
    ledger.ok(&format!("export attachment {position} --out back.pdf"));
    assert_eq!(std::fs::read(ledger.folder.path().join("back.pdf")).unwrap(), b"%PDF\0\xff");
    ledger.ok(&format!("undo {position} --reason wrong"));
    assert_eq!(ledger.balance("liabilities:fees-payable"), "-1200.00");
    ledger.ok("adjust --line suspense:a=3 --line suspense:b=-1 --line suspense:c=-2 --reason split");
    assert_eq!(["a", "b", "c"].map(|it| ledger.balance(&format!("suspense:{it}"))), ["3.00", "-1.00", "-2.00"]);
    survives_a_rebuild(&ledger);
}
