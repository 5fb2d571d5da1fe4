//! Balances from the daily totals, reading the journal only for what those cannot say.

use anyhow::Result;
use sqlx::PgConnection;

use crate::money::{Amount, Currency};
use crate::time::{DAY, MICROSECOND, Time};

/// Each account's balance from the postings dated up to `as_of` and made up to position `known_at`.
pub async fn balances_at(
    connection: &mut PgConnection,
    client: &str,
    as_of: Option<Time>,
    known_at: i64,
) -> Result<Vec<(String, Currency, Amount)>> {
    let before = as_of.map_or(Time::MAX.plus(DAY), |as_of| as_of.plus(MICROSECOND));
    // Whole UTC days, plus the part of the last day, less what was learnt later.
    let query = sqlx::query_as(
        "SELECT account, currency, sum(change) FROM (
            SELECT account, currency, change FROM daily_totals WHERE client = $1 AND day < $2
            UNION ALL
            SELECT side.account, currency, side.change FROM (
                SELECT debit, credit, currency, sum(amount) AS amount FROM journal
                WHERE client = $1 AND effective_at >= $3 AND effective_at < $4 GROUP BY 1, 2, 3
                UNION ALL
                SELECT credit, debit, currency, sum(amount) FROM journal WHERE client = $1 AND position > $5 AND effective_at < $4 GROUP BY 1, 2, 3
            ) AS postings, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
         ) AS changes GROUP BY account, currency",
    );
    Ok(query
        .bind(client)
        .bind(before.date())
        .bind(before.floor(DAY))
        .bind(before)
        .bind(known_at)
        .fetch_all(connection)
        .await?)
}
