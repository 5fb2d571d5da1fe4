//! The sends that wait. Whoever holds a send's row tries it, so that no two servers send the same.

use std::collections::BTreeSet;

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use super::failure::Prospect;
use super::{Channel, Channels, Failure, Letter};
use crate::db::{arguments, row};
use crate::model::{SECOND, Time};

/// Reports and alerts have readers of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Reports,
    Alerts,
}

row! {
    /// One report or one message of alerts, on one channel.
    pub struct Waiting {
        date: NaiveDate,
        channel: Channel,
        position: i64,
        /// Nil for a report.
        message: Uuid,
    }
}

row! {
    /// How far a send has got.
    struct Progress {
        attempts: i32,
        delivered: Vec<String>,
        refused: Vec<String>,
        refusals: Vec<String>,
        refused_at: Option<Time>,
        sent_at: Option<Time>,
        next_at: Option<Time>,
        error: Option<String>,
        is_held: bool,
        gone: Option<String>,
    }
}

const ITS_ROW: &str = "client = $1 AND date = $2 AND channel = $3 AND message = $4";

/// It is tried at once, unless its receiver has asked for a pause: then this gives the pause's end. A send that is
/// added again goes only to those who have neither had it nor refused it, unless its position is new.
pub async fn add(connection: &mut PgConnection, client: &str, it: &Waiting) -> Result<Option<Time>> {
    let values = arguments![client, it.date, it.channel, it.message, it.position];
    let renew = format!(
        "UPDATE sends SET position = $5, sent_at = NULL, delivered = '{{}}', refused = '{{}}', refusals = '{{}}', refused_at = NULL
         WHERE {ITS_ROW} AND position <> $5"
    );
    sqlx::query_with(sqlx::AssertSqlSafe(renew), values.clone()).execute(&mut *connection).await?;
    let add = "INSERT INTO sends AS known (client, date, channel, message, position) VALUES ($1, $2, $3, $4, $5)
               ON CONFLICT (client, date, channel, message) DO UPDATE
               SET sent_at = NULL, next_at = CASE WHEN known.is_held THEN known.next_at ELSE excluded.next_at END
               WHERE known.sent_at IS NULL OR known.refused_at IS NOT NULL
               RETURNING CASE WHEN is_held THEN next_at END";
    let held_until: Option<Time> = sqlx::query_scalar_with(add, values).fetch_optional(connection).await?.flatten();
    Ok(held_until.filter(|until| *until > Time::now()))
}

/// Lets alerts go to an endpoint again after it answered 410, and gives the clients for which one had. With no
/// `clients`, it does so for all.
pub async fn resume(pool: &PgPool, clients: &[String]) -> Result<BTreeSet<String>> {
    let resume = "UPDATE sends SET gone = NULL WHERE gone IS NOT NULL AND (cardinality($1) = 0 OR client = ANY ($1))
                  RETURNING client";
    Ok(sqlx::query_scalar(resume).bind(clients).fetch_all(pool).await?.into_iter().collect())
}

/// Those of the clients that have a send whose time has come.
pub async fn with_sends_due(pool: &PgPool, clients: &[String]) -> Result<Vec<String>> {
    let query = "SELECT DISTINCT client FROM sends WHERE client = ANY ($1) AND sent_at IS NULL AND next_at <= now()";
    Ok(sqlx::query_scalar(query).bind(clients).fetch_all(pool).await?)
}

