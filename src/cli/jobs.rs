//! What a server does by itself, for as long as it runs.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};

use super::Context;
use crate::app::alerts::Alerts;
use crate::app::inbox::Inbox;
use crate::app::schedule::Schedule;
use crate::app::send::queue::with_sends_due;
use crate::app::{App, SILENT};
use crate::intake::chain::{ChainSync, Nodes};
use crate::intake::sync::{Circle, Outcome, Synced};
use crate::model::Policy;
use crate::model::Time;
use crate::projector;
use crate::web::Service;

/// Other processes append too, so the projector looks this often even if nothing woke it.
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// The ECB publishes once a day, at about 16:00 in Frankfurt.
const RATES_EVERY: Duration = Duration::from_secs(2 * 60 * 60);
/// Lets a page gather, so that booking does not compete with deliveries event by event.
const BOOKING_PAUSE: Duration = Duration::from_millis(200);
/// How often the views' copy of the queue is looked at.
const PUBLISH_EVERY: Duration = Duration::from_secs(3);
/// So many copies that only the clock has left behind are made again each time, so that an idle server stays idle with any
/// number of clients. Up to 60, each is made every minute.
const MAX_REPUBLISHED: usize = 3;
/// A burst of deliveries is booked when it ends, or after so long. Each resource's rows are then written once, and not for each
/// of its notifications. A reader never waits for this, since it brings the books up to date itself.
const MAX_BURST: Duration = Duration::from_secs(5);
/// More events than this in one pause are a burst.
const BURST_EVENTS: i64 = 200;
/// Clients being booked at once. Each takes two connections.
pub const MAX_BOOKING: usize = 4;
/// How often the clock and the waiting sends are looked at.
const REPORT_PAUSE: Duration = Duration::from_secs(2);
const REPORT_RETRY: Duration = Duration::from_secs(60);
/// How often the books are looked at for alerts, and each channel's waiting messages.
const ALERT_PAUSE: Duration = Duration::from_secs(1);
/// Two for a look, and one for each channel.
pub const ALERT_CONNECTIONS: u32 = 5;
const INBOX_PAUSE: Duration = Duration::from_secs(1);
const INBOX_RETRY: Duration = Duration::from_secs(15);
/// Two for the turns of the inbox and of an import, one for the import, and two to book it.
const INBOX_CONNECTIONS: u32 = 5;
/// One for the sync, and two to book what it reads.
const CHAIN_CONNECTIONS: u32 = 3;
const DATABASE_RETRY: Duration = Duration::from_secs(3);

