//! The sends that wait. Whoever holds a send's row tries it, so that no two servers send the same.

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use super::{Channel, Channels, Letter};
use crate::db::{arguments, row};
use crate::model::{Time, printable};

/// Reports and alerts have readers of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Reports,
    Alerts,
}

row! {
    pub struct Waiting {
        date: NaiveDate,
        channel: Channel,
        position: i64,
        /// Nil for a report.
        message: Uuid,
        attempts: i32,
    }
}

/// It is tried at once. One that has been sent is sent again only if its position is new.
pub async fn add(connection: &mut PgConnection, client: &str, it: &Waiting) -> Result<()> {
    let add = "INSERT INTO sends AS held (client, date, channel, position, message) VALUES ($1, $2, $3, $4, $5)
               ON CONFLICT (client, date, channel, message) DO UPDATE SET position = $4, next_at = excluded.next_at, sent_at = NULL
               WHERE held.sent_at IS NULL OR held.position <> $4";
    sqlx::query_with(add, arguments![client, it.date, it.channel, it.position, it.message]).execute(connection).await?;
    Ok(())
}

/// Tries each of the client's sends whose time has come, once. Gives those that failed, each with the reason.
pub async fn send_due(
    pool: &PgPool,
    client: &str,
    content: Content,
    (channels, channel): (&Channels, Channel),
    write: impl AsyncFn(&mut PgConnection, &Waiting) -> Result<Letter>,
) -> Result<Vec<(Waiting, String)>> {
    const NEXT: &str = "SELECT * FROM sends WHERE client = $1 AND channel = $2 AND sent_at IS NULL AND next_at <= $3
                        AND (message = $4) = $5 ORDER BY date, position LIMIT 1 FOR UPDATE SKIP LOCKED";
    const NOTE: &str = "UPDATE sends SET attempts = attempts + 1, error = $5, sent_at = CASE WHEN $5 IS NULL THEN $6 END,
                        next_at = $6 + $7 * interval '1 second' WHERE client = $1 AND date = $2 AND channel = $3 AND message = $4";
    let (began, mut failures): (Time, _) = (sqlx::query_scalar("SELECT now()").fetch_one(pool).await?, Vec::new());
    loop {
        let mut tx = pool.begin().await?;
        let next =
            sqlx::query_as_with(NEXT, arguments![client, channel, began, Uuid::nil(), content == Content::Reports]);
        let Some(it): Option<Waiting> = next.fetch_optional(&mut *tx).await? else { return Ok(failures) };
        let sent = async { channels.send(channel, write(&mut tx, &it).await?).await };
        let error = sent.await.err().map(|error| printable(&format!("{error:#}")));
        // From five seconds, doubling up to an hour.
        let (now, pause) = (Time::now().max(began), (5_i32 << it.attempts.clamp(0, 10)).min(3_600));
        sqlx::query_with(NOTE, arguments![client, it.date, channel, it.message, &error, now, pause])
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        failures.extend(error.map(|error| (it, error)));
    }
}
