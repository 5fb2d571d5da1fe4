//! What people ask of the ledger. The command line, the pages and the API all call this.

pub mod access;
pub mod actions;
pub mod alerts;
pub mod approval;
mod booking;
pub mod break_actions;
pub mod checklist;
pub mod close;
mod controls;
pub mod customers;
pub mod doctor;
mod doubts;
pub mod entries;
pub mod entry_file;
pub mod erase;
mod figures;
pub mod files;
pub mod inbox;
pub mod ledger;
mod matching;
pub mod nightly;
pub mod policy;
pub mod preview;
mod rates;
pub mod reading;
mod records;
mod rehearsal;
mod replica;
mod retract;
pub mod schedule;
pub mod send;
mod statements;
mod text;
mod transfer_links;
mod wallet_files;

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use chrono_tz::Tz;
use sqlx::PgPool;

pub use text::{Text, Typed};

use crate::db;
use crate::log::Head;
use crate::model::KnownAt;
use crate::projector::Progress;
use crate::reports::{Snapshot, balances};

#[derive(Clone)]
pub struct App {
    pub pool: PgPool,
    /// The zone that one question was asked in, in place of the policy's.
    pub asked_zone: Option<Tz>,
    /// Each client's readers take turns to catch up, so that waiting for one another cannot use up the pool.
    pub turns: Arc<std::sync::Mutex<BTreeMap<String, Arc<tokio::sync::Mutex<()>>>>>,
    /// Whether its threads also answer webhooks.
    pub is_serving: bool,
    /// Whether chains' codes stand for their test networks.
    pub is_sandbox: bool,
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
        Snapshot::take(tx, clients, self.asked_zone).await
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

    /// One client's books as they are now.
    pub async fn books(&self, client: &str) -> Result<(Snapshot, Head)> {
        self.snapshot_at(client, None, SILENT).await
    }

    /// The policy of each of these clients, or of all, that has one. It does not wait for the books to catch up.
    pub async fn policies(&self, clients: &[String]) -> Result<Vec<(String, crate::model::Policy)>> {
        let latest = sqlx::query_as(
            "SELECT client, coalesce((SELECT policy FROM policies p WHERE p.client = c.client ORDER BY position DESC LIMIT 1), '')
             FROM checkpoints c WHERE cardinality($1) = 0 OR client = ANY ($1) ORDER BY client",
        );
        let latest: Vec<(String, String)> = latest.bind(clients).fetch_all(&self.pool).await?;
        // One that cannot be read is left for the command to report, since `verify` and `rebuild` must still run.
        Ok(latest
            .into_iter()
            .filter_map(|(client, text)| Some((client, crate::model::Policy::parse(&text).ok()?)))
            .collect())
    }

    /// The zone in which these clients' times are shown.
    pub async fn zone(&self, clients: &[String]) -> Result<Tz> {
        if let Some(asked) = self.asked_zone {
            return Ok(asked);
        }
        let policies = self.policies(clients).await?;
        Ok(crate::reports::shared_zone(policies.iter().map(|(client, policy)| (client.as_str(), policy.zone()))))
    }
}
