//! The projections at one moment, and the log positions that they reflect.

use anyhow::{Context, Result, bail};
use chrono_tz::Tz;
use futures_util::TryStreamExt;
use sqlx::postgres::PgArguments;
use sqlx::{AssertSqlSafe, Column, Executor, PgPool, SqlSafeStr, Statement};

use super::wallets::{WalletSettings, Wallets};
use super::{Cell, Table};
use crate::db::Tx;
use crate::event::Digest;
use crate::log::{self, Head};
use crate::model::{Damage, invalid};
use crate::projector::{self, Progress};

pub struct Snapshot {
    pub tx: Tx,
    /// One for each client in scope.
    pub heads: Vec<Head>,
    pub wallets: Wallets,
    pub zone: Tz,
}

impl Snapshot {
    /// `tx` is from `db::begin_reading`.
    pub async fn take(mut tx: Tx, clients: &[String], wallets: WalletSettings, zone: Tz) -> Result<Self> {
        let rows: Vec<(String, i64, Option<Digest>, Option<String>)> = sqlx::query_as(
            "SELECT client, c.position, e.hash, (SELECT wallet FROM master_wallets w WHERE w.client = c.client ORDER BY position DESC LIMIT 1)
             FROM checkpoints c LEFT JOIN events e USING (client, position) WHERE cardinality($1) = 0 OR client = ANY ($1) ORDER BY client",
        )
        .bind(clients)
        .fetch_all(&mut *tx)
        .await?;
        let synced = rows.iter().filter_map(|(client, _, _, master)| Some((client.clone(), master.clone()?))).collect();
        let mut heads = Vec::new();
        for (client, position, hash, _) in rows {
            let Some(hash) = hash else {
                bail!(Damage(format!(
                    "the books of {client} reach position {position}, but its log does not; run `tieout verify`"
                )));
            };
            heads.push(Head { client, position, hash });
        }
        log::check_named(clients, &heads)?;
        Ok(Self { tx, heads, wallets: Wallets::new(wallets, synced), zone })
    }

    /// For a snapshot of one client whose head was moved back: makes its matches and breaks those of
    /// that position too, by projecting the log again up to there.
    pub async fn replayed(mut self, pool: &PgPool, progress: Progress<'_>) -> Result<Self> {
        let Head { client, position, .. } = self.heads.first().cloned().context("there is no client to report on")?;
        let moved = "SELECT EXISTS (SELECT FROM events WHERE client = $1 AND position > $2 AND kind NOT IN ('report', 'close'))";
        if !sqlx::query_scalar(moved).bind(&client).bind(position).fetch_one(&mut *self.tx).await? {
            return Ok(self);
        }
        self.tx.rollback().await?;
        self.tx = pool.begin_with("BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
        projector::shadow(pool, &mut self.tx, &client, position, progress).await?;
        sqlx::raw_sql("ANALYZE pg_temp.journal, pg_temp.items, pg_temp.resources, pg_temp.matches")
            .execute(&mut *self.tx)
            .await?;
        let master =
            sqlx::query_scalar("SELECT wallet FROM master_wallets WHERE client = $1 ORDER BY position DESC LIMIT 1");
        self.wallets.name_master(&client, master.bind(&client).fetch_optional(&mut *self.tx).await?);
        Ok(self)
    }

    pub fn head(&self, client: &str) -> Result<Head> {
        let head = self.heads.iter().find(|head| head.client == client);
        head.cloned().with_context(|| invalid!("the log has no events of the client `{client}`"))
    }

    pub fn clients(&self) -> Vec<String> {
        self.heads.iter().map(|head| head.client.clone()).collect()
    }

    pub async fn columns(&mut self, sql: &str) -> Result<Vec<String>> {
        // Not cached, or the statement would be reused with the parameter types guessed here.
        let statement = self.tx.prepare(AssertSqlSafe(format!("{sql}\n-- columns")).into_sql_str()).await?;
        Ok(statement.columns().iter().map(|column| column.name().to_owned()).collect())
    }

    /// Streams a query's rows, with wallets shown as the settings say. Values go in `arguments`.
    pub async fn each_row(
        &mut self,
        sql: &str,
        arguments: PgArguments,
        mut take: impl FnMut(Vec<Cell>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = sqlx::query_with(AssertSqlSafe(sql), arguments).fetch(&mut *self.tx);
        while let Some(row) = rows.try_next().await? {
            let mut cells = Cell::of_row(&row)?;
            let client = sqlx::Row::try_get(&row, "client").unwrap_or("");
            for (cell, column) in cells.iter_mut().zip(sqlx::Row::columns(&row)) {
                if let Cell::Text(text) = cell {
                    match column.name() {
                        "wallet" | "from_wallet" | "to_wallet" => *text = self.wallets.wallet(client, text).to_owned(),
                        "debit" | "credit" => *text = self.wallets.account(client, text),
                        _ => {}
                    }
                }
            }
            take(cells)?;
        }
        Ok(())
    }

    pub async fn table(&mut self, sql: &str, arguments: PgArguments) -> Result<Table> {
        let mut table = Table { columns: self.columns(sql).await?, rows: Vec::new() };
        self.each_row(sql, arguments, |row| {
            table.rows.push(row);
            Ok(())
        })
        .await?;
        Ok(table)
    }
}

/// A query's parameters, in order.
macro_rules! arguments {
    ($($value:expr),* $(,)?) => {{
        let mut arguments = sqlx::postgres::PgArguments::default();
        $(sqlx::Arguments::add(&mut arguments, $value).map_err(|error| anyhow::anyhow!(error))?;)*
        arguments
    }};
}
pub(crate) use arguments;
