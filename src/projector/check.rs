//! Compares the projections with what the log gives when it is projected afresh.

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgPool};

use super::{Progress, TABLES, shadow};
use crate::log::Fault;

/// How many differing rows of one table are named.
const MAX_NAMED: usize = 10;

/// Replays the stream into temporary tables that shadow the real ones, and changes nothing.
pub async fn check(pool: &PgPool, client: &str, progress: Progress<'_>) -> Result<Vec<Fault>> {
    let mut tx = pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
    let checkpoint = sqlx::query_as("SELECT position, reconciled FROM checkpoints WHERE client = $1").bind(client);
    let (position, reconciled): (i64, i64) = checkpoint.fetch_optional(&mut *tx).await?.unwrap_or_default();
    // Beside a busy server the matches may be a moment behind the books, and then cannot be compared.
    let compared = TABLES.iter().take_while(|(table, _)| reconciled == position || *table != "match_due");
    if let Err(error) = shadow(pool, &mut tx, client, position, progress).await {
        if error.is::<sqlx::Error>() {
            return Err(error);
        }
        return Ok(vec![Fault {
            position: None,
            problem: format!("the books cannot be made from the log: {error:#}"),
        }]);
    }

    let mut faults = Vec::new();
    for (table, name) in compared {
        let position = if name.starts_with("position") { "position" } else { "NULL::bigint" };
        let differing = format!(
            "WITH held AS NOT MATERIALIZED (SELECT * FROM tieout.{table} WHERE client = $1), fresh AS NOT MATERIALIZED (SELECT * FROM pg_temp.{table})
             SELECT DISTINCT concat_ws(' ', {name}), {position}
             FROM ((TABLE held EXCEPT ALL TABLE fresh) UNION ALL (TABLE fresh EXCEPT ALL TABLE held)) AS differing
             ORDER BY 2, 1 LIMIT {MAX_NAMED}"
        );
        let rows: Vec<(String, Option<i64>)> =
            sqlx::query_as(AssertSqlSafe(differing)).bind(client).fetch_all(&mut *tx).await?;
        faults.extend(rows.into_iter().map(|(row, position)| Fault {
            position,
            problem: format!(
                "row `{row}` of the projection `{table}` is not what the log gives; `tieout rebuild` restores it"
            ),
        }));
    }
    tx.rollback().await?;
    Ok(faults)
}
