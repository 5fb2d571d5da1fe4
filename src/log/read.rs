//! Reading events back.

use anyhow::{Context, Result};
use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row};
use uuid::Uuid;

use crate::db::probe;
use crate::event::{Digest, EventKind, Retraction, StoredEvent};
use crate::model::{Time, refuse};

/// A page of events stops at this many bytes of bodies, so that large ones cannot fill memory.
const MAX_PAGE_BYTES: i64 = 16 << 20;

/// The last event of a stream.
#[derive(Clone, Debug)]
pub struct Head {
    pub client: String,
    pub position: i64,
    pub hash: Digest,
}

/// The heads of these clients' streams, or of all streams if none is named.
pub async fn heads(connection: &mut PgConnection, clients: &[String]) -> Result<Vec<Head>> {
    let rows: Vec<(String, i64, Digest)> = sqlx::query_as(
        "SELECT client, position, hash FROM streams WHERE cardinality($1) = 0 OR client = ANY ($1) ORDER BY client",
    )
    .bind(clients)
    .fetch_all(connection)
    .await?;
    Ok(rows.into_iter().map(|(client, position, hash)| Head { client, position, hash }).collect())
}

/// It is 0 for a client with no events.
pub async fn head_position(connection: &mut PgConnection, client: &str) -> Result<i64> {
    Ok(heads(connection, &[client.to_owned()]).await?.first().map_or(0, |head| head.position))
}

/// A named client without a head is an error, since a mistyped one would pass for an empty log.
pub fn check_named(clients: &[String], heads: &[Head]) -> Result<()> {
    match clients.iter().find(|client| heads.iter().all(|head| head.client != **client)) {
        Some(unknown) => refuse!("the log has no events of the client `{unknown}`"),
        None => Ok(()),
    }
}

/// The last position up to `head` that had been recorded by then, or 0. Times never fall along a stream, so it is found by halving.
pub async fn position_at(connection: &mut PgConnection, client: &str, head: i64, then: Time) -> Result<i64> {
    let (mut known, mut later, mut tried) = (0, head.saturating_add(1), head);
    while tried > known {
        let query = "SELECT EXISTS (SELECT FROM events WHERE client = $1 AND position = $2 AND recorded_at <= $3)";
        let is_known =
            sqlx::query_scalar(query).bind(client).bind(tried).bind(then).fetch_one(&mut *connection).await?;
        *if is_known { &mut known } else { &mut later } = tried;
        tried = known + (later - known) / 2;
    }
    Ok(known)
}

/// The condition that an event came from Circle as it happened, and not from a file. A header is as tieout wrote it.
macro_rules! heard {
    () => {
        r#"trust IN ('signed', 'api') AND kind <> 'chain' AND (trust = 'api' OR position('"origin":{"file"'::bytea IN header) = 0)"#
    };
}
pub(crate) use heard;

/// Selects a page of events, given a condition. The sizes are added up apart from the bodies, which
/// would otherwise all be copied to do it.
macro_rules! page {
    ($condition:literal) => {
        concat!(
            "SELECT position, kind, batch, recorded_at, CASE WHEN kind <> 'notification' THEN header END, body, trust
             FROM events WHERE client = $1 AND ", $condition, " AND position <= (
                SELECT max(position) FROM (
                    SELECT position, sum(size) OVER (ORDER BY position ROWS UNBOUNDED PRECEDING) - size AS before FROM (
                        SELECT position, coalesce(length(body), 0) AS size FROM events WHERE client = $1 AND ", $condition,
                        " ORDER BY position OFFSET 0) AS sizes
                ) AS running WHERE before < $2)
             ORDER BY position"
        )
    };
}

/// The events after `after`, up to position `last`; fewer if they are large, but at least one.
pub async fn read_from(connection: &mut PgConnection, client: &str, after: i64, last: i64) -> Result<Vec<StoredEvent>> {
    let query = sqlx::query(page!("position > $3 AND position <= $4"));
    decode(query.bind(client).bind(MAX_PAGE_BYTES).bind(after).bind(last).fetch_all(connection).await?)
}

/// An event's bytes, for as long as the driver holds them.
pub struct Glimpse<'g> {
    pub position: i64,
    pub kind: EventKind,
    /// Empty unless a person chose something in it: an author's name, or a file's.
    pub header: &'g [u8],
    pub body: &'g [u8],
}

