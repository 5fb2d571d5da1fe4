//! Reading the rare events whose bodies we wrote: erasures, reports and closes.

use anyhow::{Context, Result};
use serde::de::DeserializeOwned;
use sqlx::PgConnection;

use crate::event::{EventKind, NewEvent};

/// All those of one kind, oldest first, each with its position.
pub async fn written<T: DeserializeOwned>(
    connection: &mut PgConnection,
    client: &str,
    kind: EventKind,
) -> Result<Vec<(i64, T)>> {
    let all = sqlx::query_as("SELECT position, body FROM events WHERE client = $1 AND kind = $2 ORDER BY position + 0");
    let all: Vec<(i64, Vec<u8>)> = all.bind(client).bind(kind.as_str()).fetch_all(connection).await?;
    let read = |(position, body): (i64, Vec<u8>)| {
        let damaged = || kind.damaged_at(position);
        Ok((position, serde_json::from_slice(&body).with_context(damaged)?))
    };
    all.into_iter().map(read).collect()
}

/// Where the log holds an event with this one's repeat key, if it does.
pub async fn position_of(connection: &mut PgConnection, event: &NewEvent) -> Result<Option<i64>> {
    let query = sqlx::query_scalar("SELECT position FROM events WHERE client = $1 AND key = $2 AND trust = $3");
    Ok(query
        .bind(event.client.as_str())
        .bind(event.key)
        .bind(event.source.trust.as_str())
        .fetch_optional(connection)
        .await?)
}
