//! One transaction of the projector: pages are folded until memory is full, and then written.

use anyhow::Result;
use sqlx::PgPool;

use super::Page;
use super::cache::Cache;
use super::checkpoint::Checkpoint;
use super::fold::Projection;
use crate::db::Tx;

/// Other commands wait for the checkpoint's lock, so a transaction ends even if memory is not full.
const MAX_PAGES: usize = 25;

/// What a crash loses is simply projected again, so the commit need not wait for the disk.
const BEGIN: &str = "BEGIN; SET LOCAL synchronous_commit = off";

pub struct Transaction {
    tx: Tx,
    pub(super) checkpoint: Checkpoint,
    /// Why the books must be made again before they can go on, if they must.
    pub(super) rebuild_for: Option<&'static str>,
    client: String,
    cache: Cache,
    pages: usize,
}

impl Transaction {
    /// Waits for any other projector of this client.
    pub async fn open(pool: &PgPool, client: &str) -> Result<Self> {
        let mut tx = pool.begin_with(BEGIN).await?;
        let checkpoint = Checkpoint::lock(&mut tx, client).await?;
        let rebuild_for = checkpoint.rebuild_for(&mut tx, client).await?;
        Ok(Self {
            tx,
            checkpoint,
            rebuild_for,
            client: client.to_owned(),
            cache: Cache::at(checkpoint.position),
            pages: 0,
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
        (self.checkpoint.position, self.pages) = (self.checkpoint.position + page.len() as i64, self.pages + 1);
        self.projection().advance(page).await
    }

    fn projection(&mut self) -> Projection<'_> {
        Projection::new(&mut self.tx, &self.client, &mut self.cache, &mut self.checkpoint.mark)
    }

    pub fn is_over(&self) -> bool {
        self.pages >= MAX_PAGES || self.cache.is_full()
    }

    /// Leaves the checks to whoever next catches up.
    pub async fn commit(mut self) -> Result<()> {
        if self.pages > 0 {
            self.projection().store().await?;
            self.cache.due.save(&mut self.tx, &self.client).await?;
            self.checkpoint.save(&mut self.tx, &self.client).await?;
        }
        Ok(self.tx.commit().await?)
    }

    /// So that no reader finds the checks behind the books.
    pub(super) async fn check_and_commit(mut self) -> Result<()> {
        self.projection().store().await?;
        self.checkpoint.check(&mut self.tx, &self.client, self.cache.due).await?;
        Ok(self.tx.commit().await?)
    }
}
