//! The policy that is in force.

use anyhow::{Context, Result};
use sqlx::PgConnection;

use crate::model::{Damage, Policy};

/// With its text as it was given, which is empty if none was.
pub async fn policy(connection: &mut PgConnection, client: &str) -> Result<(Policy, String)> {
    in_force(connection, client, i64::MAX).await
}

pub async fn policy_at(connection: &mut PgConnection, client: &str, position: i64) -> Result<Policy> {
    Ok(in_force(connection, client, position).await?.0)
}

async fn in_force(connection: &mut PgConnection, client: &str, position: i64) -> Result<(Policy, String)> {
    let latest = sqlx::query_scalar(
        "SELECT policy FROM policies WHERE client = $1 AND position <= $2 ORDER BY position DESC LIMIT 1",
    );
    let text: String = latest.bind(client).bind(position).fetch_optional(connection).await?.unwrap_or_default();
    let policy = Policy::parse(&text).ok();
    Ok((
        policy.with_context(|| {
            Damage("the stored policy cannot be read; upgrade tieout, or run `tieout verify`".into())
        })?,
        text,
    ))
}
