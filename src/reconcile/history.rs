//! Writing a check's rows so that a past state is a `WHERE`.
//!
//! The checks run whenever someone looks, and always at a *mark*: a position, given by the log alone,
//! at which one import, statement, action or sign-off gives way to another. What stood at a mark is
//! kept for good, and anything since is overwritten. So a rebuild gives the same history.

use anyhow::Result;
use foldhash::HashMap;
use sqlx::postgres::PgArguments;
use sqlx::{Arguments, AssertSqlSafe, PgConnection};

use crate::db::{Row, Rows, Values, row};

/// One client's tables, inside the transaction that holds its checkpoint.
pub struct Run<'r> {
    pub tx: &'r mut PgConnection,
    pub client: &'r str,
    /// The latest mark before what is being written.
    pub mark: i64,
}

row! {
    struct Version {
        digest: i64,
        first_position: i64,
        last_position: Option<i64>,
    }
}

impl Run<'_> {
    /// Makes `fresh` the rows that stand within `scope`, a condition whose `$1` is the client. Each
    /// comes with the position by which all that it rests on was known. A row that is the same is not written.
    pub async fn replace<R: Row>(&mut self, scope: &str, arguments: PgArguments, fresh: &[(i64, R)]) -> Result<()> {
        let (table, mark) = (R::TABLE, self.mark);
        let scope = format!("client = $1 AND ({scope}) AND (last_position IS NULL OR last_position = {mark})");
        let stored = AssertSqlSafe(format!("SELECT digest, first_position, last_position FROM {table} WHERE {scope}"));
        let stored: Vec<Version> = sqlx::query_as_with(stored, arguments.clone()).fetch_all(&mut *self.tx).await?;

        let mut values = Values::default();
        let digests: Vec<i64> = fresh.iter().map(|(_, row)| values.digest(row)).collect();
        let mut unwritten: HashMap<i64, i64> =
            digests.iter().zip(fresh).map(|(digest, (known, _))| (*digest, (*known).max(mark + 1))).collect();
        let (mut dropped, mut ended, mut resumed) = (Vec::new(), Vec::new(), Vec::new());
        for Version { digest, first_position, last_position } in stored {
            if first_position > mark {
                if unwritten.get(&digest) == Some(&first_position) {
                    unwritten.remove(&digest);
                } else {
                    dropped.push(digest);
                }
            } else {
                match (unwritten.remove(&digest), last_position) {
                    (None, None) => ended.push(digest),
                    (Some(_), Some(_)) => resumed.push(digest),
                    _ => {}
                }
            }
        }

        for (change, digests) in [
            (format!("DELETE FROM {table}"), dropped),
            (format!("UPDATE {table} SET last_position = {mark}"), ended),
            (format!("UPDATE {table} SET last_position = NULL"), resumed),
        ] {
            if !digests.is_empty() {
                let mut arguments = arguments.clone();
                arguments.add(digests).map_err(|error| anyhow::anyhow!(error))?;
                let change = format!("{change} WHERE {scope} AND digest = ANY (${})", arguments.len());
                sqlx::query_with(AssertSqlSafe(change), arguments).execute(&mut *self.tx).await?;
            }
        }
        let mut rows = Rows::default();
        for (digest, (_, row)) in digests.into_iter().zip(fresh) {
            if let Some(first_position) = unwritten.remove(&digest) {
                rows.add_with(self.client, row, &[("digest", digest), ("first_position", first_position)]);
            }
        }
        rows.write(self.tx).await
    }
}
