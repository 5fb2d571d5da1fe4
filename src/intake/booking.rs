//! Books an import's events while the rest are still being appended, so that both cores work.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use sqlx::PgPool;
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::event::{Message, StoredEvent};
use crate::model::Id;
use crate::projector::{self, PAGE, Page, Transaction};

/// A chunk is bounded in bytes, so this bounds a page's memory.
const CHUNKS_A_PAGE: usize = PAGE as usize / super::import::CHUNK_EVENTS;
/// Other commands wait for an open transaction, so an input that stalls must not keep it open.
const MAX_IDLE: Duration = Duration::from_secs(1);

type Chunk = Vec<(Id, StoredEvent, Message)>;

/// Takes committed events with what they say, which saves reading and decoding them a second time.
pub async fn book(pool: PgPool, mut appended: mpsc::Receiver<Chunk>) -> Result<()> {
    let (mut open, mut is_last) = (None::<Transaction>, false);
    while !is_last {
        let mut chunks = Vec::new();
        let gather = async {
            while chunks.len() < CHUNKS_A_PAGE && !is_last {
                match appended.recv().await {
                    Some(chunk) => chunks.push(chunk),
                    None => is_last = true,
                }
            }
        };
        let has_stalled = timeout(MAX_IDLE, gather).await.is_err();
        let mut pages = BTreeMap::<Id, Page>::new();
        for (client, event, message) in chunks.into_iter().flatten() {
            pages.entry(client).or_default().push((event, message));
        }
        let is_idle = has_stalled || pages.is_empty();
        for (client, page) in pages {
            open = offer(&pool, open, &client, page).await?;
        }
        if let Some(transaction) = open.take_if(|transaction| is_last || is_idle || transaction.is_over()) {
            transaction.commit().await?;
        }
    }
    Ok(())
}

/// Folds a page if it comes next, and otherwise has the log read as usual. Gives the transaction that is then open.
async fn offer(pool: &PgPool, mut open: Option<Transaction>, client: &str, page: Page) -> Result<Option<Transaction>> {
    if let Some(other) = open.take_if(|transaction| transaction.client() != client) {
        other.commit().await?;
    }
    let mut transaction = match open {
        Some(transaction) => transaction,
        None => Transaction::open(pool, client).await?,
    };
    if transaction.continues_with(&page) {
        transaction.fold(page).await?;
        return Ok(Some(transaction));
    }
    transaction.commit().await?;
    projector::follow(pool, &[client.to_owned()], PAGE, &|_, _| ()).await?;
    Ok(None)
}
