//! A client's books made afresh from the log, in temporary tables that shadow the real ones for one connection.
//!
//! Nobody waits for them, and they are not logged. `verify` compares them with the real ones, and a rebuild copies them over.

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::cache::Cache;
use super::checkpoint::{self, Checkpoint};
use super::fold::Projection;
use super::pages::Pages;
use super::{PAGE, TABLES};
use crate::db::{Session, WriteBehind, arguments};
use crate::reconcile::{FINDINGS, Runner};

/// Only readers use these, so the shadows go without.
const FOR_READERS: &str = "readings_by_message journal_of_credit resources_by_reference resources_by_external resources_by_hash
    resources_by_email resources_by_amount resources_by_other_amount resources_by_instrument resources_by_last4 resources_by_address resources_by_customer
    resources_waiting resources_uncaptured payments_apart refunds_by_time instruments_by_time records_by_customer records_by_reference resources_by_destination
    draws_owed payments_not_by_card payments_by_time journal_of_senders batch_spans_in_order journal_of_settlements journal_apart
    irregular_instants_by_end irregular_instants_by_position past_resources_by_id past_resources_by_position
    statement_lines_by_reference bank_lines_by_day journal_in_transit journal_to_value journal_of_disputes
    journal_not_plain_by_position resources_by_completion resources_on_chain chain_transfers_by_time chain_transactions_by_hash chain_searches_by_address chain_balances_by_address";

/// `ON CONFLICT` names these tables' keys. Any other's indexes do without `client`, which is the same in all of a shadow's rows.
const ADDED_TO: &str = "batch_spans customer_totals daily_totals in_flight quarter_totals";

pub struct Shadow<'s> {
    pool: &'s PgPool,
    pub client: &'s str,
    /// It never returns to the pool, and the tables end with it.
    pub connection: WriteBehind,
    pub checkpoint: Checkpoint,
    /// The stream's last erasure when its bodies were read.
    last_erasure: Option<i64>,
}

impl<'s> Shadow<'s> {
    pub async fn new(pool: &'s PgPool, client: &'s str, mut connection: PgConnection) -> Result<Self> {
        let tables = Vec::from_iter(TABLES.iter().map(|(table, _)| *table).chain(["queue_stamps"]));

        let indexes = "SELECT CASE WHEN tablename = ANY ($4) THEN made ELSE regexp_replace(made, '(?<=\\()client, |, client(?=\\))', '') END
                       FROM pg_indexes, replace(indexdef, ' ON tieout.', ' ON pg_temp.') AS made
                       WHERE schemaname = 'tieout' AND tablename = ANY ($1) AND indexname <> ALL ($2)
                           AND (tablename <> ALL ($3) OR indexname LIKE '%\\_by\\_owner')";
        let names = |list: &'static str| Vec::from_iter(list.split_whitespace());
        let arguments = arguments![&tables, names(FOR_READERS), FINDINGS, names(ADDED_TO)];
        let indexes: Vec<String> = sqlx::query_scalar_with(indexes, arguments).fetch_all(&mut connection).await?;
        let tables = tables
            .iter()
            .map(|table| format!("CREATE TEMPORARY TABLE {table} (LIKE tieout.{table} INCLUDING DEFAULTS)"));
        let statements = Vec::from_iter(tables.chain(indexes)).join(";");
        sqlx::raw_sql("SET temp_buffers = '256MB'").execute(&mut connection).await?;
        sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut connection).await?;

        let connection = WriteBehind::new(Session::Connection(connection));
        Ok(Self { pool, client, connection, checkpoint: Checkpoint::START, last_erasure: None })
    }

    /// Projects the stream on to a position, with its checks.
    pub async fn reach(&mut self, head: i64, progress: &(dyn Fn(u64) + Sync)) -> Result<()> {
        let Self { pool, client, connection, checkpoint, last_erasure } = self;
        let erased = crate::log::last_erasure(connection.ready().await?, client).await?;
        let is_stale = std::mem::replace(last_erasure, erased) != erased && checkpoint.position > 0;
        if is_stale || head < checkpoint.position {
            checkpoint::clear(connection.ready().await?, client).await?;
            *checkpoint = Checkpoint::START;
        }
        let mut pages = Pages::start(pool, client, checkpoint.position, head, PAGE);
        let mut cache = Cache::at(checkpoint.position);
        let mut runner = Runner::open(connection.ready().await?, client, checkpoint.position, checkpoint.mark).await?;
        let mut run = super::fold::Progress { start: checkpoint.position, ..Default::default() };
        let mut projection = Projection::new(connection, client, &mut cache, &mut runner, &mut run);
        while pages.after < head {
            let page = pages.next().await?;
            progress(page.len() as u64);
            projection.advance(page).await?;
        }
        projection.finish(head).await?;
        connection.ready().await?;
        checkpoint.position = head;
        checkpoint.mark = runner.mark();
        Ok(())
    }

    pub async fn execute(&mut self, statement: &'static str) -> Result<()> {
        sqlx::raw_sql(statement).execute(self.connection.ready().await?).await?;
        Ok(())
    }
}
