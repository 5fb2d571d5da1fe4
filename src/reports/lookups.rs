//! The small reads that the pages, the API and the commands need beside the reports. Each is of one client.

use std::collections::HashMap;

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::PgConnection;
use sqlx::postgres::PgArguments;

use super::{Snapshot, Table};
use crate::db::arguments;
use crate::model::Month;

/// The lines of the statement file at the position `$2` that are of the kind `$3`.
pub const FILE_LINES: &str = include_str!("file_lines.sql");

/// The most postings that one event's page shows.
const MAX_POSTINGS: i64 = 500;

impl Snapshot {
    pub async fn action(&mut self, client: &str, position: i64) -> Result<Table> {
        self.table("SELECT * FROM reporting.actions WHERE client = $1 AND position = $2", arguments![client, position])
            .await
    }

    pub async fn latest_entries(&mut self, client: &str, count: i64) -> Result<Table> {
        let query = "SELECT * FROM reporting.actions WHERE client = $1 AND action IN ('adjust', 'opening', 'write-off', 'duplicate')
                     ORDER BY position DESC LIMIT $2";
        self.table(query, arguments![client, count]).await
    }

    /// What was last said of each of these breaks, and by whom.
    pub async fn last_words(&mut self, client: &str, breaks: &[&str]) -> Result<HashMap<String, String>> {
        let query = "SELECT DISTINCT ON (break_id) break_id, format('%s (%s%s): %s', author, action,
                         CASE WHEN verified_by IS NULL AND (action = 'approve' OR state = 'waiting') THEN ', unverified' END, reason)
                     FROM actions
                     WHERE client = $1 AND break_id = ANY ($2) ORDER BY break_id, position DESC";
        Ok(sqlx::query_as_with(query, arguments![client, breaks]).fetch_all(&mut *self.tx).await?.into_iter().collect())
    }

    pub async fn all_closes(&mut self, client: &str) -> Result<Table> {
        self.table("SELECT * FROM reporting.closes WHERE client = $1 ORDER BY position DESC", arguments![client]).await
    }

    pub async fn standing_close(&mut self, client: &str, month: Month) -> Result<Table> {
        let query = "SELECT * FROM reporting.closes WHERE client = $1 AND month = $2 AND state = 'closed'";
        self.table(query, arguments![client, month.to_string()]).await
    }

    /// Those that have not gone out come first.
    pub async fn latest_sends(&mut self, client: &str) -> Result<Table> {
        let query = "SELECT * FROM reporting.report_sends WHERE client = $1 ORDER BY state = 'sent', date DESC, channel LIMIT 10";
        self.table(query, arguments![client]).await
    }

    /// How many sends of reports need attention, and how many of alerts.
    pub async fn failing_sends(&mut self, client: &str) -> Result<(i64, i64)> {
        let query = "SELECT (SELECT count(*) FROM reporting.report_sends WHERE client = $1 AND needs_attention),
                            (SELECT count(*) FROM reporting.alert_sends WHERE client = $1 AND needs_attention)";
        Ok(sqlx::query_as(query).bind(client).fetch_one(&mut *self.tx).await?)
    }

    pub async fn latest_statement_files(&mut self, client: &str, count: i64) -> Result<Table> {
        let query = "SELECT * FROM reporting.statement_files WHERE client = $1 ORDER BY position DESC LIMIT $2";
        self.table(query, arguments![client, count]).await
    }

    pub async fn statement_file(&mut self, client: &str, position: i64) -> Result<Table> {
        self.table(
            "SELECT * FROM reporting.statement_files WHERE client = $1 AND position = $2",
            arguments![client, position],
        )
        .await
    }

    pub async fn statement_coverage(&mut self, client: &str) -> Result<Table> {
        let query = "SELECT * FROM reporting.statement_coverage WHERE client = $1 ORDER BY from_circle, account, currency, first_day DESC";
        self.table(query, arguments![client]).await
    }

    pub async fn events_in_batch(&mut self, client: &str, batch: &str) -> Result<i64> {
        let query = sqlx::query_scalar("SELECT events FROM reporting.batches WHERE client = $1 AND id::text = $2");
        Ok(query.bind(client).bind(batch).fetch_one(&mut *self.tx).await?)
    }

    /// Whether a batch is retracted, and none of its kind has come since.
    pub async fn is_last_taken_out(&mut self, client: &str, batch: &str) -> Result<bool> {
        let query = "WITH batches AS (SELECT * FROM reporting.batches WHERE client = $1)
        SELECT EXISTS (SELECT FROM batches b WHERE id::text = $2 AND retracted_by IS NOT NULL
                       AND NOT EXISTS (SELECT FROM batches WHERE kind = b.kind AND first_position > b.retracted_by))";
        Ok(sqlx::query_scalar(query).bind(client).bind(batch).fetch_one(&mut *self.tx).await?)
    }

    pub async fn event(&mut self, client: &str, position: i64) -> Result<Table> {
        self.table("SELECT * FROM reporting.events WHERE client = $1 AND position = $2", arguments![client, position])
            .await
    }

    /// The trust and the header of each of these events, by position.
    pub async fn headers(&mut self, client: &str, positions: &[i64]) -> Result<HashMap<i64, (String, Vec<u8>)>> {
        let query =
            sqlx::query_as("SELECT position, trust, header FROM events WHERE client = $1 AND position = ANY ($2)");
        let found: Vec<(i64, String, Vec<u8>)> = query.bind(client).bind(positions).fetch_all(&mut *self.tx).await?;
        Ok(found.into_iter().map(|(position, trust, header)| (position, (trust, header))).collect())
    }

    pub async fn postings_of_event(&mut self, client: &str, position: i64) -> Result<Table> {
        let query = "SELECT * FROM journal WHERE client = $1 AND position = $2 ORDER BY line LIMIT $3";
        self.table(query, arguments![client, position, MAX_POSTINGS]).await
    }

    pub async fn has_postings(&mut self, client: &str) -> Result<bool> {
        let query = sqlx::query_scalar("SELECT EXISTS (SELECT FROM daily_totals WHERE client = $1)");
        Ok(query.bind(client).fetch_one(&mut *self.tx).await?)
    }

    pub async fn is_credit_line(&mut self, client: &str, id: &str) -> Result<bool> {
        let query = "SELECT EXISTS (SELECT FROM only_lines WHERE client = $1 AND id = $2) OR EXISTS (
                         SELECT FROM resources WHERE client = $1 AND kind IN ('draw', 'credit_fee', 'repayment', 'credit_line')
                             AND $2 IN (line_id, CASE kind WHEN 'credit_line' THEN id END))";
        Ok(sqlx::query_scalar_with(query, arguments![client, id]).fetch_one(&mut *self.tx).await?)
    }

    pub async fn settlement(&mut self, client: &str, id: &str) -> Result<Table> {
        self.table("SELECT * FROM reporting.settlements WHERE client = $1 AND id = $2", arguments![client, id]).await
    }

    pub async fn first_members(&mut self, client: &str, settlement: &str, count: i64) -> Result<Table> {
        let query = "SELECT kind, id, booked_at, match, currency, credits, debits, payment_fees + chargeback_fees AS fees, net
                     FROM reporting.settlement_items WHERE client = $1 AND settlement = $2 ORDER BY booked_at, id LIMIT $3";
        self.table(query, arguments![client, settlement, count]).await
    }

    /// Tokens belong to no client.
    pub async fn tokens(&mut self) -> Result<Table> {
        let query = "SELECT name, role, created_at, revoked_at, nullif(array_to_string(clients, ' '), '') AS clients, owner, expires_at
                     FROM tokens ORDER BY created_at";
        self.table(query, PgArguments::default()).await
    }

    /// Who can reach any of these clients, or any client at all, and who once could.
    pub async fn access_review(&mut self, clients: &[String]) -> Result<Table> {
        self.table(include_str!("access.sql"), arguments![clients]).await
    }

    /// So that a person's own query needs no schema's name.
    pub async fn search_views(&mut self) -> Result<()> {
        sqlx::raw_sql("SET LOCAL search_path = reporting").execute(&mut *self.tx).await?;
        Ok(())
    }
}

