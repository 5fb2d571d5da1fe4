//! Telling a pooler that keeps each client's session from one that does not.
//!
//! tieout's settings, prepared statements and locks all belong to a session. A pooler in transaction mode
//! would hand them to other clients, and run our next transaction without them.

use anyhow::Result;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, PgConnection, Row};

pub const ADVICE: &str = "the database URL leads to a pooler, such as PgBouncer, in transaction or statement mode. \
    tieout needs a session of its own for its settings, prepared statements and locks. Use the database's direct \
    address, or a pool with `pool_mode = session`";

/// With sessions, a client keeps its server process, and no other client gets it. A pooler without them
/// gives out either the process that was last freed, which a second client then shares, or the next in turn.
pub async fn shares_sessions(first: &mut PgConnection, options: &PgConnectOptions) -> Result<bool> {
    let mut second = PgConnection::connect_with(options).await?;
    let ours = process(first).await?;
    let mut is_shared = false;
    // More than once, since other clients' work may hide it.
    for _ in 0..3 {
        is_shared |= process(first).await? != ours || process(&mut second).await? == ours;
    }
    second.close().await?;
    Ok(is_shared)
}

/// A simple query leaves nothing behind in a session that may be somebody else's.
async fn process(connection: &mut PgConnection) -> Result<i32> {
    Ok(sqlx::raw_sql("SELECT pg_backend_pid()").fetch_one(connection).await?.try_get(0)?)
}
