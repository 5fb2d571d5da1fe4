//! Each target, what was measured, and whether that meets it.

use crate::baseline::Baseline;
use crate::cost::Cost;
use crate::sizes::{IMPORT, REBUILD, Size, WEBHOOKS};
use crate::year::Year;

/// How much slower something may be and still count as not growing with the ledger or the family.
const FLAT: f64 = 1.5;

#[derive(Default)]
pub struct Targets(Vec<String>);

impl Targets {
    fn at_least(&mut self, what: &str, least: f64, measured: f64, unit: &str) {
        self.add(what, &format!("at least {least}{unit}"), measured, unit, measured >= least);
    }

    pub fn under(&mut self, what: &str, limit: f64, measured: f64, unit: &str) {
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
        for (name, cost) in &size.runs {
            let least = if name.starts_with(REBUILD) {
                2.5
            } else if *name == WEBHOOKS {
                0.8
            } else {
                1.5
            };
            self.at_least(&format!("{name}, against bare INSERTs"), least, cost.rate() / baseline.inserts.rate(), "×");
        }
        self.limits(size, &format!("at {} events", size.events));
    }

    pub fn at_scale(&mut self, large: &Size, small: &Size, name: &str) {
        let at = format!("{name}, at {} events", large.events);
        for what in [IMPORT, WEBHOOKS, REBUILD] {
            if let Some((large, small)) = large.cost(what).zip(small.cost(what)) {
                self.at_least(&format!("{what}, {at}, against its rate"), 0.8, large.rate() / small.rate(), "×");
            }
        }
        self.limits(large, &at);
    }

    fn limits(&mut self, size: &Size, at: &str) {
        for (beside, p99) in &size.waits {
            self.under(&format!("a webhook's p99, {beside}, {at}"), 50.0, *p99, " ms");
        }
        if let Some(peak) = size.runs.iter().filter_map(|(_, cost)| cost.peak_megabytes).max() {
            self.under(&format!("peak memory, {at}"), 300.0, peak as f64, " MB");
        }
        if let Some(erasure) = size.erasure {
            self.under(&format!("an erasure, {at}, against a rebuild"), 0.2, erasure, "×");
        }
        if let Some(storage) = size.storage {
            self.under(&format!("storage, {at}, against the raw bodies"), 2.0, storage, "×");
        }
    }

    /// Prints the two looks side by side.
    pub fn year(&mut self, year: &Year) {
        let (name, [early, late]) = (year.name, &year.looks[..]) else { return };
        for (what, early_times, late_times) in [
            ("one more event", &early.one_more, &late.one_more),
            ("page", &early.pages, &late.pages),
            ("command", &early.commands, &late.commands),
        ] {
            println!(
                "\n## A year of {name}\n\n| {what}, ms | at {} events | at {} | times |\n|---|--:|--:|--:|",
                early.events, late.events
            );
            let (mut slowest, mut steepest) = (0.0f64, 0.0f64);
            for (name, late) in late_times {
                let Some((_, early)) = early_times.iter().find(|(other, _)| other == name) else { continue };
                println!("| {name} | {early:.0} | {late:.0} | {:.1} |", late / early);
                (slowest, steepest) = (slowest.max(*late), steepest.max(late / early));
            }
            let most = if what == "one more event" { FLAT } else { 3.0 };
            self.under(&format!("{name}: the most that any {what} grows"), most, steepest, "×");
            if what == "page" {
                self.under(&format!("{name}: the slowest page"), 300.0, slowest, " ms");
            }
        }
        if let Some(peak) = year.server_megabytes {
            self.under(&format!("{name}: the server's peak memory over the year"), 300.0, peak as f64, " MB");
        }
    }

    pub fn family(&mut self, what: &str, large: &Cost, small: &Cost) {
        self.under(&format!("{what}: time for each, against small families"), FLAT, small.rate() / large.rate(), "×");
    }

    pub fn print(&self) {
        if !self.0.is_empty() {
            println!("\n## Targets\n\n| what | target | measured | met |\n|---|---|--:|---|\n{}", self.0.join("\n"));
        }
    }
}
