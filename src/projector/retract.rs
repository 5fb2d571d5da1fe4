//! A retraction: each resource that the batch observed is merged again from its other events.

use anyhow::Result;
use foldhash::{HashMap, HashSet};

use super::fold::{Projection, step};
use crate::books::Resource;
use crate::circle::Key;
use crate::event::{Retraction, StoredEvent, read_message};
use crate::log;

const PAGE: i64 = 2_000;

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

        for table in ["statements", "statement_lines", "reported_balances", "master_wallets"] {
            let delete = format!(
                "DELETE FROM {table} AS held WHERE client = $1 AND EXISTS (
                    SELECT FROM readings WHERE client = $1 AND position = held.position AND retracted_by = $2)"
            );
            sqlx::query(sqlx::AssertSqlSafe(delete))
                .bind(self.client)
                .bind(retraction.position)
                .execute(&mut *self.tx)
                .await?;
        }
        self.bank_is_due().await?;

        let mut after = 0;
        loop {
            let mut page = log::read_batch(self.tx, self.client, batch, after, PAGE).await?;
            page.retain(|event| event.position < retraction.position);
            let Some(last) = page.last() else { return Ok(()) };
            after = last.position;
            let observed: Vec<Vec<Key>> = page
                .iter()
                .map(|event| read_message(event).observations.into_iter().map(|it| it.key).collect())
                .collect();
            drop(page);

            let keys: HashSet<&Key> = observed.iter().flatten().collect();
            let work = self.load(keys.iter().map(|key| key.id.clone()).collect()).await?;
            let positions =
                keys.iter().filter_map(|key| work.books.entry(key)).flat_map(|entry| entry.events.clone()).collect();
            let remaining = self.merge_again(&keys, positions).await?;

            // What remains may name relatives that the retracted observations had outranked.
            let named = remaining.values().flat_map(Resource::named_ids).chain(keys.iter().map(|key| &key.id));
            let mut work = self.load(named.cloned().collect()).await?;
            for keys in &observed {
                let restated = keys.iter().map(|key| (key.clone(), remaining.get(key).cloned().unwrap_or_default()));
                work.books.restate(restated.collect(), step(retraction));
            }
            self.store(work).await?;
        }
    }

    /// Merges the observations of `keys` among those events at `positions` that still stand.
    async fn merge_again(&mut self, keys: &HashSet<&Key>, positions: Vec<i64>) -> Result<HashMap<Key, Resource>> {
        let standing = "SELECT position FROM readings WHERE client = $1 AND position = ANY ($2) AND retracted_by IS NULL ORDER BY position";
        let mut positions: Vec<i64> =
            sqlx::query_scalar(standing).bind(self.client).bind(positions).fetch_all(&mut *self.tx).await?;
        let mut merged: HashMap<Key, Resource> = HashMap::default();
        while !positions.is_empty() {
            let events = log::read_at(self.tx, self.client, &positions).await?;
            let read = events.last().map_or(i64::MAX, |event| event.position);
            positions.retain(|position| *position > read);
            for event in &events {
                let message = read_message(event);
                for observation in message.observations.iter().filter(|it| keys.contains(&it.key)) {
                    merged.entry(observation.key.clone()).or_default().absorb(observation, event.arrival(&message));
                }
            }
        }
        Ok(merged)
    }
}
