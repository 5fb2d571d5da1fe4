//! Wires against the bank's statement.

use super::{deposit, payout};
use crate::harness::{Ledger, text};

fn ties(ledger: &Ledger) -> Vec<String> {
    let mut lines = ledger.pick("list statement-lines", "amount matched basis suggested");
    lines.retain(|line| !line.starts_with("-1.00"));
    lines
}

#[test]
fn an_amount_alone_is_a_suggestion_which_one_step_confirms() {
    let ledger = Ledger::with(&[payout("o1", "2297.92", "03-10", Some("CIR1AAAAAA"))]);
    let line = ledger.bank(&[("03-11", "2297.92", "ACME GMBH REFUND")]).remove(0);
    assert_eq!(
        (ties(&ledger), ledger.pick("breaks", "resource")),
        (vec!["2297.92 - amount o1".to_owned()], vec!["o1".to_owned()])
    );
    assert_eq!(ledger.pick("list links", "check resource basis state"), ["bank o1 amount suggested"]);
    ledger.ok(&format!("match {line} --reason 'the bank confirmed it'"));
    assert_eq!((ties(&ledger), ledger.open_breaks()), (vec!["2297.92 o1 person -".to_owned()], vec![]));
    ledger.ok(&format!("unmatch {line} --reason 'no it did not'"));
    assert_eq!(ties(&ledger), ["2297.92 - amount o1"]);
    ledger.ok(&format!("unmatch {line} --reason 'and never suggest it'"));
    assert_eq!(ties(&ledger), ["2297.92 - - -"]);
    let trail = ledger.rows("show o1").into_iter().filter(|row| row["type"] == "action");
    assert_eq!(crate::harness::pick(&Vec::from_iter(trail), "kind"), ["match", "unmatch", "unmatch"]);
    ledger.ok("verify");
}

#[test]
fn a_reference_matches_late_but_never_early_and_one_line_may_pay_several() {
    let ledger = Ledger::new();
    ledger.import(&[payout("o0", "5.00", "04-20", None)]);
    let lines = [
        ("03-09", "20.00", "CIR2BBBBBB"),
        ("03-17", "10.00", "CIR1AAAAAA"),
        ("03-19", "70.00", "BATCH CIR3CCCCCC CIR4DDDDDD"),
    ];
    ledger.bank(&lines);
    // The wires come after their lines, one at a time.
    for (id, amount, day, reference) in [
        ("o1", "10.00", "03-10", "CIR1AAAAAA"),
        ("o2", "20.00", "03-10", "CIR2BBBBBB"),
        ("o3", "30.00", "03-18", "CIR3CCCCCC"),
        ("o4", "40.00", "03-18", "CIR4DDDDDD"),
    ] {
        ledger.import(&[payout(id, amount, day, Some(reference))]);
    }
    assert_eq!(ties(&ledger), ["20.00 - - -", "10.00 o1 reference -", "70.00 o3 o4 reference -"]);
    assert_eq!(ledger.open_breaks(), ["bank_unmatched 20.00"; 2]);
    ledger.ok("verify");
}

#[test]
fn a_match_of_unequal_amounts_leaves_a_break_that_posts_as_a_bank_fee() {
    let ledger = Ledger::with(&[payout("o1", "1000.00", "03-10", None), payout("o2", "2000.00", "03-10", None)]);
    let line = ledger.bank(&[("03-11", "2985.00", "CIRCLE INTERNET FINANCIAL")]).remove(0);
    assert!(
        ledger.ok(&format!("match {line} o1 o2 --reason 'a bank kept 15.00'")).stderr.contains("differ by 15.00 USD")
    );
    assert_eq!(ledger.open_breaks(), ["bank_difference 15.00"]);
    assert_eq!(ledger.pick("list links", "resource difference"), ["o1 -15.00", "o2 0.00"]);
    ledger.ok(&format!("breaks write-off {} --reason fee", ledger.pick("breaks", "id")[0]));
    assert_eq!([ledger.balance("expenses:fees:bank"), ledger.balance("external:payouts")], ["15.00", "2985.00"]);
    assert!(ledger.open_breaks().is_empty());
    ledger.ok("verify");
}

