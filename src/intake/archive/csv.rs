//! A dump of a webhooks table: rows, with the notification's JSON in any one column.

use std::borrow::Cow;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::wrappers::{decode_cell, unwrap};
use super::{Archive, Found, MAX_RECORD_BYTES, scan};
use crate::event::Source;

const MAX_COLUMNS: usize = 1_000;
/// How many rows decide the dialect. Titles and a header must fit within them.
const SAMPLE_ROWS: usize = 50;

pub struct Dialect {
    reader: Reader,
    cells: Vec<u8>,
    ends: Vec<usize>,
}

struct Row {
    length: usize,
    /// Its count of cells that are not empty.
    filled: usize,
    /// `None` when no cell looks like JSON.
    found: Option<Result<Vec<Found>, String>>,
}

impl Row {
    fn is_good(&self) -> bool {
        matches!(&self.found, Some(Ok(found)) if found.iter().any(Result::is_ok))
    }
}

impl Dialect {
    /// The separator and the way of escaping quotes under which most of the first rows hold a notification.
    pub fn of(start: &[u8], source: &Source) -> Option<Self> {
        let dialects = [None, Some(b'\\')].into_iter().flat_map(|escape| b",;\t|".map(|separator| (separator, escape)));
        let scored = dialects.map(|(separator, escape)| {
            let reader = ReaderBuilder::new().delimiter(separator).escape(escape).build();
            let mut dialect = Self { reader, cells: vec![0; start.len() + 1], ends: vec![0; MAX_COLUMNS] };
            let (mut rest, mut good) = (start, 0);
            for _ in 0..SAMPLE_ROWS {
                let Ok(row) = dialect.row(rest, source) else { break };
                (rest, good) = (&rest[row.length..], good + usize::from(row.is_good()));
            }
            (std::cmp::Reverse(good), dialect)
        });
        scored.min_by_key(|(good, _)| *good).filter(|(good, _)| good.0 > 0).map(|(_, dialect)| dialect)
    }

    fn row(&mut self, ahead: &[u8], source: &Source) -> Result<Row, String> {
        self.reader.reset();
        let (mut result, length, written, mut count) = self.reader.read_record(ahead, &mut self.cells, &mut self.ends);
        if result == ReadRecordResult::InputEmpty && ahead.len() <= MAX_RECORD_BYTES {
            let last = self.reader.read_record(&[], &mut self.cells[written..], &mut self.ends[count..]);
            (result, count) = (last.0, count + last.3);
        }
        match result {
            ReadRecordResult::Record | ReadRecordResult::End => {}
            ReadRecordResult::OutputEndsFull => return Err(format!("the row has more than {MAX_COLUMNS} columns")),
            ReadRecordResult::InputEmpty | ReadRecordResult::OutputFull => return Err(scan::too_large()),
        }
        let ends = &self.ends[..count];
        let cells = std::iter::once(&0).chain(ends).zip(ends).map(|(&start, &end)| self.cells[start..end].trim_ascii());
        let mut row = Row { length, filled: cells.clone().filter(|cell| !cell.is_empty()).count(), found: None };
        for cell in cells {
            let Some(json) =
                decode_cell(cell).map(Cow::Owned).or(cell.starts_with(b"{").then_some(Cow::Borrowed(cell)))
            else {
                continue;
            };
            let read = |json: &[u8]| scan::record_length(json).and_then(|_| unwrap(json, source));
            let found = read(&json).or_else(|cause| read(&unescaped(&json)).map_err(|_| cause));
            // Another column may hold other JSON, such as the request's headers.
            if !row.is_good()
                && (row.found.is_none() || found.as_ref().map_or(true, |found| found.iter().any(Result::is_ok)))
            {
                row.found = Some(found);
            }
        }
        Ok(row)
    }

    /// A row's length, up to any later line of it that is a good row itself. An unclosed quote in
    /// any column, however harmless its own row looks, takes in the rows that follow.
    fn own_length(&mut self, ahead: &[u8], length: usize, source: &Source) -> usize {
        let mut line_starts = memchr::memchr2_iter(b'\n', b'\r', ahead[..length].trim_ascii_end()).map(|at| at + 1);
        let is_good_row = |at: &usize| {
            !matches!(ahead[*at], b'\n' | b'\r') && self.row(&ahead[*at..], source).is_ok_and(|row| row.is_good())
        };
        line_starts.find(is_good_row).unwrap_or(length)
    }
}

/// A cell of Postgres's or MySQL's tab-separated text format, in which a backslash is doubled.
fn unescaped(cell: &[u8]) -> Vec<u8> {
    let mut bytes = cell.iter().copied();
    let unescape = |byte| match byte {
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        other => other,
    };
    std::iter::from_fn(|| {
        bytes.next().and_then(|byte| if byte == b'\\' { bytes.next().map(unescape) } else { Some(byte) })
    })
    .collect()
}

pub fn read(archive: &mut Archive<'_>, mut dialect: Dialect) {
    const NO_JSON: &str = "the row has no column that holds a JSON notification";
    // Rows before the first with JSON, as their lines and widths: titles, the header, or broken rows.
    let mut leading: Option<Vec<(u64, usize)>> = Some(Vec::new());
    // The line on which the last refused row seemed to end.
    let mut refused_through = 0;
    while archive.wanted
        && archive.window.seek(|bytes| bytes.iter().position(|byte| !matches!(byte, b'\r' | b'\n'))).is_some()
    {
        let line = archive.window.line;
        let ahead = archive.window.ahead();
        let row = dialect.row(ahead, archive.source);
        let length = row.as_ref().map_or(0, |row| dialect.own_length(ahead, row.length, archive.source));
        let last_line = line + memchr::memchr_iter(b'\n', ahead[..length].trim_ascii_end()).count() as u64;
        let cause = match row {
            Ok(Row { filled: 0, .. }) => None,
            Ok(Row { found: None, filled, .. }) if leading.is_some() => {
                leading.iter_mut().for_each(|leading| leading.push((line, filled)));
                None
            }
            Ok(Row { found: Some(Ok(found)), filled, .. }) => {
                let after_header =
                    leading.take().into_iter().flatten().skip_while(|(_, width)| *width < filled.max(2)).skip(1);
                after_header.for_each(|(line, _)| archive.give(line, Err(NO_JSON.to_owned())));
                found.into_iter().for_each(|found| archive.give(line, found));
                None
            }
            Ok(Row { found: None, .. }) => Some(NO_JSON.to_owned()),
            Ok(Row { found: Some(Err(cause)), .. }) | Err(cause) => Some(cause),
        };
        let Some(cause) = cause else {
            archive.window.advance(length);
            continue;
        };
        // An unclosed quote swallows the next row too, so every later line gets its own chance.
        if line > refused_through {
            archive.give(line, Err(cause));
            refused_through = last_line;
        }
        archive.window.seek(|bytes| memchr::memchr2(b'\n', b'\r', bytes));
    }
}
