//! A retraction: each resource that the batch observed is merged again from its other events.

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use sqlx::AssertSqlSafe;

use super::fold::{Projection, step};
use super::load::Wanted;
use crate::books::{Resource, Step};
use crate::db::arguments;
use crate::event::EventKind::{self, Api, Notification, Rates, Records, Statement};
use crate::event::{Place, Repeats};
use crate::event::{Retraction, StoredEvent, read_message};
use crate::log;
use crate::model::Key;
use crate::reconcile::facts::{Change, ReportedBalance, ReportedCredit, StoredRate};

const PAGE: usize = 2_000;
/// Few enough events to hold in memory even if each is as large as a notification can be.
const AT_ONCE: usize = 64;

impl Projection<'_> {
    pub(super) async fn retract(&mut self, retraction: &StoredEvent) -> Result<()> {
        let Retraction { batch, .. } = retraction.written()?;
        self.store().await?;
        self.runner.doubt_terms();
        let note = "UPDATE batch_spans SET retracted_by = $3 WHERE client = $1 AND batch = $2 AND retracted_by IS NULL";
        self.tx.execute(note, arguments![self.client, batch, retraction.position]);
        let (mut events, kept) = self.unowned(retraction.position).await?;
        let is_kept = |position: i64| kept.binary_search_by_key(&position, |place| place.position).is_ok();
        let gone = Vec::from_iter(events.iter().map(|it| it.0).filter(|position| !is_kept(*position)));
        let note = "UPDATE readings SET retracted_by = $3 WHERE client = $1 AND position = ANY ($2)";
        self.tx.execute(note, arguments![self.client, gone, retraction.position]);
        events.retain(|(position, kind)| matches!(kind, Records | Rates) || !is_kept(*position));
        let of = |kinds: &[EventKind]| Vec::from_iter(events.iter().filter(|it| kinds.contains(&it.1)).map(|it| it.0));
        let kept_rows =
            Vec::from_iter(kept.iter().filter_map(|place| Some(place.position << 16 | i64::from(place.row?))));
        if let files @ [_, ..] = &of(&[Statement])[..] {
            self.retract_statements(files).await?;
        }
        if let files @ [_, ..] = &of(&[Records])[..] {
            self.retract_records(files, &kept_rows).await?;
        }
        if let files @ [_, ..] = &of(&[Rates])[..] {
            self.retract_rates(files, &kept_rows, retraction.position).await?;
        }
        if let readings @ [_, ..] = &of(&[EventKind::Chain])[..] {
            self.retract_chain(readings, retraction.position).await?;
        }
        if let sources @ [_, ..] = &of(&[Api, Statement])[..] {
            self.retract_figures(sources, retraction.position).await?;
        }
        let mut rest = &of(&[Notification, Api, Statement])[..];
        while !rest.is_empty() {
            let page = log::read_among(self.tx.ready().await?, self.client, &rest[..rest.len().min(PAGE)]).await?;
            rest = &rest[page.len().max(1)..];
            self.restate(page, step(retraction)).await?;
        }
        self.place_draws_of(None, step(retraction)).await?;
        self.restore_lone_copies(step(retraction)).await
    }

    /// The events that still stand though their own batch is retracted, and the places among them that a standing file
    /// repeats. Both are in order.
    async fn unowned(&mut self, retraction: i64) -> Result<(Vec<(i64, EventKind)>, Vec<Place>)> {
        let retracted = sqlx::query_as(
            "SELECT batch, retracted_by FROM batch_spans WHERE client = $1 AND retracted_by IS NOT NULL",
        );
        let retracted: Vec<(uuid::Uuid, i64)> = retracted.bind(self.client).fetch_all(self.tx.ready().await?).await?;
        let mut events = Vec::new();
        for (batch, retracted_by) in &retracted {
            events.append(&mut log::batch(self.tx.ready().await?, self.client, *batch, *retracted_by).await?);
        }
        let standing = "SELECT position FROM readings WHERE client = $1 AND position = ANY ($2) AND retracted_by IS NULL ORDER BY position";
        let standing =
            sqlx::query_scalar_with(standing, arguments![self.client, Vec::from_iter(events.iter().map(|it| it.0))]);
        let standing: Vec<i64> = standing.fetch_all(self.tx.ready().await?).await?;
        events.retain(|(position, _)| standing.binary_search(position).is_ok());
        events.sort_unstable_by_key(|(position, _)| *position);

        let notes = "SELECT position FROM events WHERE client = $1 AND kind = 'repeats' AND position < $2 AND batch <> ALL ($3)";
        let batches = Vec::from_iter(retracted.iter().map(|(batch, _)| *batch));
        let notes: Vec<i64> = sqlx::query_scalar_with(notes, arguments![self.client, retraction, batches])
            .fetch_all(self.tx.ready().await?)
            .await?;
        let mut kept = std::collections::BTreeSet::new();
        for positions in notes.chunks(AT_ONCE) {
            for note in log::read_at(self.tx.ready().await?, self.client, positions).await? {
                kept.extend(note.written::<Repeats>()?.among(&standing));
            }
        }
        Ok((events, Vec::from_iter(kept)))
    }

    /// A row that is `kept` is named by its event's position, shifted by 16 bits, and its ordinal.
    async fn retract_rates(&mut self, files: &[i64], kept: &[i64], retraction: i64) -> Result<()> {
        let end = "UPDATE rates SET last_position = $4 - 1
            WHERE client = $1 AND position = ANY ($2) AND last_position IS NULL AND (position << 16 | ordinal) <> ALL ($3) RETURNING *";
        self.tell_rows::<StoredRate>(Change::Goes, end, arguments![self.client, files, kept, retraction])
            .await
            .map(drop)
    }

    /// Ends the balances, credit and names of the master wallet that these events gave.
    async fn retract_figures(&mut self, sources: &[i64], retraction: i64) -> Result<()> {
        let end = |table: &str| {
            AssertSqlSafe(format!(
                "UPDATE {table} SET last_position = $3 - 1 WHERE client = $1 AND position = ANY ($2) RETURNING *"
            ))
        };
        let arguments = arguments![self.client, sources, retraction];
        sqlx::query_with(end("master_wallets"), arguments.clone()).execute(self.tx.ready().await?).await?;
        self.tell_rows::<ReportedCredit>(Change::Goes, end("reported_credit"), arguments.clone()).await?;
        self.tell_rows::<ReportedBalance>(Change::Goes, end("reported_balances"), arguments).await.map(drop)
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
            sqlx::query_scalar(standing).bind(self.client).bind(positions).fetch_all(self.tx.ready().await?).await?;
        let mut merged: HashMap<Key, Resource> = HashMap::default();
        for positions in positions.chunks(AT_ONCE) {
            for event in &log::read_at(self.tx.ready().await?, self.client, positions).await? {
                let message = read_message(event);
                for observation in message.observations.iter().filter(|it| keys.contains(&it.key)) {
                    merged.entry(observation.key.clone()).or_default().absorb(observation, event.arrival(&message));
                }
            }
        }
        Ok(merged)
    }
}
