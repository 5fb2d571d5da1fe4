//! An empty ledger on a private server, which stays up so that its start and stop are not timed.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tieout::internals::{Amount, Company, Database, Location, Time};
use tokio::runtime::Runtime;

use crate::cost::{self, Cost, Meter, Worker};

pub struct Ledger {
    // In the order in which they must go.
    pub database: Database,
    pub runtime: Runtime,
    folder: tempfile::TempDir,
}

impl Ledger {
    pub fn new() -> Result<Self> {
        let (folder, runtime) = (tempfile::tempdir()?, Runtime::new()?);
        let database = runtime.block_on(Database::open(&Location::Folder(folder.path().to_owned())))?;
        Ok(Self { database, runtime, folder })
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The real binary, with none of the developer's own settings.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tieout"));
        command.env_clear().env("TIEOUT_AUTHOR", "benchmark").current_dir(self.folder.path());
        command.arg("--data-dir").arg(self.folder.path()).args(arguments);
        command
    }

    /// Gives what the command printed.
    pub fn run(&self, arguments: &[&str]) -> Result<String> {
        let output = self.command(arguments).output()?;
        ensure!(output.status.success(), "tieout {arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    }

    /// Writes out what earlier work left in memory first, so that this work does not pay for it.
    pub fn meter(&self, worker: Worker) -> Result<Meter> {
        self.execute("CHECKPOINT")?;
        let lock = std::fs::read_to_string(self.path("postgres/data/postmaster.pid"))?;
        Ok(Meter::start(worker, lock.lines().next().context("the server has no process id")?.parse()?))
    }

    /// A command from start to exit.
    pub fn timed(&self, arguments: &[&str], events: usize) -> Result<Cost> {
        let meter = self.meter(Worker::Commands)?;
        let (mut child, mut peak) = (self.command(arguments).stdout(Stdio::null()).spawn()?, None);
        loop {
            peak = peak.max(cost::peak_megabytes(child.id()));
            if let Some(status) = child.try_wait()? {
                ensure!(status.success(), "tieout {arguments:?} failed");
                return Ok(Cost { peak_megabytes: peak, ..meter.read(events) });
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    pub fn import(&self, archive: &Path, events: usize) -> Result<Cost> {
        self.timed(&["import", &archive.to_string_lossy()], events)
    }

    pub fn number(&self, query: &'static str) -> Result<i64> {
        Ok(self.runtime.block_on(sqlx::query_scalar(query).fetch_one(&self.database.pool))?)
    }

    pub fn events(&self) -> Result<usize> {
        Ok(self.number("SELECT max(position) FROM streams")? as usize)
    }

    pub fn execute(&self, statement: &str) -> Result<()> {
        self.runtime.block_on(sqlx::raw_sql(sqlx::AssertSqlSafe(statement)).execute(&self.database.pool))?;
        Ok(())
    }

    /// Fails unless the log holds just these accounts' notifications, and the wallets and the credit line are as they say.
    pub fn check(&self, companies: &[&Company]) -> Result<()> {
        let stored = self.number("SELECT count(*) FROM readings WHERE id IS NOT NULL AND message_id IS NOT NULL")?;
        let sent: usize = companies.iter().map(|company| company.notices.len()).sum();
        ensure!(stored as usize == sent, "the books have read {stored} notifications, not {sent}");

        let mut truth = BTreeMap::<String, Amount>::new();
        for (account, balance) in companies.iter().flat_map(|company| company.truth(Time::MAX)) {
            *truth.entry(account).or_default() += balance;
        }
        let balances: Value = serde_json::from_str(&self.run(&["balances", "--format", "json"])?)?;
        let mut found = BTreeMap::<String, Amount>::new();
        for row in balances["rows"].as_array().context("`balances` gave no rows")? {
            let [account, currency, balance] =
                ["account", "currency", "balance"].map(|name| row[name].as_str().unwrap_or_default());
            if account.starts_with("assets:wallet:") || account.starts_with("liabilities:credit:") {
                found.insert(format!("{account} {currency}"), balance.parse()?);
            }
        }
        for balances in [&mut truth, &mut found] {
            balances.retain(|_, balance| !balance.is_zero());
        }
        ensure!(found == truth, "the books have {found:?}, and the generator {truth:?}");
        Ok(())
    }
}
