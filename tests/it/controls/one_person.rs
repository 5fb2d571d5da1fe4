//! Under `require_approval = true`, nothing that one person does moves a balance or clears an amount from the queue.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{add_bank_lines, add_records, approve, survives_a_rebuild, waits, wire_in, wire_out, with_lost_payment};
use crate::harness::{CLIENT, Ledger, pick, text};
use crate::site::Site;

const POLICY: &str = "require_approval = true\n[[bank_account]]\nstatement = 'main'\ndestinations = ['bank-1']\n";

/// Books with something for every kind of action to bite on. Gives the ids of the bank's lines.
fn tempting_books(policy: &str) -> (Ledger, Vec<String>) {
    let (ledger, lost) = with_lost_payment();
    let mut pending = wire_in("w3", "70.00", "");
    pending["payment"]["status"] = "pending".into();
    pending["payment"]["metadata"] = json!({"email": "jo@example.com"});
    let payouts =
        [wire_out("o1", "500.00", None), wire_out("o2", "300.00", Some("CIR2BBBBBB")), wire_out("o3", "45.00", None)];
    ledger
        .import(&[&[wire_in("w1", "100.00", "A-1001"), wire_in("w2", "6520.00", ""), pending][..], &payouts].concat());
    add_records(
        &ledger,
        &[
            "A-1001,payment,100.00,,acme,,",
            "A-1002,payment,100.00,,bolt,,",
            "A-1003,payment,6520.00,,bolt,,",
            "PO-1,payout,400.00,o1,acme,,",
            "PO-2,payout,300.00,o2,bolt,,",
        ],
    );
    let lines = add_bank_lines(
        &ledger,
        &[("500.00", "ACME"), ("290.00", "CIR2BBBBBB"), ("44.00", "CIRCLE INTERNET FINANCIAL")],
    );
    ledger.ok(&format!("breaks write-off {lost} --reason lost"));
    ledger.ok("adjust --debit expenses:fx --credit suspense:x --amount 3 --reason earlier");
    ledger.ok(&format!("match {} o3 --reason earlier", lines[2]));
    ledger.set_policy(policy);
    (ledger, lines)
}

fn any_request(random: &mut fastrand::Rng, lines: &[String], breaks: &[String], head: i64, policy: &str) -> Value {
    let one = |random: &mut fastrand::Rng, all: &[&str]| all[random.usize(..all.len())].to_owned();
    let (target, items) = match random.u8(..3) {
        0 => (one(random, &["A-1001", "A-1002", "A-1003", "PO-1", "PO-2"]), &["w1", "w2", "w3", "o1", "o2", "o3"][..]),
        1 => (lines[random.usize(..lines.len())].clone(), &["o1", "o2", "o3"][..]),
        _ => (one(random, &["s1", "s2"]), &["p1", "p2", "p3"][..]),
    };
    let items = Vec::from_iter(random.bool().then(|| one(random, items)));
    let breaks = [&breaks[random.usize(..breaks.len())]];
    let position = random.i64(head / 2..=head);
    match random.u8(..20) {
        0..6 => json!({"action": "match", "target": target, "items": items}),
        6..10 => json!({"action": "unmatch", "target": target, "items": items}),
        10 | 11 => json!({"action": one(random, &["accept", "reopen", "approve", "note"]), "breaks": breaks}),
        12 => json!({"action": "write-off", "breaks": breaks, "account": "suspense:x"}),
        13..16 => json!({"action": one(random, &["undo", "reject", "approve"]), "position": position}),
        16 => {
            json!({"action": "adjust", "debit": "expenses:fx", "credit": "suspense:x", "amount": "10.00", "currency": "USD", "settles": random.bool().then_some(breaks[0])})
        }
        17 => {
            json!({"action": "opening", "account": "assets:wallet:1000", "amount": "5.00", "currency": "USD", "at": "2026-03-31"})
        }
        _ => {
            let change = one(
                random,
                &[
                    "customers_money = true",
                    "timezone = 'Pacific/Kiritimati'",
                    "records.tolerance = '500'",
                    "approvers = ['ann']",
                ],
            );
            json!({"action": "policy", "policy": if random.u8(..5) == 0 { String::new() } else { format!("{change}\n{policy}") }})
        }
    }
}

