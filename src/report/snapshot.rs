//! The projections at one moment, and the log positions that they reflect.

use anyhow::{Result, bail};
use chrono_tz::Tz;
use futures_util::TryStreamExt;
use sqlx::postgres::PgArguments;
use sqlx::{AssertSqlSafe, Column, Executor, PgPool, SqlSafeStr, Statement};

use super::wallets::{WalletSettings, Wallets};
use super::{Cell, Table};
use crate::db::{self, Tx};
use crate::event::Digest;
use crate::log::{self, Head};

pub struct Snapshot {
    pub tx: Tx,
    /// One for each client in scope.
    pub heads: Vec<Head>,
    pub wallets: Wallets,
    pub zone: Tz,
}

impl Snapshot {
    pub async fn take(pool: &PgPool, clients: &[String], wallets: WalletSettings, zone: Tz) -> Result<Self> {
        let mut tx = db::begin_reading(pool).await?;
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
                bail!("the books of {client} reach position {position}, but its log does not; run `tieout verify`");
            };
            heads.push(Head { client, position, hash });
        }
        log::check_named(clients, &heads)?;
        Ok(Self { tx, heads, wallets: Wallets::new(wallets, synced), zone })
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
