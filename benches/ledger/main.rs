//! `cargo bench` measures the write path against a bare webhook table. `docs/explanation/performance.md` gives the method.
//!
//! `cargo bench -- PART…` runs only those parts. `EVENTS` sets the size of the smaller ledger.

mod baseline;
mod checks;
mod commands;
mod cost;
mod families;
mod ledger;
mod matching;
mod pages;
mod records;
mod server;
mod shapes;
mod sizes;
mod targets;
mod webhooks;
mod year;

use anyhow::{Result, ensure};

use baseline::Baseline;
use sizes::{Later, Size};
use targets::Targets;
use year::{Account, Year};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PARTS: [&str; 10] =
    ["writing", "scale", "cards", "crypto", "shapes", "families", "matching", "faults", "past", "records"];
/// The larger ledger holds this many times the events of the smaller.
const SCALE: u32 = 10;

fn main() -> Result<()> {
    let named: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    ensure!(named.iter().all(|name| PARTS.contains(&name.as_str())), "the parts are {}", PARTS.join(", "));
    let runs = |part: &str| named.is_empty() || named.iter().any(|name| name == part);
    let events: u32 = std::env::var("EVENTS").map_or(Ok(100_000), |count| count.parse())?;
    ensure!(events >= 5_000, "EVENTS must be at least 5000");

    let mut targets = Targets::default();
    if ["writing", "scale", "cards", "crypto"].into_iter().any(runs) {
        let (later, mut years) = (Later::generate(events)?, Vec::new());
        cost::print_heading("Writing");
        let (baseline, small) = (Baseline::measure()?, Size::measure(events, &later, runs("writing"))?);
        targets.against_baseline(&small, &baseline);
        if runs("scale") {
            targets.at_scale(&Size::measure(events * SCALE, &later, false)?, &small, "notifications alone");
        }
        for (part, account) in [("cards", Account::Cards), ("crypto", Account::CryptoAndWires)] {
            if runs(part) {
                let year = Year::measure(account, events * SCALE, &later)?;
                targets.at_scale(&year.size, &small, year.name);
                years.push(year);
            }
        }
        years.iter().for_each(|year| targets.year(year));
    }
    if runs("families") {
        cost::print_heading("Large families");
        families::run(events / 10, &mut targets)?;
    }
    if runs("shapes") {
        shapes::run(&mut targets)?;
    }
    targets.print();
    if runs("matching") {
        matching::run();
    }
    if runs("faults") {
        checks::faults()?;
    }
    if runs("records") {
        records::run(events * SCALE)?;
    }
    if runs("past") {
        checks::past(events)?;
    }
    Ok(())
}
