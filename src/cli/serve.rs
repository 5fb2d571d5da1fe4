//! `serve`: the endpoint, the pages and the API, with the projector and the schedules beside them.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context as _, Result, ensure};
use serde::Deserialize;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::timeout;

use super::alerts::Wanted;
use super::jobs::{alert, inbox, keep_database_up, project, rates, report, sync};
use super::nightly::Readers;
use super::settings::Settings;
use super::{Context, Status};
use crate::app::access::company::Provider;
use crate::app::inbox::Inbox;
use crate::app::schedule::Schedule;
use crate::db;
use crate::intake::sync::Circle;
use crate::web::{self, Service, Tls};

/// One for the appender, one for certificates, and one for `/readyz`.
const WEBHOOK_CONNECTIONS: u32 = 3;
/// Answering 503 soon leaves SNS its other tries.
const WEBHOOK_PATIENCE: Duration = Duration::from_secs(3);
const INBOX_QUIET_SECONDS: u16 = 10;
pub const USUAL_ADDRESS: &str = "127.0.0.1:8080";

/// Each is also a key under `[serve]` in the settings file.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Serve {
    /// The address to listen on [default: 127.0.0.1:8080]
    #[arg(long, env = "TIEOUT_LISTEN", value_name = "ADDR")]
    listen: Option<String>,
    /// A second address, with only the webhook and the health checks: the one to expose
    #[arg(long, env = "TIEOUT_WEBHOOK_LISTEN", value_name = "ADDR")]
    webhook_listen: Option<String>,
    /// Speak HTTPS with this certificate chain, in PEM. Without it, put a proxy in front
    #[arg(long, env = "TIEOUT_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// That certificate's private key, in PEM
    #[arg(long, env = "TIEOUT_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Minutes between syncs when CIRCLE_API_KEY is set, or 0 for none [default: 15]
    #[arg(long, env = "TIEOUT_SYNC_MINUTES", value_name = "N")]
    sync_minutes: Option<u16>,
    /// Minutes between syncs of the chains that have a node, or 0 for none [default: 15]
    #[arg(long, env = "TIEOUT_CHAIN_MINUTES", value_name = "N")]
    chain_minutes: Option<u16>,
    /// Make the nightly report for the day before at this time in the policy's zone, such as 06:00
    #[arg(long, env = "TIEOUT_REPORT_AT", value_name = "HH:MM")]
    report_at: Option<String>,
    /// Save each nightly report's files in this folder, as well as in the database
    #[arg(long, env = "TIEOUT_REPORT_DIR", value_name = "DIR")]
    report_dir: Option<PathBuf>,
    /// Take the files that are dropped in DIR/statements, DIR/records, DIR/rates and DIR/wallets. A folder inside one names their layout
    #[arg(long, env = "TIEOUT_INBOX", value_name = "DIR")]
    inbox: Option<PathBuf>,
    /// How long a file in the inbox must have stayed the same to count as complete [default: 10]
    #[arg(long, env = "TIEOUT_INBOX_QUIET_SECONDS", value_name = "N")]
    inbox_quiet_seconds: Option<u16>,
    /// Let people sign in with their company's account, at this OpenID Connect provider
    #[arg(long, env = "TIEOUT_OIDC_ISSUER", value_name = "URL")]
    oidc_issuer: Option<String>,
    /// The id that the provider gave tieout
    #[arg(long, env = "TIEOUT_OIDC_CLIENT_ID", value_name = "ID")]
    oidc_client_id: Option<String>,
    /// The secret that goes with that id
    #[arg(long, env = "TIEOUT_OIDC_CLIENT_SECRET", value_name = "SECRET", hide_env_values = true)]
    oidc_client_secret: Option<String>,
    /// Where the provider sends people back: the pages' address, and then /sign-in/callback [default: on --listen]
    #[arg(long, env = "TIEOUT_OIDC_REDIRECT_URL", value_name = "URL")]
    oidc_redirect_url: Option<String>,
    /// The claim that lists a person's groups [default: groups]
    #[arg(long, env = "TIEOUT_OIDC_GROUPS_CLAIM", value_name = "NAME")]
    oidc_groups_claim: Option<String>,
    #[command(flatten)]
    #[serde(skip)]
    readers: Readers,
    /// For tests: send requests meant for SNS to this loopback address, without TLS
    #[arg(long, value_name = "ADDR", value_parser = loopback, hide_short_help = true)]
    #[serde(skip)]
    sns_stand_in: Option<SocketAddr>,
    #[command(flatten)]
    #[serde(skip)]
    alerts: Wanted,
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
    /// Where the pages are, if these are all the settings.
    pub fn origin(&self) -> String {
        let scheme = if self.tls_cert.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.listen.as_deref().unwrap_or(USUAL_ADDRESS))
    }

    /// `origin` is the address that the pages are served on.
    fn provider(&self, file: &Self, origin: &str) -> Result<Option<Provider>> {
        let setting = |of: fn(&Self) -> &Option<String>| of(self).clone().or(of(file).clone());
        let (issuer, client_id) = match (setting(|it| &it.oidc_issuer), setting(|it| &it.oidc_client_id)) {
            (Some(issuer), Some(client_id)) => (issuer, client_id),
            (None, None) => return Ok(None),
            _ => anyhow::bail!("--oidc-issuer and --oidc-client-id go together"),
        };
        let redirect = setting(|it| &it.oidc_redirect_url).unwrap_or(format!("{origin}{}", web::CALLBACK));
        ensure!(redirect.ends_with(web::CALLBACK), "--oidc-redirect-url must end in {}", web::CALLBACK);
        ensure!(!redirect.contains("//0.0.0.0"), "give --oidc-redirect-url, since no browser can be sent to 0.0.0.0");
        let groups_claim = setting(|it| &it.oidc_groups_claim).unwrap_or("groups".to_owned());
        Provider::new(&issuer, &client_id, setting(|it| &it.oidc_client_secret), &redirect, &groups_claim).map(Some)
    }

    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let given = self.clone();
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

        let chain_minutes = self.chain_minutes.or(file.chain_minutes).unwrap_or(15);
        let nodes = if chain_minutes == 0 { Default::default() } else { settings.nodes()? };
        let (channels, folder) = (self.readers.channels(&settings.report)?, self.report_dir.or(file.report_dir));
        let at = self.report_at.or(file.report_at).map(|text| {
            text.parse::<chrono::NaiveTime>()
                .ok()
                .with_context(|| format!("--report-at takes a time such as 06:00, not `{text}`"))
        });
        ensure!(at.is_some() || folder.is_none(), "--report-dir needs --report-at");
        let schedule = Schedule { at: at.transpose()?, folder, channels };
        let bind = async |address: String| {
            let listener =
                tokio::net::TcpListener::bind(&address).await.with_context(|| format!("cannot listen on {address}"))?;
            let origin = format!("{}://{}", if tls.is_some() { "https" } else { "http" }, listener.local_addr()?);
            anyhow::Ok((listener, origin))
        };
        let (main, pages) = bind(self.listen.or(file.listen).unwrap_or(USUAL_ADDRESS.to_owned())).await?;
        let mut service = context.service(settings.clients.clone(), self.sns_stand_in)?;
        service.has_tls = tls.is_some();
        service.provider = given.provider(&settings.serve, &pages)?;
        let service = Arc::new(service);

        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let stop = futures_util::FutureExt::shared(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            tracing::info!("stopping, once the requests in flight are answered");
        });
        let mut listeners = vec![web::listen(main, tls.clone(), web::all_routes(service.clone()), stop.clone())];
        let mut exposed = pages.clone();
        if let Some(address) = self.webhook_listen.or(file.webhook_listen) {
            let (listener, origin) = bind(address).await?;
            listeners.push(web::listen(listener, tls.clone(), web::webhook_routes(service.clone()), stop.clone()));
            exposed = origin;
        }
        let url = format!("{exposed}/webhooks/circle");
        let alerts = self.alerts.resolve(settings, &self.readers, &pages)?;
        if let Some(alerts) = &alerts {
            for client in &service.clients {
                alerts.begin(&context.database.pool, client).await?;
            }
        }
        let quiet = self.inbox_quiet_seconds.or(file.inbox_quiet_seconds).unwrap_or(INBOX_QUIET_SECONDS);
        let inboxes = match self.inbox.or(file.inbox) {
            Some(root) => {
                Inbox::open_all(&service.clients, &root, Duration::from_secs(quiet.into()), alerts.is_some())?
            }
            None => Vec::new(),
        };
        tracing::info!(url, pages, environment = %settings.environment(), sync = circle.is_some(), alerts = alerts.is_some(), "listening");

        let booking_pool =
            db::pool(&context.database.options, 2 * super::jobs::MAX_BOOKING as u32 + 1, Duration::from_secs(30));
        let alert_pool = db::pool(&context.database.options, super::jobs::ALERT_CONNECTIONS, Duration::from_secs(30));
        // A listener is a task of its own, so that booking a large page never delays a delivery.
        tokio::select! {
            served = futures_util::future::try_join_all(listeners.into_iter().map(tokio::spawn)) => drop(served?),
            () = keep_database_up(context) => {}
            () = project(&service, booking_pool) => {}
            () = rates(&service) => {}
            () = super::jobs::sync_chains(context, &service, nodes, Duration::from_secs(60 * u64::from(chain_minutes))) => {}
            () = inbox(context, &service, inboxes) => {}
            () = report(&service, &schedule) => {}
            () = alert(&service, alerts.as_ref(), alert_pool) => {}
            () = sync(context, &service, circle, Duration::from_secs(60 * u64::from(minutes))) => {}
        }
        let _ = timeout(
            WEBHOOK_PATIENCE,
            futures_util::future::join(service.webhook_pool.close(), service.app.pool.close()),
        )
        .await;
        Ok(Status::Done)
    }
}

impl Context<'_> {
    pub fn service(&self, clients: Vec<String>, sns_stand_in: Option<SocketAddr>) -> Result<Service> {
        let webhook_pool = db::pool(&self.database.options, WEBHOOK_CONNECTIONS, WEBHOOK_PATIENCE);
        let app = self.settings.app(db::pool(&self.database.options, web::APP_CONNECTIONS, WEBHOOK_PATIENCE));
        Ok(Service::new(
            crate::app::App { is_serving: true, asked_zone: None, ..app },
            clients,
            self.gate(&webhook_pool, sns_stand_in)?,
            webhook_pool,
        ))
    }
}
