//! refinery's migrations, run over a sqlx connection so that one driver is enough.

use ::time::OffsetDateTime;
use anyhow::{Result, ensure};
use refinery::{AsyncMigrate, Migration, Runner};
use refinery_core::traits::r#async::{AsyncQuery, AsyncTransaction};
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use super::citus;
use crate::books::RULES_VERSION;

refinery::embed_migrations!("migrations");

/// "tieout" in ASCII. Without the lock, commands that start together race to make the same tables.
const LOCK: i64 = 0x7469_656f_7574;

/// Every view as it is now. They hold no data, so they are simply defined again after any migration.
const VIEWS: [&str; 12] = [
    include_str!("views/payments.sql"),
    include_str!("views/treasury.sql"),
    include_str!("views/credit.sql"),
    include_str!("views/rates.sql"),
    include_str!("views/statements.sql"),
    include_str!("views/log.sql"),
    include_str!("views/checks.sql"),
    include_str!("views/records.sql"),
    include_str!("views/disputes.sql"),
    include_str!("views/alerts.sql"),
    include_str!("views/chain.sql"),
    include_str!("views/comments.sql"),
];

/// What this release's sessions are called, by which a later one knows that they are older.
pub fn application_name() -> String {
    format!("tieout {}.{RULES_VERSION}", known().iter().map(Migration::version).max().unwrap_or_default())
}

/// Fails while an older release is connected, since a change to the schema or the rules would stop its books.
pub async fn refuse_under_older(connection: &mut PgConnection) -> Result<()> {
    let sessions = sqlx::query_scalar(
        "SELECT DISTINCT application_name FROM pg_stat_activity
         WHERE datname = current_database() AND pid <> pg_backend_pid() AND application_name ~ '^tieout( [0-9]+\\.[0-9]+)?$'",
    );
    // The first release gave no numbers.
    let numbers = |name: &str| name.split([' ', '.']).filter_map(|part| part.parse().ok()).collect::<Vec<u32>>();
    let sessions: Vec<String> = sessions.fetch_all(connection).await?;
    ensure!(
        sessions.iter().all(|name| numbers(name) >= numbers(&application_name())),
        "an older tieout is using this database, and would stop working if it were upgraded now. Upgrade that one first: \
         stop its `tieout serve`, and start it again from this release"
    );
    Ok(())
}

/// This release's migrations.
pub fn known() -> Vec<Migration> {
    migrations::runner().get_migrations().clone()
}

pub async fn run(connection: &mut PgConnection, migrations: &[Migration]) -> Result<()> {
    let mut runner = Runner::new(migrations);
    let latest = runner.get_migrations().iter().map(Migration::version).max().unwrap_or_default();
    if applied(connection).await? != Some(latest) {
        let mut tx = connection.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?;
        lock(&mut tx).await?;
        let found = applied(&mut tx).await?.unwrap_or_default();
        ensure!(
            found <= latest,
            "a newer tieout wrote it (schema {found}; this one knows {latest}), so upgrade tieout"
        );
        ensure!(
            !super::is_replica(&mut tx).await?,
            "it is a read-only replica with schema {found}, and this tieout needs {latest}; run any command on the primary first"
        );
        if found > 0 && found < latest {
            refuse_under_older(&mut tx).await?;
        }
        let is_distributed = citus::is_distributed(&mut tx).await?;
        if is_distributed {
            citus::allow_changes(&mut tx).await?;
        }
        sqlx::raw_sql("CREATE SCHEMA IF NOT EXISTS tieout").execute(&mut *tx).await?;
        let mut driver = Driver { tx: &mut tx, is_distributed };
        runner.set_migration_table_name("tieout.migrations").run_async(&mut driver).await?;
        if is_distributed {
            citus::distribute_rest(driver.tx).await?;
        }
        driver.execute(VIEWS.into_iter()).await?;
        tx.commit().await?;
    }
    Ok(())
}

/// Holds off every other change of the schema until the caller commits.
pub(super) async fn lock(tx: &mut PgConnection) -> Result<()> {
    sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(LOCK).execute(tx).await?;
    Ok(())
}

pub async fn applied(connection: &mut PgConnection) -> Result<Option<i32>> {
    let exists = "SELECT EXISTS (SELECT FROM pg_tables WHERE schemaname = 'tieout' AND tablename = 'migrations')";
    if !sqlx::query_scalar::<_, bool>(exists).fetch_one(&mut *connection).await? {
        return Ok(None);
    }
    Ok(sqlx::query_scalar("SELECT max(version) FROM tieout.migrations").fetch_one(connection).await?)
}

/// Runs inside the caller's transaction, so the migrations apply together or not at all.
struct Driver<'c> {
    tx: &'c mut PgConnection,
    is_distributed: bool,
}

impl AsyncTransaction for Driver<'_> {
    type Error = sqlx::Error;

    async fn execute<'a, T: Iterator<Item = &'a str> + Send + 'a>(
        &'a mut self,
        queries: T,
    ) -> Result<usize, sqlx::Error> {
        let mut count = 0;
        for query in queries {
            let query = if self.is_distributed { citus::one_by_one(query) } else { query.to_owned() };
            sqlx::raw_sql(AssertSqlSafe(query)).execute(&mut *self.tx).await?;
            count += 1;
        }
        Ok(count)
    }
}

impl AsyncQuery<Vec<Migration>> for Driver<'_> {
    async fn query<'a>(&'a mut self, query: &'a str) -> Result<Vec<Migration>, sqlx::Error> {
        let rows: Vec<(i32, String, String, String)> =
            sqlx::query_as(AssertSqlSafe(query)).fetch_all(&mut *self.tx).await?;
        let migration = |(version, name, _applied_on, checksum): (i32, String, String, String)| {
            let checksum = checksum.parse().map_err(sqlx::Error::decode)?;
            // refinery compares versions, names and checksums, never dates.
            Ok(Migration::applied(version, name, OffsetDateTime::UNIX_EPOCH, checksum))
        };
        rows.into_iter().map(migration).collect()
    }
}

impl AsyncMigrate for Driver<'_> {}
