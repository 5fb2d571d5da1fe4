//! Reads one page of the log, and decodes another, while a third is being booked.

use anyhow::{Context, Result, ensure};
use sqlx::PgPool;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_blocking};

use crate::event::{EventKind, Message, StoredEvent, read_message};
use crate::log;
use crate::model::Damage;

/// Events at consecutive positions, each with what it says. A notification's body is let go.
pub type Page = Vec<(StoredEvent, Message)>;

/// It reads on a connection of its own, which is safe because only an erasure changes an event, and
/// the projector reads that event again when it comes to the erasure.
pub struct Pages {
    /// The position of the last event handed out.
    pub after: i64,
    pages: mpsc::Receiver<Result<JoinHandle<Page>>>,
}

impl Pages {
    pub fn start(pool: &PgPool, client: &str, after: i64, head: i64, size: i64) -> Self {
        let (sender, pages) = mpsc::channel(2);
        let (pool, client) = (pool.clone(), client.to_owned());
        tokio::spawn(async move {
            let mut after = after;
            while after < head
                && let Ok(slot) = sender.reserve().await
            {
                let events = read(&pool, &client, after, head.min(after + size)).await;
                after = events.as_ref().map_or(head, |events| after + events.len() as i64);
                // Off the runtime's threads, which the appender and the projector's writes need meanwhile.
                let start_decoding = |events: Vec<_>| spawn_blocking(|| events.into_iter().map(decode).collect());
                slot.send(events.map(start_decoding));
            }
        });
        Self { after, pages }
    }

    pub async fn next(&mut self) -> Result<Page> {
        let decoding = self.pages.recv().await.context("the log's reader stopped")??;
        let page = decoding.await?;
        self.after += page.len() as i64;
        Ok(page)
    }
}

async fn read(pool: &PgPool, client: &str, after: i64, last: i64) -> Result<Vec<StoredEvent>> {
    let events = log::read_from(&mut *pool.acquire().await?, client, after, last).await?;
    let gapless = events.iter().zip(after + 1..).take_while(|(event, next)| event.position == *next).count();
    ensure!(
        gapless > 0 && gapless == events.len(),
        Damage(format!(
            "the log of {client} has no event at position {}; run `tieout verify`",
            after + gapless as i64 + 1
        ))
    );
    Ok(events)
}

fn decode(mut event: StoredEvent) -> (StoredEvent, Message) {
    let message = read_message(&event);
    if event.kind == EventKind::Notification {
        event.body = Vec::new();
    }
    (event, message)
}
