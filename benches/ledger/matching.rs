//! Settlement matching, in memory, against accounts whose true batches are known.

use std::time::Instant;

use tieout::internals::{Batches, Loss, Plan, SCENARIOS, Score};

pub fn run() {
    println!(
        "\n## Settlement matching\n\n| account | a day | lost | settlements | whole | matched | wrong |\n|---|--:|---|--:|--:|--:|--:|"
    );
    for scenario in SCENARIOS {
        for (loss, Score { settlements, whole, matched, wrong }) in scenario.run(0..20) {
            let lost = match loss {
                Loss::Nothing => "nothing",
                Loss::Payments => "5 payments",
                Loss::Settlement => "a settlement",
                Loss::MidLife => "the first 7 to 14 days",
            };
            println!(
                "| {} | {} | {lost} | {settlements} | {whole} | {matched} | {wrong} |",
                scenario.name, scenario.payments_a_day
            );
        }
    }
    for held_per_million in [0, 100] {
        let plan = Plan { days: 365, payments_a_day: 5_000, held_per_million, ..Plan::new(1) };
        let (batches, mut score) = (Batches::generate(&plan), Score::default());
        let started = Instant::now();
        score.add(&plan, &batches, Loss::Payments);
        println!(
            "\nA year at 5,000 a day, {held_per_million} in a million held over: {:.1} s, {score:?}",
            started.elapsed().as_secs_f64()
        );
    }
}
