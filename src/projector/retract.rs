//! A retraction: each resource that the batch observed is merged again from its other events.

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use sqlx::AssertSqlSafe;

use super::fold::{Projection, step};
use super::load::Wanted;
use crate::books::{Resource, Step};
use crate::db::arguments;
use crate::event::EventKind::{self, Api, Notification, Rates, Records, Statement};
use crate::event::{Retraction, StoredEvent, read_message};
use crate::log;
use crate::model::{Currency, Key};
use crate::reconcile::Change;

const PAGE: usize = 2_000;
/// Few enough events to hold in memory even if each is as large as a notification can be.
const AT_ONCE: usize = 64;

impl Projection<'_> {
    pub(super) async fn retract(&mut self, retraction: &StoredEvent) -> Result<()> {
        let Retraction { batch, .. } = retraction.written()?;
        let events = log::batch(self.tx, self.client, batch, retraction.position).await?;
        let of = |kinds: &[EventKind]| Vec::from_iter(events.iter().filter(|it| kinds.contains(&it.1)).map(|it| it.0));
        let note =
            "UPDATE readings SET retracted_by = $3 WHERE client = $1 AND position = ANY ($2) AND retracted_by IS NULL";
        let arguments = arguments![self.client, Vec::from_iter(events.iter().map(|it| it.0)), retraction.position];
        if sqlx::query_with(note, arguments).execute(&mut *self.tx).await?.rows_affected() == 0 {
            return Ok(());
        }
        if let files @ [_, ..] = &of(&[Statement])[..] {
            self.retract_statements(files).await?;
        }
        if let files @ [_, ..] = &of(&[Records])[..] {
            self.retract_records(files).await?;
        }
        if let sources @ [_, ..] = &of(&[Api, Statement, Rates])[..] {
            self.retract_figures(sources, retraction.position).await?;
        }

        let mut rest = &of(&[Notification, Api, Statement])[..];
        while !rest.is_empty() {
            let page = log::read_among(self.tx, self.client, &rest[..rest.len().min(PAGE)]).await?;
            rest = &rest[page.len().max(1)..];
            self.restate(page, step(retraction)).await?;
        }
        Ok(())
    }

    /// Ends the balances, credit, names of the master wallet and rates that these events gave.
    async fn retract_figures(&mut self, sources: &[i64], retraction: i64) -> Result<()> {
        let end = |table: &str, then: &str| {
            AssertSqlSafe(format!(
                "UPDATE {table} SET last_position = $3 - 1 WHERE client = $1 AND position = ANY ($2) {then}"
            ))
        };
        let arguments = arguments![self.client, sources, retraction];
        for table in ["reported_credit", "master_wallets", "rates"] {
            sqlx::query_with(end(table, ""), arguments.clone()).execute(&mut *self.tx).await?;
        }
        let balances = sqlx::query_as_with::<_, (String, Currency), _>(
            end("reported_balances", "RETURNING wallet, currency"),
            arguments,
        );
        for (wallet, currency) in balances.fetch_all(&mut *self.tx).await? {
            self.cache.due.add(Change::Balance { wallet: wallet.into(), currency });
        }
        [Change::Credit, Change::Master].into_iter().for_each(|change| self.cache.due.add(change));
        Ok(())
    }

    /// Merges each resource that these events observe again, from all its events as they now stand.
    pub(super) async fn restate(&mut self, events: Vec<StoredEvent>, step: Step) -> Result<()> {
        let observed: Vec<Vec<Key>> = events
            .into_iter()
            .map(|event| read_message(&event).observations.into_iter().map(|it| it.key).collect())
            .collect();
        let keys: HashSet<&Key> = observed.iter().flatten().collect();
        self.load_keys(keys.iter().copied()).await?;
        let entries = keys.iter().filter_map(|key| self.cache.books.entry(key));
        let positions = entries.flat_map(|entry| entry.events.clone()).collect();
        let remaining = self.merge_again(&keys, positions).await?;

        // What remains may name relatives that the retracted observations had outranked.
        let mut wanted = Wanted::default();
        for (key, resource) in &remaining {
            wanted.add(self.cache, key, |field| resource.text(field));
        }
        self.load(wanted).await?;
        for keys in &observed {
            for key in keys {
                self.cache.books.restate(key, remaining.get(key).cloned().unwrap_or_default());
            }
            self.book(step).await?;
        }
        self.store().await
    }

    /// Merges the observations of `keys` among those events at `positions` that still stand.
    async fn merge_again(&mut self, keys: &HashSet<&Key>, positions: Vec<i64>) -> Result<HashMap<Key, Resource>> {
        let standing = "SELECT position FROM readings WHERE client = $1 AND position = ANY ($2) AND retracted_by IS NULL ORDER BY position";
        let positions: Vec<i64> =
            sqlx::query_scalar(standing).bind(self.client).bind(positions).fetch_all(&mut *self.tx).await?;
        let mut merged: HashMap<Key, Resource> = HashMap::default();
        for positions in positions.chunks(AT_ONCE) {
            for event in &log::read_at(self.tx, self.client, positions).await? {
                let message = read_message(event);
                for observation in message.observations.iter().filter(|it| keys.contains(&it.key)) {
                    merged.entry(observation.key.clone()).or_default().absorb(observation, event.arrival(&message));
                }
            }
        }
        Ok(merged)
    }
}
