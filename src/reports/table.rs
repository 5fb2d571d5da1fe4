//! The one table type that every report makes.

use anyhow::{Context, Result, bail};
use chrono::{NaiveDate, NaiveDateTime};
use sqlx::postgres::PgRow;
use sqlx::{Column, Row, TypeInfo, ValueRef};

use crate::model::{Amount, Currency, Time, printable};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cell {
    Null,
    Text(String),
    Amount(Amount),
    Count(i64),
    Flag(bool),
    Time(Time),
    Date(NaiveDate),
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
}

impl Table {
    pub fn new(columns: &[&str]) -> Self {
        Self { columns: columns.iter().map(|&name| name.to_owned()).collect(), rows: Vec::new() }
    }

    /// A row's cell, or null if there is no such column.
    pub fn get<'r>(&self, row: &'r [Cell], column: &str) -> &'r Cell {
        self.columns.iter().position(|name| name == column).and_then(|at| row.get(at)).unwrap_or(&Cell::Null)
    }

    /// A row's cell as it would stand in a sentence.
    pub fn show(&self, row: &[Cell], column: &str) -> String {
        self.get(row, column).for_people(chrono_tz::Tz::UTC)
    }

    /// Adds the rows of a table with the same columns, or takes its columns too if there are none yet.
    pub fn append(&mut self, mut other: Self) {
        self.columns = other.columns;
        self.rows.append(&mut other.rows);
    }

    pub fn without(&self, column: &str) -> Self {
        let mut table = self.clone();
        if let Some(at) = self.columns.iter().position(|name| name == column) {
            table.columns.remove(at);
            table.rows.iter_mut().for_each(|row| drop(row.remove(at)));
        }
        table
    }

    /// Its rows as JSON objects, for an answer whose own rows are something else. Amounts stay text.
    pub fn objects(&self) -> Vec<serde_json::Value> {
        let value = |cell: &Cell| match cell {
            Cell::Null => serde_json::Value::Null,
            Cell::Text(text) => text.as_str().into(),
            Cell::Amount(amount) => amount.to_string().into(),
            Cell::Count(count) => (*count).into(),
            Cell::Flag(flag) => (*flag).into(),
            Cell::Time(time) => time.to_string().into(),
            Cell::Date(date) => date.to_string().into(),
        };
        self.rows.iter().map(|row| self.columns.iter().cloned().zip(row.iter().map(value)).collect()).collect()
    }

    pub fn is_number(&self, column: usize) -> bool {
        self.rows.iter().any(|row| matches!(row[column], Cell::Amount(_) | Cell::Count(_)))
    }

    /// Whether the row is one of a roll-forward's balances, which stand out from its movements.
    pub fn is_subtotal(&self, row: &[Cell]) -> bool {
        matches!(self.get(row, "category").text(), Some("Opening balance" | "Closing balance" | "Difference"))
    }
}

/// A row of cells from values of any of their types.
macro_rules! cells {
    ($($value:expr),* $(,)?) => { vec![$($crate::reports::Cell::from($value)),*] };
}
pub(crate) use cells;

macro_rules! cell_from {
    ($($from:ty => $make:expr),* $(,)?) => {
        $(impl From<$from> for Cell {
            fn from(value: $from) -> Self {
                $make(value)
            }
        })*
    };
}

cell_from! {
    String => Cell::Text,
    &str => |text: &str| Cell::Text(text.to_owned()),
    Currency => |currency: Currency| Cell::Text(currency.to_string()),
    Amount => Cell::Amount,
    i64 => Cell::Count,
    bool => Cell::Flag,
    Time => Cell::Time,
    NaiveDate => Cell::Date,
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl Cell {
    pub fn text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    pub fn amount(&self) -> Option<Amount> {
        if let Self::Amount(amount) = self { Some(*amount) } else { None }
    }

    pub fn for_people(&self, zone: chrono_tz::Tz) -> String {
        match self {
            Self::Null => String::new(),
            Self::Text(text) => printable(text),
            Self::Amount(amount) => amount.grouped(),
            Self::Count(count) => count.to_string(),
            Self::Flag(flag) => if *flag { "yes" } else { "no" }.to_owned(),
            Self::Time(time) => time.utc().with_timezone(&zone).format("%F %T").to_string(),
            Self::Date(date) => date.to_string(),
        }
    }

    pub fn of_row(row: &PgRow) -> Result<Vec<Self>> {
        let cell = |column: &sqlx::postgres::PgColumn| {
            Self::of(row, column.ordinal(), column.type_info().name())
                .with_context(|| format!("cannot show the column `{}`", column.name()))
        };
        row.columns().iter().map(cell).collect()
    }

    fn of(row: &PgRow, at: usize, kind: &str) -> Result<Self> {
        if row.try_get_raw(at)?.is_null() {
            return Ok(Self::Null);
        }
        Ok(match kind {
            "TEXT" | "VARCHAR" | "NAME" | "CHAR" => Self::Text(row.try_get(at)?),
            "NUMERIC" => Self::Amount(row.try_get(at)?),
            "INT8" => Self::Count(row.try_get(at)?),
            "INT4" => Self::Count(row.try_get::<i32, _>(at)?.into()),
            "INT2" => Self::Count(row.try_get::<i16, _>(at)?.into()),
            "BOOL" => Self::Flag(row.try_get(at)?),
            "TIMESTAMPTZ" => Self::Time(row.try_get(at)?),
            "TIMESTAMP" => Self::Text(row.try_get_unchecked::<Time, _>(at)?.utc().naive_utc().to_string()),
            "DATE" => {
                let epoch = NaiveDateTime::default().date();
                let days = i64::from(row.try_get_unchecked::<i32, _>(at)?) + 10_957;
                Self::Date(epoch.checked_add_signed(chrono::TimeDelta::days(days)).context("a date is out of range")?)
            }
            "UUID" => Self::Text(row.try_get::<uuid::Uuid, _>(at)?.to_string()),
            other => bail!("it is of type {other}; cast it with ::text"),
        })
    }
}

/// How a table is made fit for a person. JSON and CSV always have every column.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    pub title: String,
    /// The columns to show, or all if there are none here.
    pub columns: Vec<&'static str>,
    /// The columns that are added up, for each currency.
    pub totals: &'static [&'static str],
    /// A column of sentences, shown wrapped under its row.
    pub prose: Option<&'static str>,
    /// What to say when there are no rows.
    pub empty: &'static str,
}
