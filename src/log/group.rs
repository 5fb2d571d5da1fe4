//! Group commit: whatever is waiting when a transaction begins shares it, and its one fsync.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use sqlx::pool::PoolConnection;
use sqlx::{Connection, PgPool, Postgres};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout_at};

use super::{Appended, append};
use crate::event::NewEvent;

/// A group stops growing here, which bounds its memory and how long it holds a stream's lock.
const MAX_GROUP_EVENTS: usize = 2_000;
const MAX_GROUP_BYTES: usize = 8 << 20;
const MAX_WAITING: usize = 1_024;
/// A transaction costs as much as about twenty events. So when requests come together, a group waits
/// this long for as many as there were last time. A lone request never waits.
const LINGER: Duration = Duration::from_millis(4);

struct Request {
    events: Vec<NewEvent>,
    reply: oneshot::Sender<Result<Vec<Appended>>>,
}

/// A handle to the task that appends. The task ends when the last handle is dropped.
#[derive(Clone)]
pub struct Appender(mpsc::Sender<Request>);

impl Appender {
    pub fn start(pool: PgPool) -> Self {
        let (sender, receiver) = mpsc::channel(MAX_WAITING);
        tokio::spawn(serve(pool, receiver));
        Self(sender)
    }

    /// Returns once the events are on disk.
    pub async fn append(&self, events: Vec<NewEvent>) -> Result<Vec<Appended>> {
        let (reply, answer) = oneshot::channel();
        self.0.send(Request { events, reply }).await.ok().context("the log is closed")?;
        answer.await.context("the log is closed")?
    }
}

async fn serve(pool: PgPool, mut requests: mpsc::Receiver<Request>) {
    let (mut connection, mut expected) = (None, 0);
    loop {
        // The connection is kept from group to group, since the pool tests it on its way out and in.
        let first = match timeout_at(Instant::now() + LINGER, requests.recv()).await {
            Ok(first) => first,
            Err(_) => {
                (connection, expected) = (None, 0);
                requests.recv().await
            }
        };
        let Some(first) = first else { return };
        let (mut events, mut replies, mut bytes) = (Vec::new(), Vec::new(), 0);
        let (mut next, deadline) = (Some(first), Instant::now() + LINGER);
        while let Some(request) = next {
            bytes += request.events.iter().map(|event| event.body.len()).sum::<usize>();
            replies.push((request.reply, request.events.len()));
            events.extend(request.events);
            next = if events.len() >= MAX_GROUP_EVENTS || bytes >= MAX_GROUP_BYTES {
                None
            } else if replies.len() < expected {
                timeout_at(deadline, requests.recv()).await.ok().flatten()
            } else {
                requests.try_recv().ok()
            };
        }
        let mut outcomes = commit(&pool, &mut connection, &events).await.map(Vec::into_iter);
        expected = replies.len() + requests.len();
        for (reply, count) in replies {
            let answer = match &mut outcomes {
                Ok(outcomes) => Ok(outcomes.take(count).collect()),
                Err(error) => Err(anyhow!("cannot append to the log: {error:#}")),
            };
            // Whoever asked may have stopped waiting. Its events are stored all the same.
            let _ = reply.send(answer);
        }
    }
}

/// The connection is kept only if all went well.
async fn commit(
    pool: &PgPool,
    kept: &mut Option<PoolConnection<Postgres>>,
    events: &[NewEvent],
) -> Result<Vec<Appended>> {
    let mut connection = match kept.take() {
        Some(connection) => connection,
        None => pool.acquire().await?,
    };
    let mut tx = connection.begin().await?;
    let outcomes = append(&mut tx, events).await?;
    tx.commit().await?;
    *kept = Some(connection);
    Ok(outcomes)
}
