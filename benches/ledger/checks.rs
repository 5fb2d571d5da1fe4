//! The checks against accounts with planted faults, and the cost of a past state.

use std::time::Instant;

use anyhow::Result;
use tieout::internals::{Company, Order, Plan, Planted};

use crate::ledger::Ledger;

const ACCOUNTS: u64 = 200;

fn run_line(ledger: &Ledger, line: &str) -> Result<String> {
    ledger.run(&Vec::from_iter(line.split(' ')))
}

pub fn faults() -> Result<()> {
    let (ledger, mut all) = (Ledger::new()?, Vec::new());
    for seed in 0..ACCOUNTS {
        let planted = Planted::new(seed);
        planted.write(&ledger.path(""))?.iter().try_for_each(|line| run_line(&ledger, line).map(drop))?;
        let [breaks, lines] =
            planted.questions().map(|line| anyhow::Ok(serde_json::from_str(&run_line(&ledger, &line)?)?));
        all.push(planted.score(&[breaks?, lines?]));
    }
    let sum = |part: fn(&tieout::internals::Found) -> usize| all.iter().map(part).sum::<usize>();
    println!(
        "\n## Planted faults\n\n| accounts | breaks planted | found | lines matched | wrongly | other breaks |\n|--:|--:|--:|--:|--:|--:|"
    );
    println!(
        "| {ACCOUNTS} | {} | {} | {} | {} | {} |",
        sum(|it| it.planted),
        sum(|it| it.found),
        sum(|it| it.matches),
        sum(|it| it.wrong),
        sum(|it| it.other_breaks)
    );
    Ok(())
}

/// Each report's time, as a share of a rebuild's.
pub fn past(events: u32) -> Result<()> {
    println!("\n## Past states\n\n| events | rebuild | report | share |\n|--:|--:|---|--:|");
    for events in [events / 10, events / 2] {
        let (ledger, mut company) =
            (Ledger::new()?, Company::generate(Plan { days: 70, payments_a_day: events / 200, ..Plan::new(1) }));
        let (later, count) = (company.notices.split_off(company.notices.len() * 9 / 10), company.notices.len());
        for (notices, then) in [(company.notices.clone(), "close 2026-03 --reason known"), (later, "balances")] {
            company.notices = notices;
            company.write_archive(Order::Lifelike(1), std::fs::File::create(ledger.path("in.jsonl"))?)?;
            ["import in.jsonl", then].into_iter().try_for_each(|line| run_line(&ledger, line).map(drop))?;
        }
        let time = |line: &str| {
            let started = Instant::now();
            run_line(&ledger, line).map(|_| started.elapsed().as_secs_f64())
        };
        let known = format!("--known-at {}", count / 2);
        let mut times = Vec::new();
        for (report, when) in
            ["ageing", "settlement", "credit"].into_iter().flat_map(|it| [(it, "--month 2026-03"), (it, &known)])
        {
            times.push((format!("{report} {when}"), time(&format!("report {report} {when}"))?));
        }
        let rebuild = time("rebuild")?;
        for (report, seconds) in times {
            println!("| {} | {rebuild:.1} s | `{report}` | {:.1}% |", count * 10 / 9, 100.0 * seconds / rebuild);
        }
    }
    Ok(())
}
