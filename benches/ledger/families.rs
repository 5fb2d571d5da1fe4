//! One large family against as many members in small ones.

use std::fs::File;

use anyhow::Result;
use tieout::internals::{Appender, Company, EventKind, Family, NewEvent, Order, Source, Trust, catch_up};

use crate::cost::{Cost, Worker};
use crate::ledger::Ledger;
use crate::targets::Targets;

const SMALL: u32 = 10;
/// The last notifications come one at a time, each booked and matched before the next.
const SINGLY: usize = 300;

pub fn run(members: u32, targets: &mut Targets) -> Result<()> {
    for (family, name) in [(Family::Draw, "hourly fees on a draw"), (Family::Intent, "payments on an intent")] {
        let small = measure(name, family, members / SMALL, SMALL)?;
        let large = measure(name, family, 1, members)?;
        for ((small, large), how) in small.iter().zip(large).zip(["imported", "one at a time"]) {
            targets.family(&format!("{members} {name}, {how}"), &large, small);
        }
    }
    Ok(())
}

fn measure(name: &str, family: Family, families: u32, members: u32) -> Result<[Cost; 2]> {
    let (mut company, ledger) = (Company::of_families(1, family, families, members), Ledger::new()?);
    let last = company.notices.split_off(company.notices.len() - SINGLY);
    let archive = ledger.path("archive.jsonl");
    company.write_archive(Order::Tidy, File::create(&archive)?)?;
    let name = format!("{name}, {families} × {members}");
    let imported = ledger.import(&archive, company.notices.len())?.print(&format!("{name}, imported"));

    // In this process, since starting a command for each would hide the work.
    let meter = ledger.meter(Worker::Process(std::process::id()))?;
    ledger.runtime.block_on(async {
        let (pool, appender) = (&ledger.database.pool, Appender::start(ledger.database.pool.clone()));
        for (notice, number) in last.iter().zip(0u16..) {
            let event = NewEvent {
                client: company.client.as_str().into(),
                kind: EventKind::Notification,
                source: Source::new(Trust::Imported, "benchmark"),
                environment: None,
                origin: Default::default(),
                key: std::array::from_fn(|at| number.to_be_bytes()[at % 2]),
                body: company.envelope(notice).to_string().into_bytes(),
            };
            appender.append(vec![event]).await?;
            catch_up(pool, &[], &|_, _| ()).await?;
        }
        anyhow::Ok(())
    })?;
    let singly = meter.read(SINGLY).print(&format!("{name}, one at a time"));
    company.notices.extend(last);
    ledger.check(&[&company])?;
    Ok([imported, singly])
}
