//! Reaching PostgreSQL: by URL, or by running a private server. Opening it applies the migrations.

mod advice;
mod as_of;
mod binaries;
pub mod citus;
mod copy;
mod download;
mod embedded;
pub mod migrate;
mod pooler;
pub mod totals;
mod types;
pub mod workers;
mod write_behind;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool, Postgres, Transaction};

pub use as_of::as_of;
pub(crate) use copy::row;
pub use copy::{Row, Rows, Values};
use embedded::Embedded;
pub(crate) use types::{arguments, stored_as_text};
pub use write_behind::{Session, WriteBehind};

use crate::model::require;

/// Enough for an appender, a projector and a reader, and few enough for many commands at once.
const MAX_CONNECTIONS: u32 = 4;

/// Compiling these queries never pays, and a plan made for an empty table must not outlive it. At the
/// default cost of a page, which is a spinning disk's, the planner would sort the whole log rather
/// than read it by its index.
const SETTINGS: [&str; 5] = [
    "timezone = 'UTC'",
    "work_mem = '32MB'",
    "jit = off",
    "plan_cache_mode = force_custom_plan",
    "random_page_cost = 1.1",
];

/// A subquery for `LATERAL` that finds a client's (`$1`) rows by one probe of the right index.
///
/// A table can grow a thousandfold between two `ANALYZE`s. `OFFSET 0` stops the planner from
/// scanning it instead.
macro_rules! probe {
    ($columns:literal, $table:literal, $condition:literal) => {
        concat!("(SELECT ", $columns, " FROM ", $table, " WHERE client = $1 AND ", $condition, " OFFSET 0)")
    };
}
pub(crate) use probe;

pub type Tx = Transaction<'static, Postgres>;

/// A transaction that sees one moment and writes nothing.
pub async fn begin_reading(pool: &PgPool) -> Result<Tx> {
    Ok(pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY").await?)
}

#[derive(Clone, Debug)]
pub enum Location {
    Url(String),
    Folder(PathBuf),
}

pub struct Database {
    pub pool: PgPool,
    pub options: PgConnectOptions,
    /// A hot standby, on which nothing can be written.
    pub is_replica: bool,
    /// Dropping it lets the private server stop, so it goes last.
    server: Option<Embedded>,
}

impl Database {
    pub async fn open(location: &Location) -> Result<Self> {
        let database = Self::connect(location).await?;
        migrate::run(&mut *database.pool.acquire().await?, &migrate::known())
            .await
            .context("cannot bring the database's schema up to date")?;
        Ok(database)
    }

    /// Connects, and leaves the schema as it is.
    pub async fn connect(location: &Location) -> Result<Self> {
        let (options, server) = match location {
            // The URL may hold a password, so no message repeats it.
            Location::Url(url) => {
                ensure!(
                    url.starts_with("postgres"),
                    "the database URL must look like postgres://user:password@host/database"
                );
                (url.parse::<PgConnectOptions>().context("the database URL cannot be read")?, None)
            }
            Location::Folder(folder) => {
                let server = Embedded::join(folder)
                    .await
                    .with_context(|| format!("cannot use the data folder {}", folder.display()))?;
                (server.options(), Some(server))
            }
        };
        // PgBouncer refuses a client that sets the digits of floats, and nothing here reads one.
        let options = options.application_name(&migrate::application_name()).extra_float_digits(None);
        let first = async {
            let mut connection = PgConnection::connect_with(&options).await?;
            let is_shared = server.is_none() && pooler::shares_sessions(&mut connection, &options).await?;
            anyhow::Ok((connection, is_shared))
        };
        let (mut connection, is_shared) = tokio::time::timeout(Duration::from_secs(30), first)
            .await
            .context("no answer in 30 seconds; if a pooler stands between, its pool may be full")
            .flatten()
            .map_err(|error| match advice::for_server(&format!("{error:#}")) {
                Some(advice) => anyhow!("{}; {advice}", error.root_cause()),
                None => error,
            })
            .with_context(|| {
                format!("cannot connect to PostgreSQL at {}:{}", options.get_host(), options.get_port())
            })?;
        require!(!is_shared, "{}", pooler::ADVICE);
        check_server(&mut connection).await?;
        let is_replica = is_replica(&mut connection).await?;
        connection.close().await?;
        Ok(Self { pool: pool(&options, MAX_CONNECTIONS, Duration::from_secs(30)), options, is_replica, server })
    }

    /// Starts the private server again if it has died, for a command that outlives it.
    pub async fn revive(&self) -> Result<()> {
        match &self.server {
            Some(server) => server.revive().await,
            None => Ok(()),
        }
    }

    /// Closes the connections and, if this was its last user, stops the private server.
    pub async fn close(self) {
        // A command that was interrupted may still hold a connection. Its transaction rolls back.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.pool.close()).await;
        drop(self.server);
    }
}

/// A pool that connects when first used, and gives up after `patience`.
pub fn pool(options: &PgConnectOptions, connections: u32, patience: Duration) -> PgPool {
    // Tables go unqualified so that `verify` can shadow them with temporary ones. An acknowledged
    // event must be on disk whatever the server's default.
    const SESSION: &str = "SET search_path = tieout; SET default_transaction_isolation = 'read committed';
        SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
    PgPoolOptions::new()
        .max_connections(connections)
        .acquire_timeout(patience)
        .after_connect(|connection, _| {
            let session = format!("SET {}; {}; {SESSION}", SETTINGS.join("; SET "), citus::SESSION);
            Box::pin(async move { sqlx::raw_sql(AssertSqlSafe(session)).execute(connection).await.map(drop) })
        })
        .connect_lazy_with(options.clone())
}

pub async fn is_replica(connection: &mut PgConnection) -> Result<bool> {
    Ok(sqlx::query_scalar("SELECT pg_is_in_recovery()").fetch_one(connection).await?)
}

async fn check_server(connection: &mut PgConnection) -> Result<()> {
    let (version, encoding): (i32, String) =
        sqlx::query_as("SELECT current_setting('server_version_num')::int, current_setting('server_encoding')")
            .fetch_one(connection)
            .await?;
    ensure!(version >= 150_000, "this is PostgreSQL {}, and tieout needs 15 or later", version / 10_000);
    ensure!(
        matches!(encoding.as_str(), "UTF8" | "SQL_ASCII"),
        "this database's encoding is {encoding}, which cannot hold every customer's name; create it with ENCODING 'UTF8'"
    );
    Ok(())
}