#[test]
fn a_hand_match_neither_goes_against_the_direction_nor_displaces_in_silence() {
    let ledger = Ledger::with(&[
        payout("o1", "50.00", "03-10", Some("CIR1AAAAAA")),
        deposit("d1", "50.00", "04-10"),
        payout("o2", "50.00", "04-10", None),
    ]);
    let lines = ledger.bank(&[("03-11", "50.00", "CIR1AAAAAA"), ("03-20", "50.00", "INCOMING")]);
    ledger.refuses(&format!("match {} d1 --reason r", lines[1]), "money out of it");
    ledger.refuses(&format!("match {} o1 --reason r", lines[1]), &format!("already matched to line {}", lines[0]));
    ledger.refuses(&format!("match {} o2 --reason r", lines[0]), "already matched to o1");
    ledger.refuses(&format!("match {} --reason r", lines[1]), "nothing is suggested");

    // An action whose line is gone is a break.
    ledger.ok(&format!("match {} o2 --reason r", lines[1]));
    ledger.ok(&format!("retract {} --reason wrong", ledger.pick("list batches", "id")[1]));
    assert_eq!(ledger.open_breaks(), ["stale_match -"]);
    ledger.ok(&format!("unmatch {} --reason gone", lines[1]));
    assert!(ledger.open_breaks().is_empty());
    ledger.ok("verify");
}

#[test]
fn once_an_account_is_declared_only_its_wires_are_expected() {
    let to_seller = |id: &str, amount: &str| {
        let mut it = payout(id, amount, "03-10", None);
        it["payout"]["destination"]["id"] = "seller".into();
        it
    };
    let ledger =
        Ledger::with(&[payout("o1", "10.00", "03-10", None), to_seller("o2", "20.00"), to_seller("o3", "30.00")]);
    ledger.bank(&[]);
    let found = ledger.rows("breaks");
    assert!(found[0]["kind"] == "bank_account_missing" && text(&found[0]["explanation"]).contains("tieout policy set"));
    assert!(found.len() == 4 && found[1..].iter().all(|it| it["cause"] == found[0]["id"]), "{found:?}");

    let policy = "# Ours\n[[bank_account]]\nstatement = \"main\"\ndestinations = [\"bank-1\"]\n";
    ledger.write("wrong.toml", policy.replace("destinations", "destination"));
    ledger.refuses("policy set wrong.toml --reason r", "wrong.toml: line 4: unknown field `destination`");
    ledger.write("policy.toml", format!("\u{feff}{policy}"));
    ledger.ok("policy set policy.toml --reason ours");
    assert_eq!(ledger.ok("policy show").stdout, policy);
    assert_eq!(ledger.pick("breaks", "resource cause"), ["o1 -"]);
    assert_eq!(ledger.pick("list wires", "id state"), ["o1 unmatched", "o2 not_checked", "o3 not_checked"]);
    ledger.ok("verify");
}

#[test]
fn one_more_wire_is_matched_without_the_others() {
    let reference = |number: usize| format!("CIR{number:07}");
    let wires: Vec<_> =
        (0..300).map(|number| payout(&format!("o{number}"), "10.00", "03-10", Some(&reference(number)))).collect();
    let (ledger, texts) = (Ledger::with(&wires[1..]), Vec::from_iter((1..300).map(reference)));
    ledger.bank(&Vec::from_iter(texts.iter().map(|text| ("03-11", "10.00", text.as_str()))));
    // If the others were read, these would be written again.
    ledger.sql("DELETE FROM links; DELETE FROM wires").unwrap();
    ledger.import(&wires[..1]);
    assert_eq!(
        (ledger.pick("list links", "resource"), ledger.pick("list wires", "id")),
        (vec![], vec!["o0".to_owned()])
    );
}
