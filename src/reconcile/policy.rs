//! The policy that is in force.

use anyhow::{Context, Result};
use sqlx::PgConnection;

use crate::model::{Damage, Policy};

/// With its text as it was given, which is empty if none was.
pub async fn policy(connection: &mut PgConnection, client: &str) -> Result<(Policy, String)> {
    let latest = sqlx::query_scalar("SELECT policy FROM policies WHERE client = $1 ORDER BY position DESC LIMIT 1");
    let text: String = latest.bind(client).fetch_optional(connection).await?.unwrap_or_default();
    let policy = Policy::parse(&text).ok();
    Ok((
        policy.with_context(|| {
            Damage("the stored policy cannot be read; upgrade tieout, or run `tieout verify`".into())
        })?,
        text,
    ))
}
