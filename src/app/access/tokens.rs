//! Named tokens.

use anyhow::Result;
use sqlx::PgPool;

use super::{Holder, Right, Role, check_name, digest, note_use, secret};
use crate::db::{arguments, row};
use crate::model::{Author, Time, require};

pub struct NewToken<'n> {
    pub name: &'n str,
    pub right: Right,
    /// The person whose actions it takes. Without one, its name is taken for a person's.
    pub owner: Option<&'n str>,
    pub expires: Option<Time>,
}

row! {
    struct Standing {
        name: String,
        owner: Option<String>,
        role: Role,
        clients: Vec<String>,
        was_just_used: bool,
    }
}

/// Gives the token, which is never shown again.
pub async fn create(pool: &PgPool, new: NewToken<'_>, by: &Author) -> Result<String> {
    let NewToken { name, right: Right { role, clients }, owner, expires } = new;
    check_name("a token's name", name)?;
    owner.into_iter().try_for_each(|owner| check_name("an owner", owner))?;
    require!(expires.is_none_or(|at| at > Time::now()), "that expiry has already passed");
    let has_sign_in = sqlx::query_scalar("SELECT EXISTS (SELECT FROM grants WHERE revoked_at IS NULL)");
    let has_sign_in: bool = has_sign_in.fetch_one(pool).await?;
    require!(
        owner.is_some() || role != Role::Operator || !has_sign_in,
        "people sign in with their company's account here, so an operator's token needs its --owner's address; otherwise one person \
         could approve their own action"
    );
    let token = secret("tieout_")?;
    let insert = "INSERT INTO tokens (hash, name, role, clients, owner, expires_at, granted_by) VALUES ($1, $2, $3, $4, $5, $6, $7)
                  ON CONFLICT DO NOTHING";
    let arguments = arguments![digest(&token), name, role, clients, owner, expires, by.name.as_str()];
    let inserted = sqlx::query_with(insert, arguments).execute(pool).await?;
    require!(inserted.rows_affected() == 1, "there is already a token named {name}; revoke it first");
    Ok(token)
}

/// Says whether there was one of that name. Its sessions end with it.
pub async fn revoke(pool: &PgPool, name: &str, by: &Author) -> Result<bool> {
    let revoke =
        sqlx::query("UPDATE tokens SET revoked_at = now(), revoked_by = $2 WHERE name = $1 AND revoked_at IS NULL");
    Ok(revoke.bind(name).bind(by.name.as_str()).execute(pool).await?.rows_affected() == 1)
}

/// The names of the operators' tokens that stand for nobody in particular.
pub async fn without_owner(pool: &PgPool) -> Result<Vec<String>> {
    let query =
        "SELECT name FROM tokens WHERE role = 'operator' AND owner IS NULL AND revoked_at IS NULL ORDER BY name";
    Ok(sqlx::query_scalar(query).fetch_all(pool).await?)
}

pub async fn holder(pool: &PgPool, token: &str) -> Result<Option<Holder>> {
    holder_by_digest(pool, &digest(token)).await
}

pub(super) async fn holder_by_digest(pool: &PgPool, hash: &[u8]) -> Result<Option<Holder>> {
    let query = "SELECT *, (last_used_at > now() - interval '1 minute') IS TRUE AS was_just_used FROM tokens
                 WHERE hash = $1 AND revoked_at IS NULL AND (expires_at > now()) IS NOT FALSE";
    let Some(Standing { name, owner, role, clients, was_just_used }) =
        sqlx::query_as(query).bind(hash).fetch_optional(pool).await?
    else {
        return Ok(None);
    };
    if !was_just_used {
        note_use(pool, "UPDATE tokens SET last_used_at = now() WHERE hash = $1", hash).await;
    }
    let author =
        Author { name: owner.as_ref().unwrap_or(&name).into(), verified_by: Some(format!("token {name}").into()) };
    Ok(Some(Holder { author, credential: name, rights: vec![Right { role, clients }] }))
}