pub async fn report(service: &Service, schedule: &Schedule) {
    let app = &service.app;
    let mut done = vec![None; service.clients.len()];
    if schedule.at.is_none() && schedule.channels.names().is_empty() {
        return std::future::pending().await;
    }
    loop {
        let mut pause = REPORT_PAUSE;
        // A database that is down is logged by whatever needs it.
        let (Ok(policies), Ok(sending)) =
            (app.policies(&service.clients).await, with_sends_due(&app.pool, &service.clients).await)
        else {
            sleep(DATABASE_RETRY).await;
            continue;
        };
        let policies = BTreeMap::from_iter(policies);
        for (client, done) in service.clients.iter().zip(&mut done) {
            let due = schedule.due(policies.get(client).map_or(chrono_tz::Tz::UTC, Policy::zone), Time::now());
            if *done == due && !sending.contains(client) {
                continue;
            }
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
                failures.iter().for_each(|reason| tracing::error!(client, reason, "a report was not sent"));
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

/// Each channel has a loop of its own, so that one that hangs holds up no other.
pub async fn alert(service: &Service, alerts: Option<&Alerts>, pool: sqlx::PgPool) {
    let Some(alerts) = alerts else { return std::future::pending().await };
    let app = &App { pool, ..service.app.clone() };
    let watch = for_each_client(
        async || alerts.to_watch(&app.pool, &service.clients).await,
        "the books cannot be looked at for alerts; trying on",
        async |client| {
            let count = alerts.watch(app, client).await?;
            if count > 0 {
                tracing::info!(client, count, "found conditions that are old, and sent no alert of them");
            }
            Ok(())
        },
    );
    let send = |channel| {
        for_each_client(
            async || with_sends_due(&app.pool, &service.clients).await,
            "the waiting alerts cannot be read; trying on",
            async move |client| {
                for reason in alerts.send_due(&app.pool, client, channel).await? {
                    tracing::error!(client, %channel, reason, "an alert was not sent");
                }
                Ok(())
            },
        )
    };
    tokio::join!(watch, futures_util::future::join_all(alerts.channels.names().into_iter().map(send)));
}

/// Works for ever on the clients that `busy` gives. A failure is logged when it begins.
async fn for_each_client(
    busy: impl AsyncFn() -> anyhow::Result<Vec<String>>,
    failure: &str,
    work: impl AsyncFn(&str) -> anyhow::Result<()>,
) {
    let mut failing = BTreeMap::new();
    loop {
        let mut errors = BTreeMap::new();
        match busy().await {
            Err(error) => drop(errors.insert(None, error)),
            Ok(clients) => {
                for client in clients {
                    errors.extend(work(&client).await.err().map(|error| (Some(client), error)));
                }
            }
        }
        for (client, error) in errors.iter().filter(|(client, _)| !failing.contains_key(*client)) {
            tracing::error!(client, reason = format!("{error:#}"), "{failure}");
        }
        failing = errors;
        sleep(ALERT_PAUSE).await;
    }
}

/// One file at a time, on a thread that answers no request.
pub async fn inbox(context: &Context<'_>, service: &Service, inboxes: Vec<Inbox>) {
    let pool = crate::db::pool(&context.database.options, INBOX_CONNECTIONS, Duration::from_secs(30));
    let app = App { pool, ..service.app.clone() };
    let inboxes = Vec::from_iter(inboxes.into_iter().map(|inbox| Arc::new(tokio::sync::Mutex::new(inbox))));
    loop {
        let mut pause = INBOX_PAUSE;
        for (inbox, client) in inboxes.iter().zip(&service.clients) {
            let inbox = inbox.clone();
            let app = app.clone();
            let polled = projector::spawn_blocking(async move { inbox.lock().await.poll(&app).await }).await;
            if let Err(error) = polled.unwrap_or_else(|error| Err(error.into())) {
                tracing::error!(
                    client,
                    reason = format!("{error:#}"),
                    "a file in the inbox could not be taken; trying on"
                );
                pause = INBOX_RETRY;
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
    let places = Arc::new(tokio::sync::Semaphore::new(MAX_BOOKING));
    let mut running = BTreeMap::<String, JoinHandle<()>>::new();
    let mut next_publish = Instant::now();
    // For each client in a burst: when that began, and the head of its log at the last look.
    let mut bursts = BTreeMap::<String, (Instant, i64)>::new();
    loop {
        running.retain(|_, task| !task.is_finished());
        let mut due = Vec::new();
        let earlier = std::mem::take(&mut bursts);
        // A database that is down is logged by whatever needs it.
        for it in projector::behind(&app.pool, &[]).await.unwrap_or_default() {
            let (began, last_head) =
                earlier.get(&it.client).copied().unwrap_or((Instant::now(), it.head - it.unbooked));
            if it.head - last_head > BURST_EVENTS && began.elapsed() < MAX_BURST {
                bursts.insert(it.client, (began, it.head));
            } else {
                due.push(it.client);
            }
        }
        let is_publishing = Instant::now() >= next_publish;
        let failing = service.metrics.failing();
        if is_publishing {
            let unpublished = crate::reconcile::queue::unpublished(&app.pool, &service.clients, MAX_REPUBLISHED).await;
            due.extend(unpublished.unwrap_or_default().into_iter().chain(failing.clone()));
            next_publish = Instant::now() + PUBLISH_EVERY;
        }
        // One that is failing is tried only that often.
        due.retain(|client| (is_publishing || !failing.contains(client)) && !bursts.contains_key(client));
        for client in due {
            let (service, app, places) = (service.clone(), app.clone(), places.clone());
            running.entry(client.clone()).or_insert_with(|| {
                tokio::spawn(async move {
                    let _place = places.acquire().await;
                    let _ = projector::spawn_blocking(book(service, app, client, is_publishing)).await;
                })
            });
        }
        sleep(BOOKING_PAUSE).await;
        if bursts.is_empty() {
            let _ = timeout(LOOK_EVERY, service.appended.notified()).await;
        }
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

/// Keeps up the ECB's rates for each client whose policy has a reporting currency.
pub async fn rates(service: &Service) {
    let mut due = BTreeMap::<String, Instant>::new();
    loop {
        // A database that is down is logged by whatever needs it.
        let policies = service.app.policies(&service.clients).await.unwrap_or_default();
        for (client, _) in policies.into_iter().filter(|(_, policy)| policy.reporting_currency.is_some()) {
            if due.get(&client).is_some_and(|due| *due > Instant::now()) {
                continue;
            }
            let (app, of) = (service.app.clone(), client.clone());
            let fetch = projector::spawn_blocking(async move { app.fetch_rates(&of, &"serve".into()).await });
            let pause = match fetch.await.unwrap_or_else(|error| Err(error.into())) {
                Ok(_) => RATES_EVERY,
                Err(error) => {
                    tracing::warn!(client, reason = format!("{error:#}"), "the rates could not be fetched");
                    RATES_EVERY / 8
                }
            };
            due.insert(client, Instant::now() + pause);
        }
        sleep(Duration::from_secs(60)).await;
    }
}

pub async fn sync(context: &Context<'_>, service: &Service, circle: Option<Circle>, every: Duration) {
    let Some((circle, client)) = circle.zip(service.clients.first()) else { return std::future::pending().await };
    loop {
        let outcome = match context.sync(&circle, client).run().await {
            Ok(None) => "left_to_another",
            Ok(Some(synced)) => {
                log(&synced);
                synced.outcome().into()
            }
            Err(error) => {
                tracing::error!(reason = format!("{error:#}"), "the sync failed");
                Outcome::Failed.into()
            }
        };
        service.metrics.sync(outcome);
        sleep(every).await;
    }
}

/// On a thread of its own, since it books what it reads.
pub async fn sync_chains(context: &Context<'_>, service: &Service, nodes: Nodes, every: Duration) {
    if nodes.is_empty() {
        return std::future::pending().await;
    }
    let pool = crate::db::pool(&context.database.options, CHAIN_CONNECTIONS, Duration::from_secs(30));
    let environment = context.settings.environment();
    loop {
        for client in &service.clients {
            let (pool, nodes, of) = (pool.clone(), nodes.clone(), client.clone());
            let run = projector::spawn_blocking(async move {
                let progress = indicatif::ProgressBar::hidden();
                ChainSync { pool: &pool, client: &of, author: "serve", environment, full: false, progress }
                    .run(&nodes)
                    .await
            });
            match run.await.unwrap_or_else(|error| Err(error.into())) {
                Ok(all) => all.iter().flatten().for_each(|it| match &it.failure {
                    Some(reason) => {
                        tracing::error!(client, chain = it.chain.as_str(), reason, "the chain's sync failed")
                    }
                    None => tracing::info!(
                        client,
                        chain = it.chain.as_str(),
                        transfers = it.transfers,
                        "the chain is synced"
                    ),
                }),
                Err(error) => tracing::error!(client, reason = format!("{error:#}"), "the chains' sync failed"),
            }
        }
        sleep(every).await;
    }
}

fn log(synced: &Synced) {
    for part in synced.parts.iter().filter(|part| !part.remarks.is_empty()) {
        tracing::warn!(part = part.name, remarks = part.remarks.join("; "), "the sync left something out");
    }
    let stored: i64 = synced.parts.iter().map(|part| part.stored).sum();
    match synced.outcome() {
        Outcome::Done => tracing::info!(stored, "synced"),
        Outcome::PartlyFailed => tracing::error!(stored, reason = synced.reason(), "synced, but some of it failed"),
        Outcome::Failed => tracing::error!(reason = synced.reason(), "the sync failed"),
    }
}
