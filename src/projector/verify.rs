//! Compares the projections with what the log gives when it is projected afresh.

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgPool};

use super::shadow::Shadow;
use super::{Checkpoint, Progress, TABLES};
use crate::log::Fault;

/// How many differing rows of one table are named.
const MAX_NAMED: usize = 10;

/// Replays the stream into temporary tables that shadow the real ones, and changes nothing.
pub async fn verify(pool: &PgPool, client: &str, progress: Progress<'_>) -> Result<Vec<Fault>> {
    let mut shadow = Shadow::new(pool, client, pool.acquire().await?.detach()).await?;
    match level_with_books(&mut shadow, progress).await {
        Ok(()) => {}
        Err(error) if error.is::<sqlx::Error>() => return Err(error),
        Err(error) => {
            let problem = format!("the books cannot be made from the log: {error:#}");
            return Ok(vec![Fault { position: None, problem }]);
        }
    }

    let mut faults = Vec::new();
    for (table, name) in TABLES {
        let position = if name.starts_with("position") { "position" } else { "NULL::bigint" };
        let differing = format!(
            "WITH held AS NOT MATERIALIZED (SELECT * FROM tieout.{table} WHERE client = $1), fresh AS NOT MATERIALIZED (SELECT * FROM pg_temp.{table})
             SELECT DISTINCT concat_ws(' ', {name}), {position}
             FROM ((TABLE held EXCEPT ALL TABLE fresh) UNION ALL (TABLE fresh EXCEPT ALL TABLE held)) AS differing
             ORDER BY 2, 1 LIMIT {MAX_NAMED}"
        );
        let rows: Vec<(String, Option<i64>)> =
            sqlx::query_as(AssertSqlSafe(differing)).bind(client).fetch_all(shadow.connection.ready().await?).await?;
        faults.extend(rows.into_iter().map(|(row, position)| Fault {
            position,
            problem: format!(
                "row `{row}` of the projection `{table}` is not what the log gives; `tieout rebuild` restores it"
            ),
        }));
    }
    shadow.connection.finish().await?;
    Ok(faults)
}

/// Ends in a transaction that sees the real books at the shadows' position.
async fn level_with_books(shadow: &mut Shadow<'_>, progress: Progress<'_>) -> Result<()> {
    let mut held = Checkpoint::START;
    // Most is done before the transaction, in which no deleted row could be let go.
    for is_last in [false, true] {
        if is_last {
            shadow.execute("BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
        }
        held = Checkpoint::held(shadow.connection.ready().await?, shadow.client, false).await?.unwrap_or(held);
        shadow.reach(held.position, &|done| progress(done, held.position.unsigned_abs())).await?;
    }
    Ok(())
}
