//! `serve`: the endpoint, with the projector and the sync's schedule beside it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use serde::Deserialize;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{Notify, Semaphore};
use tokio::time::{sleep, timeout};

use super::settings::Settings;
use super::{Context, Status};
use crate::intake::sync::{Circle, Failure};
use crate::web::{self, Metrics, Service, Tls};
use crate::{db, projector};

/// One for the appender, and one for certificates and `/readyz`.
const WEBHOOK_CONNECTIONS: u32 = 3;
/// Answering 503 soon leaves SNS its other tries.
const WEBHOOK_PATIENCE: Duration = Duration::from_secs(3);
/// Other processes append too, so the projector looks this often even if nothing woke it.
const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Lets a page gather, so that booking does not compete with deliveries event by event.
const BOOKING_PAUSE: Duration = Duration::from_millis(200);

/// Each is also a key under `[serve]` in the settings file.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Serve {
    /// The address to listen on [default: 127.0.0.1:8080]
    #[arg(long, env = "TIEOUT_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// Speak HTTPS with this certificate chain, in PEM. Without it, put a proxy in front
    #[arg(long, env = "TIEOUT_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(long, env = "TIEOUT_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Minutes between syncs when CIRCLE_API_KEY is set, or 0 for none [default: 15]
    #[arg(long, env = "TIEOUT_SYNC_MINUTES", value_name = "N")]
    sync_minutes: Option<u16>,
    /// For tests: send requests meant for SNS to this loopback address, without TLS
    #[arg(long, value_name = "ADDR", value_parser = loopback, hide_short_help = true)]
    #[serde(skip)]
    sns_stand_in: Option<SocketAddr>,
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    text.parse()
        .ok()
        .filter(|address: &SocketAddr| address.ip().is_loopback())
        .ok_or("give a loopback address such as 127.0.0.1:5000")
}

/// Before anything is opened.
pub fn check(settings: &Settings) -> Result<()> {
    ensure!(
        !settings.clients.is_empty()
            && settings.clients.iter().all(|client| !client.trim().is_empty() && client != crate::event::NO_CLIENT),
        "serve needs your Circle client id, since Circle's other customers get messages from the same topic. Give it with \
         --client. It is the `clientId` in any notification that Circle has sent you, and the entity id under your account's \
         settings in Circle's console"
    );
    Ok(())
}

impl Serve {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (settings, file) = (context.settings, context.settings.serve.clone());
        let _ = tracing_subscriber::fmt()
            .json()
            .flatten_event(true)
            .with_target(false)
            .with_writer(std::io::stderr)
            .try_init();
        let tls = match (self.tls_cert.or(file.tls_cert), self.tls_key.or(file.tls_key)) {
            (Some(certificates), Some(key)) => Some(Tls::load(&certificates, &key)?),
            (None, None) => None,
            _ => anyhow::bail!("--tls-cert and --tls-key go together"),
        };
        let minutes = self.sync_minutes.or(file.sync_minutes).unwrap_or(15);
        let circle = if minutes == 0 { None } else { Circle::from_environment(&settings.circle_url)? };
        ensure!(
            circle.is_none() || settings.clients.len() == 1,
            "an API key is one client's; with several, give --sync-minutes 0 and run `tieout sync` for each"
        );

        let webhook_pool = db::pool(&context.database.options, WEBHOOK_CONNECTIONS, WEBHOOK_PATIENCE);
        let service = Arc::new(Service {
            gate: context.gate(&webhook_pool, self.sns_stand_in)?,
            pool: db::pool(&context.database.options, 2, WEBHOOK_PATIENCE),
            webhook_pool,
            clients: settings.clients.clone(),
            deadlines: settings.deadlines.clone(),
            metrics: Metrics::new(),
            deliveries: Semaphore::new(web::MAX_DELIVERIES),
            body_memory: Semaphore::new(web::MAX_BODY_MEMORY),
            appended: Notify::new(),
        });
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let stop = async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            tracing::info!("stopping, once the requests in flight are answered");
        };
        let address = self.listen.or(file.listen).unwrap_or("127.0.0.1:8080".to_owned());
        let listener =
            tokio::net::TcpListener::bind(&address).await.with_context(|| format!("cannot listen on {address}"))?;
        let url =
            format!("{}://{}/webhooks/circle", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
        tracing::info!(url, environment = %settings.environment(), sync = circle.is_some(), "listening");

        // The listener is a task of its own, so that booking a large page never delays a delivery.
        tokio::select! {
            served = tokio::spawn(web::listen(listener, tls, service.clone(), stop)) => served?,
            () = keep_database_up(context) => {}
            () = project(context, &service) => {}
            () = sync(context, &service, circle, Duration::from_secs(60 * u64::from(minutes))) => {}
        }
        let _ =
            timeout(WEBHOOK_PATIENCE, futures_util::future::join(service.webhook_pool.close(), service.pool.close()))
                .await;
        Ok(Status::Done)
    }
}

async fn keep_database_up(context: &Context<'_>) {
    loop {
        sleep(BOOKING_PAUSE).await;
        if let Err(error) = context.database.revive().await {
            tracing::error!(reason = format!("{error:#}"), "the private database is down, and did not start");
            sleep(WEBHOOK_PATIENCE).await;
        }
    }
}

async fn project(context: &Context<'_>, service: &Service) {
    let mut failing = false;
    loop {
        match projector::catch_up(&context.database.pool, &[], &|_, _| ()).await {
            Ok(()) if std::mem::take(&mut failing) => tracing::info!("the books are up to date again"),
            Ok(()) => {}
            Err(error) => {
                if !std::mem::replace(&mut failing, true) {
                    tracing::error!(reason = format!("{error:#}"), "the books cannot follow the log; trying on");
                }
            }
        }
        sleep(BOOKING_PAUSE).await;
        let _ = timeout(LOOK_EVERY, service.appended.notified()).await;
    }
}

async fn sync(context: &Context<'_>, service: &Service, circle: Option<Circle>, every: Duration) {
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
