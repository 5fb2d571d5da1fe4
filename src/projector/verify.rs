//! Compares the projections with what the log gives when it is projected afresh.

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::{Checkpoint, Progress, TABLES, replay};
use crate::log::Fault;

/// How many differing rows of one table are named.
const MAX_NAMED: usize = 10;

/// Replays the stream into temporary tables that shadow the real ones, and changes nothing.
pub async fn verify(pool: &PgPool, client: &str, progress: Progress<'_>) -> Result<Vec<Fault>> {
    let mut tx = pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
    let checkpoint = sqlx::query_as("SELECT position, reconciled FROM checkpoints WHERE client = $1").bind(client);
    let (position, reconciled): (i64, i64) = checkpoint.fetch_optional(&mut *tx).await?.unwrap_or_default();
    // Beside a busy server the checks may be a moment behind the books, and then cannot be compared.
    let compared = TABLES.iter().take_while(|(table, _)| reconciled == position || *table != "changes");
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

/// Projects a stream into temporary tables and views, which stand in for the real ones until the transaction ends.
async fn shadow(
    pool: &PgPool,
    tx: &mut PgConnection,
    client: &str,
    position: i64,
    progress: Progress<'_>,
) -> Result<()> {
    // Read first: once a table is shadowed, a view's text names the real one in full.
    let views = "SELECT format('CREATE TEMPORARY VIEW %I AS %s', relname, pg_get_viewdef(oid)) FROM pg_class
                 WHERE relnamespace = 'tieout'::regnamespace AND relkind = 'v' ORDER BY oid";
    let views: Vec<String> = sqlx::query_scalar(views).fetch_all(&mut *tx).await?;
    let tables = TABLES.iter().map(|(table, _)| table).chain(&["checkpoints", "queue_stamps"]);
    let tables = tables.map(|table| format!("CREATE TEMPORARY TABLE {table} (LIKE tieout.{table} INCLUDING ALL)"));
    for statement in tables.chain(views) {
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut *tx).await?;
    }
    Checkpoint::lock(tx, client).await?;
    replay(pool, tx, client, position, &|done| progress(done, position.unsigned_abs())).await
}
