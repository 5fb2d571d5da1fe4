//! Each target, what was measured, and whether that meets it.

use crate::baseline::Baseline;
use crate::cost::Cost;
use crate::sizes::Size;

/// How much slower something may be and still count as not growing with the ledger or the family.
const FLAT: f64 = 1.5;

#[derive(Default)]
pub struct Targets(Vec<String>);

impl Targets {
    fn at_least(&mut self, what: &str, least: f64, measured: f64, unit: &str) {
        self.add(what, &format!("at least {least}{unit}"), measured, unit, measured >= least);
    }

    fn under(&mut self, what: &str, limit: f64, measured: f64, unit: &str) {
        self.add(what, &format!("under {limit}{unit}"), measured, unit, measured < limit);
    }

    fn add(&mut self, what: &str, target: &str, measured: f64, unit: &str, met: bool) {
        let decimals = if measured < 10.0 { 2 } else { 0 };
        self.0.push(format!(
            "| {what} | {target} | {measured:.decimals$}{unit} | {} |",
            if met { "yes" } else { "**no**" }
        ));
    }

    pub fn against_baseline(&mut self, size: &Size, baseline: &Baseline) {
        let bare = baseline.inserts.rate();
        if let Some(delivered) = &size.delivered {
            self.at_least("webhooks, against bare INSERTs", 1.0, delivered.cost.rate() / bare, "×");
            self.under("webhooks, p99", 50.0, delivered.p99_milliseconds, " ms");
            self.under("webhooks, until the books have caught up", 2.0, delivered.seconds_behind, " s");
        }
        for (name, target, cost) in &size.runs {
            self.at_least(&format!("{name}, against bare INSERTs"), *target, cost.rate() / bare, "×");
        }
        self.under("storage, against the raw bodies", 2.0, size.storage, "×");
    }

    pub fn at_scale(&mut self, large: &Size, small: &Size) {
        let (at, against) =
            (format!("at {} events", large.events), format!("at {} events against {}", large.events, small.events));
        for (name, large) in costs(large) {
            let Some((_, small)) = costs(small).find(|(other, _)| *other == name) else { continue };
            self.at_least(&format!("{name}, {against}"), 0.8, large.rate() / small.rate(), "×");
        }
        if let Some(peak) = costs(large).filter_map(|(_, cost)| cost.peak_megabytes).max() {
            self.under(&format!("peak memory {at}"), 300.0, peak as f64, " MB");
        }
        for (large, small) in large.reads.iter().zip(&small.reads) {
            self.under(&format!("{} {at}", large.name), large.limit, large.milliseconds, " ms");
            if large.flat {
                self.under(&format!("{}, {against}", large.name), FLAT, large.milliseconds / small.milliseconds, "×");
            }
        }
        self.under(&format!("storage {at}, against the raw bodies"), 2.0, large.storage, "×");
    }

    pub fn family(&mut self, what: &str, large: &Cost, small: &Cost) {
        self.under(&format!("{what}: time for each, against small families"), FLAT, small.rate() / large.rate(), "×");
    }

    pub fn print(&self) {
        if !self.0.is_empty() {
            println!("\nAfter each of these, the books equalled the generator's own.");
            println!("\n## Targets\n\n| what | target | measured | met |\n|---|---|--:|---|\n{}", self.0.join("\n"));
        }
    }
}

fn costs(size: &Size) -> impl Iterator<Item = (&str, &Cost)> {
    let runs = size.runs.iter().map(|(name, _, cost)| (name.as_str(), cost));
    runs.chain(size.delivered.iter().map(|delivered| ("webhooks", &delivered.cost)))
}
