//! Which wallet Circle means when it names none.

use anyhow::Result;
use sqlx::PgConnection;

use crate::db::{arguments, as_of};
use crate::model::MASTER;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Master {
    /// By Circle's API or by the policy, whichever spoke last.
    Named(String),
    /// Nothing names it, and Circle has given figures for only this wallet. Only a comparison with Circle assumes so.
    Assumed(String),
    #[default]
    Unknown,
}

impl Master {
    pub fn named(&self) -> Option<&str> {
        if let Self::Named(id) = self { Some(id) } else { None }
    }

    /// Its id in a comparison with Circle.
    pub fn id(&self) -> &str {
        match self {
            Self::Named(id) | Self::Assumed(id) => id,
            Self::Unknown => MASTER,
        }
    }
}

/// As the log had it at a position.
pub async fn master(connection: &mut PgConnection, client: &str, position: i64) -> Result<Master> {
    let named = as_of("SELECT wallet FROM {master_wallets AS OF $2} m ORDER BY position DESC LIMIT 1");
    let named = sqlx::query_scalar_with(named, arguments![client, position]);
    if let Some(named) = named.fetch_optional(&mut *connection).await? {
        return Ok(Master::Named(named));
    }
    let reported = as_of(
        "WITH reported AS NOT MATERIALIZED (SELECT wallet FROM {reported_balances AS OF $2} b)
         SELECT coalesce((SELECT min(wallet) FROM reported WHERE wallet < $3), (SELECT min(wallet) FROM reported WHERE wallet > $3)),
                coalesce((SELECT max(wallet) FROM reported WHERE wallet > $3), (SELECT max(wallet) FROM reported WHERE wallet < $3))",
    );
    let reported = sqlx::query_as_with(reported, arguments![client, position, MASTER]);
    let first_and_last: (Option<String>, Option<String>) = reported.fetch_one(connection).await?;
    Ok(match first_and_last {
        (Some(first), Some(last)) if first == last => Master::Assumed(first),
        _ => Master::Unknown,
    })
}
