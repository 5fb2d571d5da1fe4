//! Circle's API into the log, so that a new user gets their history and a lost webhook heals.
//!
//! Each reply is an event, unless it tells the books nothing new. Where each list has got to is kept
//! in `sync_cursors`, which is only a bookmark: without it a sync reads everything again.

mod client;
mod lists;

use anyhow::{Result, bail};
use chrono::{Days, NaiveDate};
use indicatif::ProgressBar;
use reqwest::Method;
use sqlx::PgPool;

pub use client::{Circle, Failure};

use super::statements::StatementImport;
use crate::event::{self, Source, Trust, digest_of};
use crate::log::{self, Appended};
use crate::model::{Id, Kind, MASTER, Time};
use crate::projector;
use crate::sources::circle::api;
use crate::sources::circle::sns::Environment;

/// Wallets beside the master whose balances and deposits are read. A marketplace can have thousands.
const MAX_WALLETS: i64 = 50;
/// How many past days' statements one sync asks for.
const STATEMENT_DAYS: u64 = 7;

pub struct Sync<'s> {
    pub circle: &'s Circle,
    pub pool: &'s PgPool,
    pub client: &'s str,
    pub author: &'s Id,
    pub environment: Environment,
    /// Read every list from its start.
    pub full: bool,
    pub progress: ProgressBar,
}

/// What one part of the API gave.
#[derive(Debug, Default)]
pub struct Part {
    pub name: String,
    pub calls: i64,
    pub resources: i64,
    /// Replies that told the books something new.
    pub stored: i64,
    pub failure: Option<Failure>,
}

struct Run<'r> {
    sync: &'r Sync<'r>,
    source: Source,
    parts: Vec<Part>,
}

impl Sync<'_> {
    /// Gives `None` if another sync of this client is running.
    pub async fn run(&self) -> Result<Option<Vec<Part>>> {
        // On a connection of its own, so that the lock ends with it.
        let mut lock = self.pool.acquire().await?.detach();
        let locked =
            sqlx::query_scalar("SELECT pg_try_advisory_lock(hashtext('tieout sync'), hashtext($1))").bind(self.client);
        if !locked.fetch_one(&mut lock).await? {
            return Ok(None);
        }
        let source = Source::new(Trust::Api, self.author);
        let mut run = Run { sync: self, source, parts: Vec::new() };
        run.catch_up().await?;
        // Balances first: whatever moved them before now is then certain to be in the lists.
        run.single(api::CONFIGURATION).await?;
        run.balances().await?;
        for &(path, kind, has_detail) in api::LISTS {
            run.list(path, kind, has_detail).await?;
        }
        for wallet in run.other_wallets().await? {
            run.list(&format!("{}?walletId={}", api::DEPOSITS, escaped(&wallet)), Kind::Deposit, false).await?;
        }
        run.settlement_members().await?;
        run.single(api::MINT_LINE).await?;
        for line in run.single(api::MANAGED_LINES).await? {
            run.list(&format!("{}/{}/transfers", api::MANAGED_LINES, escaped(&line)), Kind::Draw, true).await?;
        }
        run.statements().await?;
        run.catch_up().await?;
        Ok(Some(run.parts))
    }
}

/// An id as one part of a path or a query.
pub fn escaped(id: &str) -> String {
    form_urlencoded::byte_serialize(id.as_bytes()).collect::<String>().replace('+', "%20")
}

