//! A table that is too wide for a laptop's screen becomes several, one under the other, so that no figure is out of sight.

use crate::reports::{Cell, Table};

/// These are in pixels, and are those of `style.css` in its widest font on a screen of 1,280 that has a scroll bar.
const ROOM: usize = 1_037;
const PADDING: usize = 16;
/// A table of ten columns or more has less.
const TIGHT_PADDING: usize = 9;
const PROSE: usize = 240;
const ID: usize = 73;
const WRAPPED: usize = 120;

/// The columns that name a row beside its first, and so stand in each part.
const NAMES: [&str; 4] = ["currency", "id", "date", "category"];

/// Whether a column holds sentences, which a page wraps.
pub fn is_prose(column: &str) -> bool {
    matches!(
        column,
        "explanation"
            | "detail"
            | "headline"
            | "reason"
            | "text"
            | "error"
            | "event"
            | "description"
            | "summary"
            | "before"
            | "after"
    )
}

/// Whether a text is an id that a page cuts short.
pub fn is_id(text: &str) -> bool {
    text.len() >= 16 && !text.contains([' ', '@']) && (!text.contains(':') || text.len() > 48)
}

fn text_width(text: &str) -> usize {
    text.chars()
        .map(|c| {
            if c.is_ascii_digit() {
                83
            } else if c.is_alphabetic() {
                72
            } else {
                45
            }
        })
        .sum::<usize>()
        / 10
}

fn width(table: &Table, totals: &[Vec<Cell>], at: usize) -> usize {
    let column = table.columns[at].as_str();
    let of_cell = |cell: &Cell| match (cell, column) {
        (Cell::Amount(amount), _) => text_width(&amount.shortened()),
        (Cell::Time(_), _) => text_width("2026-01-01 00:00"),
        (Cell::Text(_), _) if is_prose(column) => PROSE,
        (Cell::Text(_), "debit" | "credit") => WRAPPED,
        (Cell::Text(text), "status" | "match" | "state" | "result") => text_width(text) + 28,
        (Cell::Text(text), "checked") => text.split(", ").map(text_width).max().unwrap_or(0),
        (Cell::Text(text), _) if is_id(text) && !["file", "account"].contains(&column) => ID,
        _ => text_width(&cell.for_people(chrono_tz::Tz::UTC)),
    };
    let heading = column.trim_end_matches("_at").split('_').map(|word| word.len() * 8);
    let in_bold = |row: &Vec<Cell>| of_cell(&row[at]) * 9 / 8;
    let rows = table.rows.iter().map(|row| if table.is_subtotal(row) { in_bold(row) } else { of_cell(&row[at]) });
    rows.chain(totals.iter().map(in_bold)).chain(heading).max().unwrap_or(0)
}

/// The columns of each part. The values in another currency start a part of their own.
pub fn parts(table: &Table, totals: &[Vec<Cell>], shown: &[usize]) -> Vec<Vec<usize>> {
    let widths = Vec::from_iter((0..table.columns.len()).map(|at| width(table, totals, at)));
    let fits = |part: &[usize]| {
        let padding = if part.len() >= 10 { TIGHT_PADDING } else { PADDING };
        part.iter().map(|at| widths[*at] + padding).sum::<usize>() <= ROOM
    };
    // Words may run out of sight, since they are in reach by scrolling and no sum depends on them.
    let last_figure = shown.iter().rposition(|at| table.is_number(*at));
    if last_figure.is_none_or(|last| fits(&shown[..=last])) {
        return vec![shown.to_vec()];
    }
    let is_name = |at: &usize| *at == shown[0] || NAMES.contains(&table.columns[*at].as_str());
    let names = Vec::from_iter(shown.iter().copied().filter(is_name));
    let first_value =
        shown.iter().copied().find(|at| table.columns[*at] == "value" || table.columns[*at].ends_with("_value"));
    let mut parts = Vec::new();
    let mut part = names.clone();
    for at in shown.iter().copied().filter(|at| !is_name(at)) {
        let starts_values = Some(at) == first_value && parts.is_empty();
        if part.len() > names.len() && (starts_values || !fits(&[&part[..], &[at]].concat())) {
            parts.push(std::mem::replace(&mut part, names.clone()));
        }
        part.push(at);
    }
    parts.push(part);
    parts.iter_mut().for_each(|part| part.sort_by_key(|at| shown.iter().position(|it| it == at)));
    parts
}
