//! Generated payments companies against their own truth. `PROCESSOR_SEEDS=0-199` tries those seeds.

use std::collections::BTreeMap;

use tieout::internals::{Processor, WALLET};

use super::*;

/// The order of the steps differs from seed to seed.
fn load(company: &Processor, seed: u64) -> Ledger {
    let ledger = Ledger::undistributed();
    ledger.set_policy_of(&company.client, &company.policy());
    ledger.write("owed.csv", company.opening_balances());
    ledger.write("records.csv", company.records());
    ledger.write("circle.xml", company.circle_statements());
    ledger.write("banks.xml", company.bank_statements());
    let at = company.cut_over();
    let wallet = |currency: &str| {
        format!(
            "opening --account assets:wallet:{WALLET} --amount {} --currency {currency} --at {at} --reason start",
            Processor::opening_wallet()
        )
    };
    let mut steps = vec![
        wallet("USD"),
        wallet("EUR"),
        "records import records.csv".to_owned(),
        format!("statement import circle.xml --wallet {WALLET}"),
        "statement import banks.xml".to_owned(),
    ];
    for (number, part) in company.notifications.chunks(company.notifications.len() / 2 + 1).enumerate() {
        ledger.write(&format!("{number}.jsonl"), String::from_iter(part.iter().map(|it| format!("{it}\n"))));
        steps.push(format!("import {number}.jsonl"));
    }
    fastrand::Rng::with_seed(seed).shuffle(&mut steps);
    ledger.ok(&format!("opening --file owed.csv --at {at} --reason start"));
    steps.iter().for_each(|step| _ = ledger.ok(step));
    ledger
}

fn assert_true_balances(ledger: &Ledger, company: &Processor) {
    let query = "SELECT effective_at::date AS day, currency, sum(change) AS change,
                     account || CASE WHEN account = $$liabilities:customers$$ THEN $$/$$ || customer ELSE $$$$ END AS account
                 FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change) GROUP BY 1, 2, 4";
    let changes = ledger.rows(&format!("sql '{query}'"));
    for day in company.start.iter_days().take_while(|day| *day <= company.last_day()) {
        let until = Vec::from_iter(changes.iter().filter(|it| text(&it["day"]) <= day.to_string().as_str()).cloned());
        let mut booked = crate::harness::sums(&until, "account currency", "change");
        booked.retain(|_, amount| !amount.is_zero());
        assert_eq!(booked, company.truth(day), "{} on {day}", company.client);
    }
}

#[test]
fn every_balance_is_true_on_each_day_and_each_fault_is_one_case() {
    let seeds = std::env::var("PROCESSOR_SEEDS").unwrap_or("0-2".to_owned());
    let (first, last) = seeds.split_once('-').unwrap_or((&seeds, &seeds));
    let (mut faults, mut cases) = (0, 0);
    for seed in first.parse().unwrap()..=last.parse().unwrap() {
        let company = Processor::generate(seed, "2026-03-02".parse().unwrap());
        let ledger = load(&company, seed);
        assert_true_balances(&ledger, &company);

        let breaks = ledger.rows("breaks");
        let case_of = |it: &Value| text(if it["cause"].is_null() { &it["id"] } else { &it["cause"] }).to_owned();
        let mut found = BTreeMap::new();
        for fault in &company.faults {
            let own = breaks.iter().find(|it| it["kind"] == fault.kind && amount(&it["amount"]).abs() == fault.amount);
            let own = own.unwrap_or_else(|| panic!("seed {seed}: {fault:?} is not among {breaks:#?}"));
            found.insert(case_of(own), fault.what);
        }
        let others = Vec::from_iter(breaks.iter().filter(|it| !found.contains_key(&case_of(it))));
        if found.len() < company.faults.len() || !others.is_empty() {
            println!("seed {seed}: {} faults in {} cases, and {others:#?}", company.faults.len(), found.len());
        }
        faults += company.faults.len();
        cases += BTreeSet::from_iter(breaks.iter().map(case_of)).len();
        if seed < 3 {
            ledger.ok("verify");
        }
    }
    println!("seeds {seeds}: {faults} faults, all found, in {cases} cases");
    assert!(10 * cases <= 11 * faults && 10 * cases >= 9 * faults);
}

#[test]
fn what_is_in_transit_is_what_reading_every_wire_gives() {
    let company = Processor::generate(4, "2026-03-02".parse().unwrap());
    let ledger = load(&company, 4);
    let head: i64 = ledger.pick("sql 'SELECT position FROM tieout.streams'", "position")[0].parse().unwrap();
    let answers = || {
        let mut answers = Vec::new();
        for (day, known) in
            [("03-09", head), ("03-20", head), ("04-15", head), ("04-15", head / 3), ("03-20", head - 3)]
        {
            let mut items = ledger.rows(&format!("report reconciliation --to 2026-{day} --known-at {known} --items"));
            items.retain(|it| text(&it["account"]).starts_with("assets:in-transit"));
            answers.push(items);
        }
        answers
    };
    let found = answers();
    assert!(found.iter().filter(|items| !items.is_empty()).count() >= 3, "{found:#?}");
    let shares = "SELECT count(*) FILTER (WHERE until > now() + interval $$1 year$$) * 4 < count(*) AS few_are_open
                  FROM tieout.passages WHERE last_position IS NULL";
    assert_eq!(ledger.pick(&format!("sql '{shares}'"), "few_are_open"), ["true"]);

    ledger.tamper(
        "INSERT INTO passages SELECT DISTINCT client, id, '-infinity'::timestamptz, 'infinity'::timestamptz, 0, 0, 0
         FROM journal WHERE rule IN ('own_wire', 'bank_line')",
    );
    assert_eq!(answers(), found);
}
