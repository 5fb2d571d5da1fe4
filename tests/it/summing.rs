//! Summaries come from stored totals where they can. They must be what reading every posting gives.

use serde_json::{Value, json};
use tieout::internals::{Company, Order, Plan};

use crate::harness::{Ledger, payment, usd};
use crate::sns_mock::eventually;

/// Payments that are not one sale and its fee, each a few seconds from an ordinary one. Gives their first
/// notifications, and those that come later.
fn odd_payments(client: &str, day: &str) -> [Vec<Value>; 2] {
    let with = |second: u32, changes: Value| {
        let mut it = payment(&format!("{day}-{second}"), "40.00", &format!("{day}T18:29:{second:02}Z"));
        it["clientId"] = json!(client);
        changes.as_object().unwrap().iter().for_each(|(name, value)| it["payment"][name] = value.clone());
        it
    };
    let (soon, later) = (format!("{day}T18:31:00Z"), format!("{day}T23:59:59.999999Z"));
    let first = vec![
        with(0, json!({})),
        with(0, json!({"id": format!("{day}-twin")})),
        with(1, json!({"fees": {"amount": "0.50", "currency": "EUR"}})),
        with(2, json!({"amount": usd("0.00")})),
        with(3, json!({"fees": usd("-1.00")})),
        with(4, json!({"fees": usd("40.00")})),
        with(5, json!({"fees": null})),
        with(6, json!({})),
        with(7, json!({})),
        with(8, json!({"source": {"type": "wire", "id": "wire-1"}})),
        with(9, json!({"source": {"type": "wire", "id": "wire-1"}})),
        with(10, json!({"status": "paid"})),
        with(12, json!({"source": {"type": "ach", "id": "ach-1"}})),
        with(13, json!({"source": {"type": "ach", "id": "ach-1"}})),
        with(11, json!({"type": "refund", "originalPaymentId": format!("{day}-twin")})),
    ];
    let then = vec![
        with(0, json!({"status": "failed", "updateDate": soon})),
        with(5, json!({"status": "paid", "updateDate": soon})),
        with(6, json!({"status": "paid", "updateDate": later, "captureDate": soon})),
        with(7, json!({"status": "paid", "updateDate": soon, "amount": usd("35.00")})),
        with(8, json!({"status": "paid", "updateDate": later, "source": {"type": "wire", "id": "wire-1"}})),
        with(10, json!({"status": "failed", "updateDate": "2026-03-12T09:00:00Z"})),
        with(12, json!({"status": "failed", "updateDate": later, "source": {"type": "ach", "id": "ach-1"}})),
        with(
            13,
            json!({"status": "paid", "amount": usd("35.00"), "updateDate": soon, "source": {"type": "ach", "id": "ach-1"}}),
        ),
        with(14, json!({"source": {"type": "wire", "id": "wire-1"}})),
    ];
    [first, then]
}

#[test]
fn summaries_from_the_totals_are_those_from_every_posting() {
    for (seed, zone) in [(1, "UTC"), (2, "Asia/Kolkata")] {
        let (ledger, mut company) =
            (Ledger::new(), Company::generate(Plan { held_per_million: 5_000, payments_a_day: 30, ..Plan::new(seed) }));
        company.plant_problems();
        ledger.set_policy_of(&company.client, &format!("timezone = {zone:?}"));
        let late: Vec<_> = company.notices.extract_if(.., |notice| notice.id.starts_with('a')).collect();
        let odd = ["2026-02-28", "2026-03-04"].map(|day| odd_payments(&company.client, day));
        ledger.import_company(&company, Order::Lifelike(seed));
        ledger.import(&odd[0][0]);
        ledger.ok("close 2026-02 --reason known");
        let closed = ledger.pick("list closes", "position").remove(0);
        company.notices = late;
        ledger.import_company(&company, Order::Shuffled(seed));
        ledger.import(&[&odd[0][1][..], &odd[1][0], &odd[1][1]].concat());
        ledger.ok("verify");

        let mut questions = Vec::new();
        for period in [
            "",
            "--month 2026-02",
            "--month 2026-03",
            "--from 2026-03-04 --to 2026-03-04",
            "--from 2026-03-04T18:29:03Z --to 2026-03-04T18:30:59Z",
            "--from 2026-02-20T07:07:07Z --to 2026-03-11T13:14:15Z",
        ] {
            let reports = ["roll-forward", "fees", "trial-balance", "disputes"];
            questions.extend(reports.map(|name| format!("report {name} {period}")));
        }
        for end in ["2026-02-12", "2026-03-04T18:30:00Z", "2026-03-09", "2026-03-13", "2026-04-30"] {
            questions.extend(["", "--items"].map(|detail| format!("report ageing --to {end} {detail}")));
            questions.extend(["700", &closed].map(|known| format!("balances --as-of {end} --known-at {known}")));
        }
        questions.extend(["700", &closed].map(|known| format!("report disputes --known-at {known}")));
        questions.push("list disputes".to_owned());
        questions.push("list journal --from 2026-03-04T18:29:03Z --to 2026-03-05".to_owned());
        let answers = || {
            let mut answers: Vec<_> =
                questions.iter().map(|it| ledger.ok(&format!("{it} --format csv")).stdout).collect();
            ledger.ok("report nightly --date 2026-03-10 --no-record --out night");
            answers.push(ledger.read("night/nightly-2026-03-10-last-30-days.csv"));
            answers
        };
        let summed = answers();
        // With no totals every posting is read, with no regular settlement so is every member, and with no end every exception.
        ledger.tamper(
            "UPDATE journal SET summed = false; DELETE FROM quarter_totals; UPDATE matches SET is_regular = false;
             UPDATE irregular_instants SET ended_at = 'infinity'",
        );
        for (at, (summed, read)) in summed.iter().zip(answers()).enumerate() {
            assert!(summed.lines().count() > 1, "{:?} is empty", questions.get(at));
            assert_eq!(*summed, read, "{zone}: {:?}", questions.get(at));
        }
    }
}

