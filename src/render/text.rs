//! Tables for a person: aligned amounts, totals for each currency, and no column that says nothing.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use anyhow::{Context, Result};
use chrono_tz::Tz;
use unicode_width::UnicodeWidthStr;

use crate::log::Head;
use crate::model::{Amount, printable};
use crate::reports::{Cell, Layout, Table};

const PROSE_WIDTH: usize = 110;

pub fn table(out: &mut impl Write, table: &Table, layout: &Layout, zone: Tz) -> Result<()> {
    if !layout.title.is_empty() {
        writeln!(out, "{}\n", printable(&layout.title))?;
    }
    if table.rows.is_empty() {
        return Ok(writeln!(out, "{}", if layout.empty.is_empty() { "No rows." } else { layout.empty })?);
    }
    let index = |name: &str| table.columns.iter().position(|column| column == name);
    let prose = layout.prose.and_then(index);
    let mut shown = shown(table, layout);
    shown.retain(|at| Some(*at) != prose);

    let totals = totals(table, layout, &shown)?;
    let columns: Vec<Column> = shown
        .iter()
        .map(|&at| Column::measure(at, &table.columns[at], table.rows.iter().chain(&totals), zone))
        .collect();
    let line = |cell: &dyn Fn(&Column) -> String| {
        columns.iter().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    let rule = line(&|column| "─".repeat(column.width));
    writeln!(out, "{}\n{rule}", line(&|column| column.pad(&printable(&table.columns[column.at]))))?;
    for row in &table.rows {
        writeln!(out, "{}", line(&|column| column.pad(&column.text(&row[column.at]))))?;
        for text in prose.and_then(|at| row[at].text()).into_iter().flat_map(wrap) {
            writeln!(out, "    {text}")?;
        }
    }
    if !totals.is_empty() {
        writeln!(out, "{rule}")?;
    }
    for row in &totals {
        writeln!(out, "{}", line(&|column| column.pad(&column.text(&row[column.at]))))?;
    }
    Ok(())
}

/// The layout's columns that say something, after the client if there are several.
pub(super) fn shown(table: &Table, layout: &Layout) -> Vec<usize> {
    if layout.columns.is_empty() {
        return (0..table.columns.len()).collect();
    }
    let index = |name: &str| table.columns.iter().position(|column| column == name);
    let several_clients = |at: &usize| table.rows.iter().any(|row| row[*at] != table.rows[0][*at]);
    let chosen = layout.columns.iter().filter_map(|name| index(name));
    let said = chosen.filter(|at| table.rows.iter().any(|row| row[*at] != Cell::Null));
    index("client").filter(several_clients).into_iter().chain(said).collect()
}

/// Prints a table in parts, each with the rows whose `type` it names and a layout of its own.
pub fn print_sections(
    whole: &Table,
    sections: &[(&[&str], Layout)],
    zone: Tz,
    notes: &[String],
    heads: &[Head],
) -> Result<()> {
    let mut out = std::io::BufWriter::new(std::io::stdout());
    let kind = whole.columns.iter().position(|name| name == "type").context("the table has no `type`")?;
    let mut first = true;
    for (kinds, layout) in sections {
        let rows: Vec<_> = whole
            .rows
            .iter()
            .filter(|row| row[kind].text().is_some_and(|kind| kinds.contains(&kind)))
            .cloned()
            .collect();
        if !rows.is_empty() {
            out.write_all(if std::mem::take(&mut first) { b"" } else { b"\n" })?;
            table(&mut out, &Table { columns: whole.columns.clone(), rows }, layout, zone)?;
        }
    }
    foot(&mut out, notes, heads)?;
    Ok(out.flush()?)
}

/// One row for each currency, since currencies are never added together.
pub(super) fn totals(table: &Table, layout: &Layout, shown: &[usize]) -> Result<Vec<Vec<Cell>>> {
    let Some(currency) = table.columns.iter().position(|name| name == "currency").filter(|_| !layout.totals.is_empty())
    else {
        return Ok(Vec::new());
    };
    let summed: BTreeSet<usize> =
        (0..table.columns.len()).filter(|at| layout.totals.contains(&table.columns[*at].as_str())).collect();
    let mut totals: BTreeMap<&str, Vec<Cell>> = BTreeMap::new();
    for row in &table.rows {
        let Some(code) = row[currency].text() else { continue };
        let total = totals.entry(code).or_insert_with(|| {
            let mut total = vec![Cell::Null; row.len()];
            if let Some(&first) = shown.first() {
                total[first] = "Total".into();
            }
            total[currency] = code.into();
            total
        });
        for &at in &summed {
            if let Cell::Amount(amount) = row[at] {
                let so_far = if let Cell::Amount(sum) = total[at] { sum } else { Amount::ZERO };
                total[at] =
                    so_far.checked_add(amount).context("a total is too large to show; use --format csv")?.into();
            }
        }
    }
    // A layout that totals only `value` has no row for each currency.
    let mut totals = Vec::from_iter(totals.into_values().filter(|_| layout.totals != ["value"]));
    totals.extend(total_of_values(table, shown)?);
    Ok(totals)
}

/// Values are all in one currency, so they have one total.
fn total_of_values(table: &Table, shown: &[usize]) -> Result<Option<Vec<Cell>>> {
    let is_value = |at: &usize| table.columns[*at] == "value" || table.columns[*at].ends_with("_value");
    let values = Vec::from_iter(shown.iter().copied().filter(is_value).filter(|at| table.is_number(*at)));
    let Some(first) = shown.first().filter(|_| !values.is_empty()) else { return Ok(None) };
    let mut total = vec![Cell::Null; table.columns.len()];
    total[*first] = "Total value".into();
    for at in values {
        let mut amounts = table.rows.iter().filter_map(|row| row[at].amount());
        total[at] = amounts.try_fold(Amount::ZERO, Amount::checked_add).context("a total is too large to show")?.into();
    }
    Ok(Some(total))
}

struct Column {
    at: usize,
    width: usize,
    numeric: bool,
    /// The most decimals of any amount, so that the points line up.
    decimals: u32,
    zone: Tz,
}

impl Column {
    fn measure<'r>(at: usize, name: &str, rows: impl Iterator<Item = &'r Vec<Cell>> + Clone, zone: Tz) -> Self {
        let cells = rows.map(move |row| &row[at]);
        let decimals = cells
            .clone()
            .filter_map(|cell| if let Cell::Amount(amount) = cell { Some(amount.scale()) } else { None })
            .max();
        let numeric = decimals.is_some() || cells.clone().any(|cell| matches!(cell, Cell::Count(_)));
        let mut column = Self { at, width: name.width(), numeric, decimals: decimals.unwrap_or(0), zone };
        column.width = cells.map(|cell| column.text(cell).width()).fold(column.width, usize::max);
        column
    }

    fn text(&self, cell: &Cell) -> String {
        let missing_decimals = if let Cell::Amount(amount) = cell { self.decimals - amount.scale() } else { 0 };
        cell.for_people(self.zone) + &" ".repeat(missing_decimals as usize)
    }

    fn pad(&self, text: &str) -> String {
        let padding = " ".repeat(self.width.saturating_sub(text.width()));
        if self.numeric { padding + text } else { text.to_owned() + &padding }
    }
}

