//! Spreading the tables over a Citus cluster, with all of a client's rows on one worker.

use anyhow::{Result, ensure};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use super::{migrate, workers};

/// For each of our sessions on a coordinator. Plain PostgreSQL takes these and ignores them.
///
/// Each connection to a worker has a snapshot of its own, so a transaction must use only one for
/// each worker, or it could read a client's books at two moments. And in passing on a `SET`, Citus
/// runs the whole text that it came in on the workers.
pub(super) const SESSION: &str =
    "SET citus.max_adaptive_executor_pool_size = 1; SET citus.propagate_set_commands = 'none'";

/// Citus calls a trigger unsafe because it fires on a shard and sees no other. Ours need no other.
const CHANGING: &str =
    "SET LOCAL citus.enable_unsafe_triggers = on; SET LOCAL citus.multi_shard_modify_mode = 'sequential'";

/// Distributes the tables that are not yet, all or none of them, and says how many.
pub async fn distribute(connection: &mut PgConnection, shards: Option<i32>) -> Result<usize> {
    ensure!(
        is_installed(connection).await?,
        "this database does not have Citus; run CREATE EXTENSION citus in it on every node, and add the workers"
    );
    let has_workers = sqlx::query_scalar::<_, bool>("SELECT EXISTS (SELECT FROM citus_get_active_worker_nodes())");
    ensure!(
        has_workers.fetch_one(&mut *connection).await?,
        "this Citus cluster has no workers; add them with citus_add_node"
    );

    let mut tx = connection.begin().await?;
    migrate::lock(&mut tx).await?;
    allow_changes(&mut tx).await?;
    if let Some(shards) = shards {
        sqlx::query("SELECT set_config('citus.shard_count', $1::text, true)").bind(shards).execute(&mut *tx).await?;
    }
    let moved = distribute_rest(&mut tx).await?;
    tx.commit().await?;
    workers::tune(connection).await?;
    Ok(moved)
}

/// Sets the zone for the rest of the transaction, on any workers too.
pub async fn set_zone(tx: &mut PgConnection, zone: chrono_tz::Tz) -> Result<()> {
    execute(tx, "SET LOCAL citus.propagate_set_commands = 'local'").await?;
    execute(tx, &format!("SET LOCAL timezone = '{}'", zone.name())).await
}

/// Each worker, and how many of the shards it holds.
pub async fn spread(connection: &mut PgConnection) -> Result<Vec<(String, i64)>> {
    let query = sqlx::query_as(
        "SELECT nodename || ':' || nodeport, count(s.shardid) FROM pg_dist_node LEFT JOIN pg_dist_placement p USING (groupid)
         LEFT JOIN pg_dist_shard s ON s.shardid = p.shardid AND logicalrelid = 'tieout.streams'::regclass
         WHERE noderole = 'primary' AND shouldhaveshards GROUP BY 1 ORDER BY 1",
    );
    Ok(query.fetch_all(connection).await?)
}

async fn is_installed(connection: &mut PgConnection) -> Result<bool> {
    Ok(sqlx::query_scalar("SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus')")
        .fetch_one(connection)
        .await?)
}

pub(super) async fn is_distributed(connection: &mut PgConnection) -> Result<bool> {
    let query = "SELECT EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = to_regclass('tieout.streams') AND partmethod = 'h')";
    Ok(is_installed(connection).await? && sqlx::query_scalar(query).fetch_one(connection).await?)
}

/// Lets the rest of the transaction change the schema of distributed tables.
pub(super) async fn allow_changes(tx: &mut PgConnection) -> Result<()> {
    execute(tx, CHANGING).await
}

/// Citus sends a shard the whole text that an `ALTER TABLE` came in, and the shard takes only one
/// statement. In a block, each statement has a text of its own.
pub(super) fn one_by_one(statements: &str) -> String {
    let end = if statements.trim_end().ends_with(';') { "" } else { ";" };
    format!("DO $one_by_one$ BEGIN\n{statements}\n{end} END $one_by_one$")
}

/// Every table with a `client` goes beside `streams`, so that a client's rows are joined where they lie.
pub(super) async fn distribute_rest(tx: &mut PgConnection) -> Result<usize> {
    let tables: Vec<String> = sqlx::query_scalar(
        "SELECT format('tieout.%I', relname) FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attname = 'client'
         WHERE relnamespace = 'tieout'::regnamespace AND relkind = 'r'
           AND NOT EXISTS (SELECT FROM pg_dist_partition WHERE logicalrelid = c.oid AND partmethod = 'h')
         ORDER BY relname <> 'streams', relname",
    )
    .fetch_all(&mut *tx)
    .await?;
    if tables.is_empty() {
        return Ok(0);
    }
    // Waits for readers too, so that none reads some tables here and others on the workers.
    execute(tx, &format!("LOCK TABLE {}", tables.join(", "))).await?;
    for table in &tables {
        let beside = if table == "tieout.streams" { "none" } else { "tieout.streams" };
        let create = sqlx::query("SELECT create_distributed_table($1::regclass, 'client', colocate_with => $2)");
        create.bind(table).bind(beside).execute(&mut *tx).await?;
    }
    // Citus leaves the old rows on the coordinator, where no erasure would reach them. The guards
    // are lifted only from that unused copy, and only within this transaction.
    let guards =
        |how| tables.iter().map(|table| format!("ALTER TABLE {table} {how} TRIGGER USER;")).collect::<String>();
    let (lift, restore, all) = (guards("DISABLE"), guards("ENABLE"), tables.join(", "));
    let here_only = "SET LOCAL citus.enable_ddl_propagation";
    execute(tx, &format!("{here_only} = off; {lift} TRUNCATE {all}; {restore} {here_only} = on")).await?;
    Ok(tables.len())
}

async fn execute(connection: &mut PgConnection, statements: &str) -> Result<()> {
    sqlx::raw_sql(AssertSqlSafe(statements)).execute(connection).await?;
    Ok(())
}