#[test]
fn a_summary_does_not_read_the_ordinary_postings_that_are_settled() {
    let (ledger, mut company) = (Ledger::new(), Company::generate(Plan { held_per_million: 5_000, ..Plan::new(3) }));
    company.plant_problems();
    ledger.import_company(&company, Order::Shuffled(3));
    let odd = odd_payments(&company.client, "2026-03-04").concat();
    ledger.import(&odd);
    let answers = || {
        ["roll-forward", "fees", "trial-balance", "ageing"]
            .map(|name| ledger.rows(&format!("report {name} --to 2026-03-14")))
    };
    let before = answers();
    ledger.tamper(
        "DELETE FROM journal j WHERE summed AND id NOT LIKE '2026%' AND id IN (
            SELECT id FROM members m JOIN matches s USING (client, settlement)
            WHERE m.client = j.client AND is_regular AND settled_at < '2026-03-15' AND m.last_position IS NULL AND s.last_position IS NULL)
         AND NOT EXISTS (SELECT FROM journal o WHERE o.client = j.client AND NOT o.summed AND (o.id = j.id OR o.effective_at = j.effective_at))
         AND effective_at NOT IN (SELECT at FROM irregular_instants i WHERE i.client = j.client)
         AND effective_at NOT IN (SELECT at FROM members m WHERE m.client = j.client AND m.id <> j.id AND m.at = j.effective_at)",
    );
    assert_eq!(answers(), before);
    ledger.refuses("report trial-balance --items", "disagree");
}

#[test]
fn a_corrected_date_does_not_show_in_an_age() {
    let sale = payment("p1", "10.00", "2026-03-10T12:00:00Z");
    let mut captured = sale.clone();
    (captured["payment"]["status"], captured["payment"]["captureDate"]) =
        (json!("paid"), json!("2026-03-02T12:00:00Z"));
    for order in [[sale.clone(), captured.clone()], [captured, sale]] {
        assert_eq!(Ledger::with(&order).pick("report ageing --items --to 2026-03-12", "id age_days"), ["p1 10"]);
    }
}

#[test]
fn the_planner_hears_of_a_large_import_at_once() {
    let ledger = Ledger::new();
    ledger.import_company(&Company::generate(Plan::new(4)), Order::Tidy);
    let analysed =
        "sql \"SELECT last_analyze IS NOT NULL AS known FROM pg_stat_user_tables WHERE relname = 'resources'\"";
    eventually("it is analysed", || ledger.pick(analysed, "known") == ["true"]);
}

#[test]
fn a_payment_that_settled_by_itself_is_aged_until_then_whatever_shares_its_instant() {
    let by_wire = |id: &str, status: &str, updated: &str| {
        let mut it = payment(id, "10.00", "2026-03-02T12:00:00Z");
        (it["payment"]["status"], it["payment"]["updateDate"]) = (json!(status), json!(updated));
        it["payment"]["source"] = json!({"type": "wire", "id": "their-bank"});
        it
    };
    let ledger = Ledger::with(&["p1", "p2"].map(|id| by_wire(id, "confirmed", "2026-03-02T12:00:00Z")));
    ledger.import(&[by_wire("p1", "paid", "2026-03-04T12:00:00Z")]);
    let aged = |when: &str| ledger.pick(&format!("report ageing --items {when}"), "id");
    assert_eq!(aged("--to 2026-03-03"), ["p1", "p2"]);
    assert_eq!(aged("--to 2026-03-05"), ["p2"]);
    assert_eq!(aged("--to 2026-03-05 --known-at 2"), ["p1", "p2"]);
    assert_eq!(aged(""), ["p2"]);
}
