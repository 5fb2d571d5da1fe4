//! The part of the log since the last look, and how old a thing may be and still be news.
//!
//! What a webhook or the clock brings about is always news. What is loaded is news only if it is recent.

use anyhow::Result;
use foldhash::HashSet;
use sqlx::PgConnection;

use crate::db::{arguments, row};
use crate::model::{DAY, HOUR, MINUTE, Time};

/// How far back a sync, a statement, records or a person's action can bring news.
const RECENT: i64 = 7 * DAY;
/// The same for history: an import, a restore, a long sync, or new rules.
const PRESENT: i64 = HOUR;
/// A sync that brings this many postings that are not recent is loading history.
const MANY_OLD: i64 = 100;
/// This many of the latest events from an import or a sync are a load that may not be over.
const MANY_LOADED: i64 = 50;
/// How long such a load may hold up a look.
pub const MAX_HOLD: i64 = 5 * MINUTE;

/// Whether the event `e` was delivered by Circle, at or after `$4`. A restored one has its first time.
macro_rules! is_live {
    () => {
        "(e.trust = 'signed' AND e.recorded_at >= $4 AND convert_from(e.header, 'UTF8')::json #> '{origin,file}' IS NULL)"
    };
}
pub(super) use is_live;

row! {
    pub struct Cursor {
        position: i64,
        looked_at: Time,
        state: Option<String>,
        rules: Option<String>,
        sent_at: Option<Time>,
    }
}

#[derive(Clone, Copy)]
pub struct Window<'w> {
    pub client: &'w str,
    /// The position of the last look.
    pub after: i64,
    /// That of the queue, where the next look begins.
    pub until: i64,
    /// That of the books, which may be later.
    pub head: i64,
    pub now: Time,
    /// What is dated before this is old, unless a live event brought it.
    pub horizon: Time,
    pub is_history: bool,
    pub live_since: Time,
}

impl<'w> Window<'w> {
    pub async fn open(
        connection: &mut PgConnection,
        client: &'w str,
        cursor: &Cursor,
        (until, head): (i64, i64),
        rules: &str,
    ) -> Result<Self> {
        const LOADED: &str = concat!(
            "WITH since AS NOT MATERIALIZED (SELECT * FROM events WHERE client = $1 AND position > $2 AND position <= $3)
             SELECT EXISTS (SELECT FROM since e WHERE kind = 'retraction' OR kind = 'notification' AND NOT ", is_live!(), "),
                    EXISTS (SELECT FROM since WHERE kind IN ('api', 'statement', 'records', 'action', 'chain')),
                    (SELECT count(*) FROM (SELECT FROM (
                        SELECT effective_at FROM journal WHERE client = $1 AND position > $2 AND position <= $3 OFFSET 0) AS posted
                     WHERE effective_at < $5 LIMIT $6) AS old) = $6"
        );
        let (now, after) = (Time::now(), cursor.position);
        let live_since = cursor.looked_at.plus(-2 * MAX_HOLD).max(now.plus(-DAY));
        let loaded =
            sqlx::query_as_with(LOADED, arguments![client, after, head, live_since, now.plus(-RECENT), MANY_OLD]);
        let (is_imported, is_loaded, reaches_back): (bool, bool, bool) = loaded.fetch_one(connection).await?;
        let is_history =
            is_imported || is_loaded && (reaches_back || after == 0) || cursor.rules.as_deref() != Some(rules);
        let horizon = match &cursor.rules {
            None => cursor.looked_at.max(now.plus(-PRESENT)),
            _ if is_history => now.plus(-PRESENT),
            _ if is_loaded => now.plus(-RECENT),
            _ => Time::MIN,
        };
        Ok(Self { client, after, until, head, now, horizon, is_history, live_since })
    }

    /// Those of these positions at which a live event came since the last look.
    pub async fn live_among(&self, connection: &mut PgConnection, positions: &[i64]) -> Result<HashSet<i64>> {
        const LIVE: &str = concat!(
            "SELECT position FROM events e WHERE client = $1 AND position > $2 AND position = ANY ($3) AND ",
            is_live!()
        );
        let live = sqlx::query_scalar_with(LIVE, arguments![self.client, self.after, positions, self.live_since]);
        Ok(live.fetch_all(connection).await?.into_iter().collect())
    }
}

/// Whether an import or a sync has added much since the last look, and was still at it at `lately`. Half of one
/// shows breaks that its other half mends.
pub async fn is_loading(connection: &mut PgConnection, client: &str, after: i64, lately: Time) -> Result<bool> {
    let query = "SELECT count(*) >= $4 AND max(recorded_at) > $3 FROM (
                     SELECT trust, kind, recorded_at FROM events WHERE client = $1 AND position > $2 ORDER BY position DESC LIMIT 4 * $4
                 ) AS latest WHERE kind = 'api' OR kind = 'notification' AND trust = 'imported'";
    Ok(sqlx::query_scalar_with(query, arguments![client, after, lately, MANY_LOADED]).fetch_one(connection).await?)
}
