//! A retraction: each resource that the batch observed is merged again from its other events.

use anyhow::Result;
use foldhash::{HashMap, HashSet};

use super::fold::{Projection, step};
use super::load::Wanted;
use crate::books::{Resource, Step};
use crate::event::{Retraction, StoredEvent, read_message};
use crate::log;
use crate::model::Key;
use crate::reconcile::Change;

const PAGE: i64 = 2_000;
/// Few enough events to hold in memory even if each is as large as a notification can be.
const AT_ONCE: usize = 64;

impl Projection<'_> {
    pub(super) async fn retract(&mut self, retraction: &StoredEvent) -> Result<()> {
        let Retraction { batch, .. } = retraction.written()?;
        sqlx::query(
            "UPDATE readings SET retracted_by = $3 WHERE client = $1 AND retracted_by IS NULL
             AND position = ANY (ARRAY(SELECT position FROM events WHERE client = $1 AND batch = $2 AND position < $3))",
        )
        .bind(self.client)
        .bind(batch)
        .bind(retraction.position)
        .execute(&mut *self.tx)
        .await?;

        self.retract_statements(retraction.position).await?;
        self.retract_records(retraction.position).await?;
        for table in ["reported_balances", "reported_credit", "master_wallets", "rates"] {
            let end = format!(
                "UPDATE {table} AS held SET last_position = $2 - 1 WHERE client = $1 AND EXISTS (
                    SELECT FROM readings WHERE client = $1 AND position = held.position AND retracted_by = $2)"
            );
            sqlx::query(sqlx::AssertSqlSafe(end))
                .bind(self.client)
                .bind(retraction.position)
                .execute(&mut *self.tx)
                .await?;
        }
        self.mark_dirty(Change::Terms).await?;

        let mut after = 0;
        loop {
            let mut page = log::read_batch(self.tx, self.client, batch, after, PAGE).await?;
            page.retain(|event| event.position < retraction.position);
            let Some(last) = page.last() else { return Ok(()) };
            after = last.position;
            self.restate(page, step(retraction)).await?;
        }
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
