//! Books an import's events while the rest are still being appended, so that both cores work.

use std::collections::BTreeMap;

use anyhow::Result;
use sqlx::PgPool;
use tokio::sync::mpsc;

use crate::circle::Id;
use crate::event::{Message, StoredEvent};
use crate::projector::{self, PAGE, Page};

/// Takes committed events with what they say, which saves reading and decoding them a second time.
pub async fn book(pool: PgPool, mut appended: mpsc::Receiver<Vec<(Id, StoredEvent, Message)>>) -> Result<()> {
    let mut open = true;
    while open {
        let (mut pages, mut count) = (BTreeMap::<Id, Page>::new(), 0);
        while count < PAGE as usize {
            let Some(events) = appended.recv().await else {
                open = false;
                break;
            };
            // A chunk is bounded in bytes, so counting it as at least half full bounds a page's memory.
            count += events.len().max(super::import::CHUNK_EVENTS / 2);
            events
                .into_iter()
                .for_each(|(client, event, message)| pages.entry(client).or_default().push((event, message)));
        }
        for (client, page) in pages {
            projector::offer(&pool, &client, page).await?;
        }
    }
    Ok(())
}
