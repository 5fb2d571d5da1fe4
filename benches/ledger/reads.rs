//! How long a person waits for an answer from a ledger that has just been imported.

use std::time::Instant;

use anyhow::Result;
use tieout::internals::{Company, DAY};

use crate::cost::percentile;
use crate::ledger::Ledger;
use crate::pages;

const TRIES: usize = 15;
const NIGHTS: usize = 3;

pub struct Read {
    pub name: String,
    pub milliseconds: f64,
    /// The most that it may take on the larger ledger.
    pub limit: f64,
    /// Whether it should take much the same time on a ledger of any size.
    pub flat: bool,
}

/// It runs on each size of ledger, and every `Read` becomes a row among the targets.
pub fn measure(ledger: &Ledger, company: &Company) -> Result<Vec<Read>> {
    let payment = |attempt| company.item_id(company.batches.items.len() * attempt / TRIES);
    let night = |attempt| company.plan.end().plus(-DAY * (NIGHTS - attempt) as i64).date().to_string();
    let balances = median(TRIES, |_| ledger.run(&["balances"]).map(drop))?;
    let show = median(TRIES, |attempt| ledger.run(&["show", &payment(attempt)]).map(drop))?;
    let nightly = median(NIGHTS, |attempt| ledger.run(&["report", "nightly", "--date", &night(attempt)]).map(drop))?;
    let mut reads = vec![
        Read { name: "`balances`".to_owned(), milliseconds: balances, limit: 50.0, flat: true },
        Read { name: "`show`".to_owned(), milliseconds: show, limit: 50.0, flat: true },
        Read { name: "`report nightly`".to_owned(), milliseconds: nightly, limit: 5_000.0, flat: false },
    ];
    reads.append(&mut pages::measure(ledger, company)?);
    for Read { name, milliseconds, .. } in &reads {
        eprintln!("{milliseconds:6.0} ms  {name}");
    }
    Ok(reads)
}

/// In milliseconds. `read` is told which attempt it is, so that it can ask for something new each time.
pub fn median(tries: usize, read: impl Fn(usize) -> Result<()>) -> Result<f64> {
    let time = |attempt| {
        let started = Instant::now();
        read(attempt).map(|()| started.elapsed().as_secs_f64() * 1e3)
    };
    Ok(percentile((0..tries).map(time).collect::<Result<_>>()?, 0.5))
}
