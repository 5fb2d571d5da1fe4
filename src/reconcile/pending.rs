//! What the checks of records, fees and customers' money have yet to look at. It can be a million rows, so it is a table and not a `Change`.
//!
//! A row is filed under the mark that it follows, so that no run steps over those that earlier ones have deleted.

use anyhow::Result;
use sqlx::PgConnection;
use strum::{Display, EnumString};

use super::Run;
use crate::db::{arguments, row, stored_as_text};
use crate::model::{Key, Kind};

/// How many are looked at together.
pub const PAGE: usize = 2_000;

#[derive(Clone, Copy, PartialEq, Eq, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Queue {
    Records,
    /// Resources, for the check of records.
    Items,
    /// Resources, for the check of fees.
    Fees,
    /// Resources, for what is owed to customers.
    Customers,
}

stored_as_text!(Queue);

row! {
    /// A record or a resource.
    #[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
    pub struct Name {
        id: String,
        kind: String,
    }
}

/// Their kinds and their ids, as a query takes them.
pub fn columns<'n>(names: impl IntoIterator<Item = &'n Name>) -> (Vec<&'n str>, Vec<&'n str>) {
    names.into_iter().map(|it| (it.kind.as_str(), it.id.as_str())).unzip()
}

const WATCHED: [Kind; 10] = {
    use Kind::*;
    [Payment, Refund, Cancel, Reversal, Chargeback, Payout, Return, Transfer, Deposit, CreditFee]
};

/// From now on the queue hears of each resource that changes. Says whether it did not before.
pub async fn watch(tx: &mut PgConnection, client: &str, queue: Queue) -> Result<bool> {
    let insert = sqlx::query("INSERT INTO watchers (client, queue) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    Ok(insert.bind(client).bind(queue).execute(tx).await?.rows_affected() > 0)
}

/// Says whether it was watching.
pub(super) async fn unwatch(tx: &mut PgConnection, client: &str, queue: Queue) -> Result<bool> {
    let delete = sqlx::query("DELETE FROM watchers WHERE client = $1 AND queue = $2");
    Ok(delete.bind(client).bind(queue).execute(tx).await?.rows_affected() > 0)
}

pub async fn watchers(tx: &mut PgConnection, client: &str) -> Result<Vec<Queue>> {
    Ok(sqlx::query_scalar("SELECT queue FROM watchers WHERE client = $1").bind(client).fetch_all(tx).await?)
}

pub async fn add(run: &mut Run<'_>, queue: Queue, kinds: &[&str], ids: &[&str]) -> Result<()> {
    let insert = "INSERT INTO pending (client, queue, mark, kind, id) SELECT $1, $2, $3, * FROM unnest($4::text[], $5::text[]) ON CONFLICT DO NOTHING";
    sqlx::query_with(insert, arguments![run.client, queue, run.mark, kinds, ids]).execute(&mut *run.tx).await?;
    Ok(())
}

/// Tells the watchers of these resources, and of the refunds and fees that take something from them. Says whether any heard.
pub async fn note(run: &mut Run<'_>, keys: &[&Key]) -> Result<bool> {
    let keys = keys.iter().filter(|key| WATCHED.contains(&key.kind) || key.kind == Kind::Draw);
    let (kinds, ids): (Vec<&str>, Vec<&str>) = keys.map(|key| (key.kind.as_str(), key.id.as_str())).unzip();
    let queues = if ids.is_empty() { Vec::new() } else { watchers(run.tx, run.client).await? };
    for &queue in &queues {
        add(run, queue, &kinds, &ids).await?;
        let followers = "INSERT INTO pending (client, queue, mark, kind, id) SELECT client, $2, $3, kind, id FROM resources
                         WHERE client = $1 AND original_id = ANY ((SELECT $4::text[])::text[]) AND kind = ANY ($5) ON CONFLICT DO NOTHING";
        let of: &[Kind] = if queue == Queue::Fees { &[Kind::CreditFee] } else { &[Kind::Refund, Kind::Cancel] };
        sqlx::query_with(followers, arguments![run.client, queue, run.mark, &ids, of]).execute(&mut *run.tx).await?;
    }
    Ok(!queues.is_empty())
}

pub async fn add_all(run: &mut Run<'_>, queue: Queue) -> Result<()> {
    let insert = if queue == Queue::Records {
        "INSERT INTO pending (client, queue, mark, kind, id) SELECT client, $2, $3, kind, id FROM (
            SELECT client, kind, id FROM records WHERE client = $1
            UNION SELECT client, kind, id FROM record_states WHERE client = $1 AND last_position IS NULL) AS known ON CONFLICT DO NOTHING"
    } else {
        "INSERT INTO pending (client, queue, mark, kind, id) SELECT client, $2, $3, kind, id FROM resources
         WHERE client = $1 AND kind = ANY ($4) ON CONFLICT DO NOTHING"
    };
    sqlx::query_with(insert, arguments![run.client, queue, run.mark, &WATCHED[..]]).execute(&mut *run.tx).await?;
    Ok(())
}

/// The page after `last`, which then is its last.
pub(super) async fn page(run: &mut Run<'_>, queue: Queue, last: &mut Name) -> Result<Vec<Name>> {
    let next = "SELECT id, kind FROM pending WHERE client = $1 AND queue = $2 AND mark = $3 AND (id, kind) > ($4, $5) ORDER BY id, kind LIMIT $6";
    let arguments = arguments![run.client, queue, run.mark, &last.id, &last.kind, PAGE as i64];
    let names: Vec<Name> = sqlx::query_as_with(next, arguments).fetch_all(&mut *run.tx).await?;
    if let Some(name) = names.last() {
        last.clone_from(name);
    }
    Ok(names)
}

/// For those that were looked at before their page came.
pub(super) async fn remove(run: &mut Run<'_>, queue: Queue, (kinds, ids): (Vec<&str>, Vec<&str>)) -> Result<()> {
    let delete = "DELETE FROM pending AS held USING unnest((SELECT $4::text[]), (SELECT $5::text[])) AS done (kind, id)
                  WHERE held.client = $1 AND held.queue = $2 AND held.mark = $3 AND held.id = done.id AND held.kind = done.kind";
    sqlx::query_with(delete, arguments![run.client, queue, run.mark, kinds, ids]).execute(&mut *run.tx).await?;
    Ok(())
}

pub(super) async fn clear(run: &mut Run<'_>, queue: Queue) -> Result<()> {
    let delete = "DELETE FROM pending WHERE client = $1 AND queue = $2 AND mark = $3";
    sqlx::query_with(delete, arguments![run.client, queue, run.mark]).execute(&mut *run.tx).await?;
    Ok(())
}
