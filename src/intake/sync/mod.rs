//! Circle's API into the log, so that a new user gets their history and a lost webhook heals.
//!
//! Each reply is an event, unless it tells the books nothing new. Every endpoint of every product is
//! asked, and those that the account lacks are passed over.

mod bookmarks;
mod client;
mod credit;
mod details;
mod health;
mod lists;
mod look_back;
pub mod statements;
mod wallets;

use std::collections::HashSet;

use anyhow::{Result, bail};
use indicatif::ProgressBar;
use sqlx::PgPool;

pub use client::{Circle, Failure};
pub use health::{Outcome, Synced};

use self::bookmarks::Bookmarks;
use self::client::Reply;
use self::health::Answered;
use self::lists::Listing;
use crate::event::{self, Source, Trust};
use crate::log::{self, Appended};
use crate::model::Author;
use crate::model::{Id, Kind, Time, invalid};
use crate::projector;
use crate::sources::circle::Field;
use crate::sources::circle::api::{self, Fact, List, Page};
use crate::sources::circle::sns::Environment;

pub struct Sync<'s> {
    pub circle: &'s Circle,
    pub pool: &'s PgPool,
    pub client: &'s str,
    pub author: &'s Author,
    pub environment: Environment,
    /// Read every list from its start.
    pub full: bool,
    /// Take a list that used to answer, and is now refused, to be no longer on the account.
    pub accepts_refusals: bool,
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
    /// What was left undone, though nothing failed.
    pub remarks: Vec<String>,
}

struct Run<'r> {
    sync: &'r Sync<'r>,
    source: Source,
    bookmarks: Bookmarks<'r>,
    answered: Answered<'r>,
    parts: Vec<Part>,
    /// The path and query of the first call that succeeded.
    first_answered: Option<(String, String)>,
    /// The wallets whose balances have been asked for.
    balanced: HashSet<Id>,
    /// The payouts whose tracking references have been asked for.
    referenced: HashSet<String>,
    /// The lists that were read from a date on, and so have older entries.
    partly_read: Vec<(Listing, Time)>,
}

impl Sync<'_> {
    /// Gives `None` if another sync of this client is running.
    pub async fn run(&self) -> Result<Option<Synced>> {
        // On a connection of its own, so that the lock ends with it.
        let mut lock = self.pool.acquire().await?.detach();
        let locked =
            sqlx::query_scalar("SELECT pg_try_advisory_lock(hashtext('tieout sync'), hashtext($1))").bind(self.client);
        if !locked.fetch_one(&mut lock).await? {
            return Ok(None);
        }
        let synced = self.read_everything().await;
        let recorded = health::record(self.pool, self.client, &synced).await;
        // If the database is what failed, the sync's own error says more.
        let synced = synced?;
        recorded?;
        Ok(Some(synced))
    }

    async fn read_everything(&self) -> Result<Synced> {
        let mut run = Run {
            sync: self,
            source: Source::new(Trust::Api, self.author),
            bookmarks: Bookmarks::open(self.pool, self.client, self.full).await?,
            answered: Answered::open(self.pool, self.client, self.accepts_refusals).await?,
            parts: Vec::new(),
            first_answered: None,
            balanced: HashSet::new(),
            referenced: HashSet::new(),
            partly_read: Vec::new(),
        };
        run.everything().await?;
        Ok(Synced { has_read: run.first_answered.is_some(), parts: run.parts })
    }
}

