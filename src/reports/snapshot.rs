//! The projections at one moment, and the log positions that they reflect.

use anyhow::{Context, Result};
use chrono_tz::Tz;
use futures_util::TryStreamExt;
use sqlx::postgres::PgArguments;
use sqlx::{AssertSqlSafe, Column, Executor, SqlSafeStr, Statement};

use super::wallets::{WalletSettings, Wallets};
use super::{Cell, Table};
use crate::db::Tx;
use crate::event::{Digest, NO_CLIENT};
use crate::log::{self, Head};
use crate::model::{Calendar, Damage, invalid};
use crate::reconcile;

pub struct Snapshot {
    pub tx: Tx,
    /// One for each client in scope.
    pub heads: Vec<Head>,
    pub wallets: Wallets,
    pub zone: Tz,
    /// The business days by which expected dates are counted.
    pub calendar: Calendar,
}

impl Snapshot {
    /// `tx` is from `db::begin_reading`.
    pub async fn take(mut tx: Tx, clients: &[String], wallets: WalletSettings, zone: Tz) -> Result<Self> {
        let rows: Vec<(String, i64, Option<Digest>)> = sqlx::query_as(
            "SELECT client, c.position, e.hash FROM checkpoints c LEFT JOIN events e USING (client, position)
             WHERE cardinality($1) = 0 OR client = ANY ($1) ORDER BY client",
        )
        .bind(clients)
        .fetch_all(&mut *tx)
        .await?;
        let mut heads = Vec::new();
        for (client, position, hash) in rows {
            let damaged = || {
                Damage(format!(
                    "the books of {client} reach position {position}, but its log does not; run `tieout verify`"
                ))
            };
            heads.push(Head { hash: hash.with_context(damaged)?, client, position });
        }
        let mut snapshot = Self { tx, heads, wallets: Wallets::new(wallets), zone, calendar: Calendar::default() };
        snapshot.find_masters().await?;
        Ok(snapshot)
    }

    /// Refuses a client that is not in the log. Until something has come, any may be the right one.
    pub async fn check_named(&mut self, clients: &[String]) -> Result<()> {
        let has_come = sqlx::query_scalar("SELECT EXISTS (SELECT 1 FROM streams WHERE client <> $1)").bind(NO_CLIENT);
        if self.heads.len() < clients.len() && has_come.fetch_one(&mut *self.tx).await? {
            log::check_named(clients, &self.heads)?;
        }
        Ok(())
    }

    /// As they were known at the heads.
    pub(super) async fn find_masters(&mut self) -> Result<()> {
        for Head { client, position, .. } in &self.heads {
            self.wallets.masters.insert(client.clone(), reconcile::master(&mut self.tx, client, *position).await?);
        }
        Ok(())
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

    /// Adds a query's rows to a table that has its columns.
    pub async fn fill(&mut self, table: &mut Table, sql: &str, arguments: PgArguments) -> Result<()> {
        self.each_row(sql, arguments, |row| {
            table.rows.push(row);
            Ok(())
        })
        .await
    }

    pub async fn table(&mut self, sql: &str, arguments: PgArguments) -> Result<Table> {
        let mut table = Table { columns: self.columns(sql).await?, rows: Vec::new() };
        self.fill(&mut table, sql, arguments).await?;
        Ok(table)
    }
}
