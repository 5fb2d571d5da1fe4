//! A year as it is really used, played day by day through a running server. It is looked at after a tenth of it, and at its end.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use chrono::{Datelike, Days, NaiveDate};
use serde_json::json;
use tieout::internals::{Appender, Company, Day, EventKind, NewEvent, Plan, Trust};

use crate::cost::{self, milliseconds, percentile};
use crate::ledger::Ledger;
use crate::server::Server;
use crate::sizes::{Later, Size};
use crate::{commands, pages};

const DAYS: i64 = 365;
const A_TENTH: i64 = 36;
/// The company holds euros and ether too, so every report's page has values.
const POLICY: &str = "customers_money = true\nreporting_currency = \"USD\"\n";
/// What one more event costs is the median of so many days before each look.
const WINDOW: usize = 14;

#[derive(Clone, Copy)]
pub enum Account {
    Cards,
    CryptoAndWires,
}

/// Names, each with its milliseconds.
pub type Times = Vec<(String, f64)>;

pub struct Look {
    pub events: i64,
    pub one_more: Times,
    pub pages: Times,
    pub commands: Times,
}

pub struct Year {
    pub name: &'static str,
    pub looks: Vec<Look>,
    /// The import, the webhooks and the rebuild, at its end.
    pub size: Size,
    pub server_megabytes: Option<u64>,
}

struct Player<'p> {
    server: Server<'p>,
    appender: Appender,
    times: BTreeMap<&'static str, Vec<f64>>,
}

impl Year {
    pub fn measure(account: Account, events: u32, later: &Later) -> Result<Self> {
        // It ends where the later notifications begin.
        let start = Plan::new(1).end().date() - Days::new(DAYS.unsigned_abs());
        let (plan, a_day) = (Plan { start, days: DAYS, ..Plan::new(1) }, (events / DAYS as u32).saturating_sub(100));
        let (name, plan) = match account {
            Account::Cards => ("cards", Plan { payments_a_day: a_day * 100 / 275, ..plan }),
            Account::CryptoAndWires => {
                ("crypto and wires", Plan { payments_a_day: 0, rounds: i64::from(a_day * 10 / 64), ..plan })
            }
        };
        let (company, ledger) = (Company::generate(plan), Ledger::new()?);
        let (records, appender) =
            (company.own_records(), ledger.runtime.block_on(async { Appender::start(ledger.database.pool.clone()) }));
        let mut player =
            Player { server: Server::start(&ledger, &company.client, &[])?, appender, times: BTreeMap::new() };
        let (policy, mut looks) = (format!("{POLICY}{}{}", company.policy(), records.contract()), Vec::new());
        for (day, number) in company.day_by_day(&records, Trust::Signed).zip(1..) {
            let date = day.date;
            player.play(day, (number == 1).then_some(&policy))?;
            if [A_TENTH, DAYS].contains(&number) {
                looks.push(player.look(date, &policy)?);
            }
        }
        let verdict = player.server.ask("tie-out")?;
        ensure!(verdict["verdict"] != "differs", "the year does not tie: {verdict}");
        let server_megabytes = cost::peak_megabytes(player.server.process.id());
        drop(player);
        ledger.check(&[&company])?;
        let size = Size::of_year(&ledger, &company, later, name)?;
        Ok(Self { name, looks, size, server_megabytes })
    }
}

impl Player<'_> {
    /// Until the books, the checks and the queue have taken it in, and a reader has been answered.
    fn time(&mut self, kind: &'static str, add: impl FnOnce(&Self) -> Result<()>) -> Result<()> {
        let time = milliseconds(|| add(self).and_then(|()| self.server.get("/api/v1/balances")))?;
        self.times.entry(kind).or_default().push(time);
        Ok(())
    }

    fn append(&self, events: Vec<NewEvent>) -> Result<()> {
        self.server.ledger.runtime.block_on(self.appender.append(events)).map(drop)
    }

    fn play(&mut self, mut day: Day, policy: Option<&String>) -> Result<()> {
        let balance = Vec::from_iter(day.live.pop());
        let last = day.live.iter().rposition(|event| event.kind == EventKind::Notification);
        let notification = Vec::from_iter(last.map(|at| day.live.remove(at)));
        self.time("a day's notifications and syncs", |it| it.append(day.live))?;
        if let Some(policy) = policy {
            self.server.post("actions", json!({"action": "policy", "policy": policy, "reason": "the contract"}))?;
        }
        self.time("a notification", |it| it.append(notification))?;
        self.time("a balance from a sync", |it| it.append(balance))?;
        self.time("Circle's statement of a day", |it| it.server.post("statements", day.circle_statement))?;
        if let Some(file) = day.bank_statement {
            self.time("the bank's statement of a day", |it| it.server.post("statements?account=main", file))?;
        }
        self.time("a day's records", |it| it.server.post("records", day.records))?;
        let rates = format!("{}{},ETH,USD,{}\n", day.rates, day.date, 3_000 + day.date.ordinal());
        self.time("a day's rates", |it| it.server.post("rates", rates))?;
        let date = day.date.to_string();
        let entry = json!({
            "action": "adjust", "debit": "expenses:fx", "credit": "equity:opening", "amount": "4.50", "currency": "USD",
            "date": date, "reason": "rounding at the bank",
        });
        self.time("a manual entry", |it| it.server.post("actions", entry))?;
        let nightly = ["report", "nightly", "--date", &date, "--out", "nightly"];
        self.time("a nightly report", |it| it.server.ledger.run(&nightly).map(drop))?;
        if day.date.day() == 10 {
            let close =
                json!({"month": (day.date - Days::new(10)).format("%Y-%m").to_string(), "reason": "month's end"});
            self.times.remove("a close");
            self.time("a close", |it| it.server.post("closes", close))?;
        }
        Ok(())
    }

    fn look(&mut self, today: NaiveDate, policy: &str) -> Result<Look> {
        let ledger = self.server.ledger;
        for number in 0..5 {
            let record = format!("id,kind,amount,currency,date\nwrong-{today}-{number},payment,1.01,USD,{today}\n");
            self.time("one record", |it| it.server.post("records", record))?;
            let last = sqlx::query_scalar(
                "SELECT batch::text FROM events WHERE kind = 'records' ORDER BY position DESC LIMIT 1",
            );
            let batch: String = ledger.runtime.block_on(last.fetch_one(&ledger.database.pool))?;
            self.time("a retraction", |it| {
                it.server.post("retractions", json!({"batches": [batch], "reason": "wrong"}))
            })?;
            let limit = format!("{policy}\n[[credit_line]]\ncurrency = \"USD\"\nlimit = \"{}000\"\n", 100 + number);
            self.time("a new credit limit in the policy", |it| {
                it.server.post("actions", json!({"action": "policy", "policy": limit, "reason": "a new limit"}))
            })?;
        }
        let median = |(kind, mut times): (&str, Vec<f64>)| {
            (kind.to_owned(), percentile(times.split_off(times.len().saturating_sub(WINDOW)), 0.5))
        };
        let one_more = std::mem::take(&mut self.times).into_iter().map(median).collect();
        let events = ledger.number("SELECT max(position) FROM streams")?;
        let pages = pages::measure(&self.server, today)?;
        let commands = commands::measure(&self.server, today)?;
        eprintln!("{events} events: {one_more:.0?} {pages:.0?} {commands:.0?}");
        Ok(Look { events, one_more, pages, commands })
    }
}