/// Shows every event up to a position, in any order. The server reads on while the caller looks.
pub async fn scan(
    connection: &mut PgConnection,
    client: &str,
    last: i64,
    mut see: impl FnMut(Glimpse<'_>),
) -> Result<()> {
    let query = "SELECT position, kind, CASE WHEN trust IN ('imported', 'manual') THEN header END, body
                 FROM events WHERE client = $1 AND position <= $2";
    let mut rows = sqlx::query(query).bind(client).bind(last).fetch(connection);
    while let Some(row) = rows.try_next().await? {
        let bytes = |column: usize| row.try_get::<Option<&[u8]>, _>(column).map(Option::unwrap_or_default);
        let (position, kind) = position_and_kind(&row)?;
        see(Glimpse { position, kind, header: bytes(2)?, body: bytes(3)? });
    }
    Ok(())
}

/// The position and kind of each event of an import or a sync, up to a position.
pub async fn batch(
    connection: &mut PgConnection,
    client: &str,
    batch: Uuid,
    last: i64,
) -> Result<Vec<(i64, EventKind)>> {
    let query = "SELECT position, kind FROM events WHERE client = $1 AND batch = $2 AND trust IN ('imported', 'api') AND position <= $3 ORDER BY position";
    let mut rows = sqlx::query(query).bind(client).bind(batch).bind(last).fetch(connection);
    let mut events = Vec::new();
    while let Some(row) = rows.try_next().await? {
        events.push(position_and_kind(&row)?);
    }
    Ok(events)
}

/// The first page of the events at these positions.
pub async fn read_among(connection: &mut PgConnection, client: &str, positions: &[i64]) -> Result<Vec<StoredEvent>> {
    const FITTING: &str = concat!(
        "SELECT at FROM (
            SELECT at, sum(size) OVER (ORDER BY at ROWS UNBOUNDED PRECEDING) - size AS before
            FROM unnest($3::bigint[]) AS wanted (at), LATERAL ",
        probe!("coalesce(length(body), 0) AS size", "events", "position = wanted.at"),
        " AS found) AS running WHERE before < $2"
    );
    let fitting = sqlx::query_scalar(FITTING).bind(client).bind(MAX_PAGE_BYTES).bind(positions);
    let fitting: Vec<i64> = fitting.fetch_all(&mut *connection).await?;
    read_at(connection, client, &fitting).await
}

/// All the events at these positions, in order.
pub async fn read_at(connection: &mut PgConnection, client: &str, positions: &[i64]) -> Result<Vec<StoredEvent>> {
    if positions.is_empty() {
        return Ok(Vec::new());
    }
    let mut positions = positions.to_vec();
    positions.sort_unstable();
    positions.dedup();
    const AT: &str = concat!(
        "SELECT found.* FROM unnest($2::bigint[]) AS wanted (at), LATERAL ",
        probe!(
            "position, kind, batch, recorded_at, CASE WHEN kind <> 'notification' THEN header END, body, trust",
            "events",
            "position = wanted.at"
        ),
        " AS found"
    );
    let mut events = decode(sqlx::query(AT).bind(client).bind(positions).fetch_all(connection).await?)?;
    events.sort_unstable_by_key(|event| event.position);
    Ok(events)
}

pub async fn retracted_batches(connection: &mut PgConnection, client: &str) -> Result<Vec<Uuid>> {
    let query = sqlx::query(page!("kind = 'retraction'"));
    let events = decode(query.bind(client).bind(i64::MAX).fetch_all(connection).await?)?;
    events.iter().map(|event| Ok(event.written::<Retraction>()?.batch)).collect()
}

/// From a row's first two columns.
fn position_and_kind(row: &PgRow) -> Result<(i64, EventKind)> {
    let position: i64 = row.try_get(0)?;
    let kind: &str = row.try_get(1)?;
    let unknown = || format!("the event at position {position} is a `{kind}`, which only a newer tieout knows");
    Ok((position, kind.parse().with_context(unknown)?))
}

fn decode(rows: Vec<PgRow>) -> Result<Vec<StoredEvent>> {
    let event = |row: PgRow| {
        let (position, kind) = position_and_kind(&row)?;
        Ok(StoredEvent {
            position,
            kind,
            trust: row.try_get::<&str, _>(6)?.parse()?,
            batch: row.try_get(2)?,
            recorded: row.try_get(3)?,
            header: row.try_get::<Option<_>, _>(4)?.unwrap_or_default(),
            body: row.try_get::<Option<_>, _>(5)?.unwrap_or_default(),
        })
    };
    rows.into_iter().map(event).collect()
}
