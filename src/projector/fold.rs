//! One page of events through the books.

use anyhow::Result;
use sqlx::PgConnection;

use super::cache::Cache;
use super::dirty::Check;
use super::load::Wanted;
use super::pages::Page;
use crate::books::Step;
use crate::db::Rows;
use crate::event::{EventKind, Message, StoredEvent, read_statement};
use crate::sources::circle::Arrival;

/// One client's projection, inside a transaction that holds its checkpoint.
pub struct Projection<'p> {
    pub(super) tx: &'p mut PgConnection,
    pub(super) client: &'p str,
    pub(super) cache: &'p mut Cache,
    /// The position and line of the last journal row written.
    pub(super) last_line: (i64, i32),
}

pub fn step(event: &StoredEvent) -> Step {
    Step { position: event.position, batch: event.batch }
}

impl<'p> Projection<'p> {
    pub fn new(tx: &'p mut PgConnection, client: &'p str, cache: &'p mut Cache) -> Self {
        Self { tx, client, cache, last_line: (0, 0) }
    }

    /// The resources' rows are not written until `store`.
    pub async fn advance(&mut self, page: Page) -> Result<()> {
        if let Some(((first, _), (last, _))) = page.first().zip(page.last()) {
            self.count_batches(first.position, last.position).await?;
        }
        let mut messages = Vec::with_capacity(page.len());
        for (event, mut message) in page {
            let statements = match event.kind {
                EventKind::Statement => read_statement(&event)?
                    .map_err(|error| message.unreadable(None, error.to_string(), &event.body))
                    .ok(),
                _ => None,
            };
            let facts = std::mem::take(&mut message.facts);
            messages.push((step(&event), event.arrival(&message), message));
            // The other kinds read the tables, so all that came before must be written first.
            if !facts.is_empty()
                || !matches!(event.kind, EventKind::Notification | EventKind::Api | EventKind::Certificate)
            {
                self.observe(&std::mem::take(&mut messages)).await?;
                self.store().await?;
                self.mark_dirty(Check::Balances).await?;
            }
            for (fact, fetched) in facts {
                self.take_fact(step(&event), fact, fetched).await?;
            }
            match (event.kind, statements) {
                (EventKind::Retraction, _) => self.retract(&event).await?,
                (EventKind::Action, _) => self.act(&event).await?,
                (_, Some(statements)) => self.take_statements(event.position, &statements).await?,
                _ => {}
            }
        }
        self.observe(&messages).await
    }

    async fn count_batches(&mut self, first: i64, last: i64) -> Result<()> {
        let count = sqlx::query(
            "INSERT INTO batch_spans AS held SELECT client, batch, count(*), min(position), max(position) FROM events
             WHERE client = $1 AND position BETWEEN $2 AND $3 AND trust IN ('imported', 'api') GROUP BY client, batch
             ON CONFLICT (client, batch) DO UPDATE SET events = held.events + excluded.events, last_position = excluded.last_position",
        );
        count.bind(self.client).bind(first).bind(last).execute(&mut *self.tx).await?;
        Ok(())
    }

    async fn observe(&mut self, messages: &[(Step, Arrival, Message)]) -> Result<()> {
        let mut wanted = Wanted::default();
        for observation in messages.iter().flat_map(|(.., message)| &message.observations) {
            wanted.add(self.cache, &observation.key, |field| observation.text(field));
            self.cache.bytes += observation.loose_bytes();
        }
        self.load(wanted).await?;
        let mut readings = Rows::new("readings");
        for (step, arrival, message) in messages {
            self.cache.books.observe(&message.observations, *arrival, *step);
            self.settle(*step).await?;
            let subject = message.observations.first();
            readings
                .row()
                .put(self.client)
                .put(step.position)
                .put(message.message_id.as_deref())
                .put(message.topic.as_deref());
            readings.put(subject.map(|it| it.key.kind.as_str())).put(subject.map(|it| it.key.id.as_str()));
            readings
                .put(subject.and_then(|it| Some(it.status.as_ref()?.to_string())))
                .put(message.sent)
                .put(None::<i64>);
        }
        readings.write(self.tx).await?;
        self.append_journal().await
    }
}
