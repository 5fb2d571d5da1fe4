//! What a server does by itself, for as long as it runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::Context;
use crate::app::schedule::Schedule;
use crate::app::{self, App, SILENT};
use crate::intake::sync::{Circle, Failure};
use crate::model::Time;
use crate::projector;
use crate::web::Service;

/// Other processes append too, so the projector looks this often even if nothing woke it.
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Lets a page gather, so that booking does not compete with deliveries event by event.
const BOOKING_PAUSE: Duration = Duration::from_millis(200);
/// How often the views' copy of the queue is looked at.
const PUBLISH_EVERY: Duration = Duration::from_secs(3);
/// Clients being booked at once. Each takes two connections.
pub const MAX_BOOKING: usize = 4;
/// How often the clock and the waiting sends are looked at.
const REPORT_PAUSE: Duration = Duration::from_secs(2);
const REPORT_RETRY: Duration = Duration::from_secs(60);
const DATABASE_RETRY: Duration = Duration::from_secs(3);

pub async fn report(service: &Service, schedule: &Schedule) {
    let (app, mut done) = (&service.app, vec![None; service.clients.len()]);
    loop {
        let (due, mut pause) = (schedule.due(app, Time::now()), REPORT_PAUSE);
        for (client, done) in service.clients.iter().zip(&mut done) {
            let turn = async {
                let made = match due.filter(|_| *done != due) {
                    Some(due) => schedule.run(app, client, due).await,
                    None => Ok(None),
                };
                if let Ok(Some(dates)) = &made {
                    dates.iter().for_each(|date| tracing::info!(client, %date, "the nightly report is made"));
                    *done = due;
                }
                let failures = schedule.channels.send_due(&app.pool, client).await?;
                failures.iter().for_each(|reason| tracing::error!(client, reason, "a report was not sent; trying on"));
                made
            };
            if let Err(error) = turn.await {
                tracing::error!(
                    client,
                    reason = format!("{error:#}"),
                    "the nightly report failed; trying again in a minute"
                );
                pause = REPORT_RETRY;
            }
        }
        sleep(pause).await;
    }
}

pub async fn keep_database_up(context: &Context<'_>) {
    loop {
        sleep(BOOKING_PAUSE).await;
        if let Err(error) = context.database.revive().await {
            tracing::error!(reason = format!("{error:#}"), "the private database is down, and did not start");
            sleep(DATABASE_RETRY).await;
        }
    }
}

/// Each client is booked by itself, so that one's fault or rebuild holds up no other.
pub async fn project(service: &Arc<Service>, pool: sqlx::PgPool) {
    let app = App { pool, ..service.app.clone() };
    let (mut running, mut next_publish) = (BTreeMap::<String, JoinHandle<()>>::new(), Instant::now());
    loop {
        running.retain(|_, task| !task.is_finished());
        // A database that is down is logged by whatever needs it.
        let mut due: Vec<String> =
            projector::behind(&app.pool, &[]).await.unwrap_or_default().into_iter().map(|it| it.client).collect();
        let is_publishing = Instant::now() >= next_publish;
        if is_publishing {
            due.extend(service.clients.iter().cloned().chain(service.metrics.failing()));
            next_publish = Instant::now() + PUBLISH_EVERY;
        }
        // One that is failing is tried only that often.
        due.retain(|client| is_publishing || !service.metrics.failing().contains(client));
        for client in due {
            if running.len() < MAX_BOOKING && !running.contains_key(&client) {
                running.insert(client.clone(), app::apart(book(service.clone(), app.clone(), client, is_publishing)));
            }
        }
        sleep(BOOKING_PAUSE).await;
        let _ = timeout(LOOK_EVERY, service.appended.notified()).await;
    }
}

async fn book(service: Arc<Service>, app: App, client: String, is_publishing: bool) {
    let booked = if is_publishing {
        app.catch_up(std::slice::from_ref(&client), SILENT).await
    } else {
        app.book(&client, SILENT).await
    };
    match (service.metrics.note_booking(&client, booked.is_err()), booked) {
        (true, Err(error)) => {
            tracing::error!(client, reason = format!("{error:#}"), "the books cannot follow the log; trying on")
        }
        (true, Ok(())) => tracing::info!(client, "the books are up to date again"),
        (false, _) => {}
    }
}

pub async fn sync(context: &Context<'_>, service: &Service, circle: Option<Circle>, every: Duration) {
    let Some((circle, client)) = circle.zip(service.clients.first()) else { return std::future::pending().await };
    loop {
        let outcome = match context.sync(&circle, client, false, indicatif::ProgressBar::hidden()).run().await {
            Ok(None) => "left_to_another",
            Ok(Some(parts)) => {
                let failed: Vec<_> = parts
                    .iter()
                    .filter(|part| matches!(part.failure, Some(Failure::Refused(_))))
                    .map(|part| &part.name)
                    .collect();
                tracing::info!(stored = parts.iter().map(|part| part.stored).sum::<i64>(), ?failed, "synced");
                if failed.is_empty() { "done" } else { "partly_failed" }
            }
            Err(error) => {
                tracing::error!(reason = format!("{error:#}"), "the sync failed");
                "failed"
            }
        };
        service.metrics.sync(outcome);
        sleep(every).await;
    }
}
