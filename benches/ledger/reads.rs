//! How long a person waits for an answer from a ledger that has just been imported.

use std::time::Instant;

use anyhow::{Result, ensure};
use tieout::internals::Company;

use crate::cost::percentile;
use crate::ledger::Ledger;

const TRIES: usize = 15;

pub struct Read {
    pub name: &'static str,
    pub milliseconds: f64,
    /// The most that it may take on the larger ledger.
    pub limit: f64,
    /// Whether it should take much the same time on a ledger of any size.
    pub flat: bool,
}

/// It runs on each size of ledger, and every `Read` becomes a row among the targets.
pub fn measure(ledger: &Ledger, company: &Company) -> Result<Vec<Read>> {
    let payment = |attempt| company.item_id(company.batches.items.len() * attempt / TRIES);
    let reads = vec![
        Read { name: "`balances`", milliseconds: median(|_| run(ledger, &["balances"]))?, limit: 50.0, flat: true },
        Read {
            name: "`show`",
            milliseconds: median(|attempt| run(ledger, &["show", &payment(attempt)]))?,
            limit: 50.0,
            flat: true,
        },
    ];
    for Read { name, milliseconds, .. } in &reads {
        println!("| {name}, the median of {TRIES} | | | {:.3} | | | |", milliseconds / 1e3);
    }
    Ok(reads)
}

/// In milliseconds. `read` is told which attempt it is, so that it can ask for something new each time.
fn median(read: impl Fn(usize) -> Result<()>) -> Result<f64> {
    let time = |attempt| {
        let started = Instant::now();
        read(attempt).map(|()| started.elapsed().as_secs_f64() * 1e3)
    };
    Ok(percentile((0..TRIES).map(time).collect::<Result<_>>()?, 0.5))
}

fn run(ledger: &Ledger, arguments: &[&str]) -> Result<()> {
    let output = ledger.command(arguments).output()?;
    ensure!(output.status.success(), "tieout {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}