impl Run<'_> {
    async fn everything(&mut self) -> Result<()> {
        self.catch_up().await?;
        // Balances first: whatever moved them before now is then certain to be in the lists.
        self.single(api::CONFIGURATION).await?;
        self.balances().await?;
        self.single(api::MINT_LINE).await?;
        let managed_lines = self.single(api::MANAGED_LINES).await?;
        for list in api::LISTS {
            self.list(list).await?;
        }
        for line in managed_lines.unwrap_or_default().ids {
            self.list(&List::new(&api::managed_draws(&line), Kind::Draw)).await?;
        }
        if self.first_answered.is_none()
            && let Some(denial) = self.parts.iter().filter_map(|part| part.failure.as_ref()).find(|it| it.is_denial())
        {
            return Err(self.key_refused(denial));
        }
        self.other_wallets().await?;
        self.settlement_members().await?;
        self.statements().await?;
        self.count_duplicates_once().await?;
        self.look_back().await?;
        self.count_duplicates_once().await
    }

    async fn count_duplicates_once(&self) -> Result<()> {
        self.catch_up().await?;
        super::duplicates::count_once(self.sync.pool, &[self.sync.client.to_owned()]).await
    }

    async fn catch_up(&self) -> Result<()> {
        projector::catch_up(self.sync.pool, &[self.sync.client.to_owned()], &|_, _| ()).await
    }

    fn begin(&mut self, name: &str) {
        self.parts.push(Part { name: name.to_owned(), ..Part::default() });
    }

    fn has_answered(&self, name: &str) -> bool {
        self.parts.iter().any(|part| part.name == name && part.failure.is_none())
    }

    fn count(&mut self, change: impl FnOnce(&mut Part)) {
        if let Some(part) = self.parts.last_mut() {
            change(part);
            self.sync.progress.set_message(format!("{}: {} read", part.name, part.resources));
        }
    }

    fn key_refused(&self, denial: &Failure) -> anyhow::Error {
        let origin = self.sync.circle.origin();
        invalid!(
            "Circle refused the API key ({denial}); is it for {origin}, and still valid? `tieout doctor` checks it"
        )
        .into()
    }

    /// A failure of one call is noted on the present part. Only one that every call would meet ends the sync.
    async fn fail(&mut self, failure: Failure) -> Result<()> {
        match (&failure, &self.first_answered) {
            (Failure::Fatal(cause), _) => bail!("{cause}; what was read is kept, and the next sync goes on from there"),
            // A key that was revoked just now is refused where it was taken before.
            (_, Some((path, query))) if failure.is_denial() => {
                if let Some(denial) = self.sync.circle.get(path, query).await.err().filter(Failure::is_denial) {
                    return Err(self.key_refused(&denial));
                }
            }
            _ => {}
        }
        self.count(|part| {
            if !part.failure.as_ref().is_some_and(Failure::is_fault) {
                part.failure = Some(failure);
            }
        });
        Ok(())
    }

    async fn get(&mut self, path: &str, query: &str) -> Result<Reply, Failure> {
        self.count(|part| part.calls += 1);
        let reply = self.sync.circle.get(path, query).await?;
        self.first_answered.get_or_insert_with(|| (path.to_owned(), query.to_owned()));
        Ok(reply)
    }

    /// A call to the list of this name. If it fails, that is noted on the present part.
    async fn get_listed(&mut self, list: &str, path: &str, query: &str) -> Result<Option<Reply>> {
        match self.get(path, query).await {
            Ok(reply) => self.answered.add(list).await.map(|()| Some(reply)),
            Err(failure) => self.fail_listed(list, failure).await.map(|()| None),
        }
    }

    async fn fail_listed(&mut self, list: &str, failure: Failure) -> Result<()> {
        let failure = self.answered.judge(list, failure).await?;
        self.fail(failure).await
    }

    /// Stores a reply if it is news.
    async fn keep(&mut self, path: &str, query: &str, reply: Reply) -> Result<Page> {
        let (Sync { client, environment, pool, .. }, page) = (self.sync, api::read_page(&reply.text()));
        let (event, message) = event::api_reply(
            (*client).into(),
            self.source.clone(),
            *environment,
            (path, query),
            Time::now(),
            reply.body,
        );
        let mut tx = pool.begin().await?;
        let mut stored = false;
        let is_news = match &message.facts[..] {
            [] => projector::is_news(&mut tx, client, &message.observations).await?,
            [(Fact::Credit { line, limit, available }, _)] => {
                let minimum = message.observations.first().and_then(|it| it.money(Field::MinBalance));
                credit::is_news(&mut tx, client, line, (*limit, *available), minimum).await?
            }
            _ => true,
        };
        if is_news {
            match log::append(&mut tx, &[event]).await?[..] {
                [Appended::WrongEnvironment(held)] => {
                    bail!(invalid!("the log holds {held} events of {client}, but this sync is of {environment}"))
                }
                ref outcome => stored = !matches!(outcome[..], [Appended::Repeat(_)]),
            }
        }
        tx.commit().await?;
        for (fact, _) in message.facts {
            if let Fact::Balances(Some(wallet), _) = fact {
                self.balanced.insert(wallet);
            }
        }
        self.count(|part| {
            part.resources += page.ids.len() as i64;
            part.stored += i64::from(stored);
        });
        Ok(page)
    }

    /// A part that is one call.
    async fn single(&mut self, path: &str) -> Result<Option<Page>> {
        self.begin(path);
        let Some(reply) = self.get_listed(path, path, "").await? else { return Ok(None) };
        self.keep(path, "", reply).await.map(Some)
    }

    /// For one thing among many, where Circle's not having it is no failure of the part. Says whether
    /// Circle's answer is final.
    async fn read_if_there(&mut self, path: &str, query: &str) -> Result<bool> {
        match self.get(path, query).await {
            Ok(reply) => self.keep(path, query, reply).await.map(|_| true),
            Err(Failure::Lacking(_)) => Ok(true),
            Err(failure) => self.fail(failure).await.map(|()| false),
        }
    }
}
