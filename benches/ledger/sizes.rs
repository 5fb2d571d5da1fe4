//! All that is measured on a ledger of one size.

use std::fs::File;

use anyhow::Result;
use tieout::internals::{Company, Order, Plan};

use crate::cost::Cost;
use crate::ledger::Ledger;
use crate::reads::{self, Read};
use crate::webhooks::{Delivered, Deliveries};

#[derive(Clone, Copy)]
pub struct Parts<'p> {
    /// Without it, the ledger is only filled, for the deliveries.
    pub imports: bool,
    pub shuffled_rebuild: bool,
    pub deliveries: Option<&'p Deliveries>,
}

#[derive(Default)]
pub struct Size {
    pub events: usize,
    /// Each with its name, and the multiple of the bare INSERTs' rate that it should reach.
    pub runs: Vec<(String, f64, Cost)>,
    pub delivered: Option<Delivered>,
    pub reads: Vec<Read>,
    /// All tables and indexes after an import, over the bytes of the bodies as they were sent.
    pub storage: f64,
}

/// An account of about this many notifications. A payment makes a little under three.
pub fn plan(seed: u64, events: u32) -> Plan {
    Plan { payments_a_day: events / 107, ..Plan::new(seed) }
}

impl Size {
    pub fn measure(events: u32, parts: Parts<'_>) -> Result<Self> {
        let company = Company::generate(plan(1, events));
        let mut size = Self { events: company.notices.len(), ..Self::default() };

        let (ledger, bytes) = size.import(&company, "in order", Order::Tidy)?;
        let stored = "SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class WHERE relnamespace = 'tieout'::regnamespace AND relkind = 'r'";
        size.storage = ledger.number(stored)? as f64 / bytes as f64;
        if parts.imports {
            size.reads = reads::measure(&ledger, &company)?;
        }
        // Before the rebuild, after which the server is busy vacuuming.
        let mut companies = vec![&company];
        if let Some(deliveries) = parts.deliveries {
            size.delivered = Some(deliveries.send(&ledger)?);
            companies.push(&deliveries.company);
            ledger.check(&companies)?;
        }
        if parts.imports {
            size.rebuild(&ledger, &companies, "in order")?;
        }
        drop(ledger);

        if parts.imports {
            let (ledger, _) = size.import(&company, "shuffled", Order::Shuffled(1))?;
            if parts.shuffled_rebuild {
                size.rebuild(&ledger, &[&company], "shuffled")?;
            }
        }
        Ok(size)
    }

    /// Gives the new ledger and the file's length.
    fn import(&mut self, company: &Company, name: &str, order: Order) -> Result<(Ledger, u64)> {
        let ledger = Ledger::new()?;
        let path = ledger.path("archive.jsonl");
        let file = File::create(&path)?;
        company.write_archive(order, &file)?;
        file.sync_all()?;
        self.record(format!("import, {name}"), 2.0, ledger.import(&path, self.events)?);
        std::fs::remove_file(path)?;
        ledger.check(&[company])?;
        Ok((ledger, file.metadata()?.len()))
    }

    fn rebuild(&mut self, ledger: &Ledger, companies: &[&Company], name: &str) -> Result<()> {
        let events = companies.iter().map(|company| company.notices.len()).sum();
        self.record(format!("rebuild, {name}"), 3.0, ledger.timed(&["rebuild"], events)?);
        ledger.check(companies)
    }

    fn record(&mut self, name: String, target: f64, cost: Cost) {
        cost.print(&name);
        self.runs.push((name, target, cost));
    }
}
