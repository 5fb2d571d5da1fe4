//! A credit line is read at every sync, and is worth an event only when the books would learn from it.

use anyhow::Result;
use sqlx::PgConnection;

use crate::model::Money;

/// Whether the books already give the line these figures, with no break on it that saying so would clear.
pub async fn agrees(
    tx: &mut PgConnection,
    client: &str,
    line: &str,
    limit: Money,
    available: Money,
    minimum: Option<Money>,
) -> Result<bool> {
    let minimum = minimum.map(|money| money.amount);
    let query = sqlx::query_scalar(
        "SELECT EXISTS (
            SELECT FROM reporting.credit_lines WHERE client = $1 AND id = $2 AND \"limit\" = $3 AND available = $4
                AND ($5::numeric IS NULL OR min_balance = $5)
         ) AND NOT EXISTS (SELECT FROM reporting.breaks WHERE client = $1 AND resource = $2 AND cleared_position IS NULL)",
    );
    Ok(query.bind(client).bind(line).bind(limit.amount).bind(available.amount).bind(minimum).fetch_one(tx).await?)
}