#[test]
fn no_sequence_of_one_person_s_actions_moves_a_balance_or_clears_an_amount() {
    let mut seen = BTreeSet::new();
    for seed in 0..4 {
        let policy = if seed % 2 == 0 { POLICY.to_owned() } else { format!("customers_money = true\n{POLICY}") };
        let (ledger, lines) = tempting_books(&policy);
        // She has two tokens, and so does not count twice.
        let tokens = ["one", "two"].map(|name| ledger.token(&format!("{name} --role operator --owner ann")));
        let site = Site::start(&ledger, &format!("--client {CLIENT}"));
        let rows =
            |path: &str| site.get(&tokens[0], &format!("/api/v1/{path}")).json()["rows"].as_array().unwrap().clone();
        let balances =
            || [pick(&rows("balances"), "account currency balance"), pick(&rows("customers"), "customer owed")];
        let queue = || {
            let open = rows("breaks").into_iter().filter(|it| it["amount"].is_string());
            BTreeMap::from_iter(open.map(|it| (text(&it["id"]).to_owned(), it["amount"].clone())))
        };
        let mut random = fastrand::Rng::with_seed(seed);
        let at_first = balances();
        let mut queued = queue();
        for _ in 0..60 {
            let all = site.get(&tokens[0], "/api/v1/breaks?all=true").json();
            let breaks = pick(all["rows"].as_array().unwrap(), "id");
            let (path, mut request) = match random.u8(..25) {
                0 => ("retractions", json!({"batches": [rows("batches")[random.usize(..4)]["id"]]})),
                1 => ("erasures", json!({"who": ["jo@example.com"]})),
                _ => (
                    "actions",
                    any_request(&mut random, &lines, &breaks, all["positions"][CLIENT].as_i64().unwrap(), &policy),
                ),
            };
            request["reason"] = "mine".into();
            let reply = site.post(&tokens[random.usize(..2)], &format!("/api/v1/{path}"), &request);
            assert!(reply.status < 500, "seed {seed}: {request}: {reply:?}");
            assert_eq!(balances(), at_first, "seed {seed}: {request}");
            let now = queue();
            assert!(
                queued.iter().all(|(id, amount)| now.get(id) == Some(amount)),
                "seed {seed}: {request}: {queued:?} {now:?}"
            );
            queued = now;
        }
        assert_eq!(ledger.pick("list payments --status pending", "email"), ["jo@example.com"]);
        seen.extend(pick(&rows("actions"), "action state"));
        ledger.ok("verify");
    }
    for wanted in
        ["match waiting", "unmatch waiting", "unmatch done", "policy waiting", "erase waiting", "retract waiting"]
    {
        assert!(seen.contains(wanted), "{wanted}: {seen:?}");
    }
}

#[test]
fn an_instruction_that_is_changed_to_fit_money_that_has_left_is_a_break_until_a_second_person_accepts_it() {
    let ledger = Ledger::with(&[wire_in("w1", "9000.00", "")]);
    ledger.set_policy("require_approval = true");
    add_records(
        &ledger,
        &["PO-1,payout,400.00,o1,,,", "PO-2,payout,30.00,o2,,bank-9,", "PO-3,payout,50.00,o3,,,cancelled"],
    );
    add_records(&ledger, &["PO-4,payout,1.00,o4,,,", "PO-5,payout,2.00,o5,,,"]);
    add_records(&ledger, &["PO-4,payout,60.00,o4,,,"]);
    let amounts = [("o1", "500.00"), ("o2", "30.00"), ("o3", "50.00"), ("o4", "60.00"), ("o5", "70.00")];
    ledger.import(&amounts.map(|(id, amount)| wire_out(id, amount, None)));
    let breaks = || BTreeSet::from_iter(ledger.pick("breaks", "resource kind amount")).into_iter().collect::<Vec<_>>();
    assert_eq!(breaks().len(), 4);

    // The last is cancelled, and another is made up in its place.
    let fitted = [
        "PO-1,payout,500.00,o1,,,",
        "PO-2,payout,30.00,o2,,,",
        "PO-3,payout,50.00,o3,,,",
        "PO-5,payout,2.00,o5,,,cancelled",
        "PO-6,payout,70.00,o5,,,",
    ];
    add_records(&ledger, &fitted);
    assert_eq!(
        breaks(),
        [
            "PO-1 record_changed 100.00",
            "PO-2 record_changed 30.00",
            "PO-3 record_changed 50.00",
            "PO-5 record_changed 68.00"
        ]
    );
    assert_eq!(ledger.pick("list actions", "action author subject").pop().unwrap(), "amend ann PO-1");
    assert!(ledger.ok("show PO-3").stdout.contains("amend by ann"));
    ledger.ok("export evidence PO-3 --out evidence.zip");

    let id = text(&ledger.rows("breaks").iter().find(|it| it["resource"] == "PO-1").unwrap()["id"]).to_owned();
    ledger.refuses(&format!("breaks write-off {id} --account suspense:x --reason x"), "can only be accepted");
    approve(&ledger, &waits(&ledger, &format!("breaks accept {id} --reason 'the invoice was for 500'")));
    add_records(&ledger, &["PO-2,payout,30.00,o2,,bank-9,"]);
    assert_eq!(breaks(), ["PO-2 record_mismatch 30.00", "PO-3 record_changed 50.00", "PO-5 record_changed 68.00"]);
    survives_a_rebuild(&ledger);
}

#[test]
fn only_the_listed_approvers_approve_and_one_person_cannot_change_the_list() {
    let (ledger, id) = with_lost_payment();
    let policy = "require_approval = ['write-off']\napprovers = ['Controller', 'ann']";
    ledger.set_policy(policy);
    let position = waits(&ledger, &format!("breaks write-off {id} --reason x"));
    ledger.refuses(&format!("approve {position} --reason x --author bob"), "not among the policy's approvers");
    ledger.refuses(&format!("approve {position} --reason x"), "a second person");
    assert_eq!(super::set_policy(&ledger, &policy.replace("'ann'", "'bob'")), "waiting");
    ledger.ok(&format!("approve {position} --reason x --author controller"));
    assert_eq!(ledger.balance("expenses:write-offs"), "-23.97");
    assert!(ledger.ok(&format!("show {id}")).stdout.contains("approve by controller (unverified)"));
    ledger.set_policy(&format!("{policy}\nverified_authors = true"));
    ledger.write("policy.toml", policy);
    ledger.refuses("policy set policy.toml --reason x", "only from verified people");
}
