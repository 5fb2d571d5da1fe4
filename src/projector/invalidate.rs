//! Has the books made again, after the log's bodies have been redacted.

use anyhow::Result;
use sqlx::PgConnection;

/// Marks the books as made by no rules, so that the next projector rebuilds them, even after a crash.
/// It holds off every other projector of the client until the caller commits.
pub async fn invalidate(tx: &mut PgConnection, client: &str) -> Result<()> {
    sqlx::query("UPDATE checkpoints SET rules = 0 WHERE client = $1").bind(client).execute(tx).await?;
    Ok(())
}
