//! What the groups and the addresses of the company's sign-in provider may do.

use anyhow::Result;
use sqlx::PgPool;

use super::{Right, Role, check_name};
use crate::db::arguments;
use crate::model::{Author, require};

pub enum Grantee {
    Group(String),
    Email(String),
}

impl Grantee {
    fn columns(&self) -> (&'static str, String) {
        match self {
            Self::Group(name) => ("group", name.clone()),
            Self::Email(address) => ("email", address.to_lowercase()),
        }
    }
}

pub async fn grant(pool: &PgPool, to: &Grantee, Right { role, clients }: Right, by: &Author) -> Result<()> {
    let (kind, name) = to.columns();
    check_name("a group's name or an address", &name)?;
    require!(
        kind == "group" || name.contains('@') && !name.starts_with(['@', '*']),
        "`{name}` is not one person's email address"
    );
    require!(role != Role::Importer, "an importer is a script, so it needs a token");
    let insert =
        "INSERT INTO grants (kind, name, role, clients, granted_by) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
    let inserted =
        sqlx::query_with(insert, arguments![kind, &name, role, clients, by.name.as_str()]).execute(pool).await?;
    require!(inserted.rows_affected() == 1, "{name} already has that role; revoke it first");
    Ok(())
}

/// Takes back all its roles, from sessions that are open too.
pub async fn revoke(pool: &PgPool, from: &Grantee, by: &Author) -> Result<()> {
    let (kind, name) = from.columns();
    let revoke =
        "UPDATE grants SET revoked_at = now(), revoked_by = $3 WHERE kind = $1 AND name = $2 AND revoked_at IS NULL";
    let revoked = sqlx::query_with(revoke, arguments![kind, &name, by.name.as_str()]).execute(pool).await?;
    require!(revoked.rows_affected() > 0, "the {kind} {name} has no access; `tieout list access` shows who has");
    Ok(())
}

pub(super) async fn rights(pool: &PgPool, email: &str, groups: &[String]) -> Result<Vec<Right>> {
    let query = "SELECT role, clients FROM grants WHERE revoked_at IS NULL AND CASE kind WHEN 'email' THEN name = $1 ELSE name = ANY ($2) END";
    Ok(sqlx::query_as(query).bind(email).bind(groups).fetch_all(pool).await?)
}
