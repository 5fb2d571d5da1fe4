//! One transaction of the projector: pages are folded until memory is full, and then written.

use anyhow::Result;
use sqlx::PgPool;

use super::cache::Cache;
use super::fold::Projection;
use super::{Page, lock, save};
use crate::books::RULES_VERSION;
use crate::db::Tx;

/// Other commands wait for the checkpoint's lock, so a transaction ends even if memory is not full.
const MAX_PAGES: usize = 25;
/// What a crash loses is simply projected again, so the commit need not wait for the disk.
const BEGIN: &str = "BEGIN; SET LOCAL synchronous_commit = off";

pub struct Transaction {
    pub(super) tx: Tx,
    pub(super) rules: i32,
    pub(super) position: i64,
    client: String,
    cache: Cache,
    pages: usize,
}

impl Transaction {
    /// Waits for any other projector of this client.
    pub async fn open(pool: &PgPool, client: &str) -> Result<Self> {
        let mut tx = pool.begin_with(BEGIN).await?;
        let (rules, position) = lock(&mut tx, client).await?;
        Ok(Self { tx, rules, position, client: client.to_owned(), cache: Cache::at(position), pages: 0 })
    }

    pub fn client(&self) -> &str {
        &self.client
    }

    /// Whether these are just the events that come next. Another writer or projector may have got in between.
    pub fn continues_with(&self, page: &Page) -> bool {
        self.rules == RULES_VERSION
            && page.iter().zip(self.position + 1..).all(|((event, _), next)| event.position == next)
    }

    pub async fn fold(&mut self, page: Page) -> Result<()> {
        (self.position, self.pages) = (self.position + page.len() as i64, self.pages + 1);
        Projection::new(&mut self.tx, &self.client, &mut self.cache).advance(page).await
    }

    pub fn is_over(&self) -> bool {
        self.pages >= MAX_PAGES || self.cache.is_full()
    }

    pub async fn commit(mut self) -> Result<()> {
        if self.pages > 0 {
            Projection::new(&mut self.tx, &self.client, &mut self.cache).store().await?;
            save(&mut self.tx, &self.client, self.position).await?;
        }
        Ok(self.tx.commit().await?)
    }
}
