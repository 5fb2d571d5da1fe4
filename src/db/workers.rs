//! The settings of a Citus cluster's workers. Their sessions are Citus's own, so they get ours only from their database.

use anyhow::{Result, bail};
use sqlx::{AssertSqlSafe, PgConnection};

use super::{SETTINGS, citus};

/// Citus does this over new connections, so the shards must have been committed.
pub(super) async fn tune(connection: &mut PgConnection) -> Result<()> {
    let own =
        "SELECT quote_ident(current_database()), 'synchronous_commit = ' || current_setting('synchronous_commit')";
    let (name, durable): (String, String) = sqlx::query_as(own).fetch_one(&mut *connection).await?;
    let settings = SETTINGS.into_iter().chain([durable.as_str()]);
    let settings: String = settings.map(|setting| format!("ALTER DATABASE {name} SET {setting};")).collect();
    // Each node is told by itself, since Citus passes these on for some databases and not for others.
    let here = citus::one_by_one(&format!("SET LOCAL citus.enable_ddl_propagation = off; {settings}"));
    sqlx::raw_sql(AssertSqlSafe(here.as_str())).execute(&mut *connection).await?;
    // Shards are also made without their columns' hints to the planner.
    let failed = sqlx::query_scalar(
        "SELECT result FROM run_command_on_workers($1) WHERE NOT success
         UNION ALL SELECT result FROM pg_class c JOIN pg_attribute ON attrelid = c.oid,
            LATERAL (SELECT hint FROM unnest(attoptions) hint WHERE starts_with(hint, 'n_distinct')) hints,
            LATERAL run_command_on_shards(c.oid, format('ALTER TABLE %%s ALTER %I SET (%s)', attname, hint))
         WHERE relnamespace = 'tieout'::regnamespace AND relkind = 'r' AND NOT success",
    );
    let failed: Vec<String> = failed.bind(here).fetch_all(&mut *connection).await?;
    if let Some(why) = failed.first() {
        bail!("the tables are distributed, but a worker did not take its settings; mend this and run it again: {why}");
    }
    check(connection).await
}

/// Refuses a worker that would put amounts on the wrong day, or acknowledge what is not on disk.
/// One that does not answer is left to fail the first query that needs it.
pub async fn check(connection: &mut PgConnection) -> Result<()> {
    if !citus::is_distributed(connection).await? {
        return Ok(());
    }
    let unfit = sqlx::query_as::<_, (String, i32, String)>(
        "SELECT nodename, nodeport, result FROM run_command_on_workers($$
            SELECT CASE WHEN current_setting('timezone') <> 'UTC' THEN 'timezone = ' || current_setting('timezone')
                WHEN current_setting('synchronous_commit') = 'off' THEN 'synchronous_commit = off' ELSE '' END
         $$) WHERE success AND result <> ''",
    );
    if let Some((host, port, setting)) = unfit.fetch_optional(connection).await? {
        bail!(
            "the worker {host}:{port} has {setting}, and tieout needs UTC and commits that wait for the disk; run \
             `tieout distribute`, and remove any such setting from this user's role"
        );
    }
    Ok(())
}
