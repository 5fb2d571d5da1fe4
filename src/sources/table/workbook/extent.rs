//! Measures an xls or ods workbook before it is read. The library sets memory aside for every cell
//! up to the last, and copies a repeated text to each, so a small file could cost gigabytes.

use std::io::{Cursor, Read};

use super::unreadable;
use crate::sources::table::MAX_CELLS;
use crate::sources::table::archive::Allowance;
use crate::sources::table::error::{Result, TableError};

/// Rows by columns, added up over the sheets.
#[derive(Default)]
struct Extent {
    earlier_sheets: u64,
    rows: u64,
    columns: u64,
}

impl Extent {
    fn cells(&self) -> u64 {
        self.earlier_sheets.saturating_add(self.rows.saturating_mul(self.columns))
    }

    fn next_sheet(&mut self) {
        *self = Self { earlier_sheets: self.cells(), ..Self::default() };
    }

    fn reach(&mut self, rows: u64, columns: u64) -> Result<()> {
        (self.rows, self.columns) = (self.rows.max(rows), self.columns.max(columns));
        if self.cells() > MAX_CELLS as u64 { Err(TableError::TooManyCells) } else { Ok(()) }
    }
}

/// The stream is a run of records, each a type and a length. A cell's starts with its row and column.
pub(super) fn of_xls(bytes: &[u8]) -> Result<()> {
    const START_OF_SHEET: u64 = 0x0809;
    const RUN_OF_NUMBERS: u64 = 0x00bd;
    const CELLS: [u64; 7] = [0x0006, 0x00d6, 0x00fd, 0x0203, 0x0204, 0x0205, 0x027e];
    let mut file = cfb::CompoundFile::open(Cursor::new(bytes)).map_err(unreadable)?;
    let name = ["Workbook", "Book"].into_iter().find(|name| file.is_stream(name));
    let stream = file.open_stream(name.ok_or_else(|| unreadable("it has a password, or no sheets"))?);
    let mut records = Vec::new();
    stream.map_err(unreadable)?.take(bytes.len() as u64).read_to_end(&mut records).map_err(unreadable)?;
    let word = |at: usize| Some(u64::from(u16::from_le_bytes(*records.get(at..)?.first_chunk()?)));
    let (mut extent, mut at) = (Extent::default(), 0);
    while let (Some(kind), Some(length), Some(row), Some(column)) = (word(at), word(at + 2), word(at + 4), word(at + 6))
    {
        match kind {
            START_OF_SHEET => extent.next_sheet(),
            RUN_OF_NUMBERS => extent.reach(row + 1, column + length / 6)?,
            _ if CELLS.contains(&kind) => extent.reach(row + 1, column + 1)?,
            _ => {}
        }
        at += 4 + length as usize;
    }
    Ok(())
}

/// A row or a cell says how often it is repeated, and empty ones at the end are repeated to the sheet's edge.
pub(super) fn of_ods(content: &[u8]) -> Result<()> {
    let content = str::from_utf8(content).map_err(unreadable)?;
    let times = |tag: &str, name: &str| -> u64 {
        let value = tag.split_once(name).and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
        value.map_or(1, |value| value.parse::<u32>().unwrap_or(u32::MAX).into())
    };
    let (mut extent, mut text) = (Extent::default(), Allowance::default());
    let (mut rows, mut columns, mut row_times, mut copies) = (0, 0, 1, 0);
    for (tag, after) in content.split('<').filter_map(|piece| piece.split_once('>')) {
        match tag.split([' ', '\t', '\r', '\n', '/']).next().unwrap_or_default() {
            "table:table" => {
                extent.next_sheet();
                (rows, copies) = (0, 0);
            }
            "table:table-row" => {
                row_times = times(tag, "number-rows-repeated");
                (rows, columns) = (rows + row_times, 0);
            }
            "table:table-cell" | "table:covered-table-cell" => {
                let cell_times = times(tag, "number-columns-repeated");
                (columns, copies) = (columns + cell_times, 0);
                if tag.contains("office:") || tag.contains("table:formula") {
                    extent.reach(rows, columns)?;
                    copies = row_times * cell_times;
                    text.spend((copies - copies.min(1)).saturating_mul(tag.len() as u64))?;
                }
            }
            _ => text.spend(copies.saturating_mul(after.len() as u64))?,
        }
    }
    Ok(())
}
