//! What every command works with.

use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::settings::Settings;
use crate::app::App;
use crate::db::Database;
use crate::event::NO_CLIENT;
use crate::intake::webhook::{Certificates, Gate};
use crate::log::Appender;
use crate::model::{KnownAt, MAX_ID_BYTES, printable};
use crate::projector;
use crate::render::Output;
use crate::reports::{Layout, Snapshot, Table, breaks};

pub struct Context<'c> {
    pub database: &'c Database,
    pub settings: &'c Settings,
    pub app: App,
    /// The zone in which times are shown.
    pub zone: chrono_tz::Tz,
}

impl<'c> Context<'c> {
    pub async fn new(database: &'c Database, settings: &'c Settings, app: App, is_server: bool) -> Result<Self> {
        // A zone that is set for every command, or for a server, would give other days than the ledger's own.
        if let Some(set) = settings.zone.filter(|_| settings.is_zone_standing || is_server) {
            let policies = app.policies(&settings.clients).await?;
            let mut zones = Vec::from_iter(policies.iter().filter_map(|(_, policy)| policy.timezone));
            if is_server && zones.len() < settings.clients.len() {
                zones.push(chrono_tz::Tz::UTC);
            }
            if let Some(own) = zones.into_iter().find(|own| *own != set) {
                bail!(
                    "the time zone is set to {set}, and the ledger's is {own}. Only `timezone` in the policy changes that: \
                     remove TIEOUT_TIMEZONE, `timezone` in the settings file, or a server's --timezone"
                );
            }
        }
        let zone = app.zone(&settings.clients).await?;
        Ok(Self { database, settings, app, zone })
    }
}

/// A bar on standard error. It is drawn only at a terminal, and goes when it is dropped.
pub fn progress_bar(template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar());
    ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)
}

/// Shows a projector's progress, if it has enough to do.
pub fn event_progress(verb: &str) -> impl Fn(u64, u64) + Sync {
    let bar = progress_bar(&format!("{verb} {{wide_bar}} {{human_pos}}/{{human_len}} events, {{eta}} left"));
    move |done, waiting| {
        if waiting > projector::PAGE.unsigned_abs() {
            bar.set_length(waiting);
            bar.inc(done);
        }
    }
}

impl Context<'_> {
    /// The books as they are once they have caught up with the log.
    pub async fn snapshot(&self) -> Result<Snapshot> {
        self.snapshot_of(&self.settings.clients).await
    }

    pub async fn snapshot_of(&self, clients: &[String]) -> Result<Snapshot> {
        self.app.snapshot(clients, &event_progress("Booking")).await
    }

    /// The clients to report on, one by one. The stream of no client counts only if it has postings.
    pub async fn clients_with_books(&self, known_at: Option<KnownAt>) -> Result<Vec<String>> {
        let mut snapshot = self.snapshot().await?;
        let mut clients = snapshot.clients();
        if clients.len() > 1 && !snapshot.has_postings(NO_CLIENT).await? {
            clients.retain(|client| client != NO_CLIENT);
        }
        let by_position = matches!(known_at, Some(KnownAt::Position(_)));
        ensure!(
            clients.len() < 2 || !by_position,
            "each client's log has its own positions, so name one with --client"
        );
        Ok(clients)
    }

    /// The same for a command that adds to the log. What was stored under no client would match nothing.
    pub async fn client_to_write(&self) -> Result<String> {
        let client = self.sole_client().await?;
        let is_chosen = client != NO_CLIENT || !self.settings.clients.is_empty();
        ensure!(
            is_chosen || self.snapshot().await?.has_postings(NO_CLIENT).await?,
            "the log has no client yet, so this would match nothing. Give Circle's client id with --client, or sync or \
         import Circle's notifications first"
        );
        Ok(client)
    }

    /// The one client that a command is for: the one named, or else the only one in the log.
    pub async fn sole_client(&self) -> Result<String> {
        let heads = crate::log::heads(&mut *self.app.pool.acquire().await?, &[]).await?;
        let mut known = Vec::from_iter(heads.into_iter().filter(|head| head.position > 0).map(|head| head.client));
        if known.len() > 1 {
            known.retain(|client| client != NO_CLIENT);
        }
        match (self.settings.clients.as_slice(), known.as_slice()) {
            ([named], _) => {
                ensure!(named.len() <= MAX_ID_BYTES && !named.is_empty(), "a client id has 1 to {MAX_ID_BYTES} bytes");
                if !known.is_empty() && !known.contains(named) {
                    eprintln!("{} is a new client in this log.", printable(named));
                }
                Ok(named.clone())
            }
            ([], [only]) => Ok(only.clone()),
            ([], []) => Ok(NO_CLIENT.to_owned()),
            _ => bail!("this is for one client; name it with --client (the log has {})", known.join(", ")),
        }
    }

    pub fn gate(&self, pool: &sqlx::PgPool, stand_in: Option<std::net::SocketAddr>) -> Result<Gate> {
        let settings = self.settings;
        let certificates = Certificates::new(settings.sns_certs.clone(), stand_in, pool.clone())?;
        let (topics, clients) = (settings.topics.clone(), settings.clients.clone());
        Ok(Gate::new(topics, clients, certificates, Appender::start(pool.clone()), settings.subscriber()?))
    }

    pub fn output(&self, layout: Layout, table: Table) -> Result<Output> {
        Output::of(self.settings.format, self.zone, layout, table)
    }

    /// What a reader of these figures should know before trusting them.
    pub async fn caution(&self, snapshot: &mut Snapshot) -> Result<Option<String>> {
        if snapshot.heads.is_empty() && !self.settings.clients.is_empty() {
            return Ok(Some(
                "Nothing has come yet. It will by webhook, or with `tieout sync` or `tieout import`.".to_owned(),
            ));
        }
        if snapshot.heads.is_empty() {
            return Ok(Some(
                "The log is empty. Add notifications with `tieout import`, or try `tieout demo`.".to_owned(),
            ));
        }
        Ok(match breaks::count_open(snapshot, 1_000).await? {
            0 => None,
            1_001.. => Some("Over 1,000 breaks are open and may affect the figures: see `tieout breaks`.".to_owned()),
            1 => Some("1 break is open and may affect the figures: see `tieout breaks`.".to_owned()),
            open => Some(format!("{open} breaks are open and may affect the figures: see `tieout breaks`.")),
        })
    }
}
