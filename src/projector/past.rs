//! The projections as they were at an earlier position, matches and breaks included.

use anyhow::{Result, ensure};
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::{Progress, TABLES, replay};

/// Projects a stream up to `position` into temporary tables and views, which stand in for the real
/// ones until the transaction ends. The views of the `reporting` schema still show the present.
pub async fn shadow(
    pool: &PgPool,
    tx: &mut PgConnection,
    client: &str,
    position: i64,
    progress: Progress<'_>,
) -> Result<()> {
    ensure!(
        !crate::db::is_replica(tx).await?,
        "matches and breaks as they were at position {position} are worked out in temporary tables, which a read-only \
         replica cannot make; run this on the primary"
    );
    // Read first: once a table is shadowed, a view's text names the real one in full.
    let views = "SELECT format('CREATE TEMPORARY VIEW %I AS %s', relname, pg_get_viewdef(oid)) FROM pg_class
                 WHERE relnamespace = 'tieout'::regnamespace AND relkind = 'v' ORDER BY oid";
    let views: Vec<String> = sqlx::query_scalar(views).fetch_all(&mut *tx).await?;
    let tables = TABLES.iter().map(|(table, _)| table).chain(&["checkpoints"]);
    let tables = tables.map(|table| format!("CREATE TEMPORARY TABLE {table} (LIKE tieout.{table} INCLUDING ALL)"));
    for statement in tables.chain(views) {
        sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut *tx).await?;
    }
    replay(pool, tx, client, position, &|done| progress(done, position.unsigned_abs())).await.map(drop)
}
