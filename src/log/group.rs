//! Group commit: whatever is waiting when a transaction begins shares it, and its one fsync.

use anyhow::{Context, Result, anyhow};
use sqlx::PgPool;
use tokio::sync::{mpsc, oneshot};

use super::{Appended, commit};
use crate::event::NewEvent;

/// A group stops growing here, which bounds its memory and how long it holds a stream's lock.
const MAX_GROUP_EVENTS: usize = 2_000;
const MAX_GROUP_BYTES: usize = 8 << 20;
const MAX_WAITING: usize = 1_024;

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
    while let Some(first) = requests.recv().await {
        let (mut events, mut replies, mut bytes) = (Vec::new(), Vec::new(), 0);
        let mut next = Some(first);
        while let Some(request) = next {
            bytes += request.events.iter().map(|event| event.body.len()).sum::<usize>();
            replies.push((request.reply, request.events.len()));
            events.extend(request.events);
            let has_room = events.len() < MAX_GROUP_EVENTS && bytes < MAX_GROUP_BYTES;
            next = has_room.then(|| requests.try_recv().ok()).flatten();
        }
        let mut outcomes = commit(&pool, &events).await.map(Vec::into_iter);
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