fn wrap(text: &str) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in printable(text).split_whitespace() {
        match lines.last_mut().filter(|line| line.width() + 1 + word.width() <= PROSE_WIDTH) {
            Some(line) => line.extend([" ", word]),
            None => lines.push(word.to_owned()),
        }
    }
    lines
}

/// The head hash is printed so that a log that is later cut short can be noticed.
pub fn foot(out: &mut impl Write, notes: &[String], heads: &[Head]) -> Result<()> {
    if !notes.is_empty() || !heads.is_empty() {
        writeln!(out)?;
    }
    for line in notes.iter().flat_map(|note| wrap(note)) {
        writeln!(out, "{line}")?;
    }
    heads.iter().try_for_each(|head| Ok(writeln!(out, "{}", position(head))?))
}

pub(super) fn position(head: &Head) -> String {
    format!("Client {} at position {}, hash {}", printable(&head.client), head.position, hex::encode(head.hash))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reports::cells;

    #[test]
    fn points_line_up_and_currencies_are_totalled_apart() {
        let amount = |text: &str| text.parse::<Amount>().unwrap();
        let mut rows = Table::new(&["client", "id", "unused", "currency", "net"]);
        rows.rows = vec![
            cells!["c", "支付\x1b[2J", None::<i64>, "USD", amount("1234.5")],
            cells!["c", "b", None::<i64>, "ETH", amount("0.0001")],
            cells!["c", "c", None::<i64>, "USD", amount("-34")],
        ];
        let layout = Layout { columns: vec!["id", "unused", "currency", "net"], totals: &["net"], ..Layout::default() };
        let mut out = Vec::new();
        table(&mut out, &rows, &layout, Tz::UTC).unwrap();
        let expected = "\
id        currency         net
────────  ────────  ──────────
支付\u{fffd}[2J  USD       1,234.50
b         ETH           0.0001
c         USD         -34.00
────────  ────────  ──────────
Total     ETH           0.0001
Total     USD       1,200.50
";
        assert_eq!(String::from_utf8(out).unwrap(), expected);
    }
}
