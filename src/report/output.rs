//! Rows to standard output, as a table, JSON or CSV. JSON and CSV are streamed.

use std::io::{BufWriter, Stdout, Write};

use anyhow::Result;
use chrono::SecondsFormat;
use chrono_tz::Tz;
use serde_json::{Map, Value, json};

use super::{Cell, Table, text};
use crate::log::Head;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Table,
    Json,
    Csv,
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

pub struct Output {
    format: Format,
    zone: Tz,
    layout: Layout,
    out: BufWriter<Stdout>,
    table: Table,
    written: u64,
    /// Members of the JSON object beside `rows`.
    pub extra: Map<String, Value>,
    /// Sentences under a table. For JSON and CSV they go to standard error.
    pub notes: Vec<String>,
}

impl Output {
    pub fn start(format: Format, zone: Tz, layout: Layout, columns: Vec<String>) -> Result<Self> {
        let (out, table) = (BufWriter::new(std::io::stdout()), Table { columns, rows: Vec::new() });
        let mut output = Self { format, zone, layout, out, table, written: 0, extra: Map::new(), notes: Vec::new() };
        if format == Format::Csv {
            output.csv_row(&output.table.columns.iter().map(|name| name.as_str().into()).collect::<Vec<_>>())?;
        }
        Ok(output)
    }

    pub fn of(format: Format, zone: Tz, layout: Layout, table: Table) -> Result<Self> {
        let mut output = Self::start(format, zone, layout, table.columns)?;
        table.rows.into_iter().try_for_each(|row| output.row(row))?;
        Ok(output)
    }

    pub fn row(&mut self, row: Vec<Cell>) -> Result<()> {
        match self.format {
            Format::Table => self.table.rows.push(row),
            Format::Csv => self.csv_row(&row)?,
            Format::Json => {
                self.out.write_all(if self.written == 0 { b"{\"rows\": [\n  {" } else { b",\n  {" })?;
                for (at, (name, cell)) in self.table.columns.iter().zip(row).enumerate() {
                    write!(self.out, "{}{}: {}", if at == 0 { "" } else { ", " }, json!(name), json_value(cell))?;
                }
                self.out.write_all(b"}")?;
            }
        }
        self.written += 1;
        Ok(())
    }

    fn csv_row(&mut self, row: &[Cell]) -> Result<()> {
        for (at, cell) in row.iter().enumerate() {
            let text = match cell {
                Cell::Null if row.len() == 1 => "\"\"".to_owned(),
                Cell::Null => String::new(),
                Cell::Text(text) => csv_text(text),
                Cell::Amount(amount) => amount.to_string(),
                Cell::Count(count) => count.to_string(),
                Cell::Flag(flag) => flag.to_string(),
                Cell::Time(time) => time.utc().with_timezone(&self.zone).to_rfc3339_opts(SecondsFormat::AutoSi, true),
                Cell::Date(date) => date.to_string(),
            };
            write!(self.out, "{}{text}", if at == 0 { "" } else { "," })?;
        }
        Ok(writeln!(self.out)?)
    }

    /// Ends the output, with the log positions that it reflects.
    pub fn finish(mut self, heads: &[Head]) -> Result<()> {
        match self.format {
            Format::Table => {
                text::table(&mut self.out, &self.table, &self.layout, self.zone)?;
                text::foot(&mut self.out, &std::mem::take(&mut self.notes), heads)?;
            }
            Format::Csv => {}
            Format::Json => {
                self.out.write_all(if self.written == 0 { b"{\"rows\": []" } else { b"\n]" })?;
                let by_client =
                    |value: fn(&Head) -> Value| heads.iter().map(|head| (head.client.clone(), value(head))).collect();
                self.extra.insert("positions".to_owned(), Value::Object(by_client(|head| head.position.into())));
                self.extra.insert("hashes".to_owned(), Value::Object(by_client(|head| hex::encode(head.hash).into())));
                for (name, value) in &self.extra {
                    write!(self.out, ",\n{}: {value}", json!(name))?;
                }
                self.out.write_all(b"}\n")?;
            }
        }
        self.out.flush()?;
        self.notes.iter().for_each(|note| eprintln!("{}", text::printable(note)));
        Ok(())
    }
}

fn json_value(cell: Cell) -> Value {
    match cell {
        Cell::Null => Value::Null,
        Cell::Text(text) => text.into(),
        Cell::Amount(amount) => amount.to_string().into(),
        Cell::Count(count) => count.into(),
        Cell::Flag(flag) => flag.into(),
        Cell::Time(time) => time.to_string().into(),
        Cell::Date(date) => date.to_string().into(),
    }
}

/// Text that a spreadsheet would take for a formula gets an apostrophe, so that it stays text.
/// Semicolons and tabs are quoted too, since some spreadsheets split on them.
fn csv_text(text: &str) -> String {
    let guard = if text.trim_start_matches(' ').starts_with(['=', '+', '-', '@', '\t', '\r', '\n']) { "'" } else { "" };
    if text.contains([',', '"', '\n', '\r', ';', '\t']) {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    } else {
        format!("{guard}{text}")
    }
}
