//! Browsers that have signed in, with a token or with the company's account.

use anyhow::Result;
use sqlx::PgPool;

use super::company::Identity;
use super::{Holder, Role, digest, grants, note_use, secret, tokens};
use crate::db::{arguments, row};
use crate::model::Author;

/// A working day.
pub const SECONDS: i32 = 12 * 3_600;

row! {
    struct Person {
        issuer: String,
        name: String,
        email: String,
        groups: Vec<String>,
        was_just_used: bool,
    }
}

async fn open(pool: &PgPool, token: Option<Vec<u8>>, account: Option<&str>) -> Result<String> {
    let cookie = secret("")?;
    let insert =
        "INSERT INTO sessions (hash, token, account, expires_at) VALUES ($1, $2, $3, now() + $4 * interval '1 second')";
    sqlx::query_with(insert, arguments![digest(&cookie), token, account, SECONDS]).execute(pool).await?;
    Ok(cookie)
}

/// Gives the cookie's value, unless the token is no good for the pages.
pub async fn with_token(pool: &PgPool, token: &str) -> Result<Option<String>> {
    match tokens::holder(pool, token).await? {
        Some(holder) if holder.rights.iter().any(|right| right.role != Role::Importer) => {
            open(pool, Some(digest(token)), None).await.map(Some)
        }
        _ => Ok(None),
    }
}

/// Gives the cookie's value, unless no grant fits the person. What the provider now says also holds for their other sessions.
pub async fn with_identity(
    pool: &PgPool,
    Identity { issuer, subject, email, groups }: &Identity,
) -> Result<Option<String>> {
    let account = format!("{issuer} {subject}");
    if grants::rights(pool, email, groups).await?.is_empty() {
        let update = "UPDATE people SET email = $2, groups = $3 WHERE account = $1";
        sqlx::query_with(update, arguments![&account, email, groups]).execute(pool).await?;
        return Ok(None);
    }
    // The name stays, so that a new address does not make a second person of them.
    let note = "INSERT INTO people VALUES ($1, $2, $3, $3, $4, now())
                ON CONFLICT (account) DO UPDATE SET email = $3, groups = $4, last_used_at = now()";
    sqlx::query_with(note, arguments![&account, issuer, email, groups]).execute(pool).await?;
    open(pool, None, Some(&account)).await.map(Some)
}

/// Rights are looked up each time, so that a revocation holds at once.
pub async fn holder(pool: &PgPool, cookie: &str) -> Result<Option<Holder>> {
    let session = sqlx::query_as("SELECT token, account FROM sessions WHERE hash = $1 AND expires_at > now()");
    let session: Option<(Option<Vec<u8>>, Option<String>)> = session.bind(digest(cookie)).fetch_optional(pool).await?;
    let account = match session {
        Some((Some(token), _)) => return tokens::holder_by_digest(pool, &token).await,
        Some((_, Some(account))) => account,
        _ => return Ok(None),
    };
    let person = sqlx::query_as(
        "SELECT *, last_used_at > now() - interval '1 minute' AS was_just_used FROM people WHERE account = $1",
    );
    let Person { issuer, name, email, groups, was_just_used } = person.bind(&account).fetch_one(pool).await?;
    let rights = grants::rights(pool, &email, &groups).await?;
    if rights.is_empty() {
        return Ok(None);
    }
    if !was_just_used {
        note_use(pool, "UPDATE people SET last_used_at = now() WHERE account = $1", &account).await;
    }
    Ok(Some(Holder {
        author: Author { name: name.into(), verified_by: Some(issuer.into()) },
        credential: account,
        rights,
    }))
}

/// Sessions that have run out go too.
pub async fn close(pool: &PgPool, cookie: &str) -> Result<()> {
    sqlx::query("DELETE FROM sessions WHERE hash = $1 OR expires_at < now()")
        .bind(digest(cookie))
        .execute(pool)
        .await?;
    Ok(())
}
