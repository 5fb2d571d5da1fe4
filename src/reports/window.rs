//! One numbered page of a list for a person, who also wants the whole list's count and totals, and any order.

use std::cmp::Ordering;
use std::str::FromStr;

use anyhow::{Context, Result};
use sqlx::postgres::PgArguments;

use super::{Cell, Snapshot, Table};
use crate::model::invalid;

/// Counting reads every row, so a longer list is counted only on request.
pub const MAX_COUNTED: usize = 50_000;

/// A column's name, with `-` before it for the largest or latest first.
#[derive(Clone, Debug)]
pub struct Sort {
    pub column: String,
    pub is_descending: bool,
}

impl FromStr for Sort {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let column = text.trim_start_matches('-').replace('-', "_");
        Ok(Self { column, is_descending: text.starts_with('-') })
    }
}

impl Sort {
    fn place(&self, columns: &[String]) -> Result<usize> {
        let found = columns.iter().position(|name| *name == self.column);
        found.with_context(|| {
            invalid!("there is no column `{}` to sort by; there are {}", self.column, columns.join(", "))
        })
    }

    /// As a term of `ORDER BY`. Only the query's own name for the column is written.
    pub fn term(&self, columns: &[String]) -> Result<String> {
        let way = if self.is_descending { "DESC" } else { "ASC" };
        Ok(format!("\"{}\" {way} NULLS LAST", columns[self.place(columns)?]))
    }

    /// Equal rows keep their order, and empty cells come last either way.
    pub fn apply<R: AsRef<[Cell]>>(&self, columns: &[String], rows: &mut [R]) -> Result<()> {
        let at = self.place(columns)?;
        rows.sort_by(|a, b| match (&a.as_ref()[at], &b.as_ref()[at]) {
            (Cell::Null, Cell::Null) => Ordering::Equal,
            (Cell::Null, _) => Ordering::Greater,
            (_, Cell::Null) => Ordering::Less,
            (a, b) if self.is_descending => b.cmp(a),
            (a, b) => a.cmp(b),
        });
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub struct Window {
    /// How many rows the pages before this one have.
    pub skipped: usize,
    pub size: usize,
    pub sort: Option<Sort>,
    pub counts_all: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    Exactly(usize),
    MoreThan(usize),
}

pub struct Part {
    pub table: Table,
    pub count: Count,
    /// With the same columns: rows that add up to the whole list in each currency, unless it was too long to count.
    pub sums: Table,
}

impl Window {
    /// This page of rows that are all in memory.
    pub fn of_table(&self, whole: &Table) -> Result<Table> {
        let mut rows = Vec::from_iter(&whole.rows);
        self.sort.iter().try_for_each(|sort| sort.apply(&whole.columns, &mut rows))?;
        let rows = rows.into_iter().skip(self.skipped).take(self.size).cloned().collect();
        Ok(Table { columns: whole.columns.clone(), rows })
    }

    /// This page of a query that has no `ORDER BY`. `order` tells any two of its rows apart.
    pub async fn of_query(
        &self,
        snapshot: &mut Snapshot,
        (sql, arguments): (&str, PgArguments),
        (columns, order): (Vec<String>, &str),
        totals: &[&str],
    ) -> Result<Part> {
        let first = self.sort.as_ref().map(|sort| sort.term(&columns)).transpose()?;
        let order = Vec::from_iter(first.as_deref().into_iter().chain([order])).join(", ");
        let (mut table, mut sums) =
            (Table { columns: columns.clone(), rows: Vec::new() }, Table { columns, rows: Vec::new() });
        let page = format!("{sql} ORDER BY {order} OFFSET {} LIMIT {}", self.skipped, self.size);
        snapshot.fill(&mut table, &page, arguments.clone()).await?;

        if self.skipped == 0 && table.rows.len() < self.size {
            return Ok(Part { count: Count::Exactly(table.rows.len()), sums: table.clone(), table });
        }

        let most = MAX_COUNTED.max(self.skipped + self.size);
        let has_currency = sums.columns.iter().any(|name| name == "currency");
        let column = |name: &String| match name.as_str() {
            "currency" => "currency".to_owned(),
            name if has_currency && totals.contains(&name) => format!("sum(\"{name}\")"),
            _ => "NULL::text".to_owned(),
        };
        let summing = format!(
            "SELECT {}, count(*) FROM ({sql} LIMIT {}) AS counted {}",
            Vec::from_iter(sums.columns.iter().map(column)).join(", "),
            if self.counts_all { "ALL".to_owned() } else { (most + 1).to_string() },
            if has_currency { "GROUP BY currency" } else { "" }
        );
        snapshot.fill(&mut sums, &summing, arguments).await?;
        let counted = |row: &mut Vec<Cell>| if let Some(Cell::Count(count)) = row.pop() { count as usize } else { 0 };
        let count: usize = sums.rows.iter_mut().map(counted).sum();
        if count > most && !self.counts_all {
            sums.rows.clear();
            return Ok(Part { table, count: Count::MoreThan(most), sums });
        }
        Ok(Part { table, count: Count::Exactly(count), sums })
    }
}
