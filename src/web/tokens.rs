//! Named bearer tokens. Each is 256 random bits, so a plain digest of it is safe to keep.

use anyhow::{Result, anyhow, ensure};
use sha2::{Digest, Sha256};
use sqlx::PgPool;

const MAX_NAME_CHARS: usize = 100;

/// Gives the token, which is never shown again.
pub async fn create(pool: &PgPool, name: &str, role: &str) -> Result<String> {
    ensure!(
        (1..=MAX_NAME_CHARS).contains(&name.chars().count()) && !name.contains(char::is_control),
        "a token's name is 1 to {MAX_NAME_CHARS} characters on one line"
    );
    let mut secret = [0; 32];
    getrandom::fill(&mut secret).map_err(|error| anyhow!("no random numbers: {error}"))?;
    let token = format!("tieout_{}", hex::encode(secret));
    let insert = sqlx::query("INSERT INTO tokens (hash, name, role) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING");
    let inserted = insert.bind(Sha256::digest(&token).as_slice()).bind(name).bind(role).execute(pool).await?;
    ensure!(inserted.rows_affected() == 1, "there is already a token named {name}; revoke it first");
    Ok(token)
}

pub async fn revoke(pool: &PgPool, name: &str) -> Result<()> {
    let revoked = sqlx::query("UPDATE tokens SET revoked_at = now() WHERE name = $1 AND revoked_at IS NULL")
        .bind(name)
        .execute(pool)
        .await?;
    ensure!(revoked.rows_affected() == 1, "no token is named {name}; `tieout token list` shows them");
    Ok(())
}

pub async fn is_valid(pool: &PgPool, token: &str) -> Result<bool> {
    let valid = sqlx::query_scalar("SELECT EXISTS (SELECT FROM tokens WHERE hash = $1 AND revoked_at IS NULL)");
    Ok(valid.bind(Sha256::digest(token).as_slice()).fetch_one(pool).await?)
}
