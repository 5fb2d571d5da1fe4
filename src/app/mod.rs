//! What people ask of the ledger. The command line, the pages and the API all call this.

pub mod actions;
pub mod alerts;
pub mod approval;
mod booking;
pub mod break_actions;
pub mod checklist;
pub mod close;
pub mod doctor;
pub mod entries;
pub mod entry_file;
mod erase;
mod figures;
mod matching;
pub mod nightly;
pub mod preview;
pub mod rates;
pub mod reading;
mod replica;
mod retract;
pub mod schedule;
pub mod send;
pub mod statements;
mod text;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use chrono_tz::Tz;
use sqlx::PgPool;

pub use booking::apart;
pub use text::{Text, Typed};

use crate::db;
use crate::log::Head;
use crate::model::{KnownAt, quoted};
use crate::projector::Progress;
use crate::reconcile::Deadlines;
use crate::reports::{Snapshot, WalletSettings, balances};

#[derive(Clone)]
pub struct App {
    pub pool: PgPool,
    pub wallets: WalletSettings,
    pub zone: Tz,
    /// Whether someone chose it, or it is only the default.
    pub is_zone_set: bool,
    pub deadlines: Deadlines,
    pub require_approval: bool,
    /// Each client's readers take turns to catch up, so that waiting for one another cannot use up the pool.
    pub turns: Arc<std::sync::Mutex<BTreeMap<String, Arc<tokio::sync::Mutex<()>>>>>,
    /// Whether its threads also answer webhooks.
    pub is_serving: bool,
    /// Set if the database is one.
    pub replica: Option<Arc<replica::Replica>>,
}

/// For callers with nobody watching.
pub const SILENT: Progress<'static> = &|_, _| ();

impl App {
    /// The books of these clients, or of all, once they have caught up with the log.
    pub async fn snapshot(&self, clients: &[String], progress: Progress<'_>) -> Result<Snapshot> {
        let mut snapshot = self.caught_up(clients, progress).await?;
        snapshot.check_named(clients).await?;
        Ok(snapshot)
    }

    async fn caught_up(&self, clients: &[String], progress: Progress<'_>) -> Result<Snapshot> {
        if self.is_serving {
            self.catch_up_apart(clients).await?
        } else {
            self.catch_up(clients, progress).await?
        }
        let mut tx = db::begin_reading(&self.pool).await?;
        if let Some(replica) = &self.replica {
            replica.vouch(&mut tx, clients).await?;
        }
        let snapshot = Snapshot::take(tx, clients, self.wallets.clone(), self.zone).await?;
        Ok(Snapshot { calendar: self.deadlines.calendar.clone(), ..snapshot })
    }

    /// The books of just these clients. One with no events yet has no head, and is no error.
    pub async fn snapshot_within(&self, clients: &[String]) -> Result<Snapshot> {
        self.caught_up(clients, SILENT).await
    }

    /// One client's books, matches and breaks as they were known at a position or a time, or else now.
    pub async fn snapshot_at(
        &self,
        client: &str,
        known_at: Option<KnownAt>,
        progress: Progress<'_>,
    ) -> Result<(Snapshot, Head)> {
        let mut snapshot = self.snapshot(&[client.to_owned()], progress).await?;
        if let Some(known_at) = known_at {
            balances::rewind(&mut snapshot, known_at).await?;
        }
        let head = snapshot.head(client)?;
        Ok((snapshot, head))
    }

    /// The zone in which a client's months end: the one that was set, else its policy's, else its last close's.
    pub async fn zone_of(&self, connection: &mut sqlx::PgConnection, client: &str) -> Result<Tz> {
        if self.is_zone_set {
            return Ok(self.zone);
        }
        if let Some(zone) = crate::reconcile::policy(connection, client).await?.0.zone() {
            return Ok(zone);
        }
        let last = "SELECT timezone FROM reporting.closes WHERE client = $1 ORDER BY position DESC LIMIT 1";
        let last: Option<String> = sqlx::query_scalar(last).bind(client).fetch_optional(connection).await?;
        Ok(last.map_or(Ok(self.zone), |zone| zone.parse())?)
    }

    /// One client's books in the ledger's own zone, for closes, months and exports.
    pub async fn books(&self, client: &str) -> Result<(Snapshot, Head)> {
        let (mut snapshot, head) = self.snapshot_at(client, None, SILENT).await?;
        snapshot.zone = self.zone_of(&mut snapshot.tx, client).await?;
        Ok((snapshot, head))
    }

    /// The flags that give another command the settings that shape a report.
    fn flags(&self) -> String {
        let Deadlines { calendar, settle_days, stuck_days, silent_hours } = &self.deadlines;
        let usual = Deadlines::default();
        let holidays: Vec<String> = calendar.holidays.iter().map(ToString::to_string).collect();
        let unusual = |value: String, usual: String| if value == usual { String::new() } else { value };
        let flags = [
            ("timezone", self.zone.name().to_owned()),
            ("master-wallet", self.wallets.master.join(",")),
            ("external-wallet", self.wallets.external.join(",")),
            ("holidays", holidays.join(",")),
            ("settle-days", unusual(settle_days.to_string(), usual.settle_days.to_string())),
            ("stuck-days", unusual(stuck_days.to_string(), usual.stuck_days.to_string())),
            ("silent-hours", unusual(silent_hours.to_string(), usual.silent_hours.to_string())),
        ];
        let given = flags.into_iter().filter(|(_, value)| !value.is_empty());
        given.map(|(flag, value)| format!("--{flag} {}", quoted(&value))).collect::<Vec<_>>().join(" ")
    }
}
