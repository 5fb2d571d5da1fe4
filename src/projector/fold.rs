//! One page of events through the books.

use anyhow::Result;
use sqlx::PgConnection;

use super::cache::Cache;
use super::load::Wanted;
use super::pages::Page;
use crate::books::Step;
use crate::db::{Rows, row};
use crate::event::{EventKind, Message, StoredEvent, read_statement};
use crate::model::{Kind, Time};
use crate::reconcile::{self, Run};
use crate::sources::circle::Arrival;

/// One client's projection, inside a transaction that holds its checkpoint.
pub struct Projection<'p> {
    pub(super) tx: &'p mut PgConnection,
    pub(super) client: &'p str,
    pub(super) cache: &'p mut Cache,
    /// The latest position at which the checks' findings are kept for good.
    pub(super) mark: &'p mut i64,
    /// The position and line of the last journal row written.
    pub(super) last_line: (i64, i32),
}

row! {
    struct Reading<'r> in "readings" {
        position: i64,
        message_id: Option<&'r str>,
        topic: Option<&'r str>,
        kind: Option<Kind>,
        id: Option<&'r str>,
        status: Option<String>,
        sent_at: Option<Time>,
    }
}

pub fn step(event: &StoredEvent) -> Step {
    Step { position: event.position, batch: event.batch }
}

impl<'p> Projection<'p> {
    pub fn new(tx: &'p mut PgConnection, client: &'p str, cache: &'p mut Cache, mark: &'p mut i64) -> Self {
        Self { tx, client, cache, mark, last_line: (0, 0) }
    }

    pub(super) fn run(&mut self) -> Run<'_> {
        Run { tx: self.tx, client: self.client, mark: *self.mark }
    }

    /// The resources' rows are not written until `store`.
    pub async fn advance(&mut self, page: Page) -> Result<()> {
        if let Some(((first, _), (last, _))) = page.first().zip(page.last()) {
            self.count_batches(first.position, last.position).await?;
        }
        let (marks, mut messages) = (self.marks(&page).await?, Vec::with_capacity(page.len()));
        for (event, mut message) in page {
            if marks.binary_search(&(event.position - 1)).is_ok() {
                self.observe(&std::mem::take(&mut messages)).await?;
                self.store().await?;
                reconcile::run(self.tx, self.client, *self.mark).await?;
                *self.mark = event.position - 1;
            }
            let statements = match event.kind {
                EventKind::Statement => read_statement(&event)?
                    .map_err(|error| message.unreadable(None, error.to_string(), &event.body))
                    .ok(),
                _ => None,
            };
            let facts = std::mem::take(&mut message.facts);
            messages.push((step(&event), event.arrival(&message), message));
            // The other kinds read the tables, so all that came before must be written first.
            if !matches!(event.kind, EventKind::Notification | EventKind::Api | EventKind::Certificate)
                || !facts.is_empty()
            {
                self.observe(&std::mem::take(&mut messages)).await?;
                self.store().await?;
            }
            for (fact, fetched) in facts {
                self.take_fact(step(&event), fact, fetched).await?;
            }
            match (event.kind, statements) {
                (EventKind::Rates, _) => self.take_rates(&event).await?,
                (EventKind::Retraction, _) => self.retract(&event).await?,
                (EventKind::Erasure, _) => self.erase(&event).await?,
                (EventKind::Action, _) => self.act(&event).await?,
                (EventKind::Records, _) => self.take_records(&event).await?,
                (_, Some(statements)) => self.take_statements(&event, &statements).await?,
                _ => {}
            }
        }
        self.observe(&messages).await
    }

    /// The marks that these events follow, in order. One lies wherever a batch gives way to another,
    /// unless both are what Circle sent or answered, of which there is no end.
    async fn marks(&mut self, page: &Page) -> Result<Vec<i64>> {
        let ends = page.chunk_by(|a, b| a.0.batch == b.0.batch).map(|batch| batch[0].0.position - 1);
        let marks = sqlx::query_scalar(
            "SELECT last FROM unnest($2::bigint[]) AS last, LATERAL (
                SELECT count(DISTINCT batch) AS batches, bool_and(trust IN ('signed', 'api') AND kind IN ('notification', 'api', 'certificate')) AS is_live
                FROM events WHERE client = $1 AND position BETWEEN last AND last + 1) AS pair
             WHERE batches = 2 AND NOT is_live ORDER BY last",
        );
        Ok(marks.bind(self.client).bind(Vec::from_iter(ends)).fetch_all(&mut *self.tx).await?)
    }

    async fn count_batches(&mut self, first: i64, last: i64) -> Result<()> {
        let count = sqlx::query(
            "INSERT INTO batch_spans AS held (client, batch, events, first_position, last_position)
             SELECT client, batch, count(*), min(position), max(position) FROM events
             WHERE client = $1 AND position BETWEEN $2 AND $3 AND trust IN ('imported', 'api') GROUP BY client, batch
             ON CONFLICT (client, batch) DO UPDATE SET events = held.events + excluded.events, last_position = excluded.last_position",
        );
        count.bind(self.client).bind(first).bind(last).execute(&mut *self.tx).await?;
        Ok(())
    }

    async fn observe(&mut self, messages: &[(Step, Arrival, Message)]) -> Result<()> {
        if messages.is_empty() {
            return Ok(());
        }
        let mut wanted = Wanted::default();
        for observation in messages.iter().flat_map(|(.., message)| &message.observations) {
            wanted.add(self.cache, &observation.key, |field| observation.text(field));
            self.cache.bytes += observation.loose_bytes();
        }
        self.load(wanted).await?;

        let mut readings = Rows::default();
        for (step, arrival, message) in messages {
            self.cache.books.observe(&message.observations, *arrival, *step);
            self.book(*step).await?;
            let subject = message.observations.first();
            let reading = Reading {
                position: step.position,
                message_id: message.message_id.as_deref(),
                topic: message.topic.as_deref(),
                kind: subject.map(|it| it.key.kind),
                id: subject.map(|it| it.key.id.as_str()),
                status: subject.and_then(|it| Some(it.status.as_ref()?.to_string())),
                sent_at: message.sent,
            };
            readings.add(self.client, &reading);
        }
        readings.write(self.tx).await?;
        self.append_journal().await
    }
}
