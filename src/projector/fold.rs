//! One page of events through the books.

use anyhow::Result;
use uuid::Uuid;

use super::cache::Cache;
use super::load::Wanted;
use super::pages::Page;
use crate::books::Step;
use crate::db::{Rows, WriteBehind, arguments, row};
use crate::event::{EventKind, Message, StoredEvent, Trust, read_statement};
use crate::log;
use crate::model::{Kind, Time};
use crate::reconcile::Runner;
use crate::sources::circle::Arrival;

/// One client's projection, inside a transaction that holds its checkpoint.
pub struct Projection<'p> {
    pub(super) tx: &'p mut WriteBehind,
    pub(super) client: &'p str,
    pub(super) cache: &'p mut Cache,
    pub(super) runner: &'p mut Runner,
    pub(super) progress: &'p mut Progress,
}

/// How far one run of the projector has got.
#[derive(Default)]
pub struct Progress {
    /// The position after which it began.
    pub start: i64,
    /// The position and line of the last journal row written.
    pub last_line: (i64, i32),
    /// Once it has been looked for.
    pub allocation_start: Option<i64>,
}

/// What lies between an event and the one before it.
#[derive(Clone, Copy, PartialEq)]
enum Gap {
    None,
    /// The end of an append of Circle's messages.
    Append,
    /// The end of any other append, which may have changed the checks' terms.
    OtherAppend,
    /// One batch gives way to another, and not both are live. The findings that stand here are kept for good.
    Mark,
}

impl Gap {
    fn between(last: &StoredEvent, next: &StoredEvent) -> Self {
        match () {
            _ if last.batch != next.batch && !(last.is_live() && next.is_live()) => Self::Mark,
            _ if last.recorded == next.recorded => Self::None,
            _ if last.kind.is_circles() => Self::Append,
            _ => Self::OtherAppend,
        }
    }
}

/// A message that waits to be booked with those around it.
struct Waiting {
    step: Step,
    arrival: Arrival,
    message: Message,
    gap: Gap,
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
    pub fn new(
        tx: &'p mut WriteBehind,
        client: &'p str,
        cache: &'p mut Cache,
        runner: &'p mut Runner,
        progress: &'p mut Progress,
    ) -> Self {
        Self { tx, client, cache, runner, progress }
    }

    /// Checks the books, and writes all that is in memory. An append must end at this position.
    pub async fn finish(&mut self, position: i64) -> Result<()> {
        self.end_append(position).await?;
        self.store().await?;
        self.runner.run(self.tx)?;
        self.runner.save(self.tx)
    }

    /// Much is left in memory, until `finish`.
    pub async fn advance(&mut self, page: Page) -> Result<()> {
        self.count_batches(&page).await?;
        let gaps = self.gaps(&page).await?;
        let mut messages = Vec::with_capacity(page.len());
        for ((event, mut message), mut gap) in page.into_iter().zip(gaps) {
            if matches!(gap, Gap::Mark | Gap::OtherAppend) {
                self.observe(std::mem::take(&mut messages)).await?;
                self.end_append(event.position - 1).await?;
            }
            if gap == Gap::Mark {
                self.runner.run(self.tx)?;
                self.runner.set_mark(event.position - 1);
            }
            if let Some(wallet) = self.new_master(&message).await? {
                self.observe(std::mem::take(&mut messages)).await?;
                if gap == Gap::Append {
                    self.end_append(event.position - 1).await?;
                }
                self.name_master(wallet, step(&event)).await?;
                gap = Gap::None;
            }
            let statements = match event.kind {
                EventKind::Statement => read_statement(&event)?
                    .map_err(|error| message.unreadable(None, error.to_string(), &event.body))
                    .ok(),
                _ => None,
            };
            messages.push(Waiting { step: step(&event), arrival: event.arrival(&message), message, gap });
            if !event.kind.is_circles() {
                self.observe(std::mem::take(&mut messages)).await?;
            }
            match (event.kind, statements) {
                (EventKind::Report, _) => self.take_report(&event).await?,
                (EventKind::Rates, _) => self.take_rates(&event).await?,
                (EventKind::Chain, _) => self.take_chain(&event).await?,
                (EventKind::Retraction, _) => self.retract(&event).await?,
                (EventKind::Erasure, _) => self.erase(&event).await?,
                (EventKind::Action, _) => self.act(&event).await?,
                (EventKind::Records, _) => self.take_records(&event).await?,
                (_, Some(statements)) => self.take_statements(&event, &statements).await?,
                _ => {}
            }
        }
        self.observe(messages).await?;
        if self.cache.is_full(self.runner.bytes()) {
            self.store().await?;
        }
        self.runner.rest(self.tx)
    }

    /// The gap before each event.
    async fn gaps(&mut self, page: &Page) -> Result<Vec<Gap>> {
        let before = Vec::from_iter(page.first().map(|(first, _)| first.position - 1));
        let before = log::read_at(self.tx.ready().await?, self.client, &before).await?;
        let mut last = before.first();
        Ok(page
            .iter()
            .map(|(event, _)| last.replace(event).map_or(Gap::None, |last| Gap::between(last, event)))
            .collect())
    }

    async fn count_batches(&mut self, page: &Page) -> Result<()> {
        let counted = page.iter().filter(|(event, _)| matches!(event.trust, Trust::Imported | Trust::Api));
        let (batches, positions): (Vec<Uuid>, Vec<i64>) = counted.map(|(it, _)| (it.batch, it.position)).unzip();
        if !batches.is_empty() {
            let count = "INSERT INTO batch_spans AS held (client, batch, events, first_position, last_position)
                SELECT $1, batch, count(*), min(position), max(position) FROM unnest($2::uuid[], $3::bigint[]) AS e (batch, position) GROUP BY batch
                ON CONFLICT (client, batch) DO UPDATE SET events = held.events + excluded.events, last_position = excluded.last_position";
            self.tx.execute(count, arguments![self.client, batches, positions]);
        }
        Ok(())
    }

    async fn observe(&mut self, messages: Vec<Waiting>) -> Result<()> {
        if messages.is_empty() {
            return Ok(());
        }
        let mut wanted = Wanted::default();
        for observation in messages.iter().flat_map(|it| &it.message.observations) {
            wanted.add(self.cache, &observation.key, |field| observation.text(field));
            self.cache.bytes += observation.loose_bytes();
            if observation.key.kind == Kind::Draw {
                self.cache.draws.insert(observation.key.clone());
            }
        }
        self.load(wanted).await?;

        let (mut readings, mut journal) = (Rows::default(), Rows::default());
        for Waiting { step, arrival, message, gap } in &messages {
            if *gap == Gap::Append {
                self.allocate(step.position - 1, &mut journal).await?;
            }
            self.cache.books.observe(&message.observations, *arrival, *step);
            self.place_draws(message.observations.iter().map(|it| &it.key).filter(|key| key.kind == Kind::Draw))
                .await?;
            self.book(*step).await?;
            self.drain_journal(&mut journal);
            for (fact, fetched) in &message.facts {
                self.take_fact(*step, fact, *fetched).await?;
            }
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
        self.tx.copy(readings).await?;
        // The journal's rows never change, so nothing is gained by holding them back.
        self.tx.copy(journal).await?;
        self.write_balances().await
    }
}
