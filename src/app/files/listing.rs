//! The files of records and rates that are in the books, and what each of them stored.

use anyhow::Result;
use uuid::Uuid;

use crate::db::{arguments, row};
use crate::model::{FileKind, Refusal, Time};
use crate::reports::window::{Part, Window};
use crate::reports::{Snapshot, Table};

const LATEST: i64 = 30;

row! {
    pub struct StoredFile {
        batch: Uuid,
        file: Option<String>,
        author: Option<String>,
        recorded_at: Time,
        first_position: i64,
        last_position: i64,
    }
}

impl StoredFile {
    /// The latest that have not been taken out, or only the one of a batch.
    pub async fn list(snapshot: &mut Snapshot, client: &str, kind: FileKind, batch: Option<Uuid>) -> Result<Vec<Self>> {
        let of_events = if kind == FileKind::Wallets { "chain".to_owned() } else { kind.to_string() };
        let arguments = arguments![client, of_events, batch, LATEST];
        Ok(sqlx::query_as_with(include_str!("files.sql"), arguments).fetch_all(&mut *snapshot.tx).await?)
    }

    pub async fn find(snapshot: &mut Snapshot, client: &str, kind: FileKind, batch: &str) -> Result<Self> {
        let found = Self::list(snapshot, client, kind, Some(batch.parse().unwrap_or_default())).await?.pop();
        Ok(found
            .ok_or_else(|| Refusal::NotFound(format!("no file of {kind} has that batch, or it has been taken out")))?)
    }

    /// The rows that it stored and that still stand. `only_breaks` leaves the records that are not as they should be.
    pub async fn rows(
        &self,
        snapshot: &mut Snapshot,
        (client, kind): (&str, FileKind),
        only_breaks: bool,
        window: &Window,
        columns: &[&str],
    ) -> Result<Part> {
        let (view, is_a_break, order) = match kind {
            FileKind::Rates => ("rates", "false", "date, from_currency, to_currency"),
            FileKind::Wallets => ("chain_transfers", "false", "moved_at, id"),
            _ => ("records", "state NOT IN ('matched', 'waiting', 'cancelled')", "date, id, kind"),
        };
        let query = format!(
            "SELECT {} FROM reporting.{view} WHERE client = $1 AND position BETWEEN $2 AND $3 AND (NOT $4 OR {is_a_break})",
            columns.join(", ")
        );
        let query = (query.as_str(), arguments![client, self.first_position, self.last_position, only_breaks]);
        window.of_query(snapshot, query, (Table::new(columns).columns, order), &[]).await
    }
}