impl Run<'_> {
    async fn catch_up(&self) -> Result<()> {
        projector::catch_up(self.sync.pool, &[self.sync.client.to_owned()], &|_, _| ()).await
    }

    fn begin(&mut self, name: &str) {
        self.parts.push(Part { name: name.to_owned(), ..Part::default() });
    }

    fn tally(&mut self, change: impl FnOnce(&mut Part)) {
        if let Some(part) = self.parts.last_mut() {
            change(part);
            self.sync.progress.set_message(format!("{}: {} read", part.name, part.resources));
        }
    }

    /// A failure of one call is noted on the present part. Only a fatal one ends the sync.
    fn note<T>(&mut self, outcome: Result<T, Failure>) -> Result<Option<T>> {
        self.tally(|part| part.calls += 1);
        match outcome {
            Ok(reply) => return Ok(Some(reply)),
            Err(Failure::Fatal(cause)) => bail!("{cause}; what was read is kept, and the next sync goes on from there"),
            Err(failure) => self.tally(|part| part.failure = Some(failure)),
        }
        Ok(None)
    }

    /// Stores a reply if it is news. Gives the ids of the resources that it is about.
    async fn keep(&mut self, path: &str, query: &str, body: Vec<u8>) -> Result<Vec<Id>> {
        let Sync { client, environment, pool, .. } = self.sync;
        let (event, message) =
            event::api_reply((*client).into(), self.source.clone(), *environment, (path, query), Time::now(), body);
        let ids: Vec<Id> = message.observations.iter().filter(|it| it.direct).map(|it| it.key.id.clone()).collect();
        let mut tx = pool.begin().await?;
        let mut stored = false;
        if message.fact.is_some() || projector::is_news(&mut tx, client, &message.observations).await? {
            match log::append(&mut tx, &[event]).await?[..] {
                [Appended::WrongEnvironment(held)] => {
                    bail!("the log holds {held} events of {client}, but this sync is of {environment}")
                }
                ref outcome => stored = outcome != [Appended::Repeat],
            }
        }
        tx.commit().await?;
        self.tally(|part| {
            (part.resources, part.stored) = (part.resources + ids.len() as i64, part.stored + i64::from(stored))
        });
        Ok(ids)
    }

    async fn read(&mut self, path: &str, query: &str) -> Result<Option<Vec<Id>>> {
        let Some(reply) = self.note(self.sync.circle.get(path, query).await)? else { return Ok(None) };
        self.keep(path, query, reply.body).await.map(Some)
    }

    async fn single(&mut self, path: &str) -> Result<Vec<Id>> {
        self.begin(path);
        Ok(self.read(path, "").await?.unwrap_or_default())
    }

    async fn balances(&mut self) -> Result<()> {
        let [business, plain] = api::BALANCES;
        self.begin(business);
        if self.read(business, "").await?.is_none() {
            return self.single(plain).await.map(drop);
        }
        for wallet in self.other_wallets().await? {
            self.read_if_there(business, &format!("walletId={}", escaped(&wallet))).await?;
        }
        Ok(())
    }

    async fn other_wallets(&self) -> Result<Vec<String>> {
        self.catch_up().await?;
        // Without the master's own id, another wallet could not be told from it.
        let others = sqlx::query_scalar(
            "SELECT DISTINCT substr(account, 15) FROM daily_totals WHERE client = $1 AND starts_with(account, 'assets:wallet:')
             AND substr(account, 15) NOT IN ($2, (SELECT wallet FROM master_wallets WHERE client = $1 ORDER BY position DESC LIMIT 1))
             ORDER BY 1 LIMIT $3",
        );
        Ok(others.bind(self.sync.client).bind(MASTER).bind(MAX_WALLETS).fetch_all(self.sync.pool).await?)
    }

    /// For one thing among many, where Circle's not having it is no failure of the part.
    async fn read_if_there(&mut self, path: &str, query: &str) -> Result<()> {
        match self.sync.circle.get(path, query).await {
            Err(Failure::Lacking(_)) => self.tally(|part| part.calls += 1),
            outcome => {
                if let Some(reply) = self.note(outcome)? {
                    self.keep(path, query, reply.body).await?;
                }
            }
        }
        Ok(())
    }

    /// Asks for each recent day's statement that the log lacks, newest first.
    async fn statements(&mut self) -> Result<()> {
        self.begin(api::REPORTS);
        let (Sync { circle, pool, client, .. }, today) = (self.sync, Time::now().date());
        let held = "SELECT last_day FROM statements WHERE client = $1 AND from_circle AND last_day IS NOT NULL";
        let held: Vec<NaiveDate> = sqlx::query_scalar(held).bind(client).fetch_all(*pool).await?;
        for day in (1..=STATEMENT_DAYS).map(|back| today - Days::new(back)).filter(|day| !held.contains(day)) {
            let digest = digest_of(&[client.as_bytes(), day.to_string().as_bytes(), today.to_string().as_bytes()]);
            let request = api::statement_request(
                day,
                uuid::Builder::from_random_bytes(std::array::from_fn(|i| digest[i])).into_uuid(),
            );
            let asked = circle.call(Method::POST, api::REPORTS, "", Some(&request)).await;
            // Yesterday's is not ready before the small hours, and that is no failure.
            let may_be_early = today - Days::new(1) == day;
            if may_be_early && matches!(asked, Err(Failure::Refused(_))) {
                continue;
            }
            let Some(reply) = self.note(asked)? else { return Ok(()) };
            let Some(id) = api::report_id(&String::from_utf8_lossy(&reply.body)) else { continue };
            let path = format!("{}/{}/content", api::REPORTS, escaped(&id));
            let content = circle.get(&path, "").await;
            if matches!(content, Err(Failure::Lacking(_) | Failure::Refused(_))) && may_be_early {
                continue;
            }
            let Some(reply) = self.note(content)?.filter(|reply| !reply.body.is_empty()) else { continue };
            let import = StatementImport { client, options: Default::default(), wallet: None };
            match import.import(pool, &path, reply.body, self.source.clone()).await? {
                Ok(imported) => self.tally(|part| {
                    (part.resources, part.stored) =
                        (part.resources + 1, part.stored + i64::from(imported.stored.is_some()))
                }),
                Err(error) => self.tally(|part| {
                    part.failure = Some(Failure::Refused(format!("a statement for {day} that cannot be read: {error}")))
                }),
            }
        }
        Ok(())
    }
}
