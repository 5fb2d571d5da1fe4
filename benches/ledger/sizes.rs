//! Importing, receiving and rebuilding, on a ledger of one size.

use std::fs::File;

use anyhow::Result;
use tieout::internals::{Company, Order, Plan};

use crate::cost::Cost;
use crate::ledger::Ledger;
use crate::webhooks::{Delivered, Deliveries};

pub const IMPORT: &str = "import";
pub const WEBHOOKS: &str = "signed webhooks";
pub const REBUILD: &str = "rebuild";

/// Makes each of the large tables differ from what the log gives.
const DAMAGE: &str = "readings resources journal check_items members quarter_totals";

/// The account's next weeks, the same for every ledger.
pub struct Later {
    deliveries: Deliveries,
    /// Those that are delivered beside other work, and those that are imported into a year's ledger.
    beside: Deliveries,
    archive: Company,
}

#[derive(Default)]
pub struct Size {
    pub events: usize,
    pub runs: Vec<(&'static str, Cost)>,
    /// A webhook's p99 in milliseconds, by what else was going on.
    pub waits: Vec<(&'static str, f64)>,
    /// All tables and indexes after an import, over the bytes of the bodies as they were sent.
    pub storage: Option<f64>,
    /// The time that erasing one customer takes, over that of a rebuild.
    pub erasure: Option<f64>,
}

/// An account of about this many notifications. A payment makes a little under three.
fn plan(seed: u64, events: u32) -> Plan {
    Plan { payments_a_day: events / 107, ..Plan::new(seed) }
}

impl Later {
    pub fn generate(events: u32) -> Result<Self> {
        let mut start = Plan::new(1).end().date();
        let mut next = |seed, events| {
            let mut company = Company::generate(Plan { start, ..plan(seed, events) });
            (company.client, start) = (Plan::new(1).id("client", 0), company.plan.end().date());
            company
        };
        let (deliveries, beside) = (Deliveries::sign(next(2, events / 3))?, Deliveries::sign(next(3, events / 10))?);
        Ok(Self { deliveries, beside, archive: next(4, events / 3) })
    }
}

impl Size {
    /// Of notifications alone. `is_thorough` adds an erasure, `verify`, a backup, the shuffled file, and webhooks beside other work.
    pub fn measure(events: u32, later: &Later, is_thorough: bool) -> Result<Self> {
        let (company, ledger) = (Company::generate(plan(1, events)), Ledger::new()?);
        let (mut size, name) = (Self { events: company.notices.len(), ..Self::default() }, "notifications alone");
        let bytes = size.import(&ledger, &company, Order::Tidy, (IMPORT, name))?;
        let stored = "SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class WHERE relnamespace = 'tieout'::regnamespace AND relkind = 'r'";
        size.storage = Some(ledger.number(stored)? as f64 / bytes as f64);
        let mut companies = vec![&company, &later.deliveries.company];
        size.receive_and_rebuild(&ledger, &companies, later, name)?;
        if is_thorough {
            let erasure = ledger.timed(&["erase", "customer7@example.com", "--reason", "asked"], ledger.events()?)?;
            size.erasure = size.cost(REBUILD).map(|rebuild| erasure.seconds / rebuild.seconds);
            for command in [&["verify"][..], &["backup", "backup.gz"]] {
                ledger.timed(command, ledger.events()?)?.print(&format!("{}: {name}", command[0]));
            }
            for table in DAMAGE.split(' ') {
                ledger.execute(&format!("DELETE FROM {table} WHERE ctid = (SELECT min(ctid) FROM {table})"))?;
            }
            size.rebuild(&ledger, &companies, ("rebuild that replaces the large tables", name))?;
            size.waits.extend(later.beside.send_beside_work(&ledger, &company)?);
            companies.push(&later.beside.company);
            ledger.check(&companies)?;
            let ledger = Ledger::new()?;
            size.import(&ledger, &company, Order::Shuffled(1), ("import, shuffled", name))?;
            ledger.check(&[&company])?;
        }
        Ok(size)
    }

    pub fn of_year(ledger: &Ledger, company: &Company, later: &Later, name: &str) -> Result<Self> {
        let mut size = Self { events: ledger.events()?, ..Self::default() };
        size.import(ledger, &later.archive, Order::Tidy, (IMPORT, name))?;
        size.receive_and_rebuild(ledger, &[company, &later.archive, &later.deliveries.company], later, name)?;
        Ok(size)
    }

    fn receive_and_rebuild(
        &mut self,
        ledger: &Ledger,
        companies: &[&Company],
        later: &Later,
        name: &str,
    ) -> Result<()> {
        let Delivered { cost, p99_milliseconds } = later.deliveries.send(ledger)?;
        self.record((WEBHOOKS, name), cost);
        self.waits.push(("alone", p99_milliseconds));
        ledger.check(companies)?;
        self.rebuild(ledger, companies, (REBUILD, name))
    }

    /// Gives the file's length.
    fn import(&mut self, ledger: &Ledger, company: &Company, order: Order, name: (&'static str, &str)) -> Result<u64> {
        let path = ledger.path("archive.jsonl");
        let file = File::create(&path)?;
        company.write_archive(order, &file)?;
        file.sync_all()?;
        self.record(name, ledger.import(&path, company.notices.len())?);
        std::fs::remove_file(path)?;
        Ok(file.metadata()?.len())
    }

    fn rebuild(&mut self, ledger: &Ledger, companies: &[&Company], name: (&'static str, &str)) -> Result<()> {
        self.record(name, ledger.timed(&["rebuild"], ledger.events()?)?);
        ledger.check(companies)
    }

    fn record(&mut self, (what, ledger): (&'static str, &str), cost: Cost) {
        self.runs.push((what, cost.print(&format!("{what}: {ledger}"))));
    }

    pub fn cost(&self, what: &str) -> Option<&Cost> {
        self.runs.iter().find(|(name, _)| *name == what).map(|(_, cost)| cost)
    }
}