/// Tries each of the client's sends whose time has come, once. Gives each failure's date and reason.
pub async fn send_due(
    pool: &PgPool,
    client: &str,
    content: Content,
    (channels, channel): (&Channels, Channel),
    write: impl AsyncFn(&mut PgConnection, &Waiting) -> Result<Letter>,
) -> Result<Vec<(NaiveDate, String)>> {
    const OF_THE_CHANNEL: &str = "client = $1 AND channel = $2 AND (message = $3) = $4 AND sent_at IS NULL";
    let began: Time = sqlx::query_scalar("SELECT now()").fetch_one(pool).await?;
    let values = arguments![client, channel, Uuid::nil(), content == Content::Reports, began];
    let mut failures = Vec::new();
    loop {
        let mut tx = pool.begin().await?;
        let next = format!(
            "SELECT * FROM sends WHERE {OF_THE_CHANNEL} AND next_at <= $5 ORDER BY date, position LIMIT 1 FOR UPDATE SKIP LOCKED"
        );
        let next = sqlx::query_with(sqlx::AssertSqlSafe(next), values.clone()).fetch_optional(&mut *tx).await?;
        let Some(row) = next else { return Ok(failures) };
        let it: Waiting = sqlx::FromRow::from_row(&row)?;
        let mut progress: Progress = sqlx::FromRow::from_row(&row)?;

        let pause = format!("SELECT max(next_at) FROM sends WHERE {OF_THE_CHANNEL} AND is_held AND next_at > $5");
        let pause = sqlx::query_scalar_with(sqlx::AssertSqlSafe(pause), values.clone());
        let reasons = if let Some(until) = pause.fetch_one(&mut *tx).await? {
            progress.next_at = Some(until);
            vec![paused(until)]
        } else {
            let mut recipients = channels.recipients(channel);
            recipients.retain(|it| !progress.delivered.contains(it) && !progress.refused.contains(it));
            let tries = match gone(&mut tx, client, &recipients).await? {
                _ if recipients.is_empty() => Vec::new(),
                Some(endpoint) => vec![(endpoint, Err(Failure::gone()))],
                None => match write(&mut tx, &it).await {
                    Ok(letter) => channels.send(channel, recipients, &letter).await,
                    Err(error) => vec![(String::new(), Err(error.into()))],
                },
            };
            progress.note(tries, Time::now().max(began))
        };
        progress.save(&mut tx, client, &it).await?;
        tx.commit().await?;
        failures.extend(reasons.into_iter().map(|reason| (it.date, reason)));
    }
}

pub fn paused(until: Time) -> String {
    format!("the receiver has asked for a pause until {}", until.floor(SECOND))
}

/// The one among these that has asked for no more messages.
async fn gone(tx: &mut PgConnection, client: &str, recipients: &[String]) -> Result<Option<String>> {
    let gone = sqlx::query_scalar("SELECT gone FROM sends WHERE client = $1 AND gone = ANY ($2) LIMIT 1");
    Ok(gone.bind(client).bind(recipients).fetch_optional(tx).await?)
}

impl Progress {
    /// Takes in one round of tries, and gives the reasons that are worth telling.
    fn note(&mut self, tries: Vec<(String, Result<(), Failure>)>, now: Time) -> Vec<String> {
        // From five seconds, doubling up to an hour.
        let mut pause = (5_i64 << self.attempts.clamp(0, 10)).min(3_600) * SECOND;
        let known_refusals = self.refusals.len();
        let mut passing = Vec::new();
        self.attempts += i32::from(!tries.is_empty());
        self.is_held = false;
        for (recipient, sent) in tries {
            let Err(Failure { reason, prospect }) = sent else {
                self.delivered.push(recipient);
                continue;
            };
            match prospect {
                Prospect::Down | Prospect::Later => passing.push(reason),
                Prospect::After(asked) => {
                    // With no pause at all, a receiver that is always busy would be called without rest.
                    pause = (asked.as_nanos() as i64).max(SECOND << self.attempts.clamp(0, 6));
                    self.is_held = true;
                    passing.push(reason);
                }
                Prospect::Never | Prospect::Gone => {
                    self.gone = (prospect == Prospect::Gone).then(|| recipient.clone());
                    self.refused.push(recipient);
                    self.refusals.push(reason);
                    self.refused_at = Some(now);
                }
            }
        }
        let is_over = passing.is_empty();
        let is_lost = is_over && self.delivered.is_empty();
        self.error = (!is_over).then(|| passing.join("; "));
        self.sent_at = (is_over && !is_lost).then_some(now);
        self.next_at = (!is_lost).then(|| now.plus(pause));
        // A send that reached nobody is a failure each time that it is asked for.
        let told_before = if is_lost { 0 } else { known_refusals };
        [&self.refusals[told_before..], &passing].concat()
    }

    async fn save(&self, tx: &mut PgConnection, client: &str, it: &Waiting) -> Result<()> {
        let save = format!(
            "UPDATE sends SET (attempts, delivered, refused, refusals, refused_at, sent_at, next_at, error, is_held, gone)
                = ($5, $6, $7, $8, $9, $10, $11, $12, $13, $14) WHERE {ITS_ROW}"
        );
        let Self { attempts, delivered, refused, refusals, refused_at, sent_at, next_at, error, is_held, gone } = self;
        let query = sqlx::query_with(sqlx::AssertSqlSafe(save), arguments![client, it.date, it.channel, it.message]);
        let query = query.bind(attempts).bind(delivered).bind(refused).bind(refusals).bind(refused_at);
        query.bind(sent_at).bind(next_at).bind(error).bind(is_held).bind(gone).execute(tx).await?;
        Ok(())
    }
}