/// The query of a closed month's late postings, with these columns. It takes `Period::late_arguments`.
pub fn late_postings(columns: &[String]) -> String {
    format!("SELECT {} {}", columns.join(", "), super::period::LATE)
}

pub async fn date_of_report(connection: &mut PgConnection, client: &str, position: i64) -> Result<NaiveDate> {
    let query = sqlx::query_scalar("SELECT date FROM reporting.reports WHERE client = $1 AND position = $2");
    Ok(query.bind(client).bind(position).fetch_one(connection).await?)
}

/// Each client, with how many events are yet to be booked, and how many seconds ago its last webhook came.
pub async fn feeds(pool: &sqlx::PgPool, clients: &[String]) -> Result<Vec<(String, i64, Option<i64>)>> {
    let query = "SELECT client, s.position - coalesce(c.position, 0), (
                     SELECT extract(epoch FROM now() - recorded_at)::bigint FROM events e WHERE e.client = s.client AND trust = 'signed'
                     ORDER BY position DESC LIMIT 1)
                 FROM streams s LEFT JOIN checkpoints c USING (client) WHERE client = ANY ($1)";
    Ok(sqlx::query_as(query).bind(clients).fetch_all(pool).await?)
}

pub async fn is_writable(pool: &sqlx::PgPool) -> Result<bool> {
    Ok(sqlx::query_scalar("SELECT current_setting('transaction_read_only') = 'off'").fetch_one(pool).await?)
}

/// A view and what it holds, and one of its columns with its type and meaning.
pub type ViewColumn = (String, Option<String>, String, String, Option<String>);

pub async fn columns_of_views(pool: &sqlx::PgPool) -> Result<Vec<ViewColumn>> {
    let query = "SELECT replace(relname, '_', '-'), obj_description(attrelid, 'pg_class'), attname::text, format_type(atttypid, NULL),
                        col_description(attrelid, attnum)
                 FROM pg_class c JOIN pg_attribute ON attrelid = c.oid WHERE relnamespace = 'reporting'::regnamespace AND attnum > 0";
    Ok(sqlx::query_as(query).fetch_all(pool).await?)
}
