//! `cargo bench` measures the write path against a bare webhook table. `docs/performance.md` gives the method.
//!
//! `cargo bench -- PART…` runs only those parts. `EVENTS` sets the size of the smaller ledger.

mod baseline;
mod checks;
mod cost;
mod families;
mod ledger;
mod matching;
mod pages;
mod reads;
mod records;
mod server;
mod sizes;
mod targets;
mod webhooks;

use anyhow::{Result, ensure};

use baseline::Baseline;
use sizes::{Parts, Size};
use targets::Targets;
use webhooks::Deliveries;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PARTS: [&str; 8] = ["import", "webhooks", "scale", "families", "matching", "faults", "past", "records"];
/// The larger ledger holds this many times the events of the smaller.
const SCALE: u32 = 10;

fn main() -> Result<()> {
    let named: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    ensure!(named.iter().all(|name| PARTS.contains(&name.as_str())), "the parts are {}", PARTS.join(", "));
    let runs = |part: &str| named.is_empty() || named.iter().any(|name| name == part);
    let events: u32 = std::env::var("EVENTS").map_or(Ok(100_000), |count| count.parse())?;
    ensure!(events >= 5_000, "EVENTS must be at least 5000");

    let mut targets = Targets::default();
    if runs("import") || runs("webhooks") || runs("scale") {
        let deliveries = runs("webhooks").then(|| Deliveries::sign(events / 3)).transpose()?;
        let parts =
            Parts { imports: runs("import") || runs("scale"), shuffled_rebuild: true, deliveries: deliveries.as_ref() };
        cost::print_heading("Writing");
        let baseline = Baseline::measure()?;
        let small = Size::measure(events, parts)?;
        targets.against_baseline(&small, &baseline);
        if runs("scale") {
            // It is the slowest of all, so it runs at this size only when `scale` is asked for by name.
            let parts = Parts { shuffled_rebuild: !named.is_empty(), ..parts };
            targets.at_scale(&Size::measure(events * SCALE, parts)?, &small);
        }
    }
    if runs("families") {
        cost::print_heading("Large families");
        families::run(events / 10, &mut targets)?;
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
