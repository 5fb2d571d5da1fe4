//! The copy of the queue that the views read.
//!
//! It leaves out the breaks on records that stand just as they are stored. The view `whole_queue` adds those.

use anyhow::Result;
use foldhash::HashSet;
use sqlx::{PgConnection, PgPool};

use super::{Break, Outlook, Reach};
use crate::books::RULES_VERSION;
use crate::db::Row as _;
use crate::db::{Rows, Values, arguments, row};
use crate::model::{Amount, BreakKind, BreakState, Currency, MINUTE, NextStep, Time};
use crate::reconcile::Episode;

row! {
    struct Published<'r> in "queue" {
        id: &'r str,
        kind: BreakKind,
        resource_kind: &'r str,
        resource: &'r str,
        wallet: Option<&'r str>,
        amount: Option<Amount>,
        currency: Option<Currency>,
        since: Time,
        due: Time,
        state: BreakState,
        assignee: Option<&'r str>,
        explanation: &'r str,
        next: Option<&'r NextStep>,
        about: Option<&'r str>,
        cause: Option<&'r str>,
        opened: Option<i64>,
    }
}

fn published(it: &Break) -> Published<'_> {
    Published {
        id: &it.id,
        kind: it.kind,
        resource_kind: &it.resource_kind,
        resource: &it.resource,
        wallet: it.wallet.as_deref(),
        amount: it.amount,
        currency: it.currency,
        since: it.since,
        due: it.due,
        state: it.state,
        assignee: it.assignee.as_deref(),
        explanation: &it.explanation,
        next: it.next_step(),
        about: it.about.as_deref(),
        cause: it.cause.as_deref(),
        opened: it.opened_position(),
    }
}

fn stamp(position: i64, now: Time) -> String {
    format!("{position} {}", now.floor(MINUTE))
}

/// Of these clients or of all: those whose books have moved since their copy was made, and the oldest few copies that only the
/// clock has left behind.
pub async fn unpublished(pool: &PgPool, clients: &[String], oldest: usize) -> Result<Vec<String>> {
    let query = "SELECT client, position, stamp FROM checkpoints LEFT JOIN queue_stamps USING (client)
                 WHERE cardinality($1) = 0 OR client = ANY ($1) ORDER BY split_part(stamp, ' ', 2)";
    let mut all: Vec<(String, i64, Option<String>)> = sqlx::query_as(query).bind(clients).fetch_all(pool).await?;
    all.retain(|(_, position, held)| *held != Some(stamp(*position, Time::now())));
    let is_still = |(_, position, held): &(String, i64, Option<String>)| {
        held.as_ref().is_some_and(|it| it.starts_with(&format!("{position} ")))
    };
    let (still, moved): (Vec<_>, Vec<_>) = all.into_iter().partition(is_still);
    Ok(moved.into_iter().chain(still.into_iter().take(oldest)).map(|(client, ..)| client).collect())
}

/// Makes the copy again, for a client that is `unpublished`.
pub async fn publish(pool: &PgPool, at: &Outlook<'_>) -> Result<()> {
    let stamp = stamp(at.position, at.now);
    let mut tx = pool.begin_with("BEGIN; SET LOCAL synchronous_commit = off").await?;
    // A projector that holds the checkpoint is changing the books, and the next reader will publish those.
    let hold = sqlx::query("SELECT FROM checkpoints WHERE client = $1 AND position = $2 FOR UPDATE SKIP LOCKED");
    if hold.bind(at.client).bind(at.position).fetch_optional(&mut *tx).await?.is_none() {
        return Ok(());
    }
    let all = super::read(&mut tx, at, Reach::Involved).await?;
    write_difference(&mut tx, at.client, &all).await?;
    let note = "INSERT INTO queue_stamps (client, stamp) VALUES ($1, $2) ON CONFLICT (client) DO UPDATE SET stamp = excluded.stamp";
    sqlx::query(note).bind(at.client).bind(stamp).execute(&mut *tx).await?;
    Ok(tx.commit().await?)
}

async fn write_difference(tx: &mut PgConnection, client: &str, all: &[Break]) -> Result<()> {
    let held = sqlx::query_scalar("SELECT digest FROM queue WHERE client = $1").bind(client);
    let mut stale: HashSet<i64> = held.fetch_all(&mut *tx).await?.into_iter().collect();
    let mut rows = Rows::default();
    let mut values = Values::default();
    for it in all {
        let row = values.of(&published(it))?;
        let digest = xxhash_rust::xxh3::xxh3_64(row).cast_signed();
        if !stale.remove(&digest) {
            rows.add_encoded((Published::TABLE, Published::COLUMNS), client, row, &[("digest", Some(digest))]);
        }
    }
    if !stale.is_empty() {
        let delete = "DELETE FROM queue WHERE client = $1 AND digest = ANY ($2)";
        sqlx::query_with(delete, arguments![client, Vec::from_iter(stale)]).execute(&mut *tx).await?;
    }
    rows.write(tx).await
}

/// What the copy is of.
pub struct Stamp {
    /// It changes whenever the copy may have.
    pub text: String,
    pub position: i64,
    /// That of the books, which may have gone on since.
    pub books: i64,
}

impl Stamp {
    /// `None` while there is no copy of the books as today's rules make them.
    pub async fn read(connection: &mut PgConnection, client: &str) -> Result<Option<Self>> {
        let query = "SELECT stamp, split_part(stamp, ' ', 1)::bigint, position FROM queue_stamps JOIN checkpoints USING (client)
                     WHERE client = $1 AND rules = $2";
        let found = sqlx::query_as_with(query, arguments![client, RULES_VERSION]).fetch_optional(connection).await?;
        Ok(found.map(|(text, position, books)| Self { text, position, books }))
    }
}

/// The breaks that the views show as needing attention, without their checks and explanations.
pub async fn as_published(connection: &mut PgConnection, client: &str) -> Result<Vec<Episode>> {
    let query = "SELECT id, kind, resource_kind, resource, wallet, amount, currency, since, due, about, cause, coalesce(opened, 0) AS opened,
                        '' AS \"check\", '' AS explanation, NULL AS next, NULL::bigint AS cleared
                 FROM whole_queue WHERE client = $1 AND state = ANY ($2)";
    Ok(sqlx::query_as_with(query, arguments![client, &BreakState::NEEDING_ATTENTION[..]]).fetch_all(connection).await?)
}
