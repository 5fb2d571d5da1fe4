//! Telling people of what cannot wait for the nightly report.
//!
//! A server *looks* at what has changed since any server last did, and writes what it found and how far it got in one
//! transaction. Alerts wait a little, and then become one message in the queue of sends.

mod alert;
mod breaks;
mod levels;
mod look;
mod message;
mod payouts;
pub mod rules;
mod store;
mod syncs;
mod window;

use anyhow::Result;
use reqwest::Url;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use super::App;
use super::send::queue::{self, Content, Waiting};
use super::send::{Channel, Channels};
use crate::books::RULES_VERSION;
use crate::db::{self, arguments};
use crate::model::{FileKind, SECOND, Time};
use crate::reconcile::queue::Stamp;
use crate::reports::Snapshot;
use alert::{Alert, AlertKind};
use look::Look;
use message::Message;
use rules::Rules;
use store::Store;
use window::{Cursor, MAX_HOLD, Window};

pub struct Alerts {
    pub rules: Rules,
    pub channels: Channels,
    /// Where readers reach the pages.
    pub pages: Url,
    pub gather_seconds: u8,
}

impl Alerts {
    /// Before the server takes a webhook, so that all that the log holds now is old, and all that comes is new.
    pub async fn begin(&self, pool: &PgPool, client: &str) -> Result<()> {
        let head = sqlx::query_scalar("SELECT position FROM streams WHERE client = $1");
        let head: i64 = head.bind(client).fetch_optional(pool).await?.unwrap_or(0);
        let begin =
            "INSERT INTO alert_cursors (client, position, looked_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        sqlx::query_with(begin, arguments![client, head, Time::now()]).execute(pool).await?;
        Ok(())
    }

    fn rules(&self) -> String {
        format!("{RULES_VERSION} {:?}", self.rules)
    }

    /// Those of the clients for which `watch` may have anything to do. It is one query, however many there are.
    pub async fn to_watch(&self, pool: &PgPool, clients: &[String]) -> Result<Vec<String>> {
        let query = "SELECT DISTINCT client FROM (
        SELECT client FROM alert_cursors c JOIN checkpoints k USING (client) JOIN queue_stamps q USING (client)
        WHERE (c.state, c.rules) IS DISTINCT FROM (k.position || ' ' || q.stamp, $2)
        UNION ALL SELECT client FROM alerts WHERE message IS NULL
        UNION ALL SELECT client FROM sync_states WHERE failures > 0
        UNION ALL SELECT client FROM chain_syncs WHERE failures > 0
        UNION ALL SELECT client FROM alert_conditions WHERE kind = 'sync_failing' OR cleared_at IS NOT NULL) AS busy
        WHERE client = ANY ($1)";
        Ok(sqlx::query_scalar(query).bind(clients).bind(self.rules()).fetch_all(pool).await?)
    }

    /// Does nothing while another server is at it. Gives how many conditions it found that were too old to tell.
    pub async fn watch(&self, app: &App, client: &str) -> Result<usize> {
        let mut tx = app.pool.begin().await?;
        let turn = sqlx::query_scalar("SELECT pg_try_advisory_xact_lock(hashtextextended('alerts ' || $1, 0))");
        if !turn.bind(client).fetch_one(&mut *tx).await? {
            return Ok(0);
        }
        let cursor = sqlx::query_as("SELECT * FROM alert_cursors WHERE client = $1");
        let (cursor, now): (Cursor, _) = (cursor.bind(client).fetch_one(&mut *tx).await?, Time::now());
        let mut store = Store { tx: &mut tx, client, now, gather: i64::from(self.gather_seconds) * SECOND };
        let old = self.look(app, &mut store, &cursor).await?;
        store.watch_syncs().await?;
        store.make_message(&cursor, now.day_in(app.zone(&[client.to_owned()]).await?), &self.channels.names()).await?;
        tx.commit().await?;
        Ok(old)
    }

    /// The snapshot is taken during the turn, so it is never older than the last look's.
    async fn look(&self, app: &App, store: &mut Store<'_>, cursor: &Cursor) -> Result<usize> {
        let (client, mut reading) = (store.client, db::begin_reading(&app.pool).await?);
        let Some(stamp) = Stamp::read(&mut reading, client).await?.filter(|it| it.position >= cursor.position) else {
            return Ok(0);
        };
        let rules = self.rules();
        let state = format!("{} {}", stamp.books, stamp.text);
        if cursor.state.as_ref() == Some(&state) && cursor.rules.as_ref() == Some(&rules) {
            return Ok(0);
        }
        let (may_hold, lately) = (store.now.since(cursor.looked_at) < MAX_HOLD, store.now.plus(-store.gather));
        if may_hold && window::is_loading(&mut reading, client, cursor.position, lately).await? {
            return Ok(0);
        }

        let window = &Window::open(&mut reading, client, cursor, (stamp.position, stamp.books), &rules).await?;
        let snapshot = &mut Snapshot::take(reading, &[client.to_owned()], None).await?;
        let known = store.known(|kind| kind != AlertKind::SyncFailing).await?;
        let look = Look { snapshot, window, rules: &self.rules, known: &known, found: Vec::new() };
        let outcome = look.take(cursor.looked_at).await?;
        store.note(&known, &outcome).await?;
        let advance =
            "UPDATE alert_cursors SET position = $2, looked_at = $3, state = $4, rules = $5 WHERE client = $1";
        sqlx::query_with(advance, arguments![client, window.until, window.now, state, rules])
            .execute(&mut *store.tx)
            .await?;
        Ok(outcome.old)
    }

    /// Tries each of the client's messages whose time has come on one channel, and says why any failed.
    pub async fn send_due(&self, pool: &PgPool, client: &str, channel: Channel) -> Result<Vec<String>> {
        let write = async |tx: &mut PgConnection, it: &Waiting| {
            Message::read(tx, client, it.message).await?.letter(&self.pages)
        };
        let failed = queue::send_due(pool, client, Content::Alerts, (&self.channels, channel), write).await?;
        Ok(failed.into_iter().map(|(_, reason)| reason).collect())
    }

    /// Sends a test at once, and keeps nothing of it. Says why it failed for any recipient.
    pub async fn test(&self, channel: Channel) -> Result<Vec<String>> {
        let text = "This is a test of tieout's alerts. Nothing is wrong.".to_owned();
        let alerts = vec![Alert::new(AlertKind::Test, String::new(), None, text)];
        let message = Message { id: Uuid::new_v4(), client: None, raised_at: Time::now(), alerts };
        let tries = self.channels.send(channel, self.channels.recipients(channel), &message.letter(&self.pages)?).await;
        Ok(tries.into_iter().filter_map(|(_, sent)| Some(sent.err()?.reason)).collect())
    }
}

/// Tells of a file that the inbox did not take, once for each `id`. It is no change to the books, so no look finds it.
pub async fn raise_refused_file(pool: &PgPool, client: &str, id: Uuid, kind: FileKind, text: String) -> Result<()> {
    let alert = Alert::new(AlertKind::FileRefused, id.to_string(), None, text);
    let alert = Alert { page: format!("/upload/{kind}"), ..alert };
    store::raise(&mut *pool.acquire().await?, client, id, Time::now(), &alert).await
}
