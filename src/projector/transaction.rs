//! One transaction of the projector: pages are folded, and then checked and written.

use anyhow::Result;
use sqlx::PgConnection;
use sqlx::PgPool;

use super::Page;
use super::cache::Cache;
use super::checkpoint::Checkpoint;
use super::fold::Progress;
use super::fold::Projection;
use crate::db::{Session, WriteBehind};
use crate::event::{NewEvent, read_message};
use crate::log;
use crate::model::Refusal;
use crate::reconcile::Runner;

/// An import's transaction ends after so many events, or after as many as went before it. Its end rewrites findings that a later
/// one may change again, so ever longer ones keep that work linear.
const MIN_EVENTS: i64 = 250_000;

/// What a crash loses is simply projected again, so the commit need not wait for the disk.
const BEGIN: &str = "BEGIN; SET LOCAL synchronous_commit = off";

/// A rehearsal's events come after this position, which no log reaches. Two indexes in the migrations have the same number.
pub const REHEARSAL: i64 = 1 << 40;

/// The books as they would be after some events. It can only be read, and dropping it leaves no trace.
pub struct Rehearsed(WriteBehind);

impl Rehearsed {
    pub async fn connection(&mut self) -> Result<&mut PgConnection> {
        self.0.ready().await
    }

    /// Lets the client's books go on at once.
    pub async fn end(self) -> Result<()> {
        self.0.abandon().await
    }
}

pub struct Transaction {
    tx: WriteBehind,
    pub(super) checkpoint: Checkpoint,
    /// Why the books must be made again before they can go on, if they must.
    pub(super) rebuild_for: Option<&'static str>,
    client: String,
    cache: Cache,
    runner: Runner,
    progress: Progress,
}

impl Transaction {
    /// Waits for any other projector of this client.
    pub async fn open(pool: &PgPool, client: &str) -> Result<Self> {
        let mut tx = pool.begin_with(BEGIN).await?;
        let checkpoint = Checkpoint::lock(&mut tx, client).await?;
        let rebuild_for = checkpoint.rebuild_for(&mut tx, client).await?;
        let start = checkpoint.position;
        let runner = Runner::open(&mut tx, client, start, checkpoint.mark).await?;
        Ok(Self {
            tx: WriteBehind::new(Session::Transaction(tx)),
            checkpoint,
            rebuild_for,
            client: client.to_owned(),
            cache: Cache::at(start),
            runner,
            progress: Progress { start, ..Progress::default() },
        })
    }

    pub fn client(&self) -> &str {
        &self.client
    }

    /// Whether these are just the events that come next. Another writer or projector may have got in between.
    pub fn continues_with(&self, page: &Page) -> bool {
        self.rebuild_for.is_none()
            && page.iter().zip(self.checkpoint.position + 1..).all(|((event, _), next)| event.position == next)
    }

    pub async fn fold(&mut self, page: Page) -> Result<()> {
        self.checkpoint.position += page.len() as i64;
        self.projection().advance(page).await
    }

    /// The books so far, and their position.
    pub async fn books(&mut self) -> Result<(&mut PgConnection, i64)> {
        Ok((self.tx.ready().await?, self.checkpoint.position))
    }

    /// Books and checks events that are not in the log, by the same rules as those that are.
    pub async fn rehearse(mut self, events: &[NewEvent]) -> Result<Rehearsed> {
        if self.rebuild_for.is_some() {
            anyhow::bail!(Refusal::Conflict(
                "the books are being made again, so nothing was done; repeat it".to_owned()
            ));
        }
        let last = REHEARSAL + events.len() as i64;
        let tx = self.tx.ready().await?;
        log::imagine(tx, REHEARSAL, events).await?;
        let stored = log::read_at(tx, &self.client, &Vec::from_iter(REHEARSAL + 1..=last)).await?;
        let page = stored.into_iter().map(|event| {
            let message = read_message(&event);
            (event, message)
        });
        self.runner.set_mark(REHEARSAL);
        self.projection().advance(page.collect()).await?;
        self.projection().finish(last).await?;
        Ok(Rehearsed(self.tx))
    }

    fn projection(&mut self) -> Projection<'_> {
        Projection::new(&mut self.tx, &self.client, &mut self.cache, &mut self.runner, &mut self.progress)
    }

    pub fn is_over(&self) -> bool {
        self.checkpoint.position - self.progress.start >= MIN_EVENTS.max(self.progress.start)
    }

    /// It must have reached the end of an append. No reader ever finds the checks behind the books.
    pub async fn commit(mut self) -> Result<()> {
        if self.checkpoint.position > self.progress.start {
            let position = self.checkpoint.position;
            self.projection().finish(position).await?;
            self.checkpoint.mark = self.runner.mark();
            let tx = self.tx.ready().await?;
            self.checkpoint.save(tx, &self.client).await?;
            super::tell_planner(tx, position - self.progress.start, position).await?;
        }
        self.tx.finish().await
    }
}
