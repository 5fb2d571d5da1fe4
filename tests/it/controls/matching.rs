//! A match does what was asked, and its preview is what then happens.

use serde_json::Value;

use super::{
    add_bank_lines, add_records, approve, arrives, survives_a_rebuild, waits, wire_in, wire_out, with_lost_payment,
};
use crate::harness::{CLIENT, Ledger, pick};
use crate::site::Site;

fn part(preview: &Value, name: &str, fields: &str) -> Vec<String> {
    let mut rows = pick(preview[name].as_array().unwrap(), fields);
    rows.sort();
    rows
}

fn links(ledger: &Ledger) -> Vec<String> {
    ledger.pick("list links", "evidence resource state")
}

#[test]
fn the_author_and_the_approver_see_the_postings_links_and_breaks_that_then_change() {
    let ledger = Ledger::with(&[wire_in("w1", "6520.00", "A-1001")]);
    add_records(&ledger, &["A-1001,payment,6520.00,,Acme,,", "A-1002,payment,100.00,,Bolt,,"]);
    ledger.set_policy("customers_money = true\nrequire_approval = true");
    let before = ledger.json("balances");
    let line = "match A-1002 w1 --reason x";
    let preview = ledger.json(&format!("{line} --dry-run"));
    assert_eq!(ledger.json("balances"), before);
    assert_eq!(
        part(&preview, "links", "evidence before after"),
        ["A-1001 matched not linked", "A-1002 not linked matched, by hand"]
    );
    assert_eq!(
        part(&preview, "breaks", "resource kind change before after"),
        [
            "A-1001 record_missing opens - 6520.00",
            "A-1002 record_mismatch opens - 6420.00",
            "A-1002 record_missing clears 100.00 -"
        ]
    );
    assert_eq!(
        part(&preview, "rows", "debit credit amount"),
        ["income:payments liabilities:customers/Bolt 6520.00", "liabilities:customers/Acme income:payments 6520.00"]
    );
    assert!(
        preview["waits"] == true && preview["warnings"][0] == "This takes w1 from your record A-1001.",
        "{preview}"
    );

    let position = waits(&ledger, line);
    assert_eq!(links(&ledger), ["A-1001 w1 matched"]);
    let shown = ledger.json(&format!("approve {position} --reason x --author bob --dry-run"));
    assert!(["rows", "links", "breaks"].iter().all(|it| shown[it] == preview[it]), "{shown}");
    let token = ledger.token("bob --role operator");
    let page = Site::start(&ledger, &format!("--client {CLIENT}")).get(&token, "/approvals").text;
    assert!(
        ["Match by ann (unverified)", "This takes w1 from your record", "6,420.00"].iter().all(|it| page.contains(it)),
        "{page}"
    );
    approve(&ledger, &position);
    assert_eq!(ledger.pick("list customers", "customer owed").pop().unwrap(), "Bolt 6520.00");
    survives_a_rebuild(&ledger);
}

#[test]
fn a_settlement_s_preview_has_the_difference_that_results_and_what_it_takes_from_another() {
    let (ledger, _) = with_lost_payment();
    arrives(&ledger, "25.00", "1.03");
    let clean = ledger.json("match s2 p4 --reason x --dry-run");
    assert!(clean["warnings"] == serde_json::json!([]) && clean["breaks"] == serde_json::json!([]), "{clean}");
    let preview = ledger.json("match s2 p1 --reason x --dry-run");
    assert_eq!(preview["warnings"][0], "This takes p1 out of settlement s1.");
    ledger.ok("match s2 p1 --reason x");
    let mut differences = ledger.pick("breaks --kind settlement_mismatch", "resource amount");
    differences.sort();
    assert!(
        differences.len() == 2 && part(&preview, "breaks", "resource after").ends_with(&differences),
        "{preview} {differences:?}"
    );
}

#[test]
fn unmatch_takes_only_the_wires_that_are_named_and_an_unticked_suggestion_is_not_matched() {
    let batch = [
        wire_out("o1", "30.00", Some("CIR3CCCCCC")),
        wire_out("o2", "40.00", Some("CIR4DDDDDD")),
        wire_out("o3", "55.00", None),
    ];
    let ledger = Ledger::with(&batch);
    let lines = add_bank_lines(&ledger, &[("70.00", "BATCH CIR3CCCCCC CIR4DDDDDD"), ("55.00", "ACME")]);
    ledger.refuses(&format!("unmatch {} o3 --reason x", lines[0]), "o3 is not linked to line");
    assert_eq!(ledger.pick(&format!("unmatch {} o2 --reason x", lines[0]), "action"), ["unmatch"]);
    assert_eq!(ledger.pick("list wires", "id state"), ["o1 matched", "o2 unmatched", "o3 suggested"]);
    // Its reference would match it again, so taking back the hand match is not enough.
    ledger.ok(&format!("unmatch {} --reason x", lines[0]));
    assert_eq!(ledger.pick("list wires --status matched", "id"), [""; 0]);

    let token = ledger.token("bea --role operator");
    let site = Site::start(&ledger, &format!("--client {CLIENT}"));
    assert!(site.get(&token, &format!("/trail?id={}", lines[1])).text.contains("has_choices"));
    let unticked = site.submit(&token, "/act", &format!("action=match&target={}&has_choices=true&reason=x", lines[1]));
    assert!(unticked.status == 400 && unticked.text.contains("othing is ticked"), "{unticked:?}");
    assert_eq!(ledger.pick("list wires --status suggested", "id"), ["o3"]);
    survives_a_rebuild(&ledger);
}

#[test]
fn a_link_to_a_pending_payment_is_shown_and_can_be_undone_and_an_undone_confirmation_is_suggested_again() {
    let mut pending = wire_in("w1", "70.00", "");
    pending["payment"]["status"] = "pending".into();
    let ledger = Ledger::with(&[pending, wire_in("w2", "85.00", "")]);
    add_records(&ledger, &["A-1001,payment,71.00,,,,", "A-1002,payment,85.00,,,,"]);
    assert!(ledger.ok("match A-1001 w1 --reason x").stderr.contains("w1 is still pending"));
    let confirmed = ledger.pick("match A-1002 --reason x", "position").remove(0);
    assert_eq!(links(&ledger), ["A-1001 w1 pending", "A-1002 w2 matched"]);
    assert!(ledger.ok("show w1").stdout.contains("A-1001"));
    ledger.ok("unmatch A-1001 w1 --reason x");
    ledger.ok(&format!("undo {confirmed} --reason x"));
    ledger.import(&[wire_in("w1", "70.00", "")]);
    assert_eq!(links(&ledger), ["A-1002 w2 suggested"]);
    survives_a_rebuild(&ledger);
}
