//! One reader for tables, whether CSV or workbooks, and for the dates, amounts and currencies in their cells.
//!
//! It knows nothing of what the columns mean. Stored statements that hold no frozen lines are read
//! through it again on every rebuild, so a cell that it accepts must keep its meaning.

pub mod archive;
pub mod currency;
pub mod dates;
mod delimited;
mod error;
pub mod numbers;
pub mod words;
mod workbook;

use csv::StringRecord;

pub use self::dates::DateOrder;
pub use self::delimited::{Dialect, from_text};
pub use self::error::{CUT_SHORT, TableError, quoted};
pub use self::numbers::DecimalMark;
pub use self::workbook::{from_workbook, is_workbook};

/// Far below the 17 million amounts that could overflow a sum.
pub const MAX_ROWS: usize = 500_000;
/// The widest bank exports have about 80.
pub const MAX_COLUMNS: usize = 500;
/// Each costs memory even when it is empty. A file of the largest size has about four million.
pub const MAX_CELLS: usize = 8_000_000;
/// Title blocks are a dozen rows at most; a header further down is not looked for.
pub const MAX_TITLE_ROWS: usize = 100;

/// The rows that are not blank, of a CSV file or of one sheet of a workbook.
pub struct Sheet {
    /// `None` for CSV.
    pub name: Option<String>,
    pub rows: Vec<Row>,
    /// CSV has no end marker, so a last row without a line end may have been cut short.
    pub ends_in_mid_line: bool,
}

pub struct Row {
    /// Its line in a text file, or its number in a sheet, from 1.
    pub line: usize,
    cells: StringRecord,
    /// The columns in which a workbook holds a number, in order, and whether it was cut to 15 digits.
    numbers: Vec<(usize, bool)>,
}

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub line: usize,
    pub text: &'a str,
    /// A workbook's number, which is written here with a decimal point whatever the text cells have.
    pub is_number: bool,
    /// It had digits past the 15 that a spreadsheet shows, which only binary arithmetic leaves.
    pub is_rounded: bool,
}

impl Row {
    /// Empty past the row's end.
    pub fn text(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default()
    }

    pub fn cell(&self, column: usize) -> Cell<'_> {
        let number = self.numbers.iter().find(|(at, _)| *at == column);
        let is_rounded = number.is_some_and(|(_, is_rounded)| *is_rounded);
        Cell { line: self.line, text: self.text(column), is_number: number.is_some(), is_rounded }
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.cells.iter()
    }

    pub fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        (0..self.width()).map(|column| self.cell(column))
    }

    pub fn filled(&self) -> impl Iterator<Item = &str> {
        self.texts().filter(|text| !text.is_empty())
    }

    /// The cells that are not empty, with a space between them.
    pub fn joined(&self) -> String {
        self.filled().collect::<Vec<_>>().join(" ")
    }

    /// The first column with one of these headings, which have `|` between them.
    pub fn column(&self, headings: &str) -> Option<usize> {
        self.texts().position(|text| words::is_in(headings, &words::plain(text)))
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }
}

/// The sheets of a workbook, or a text file as one. `fitness` says how well a separator brings out the header.
pub fn read<K: Ord>(file: &[u8], fitness: impl Fn(&Row) -> K) -> Result<Vec<Sheet>, TableError> {
    if is_workbook(file) {
        return from_workbook(file, &mut archive::Allowance::default());
    }
    let (text, dialect) =
        (super::text::decode(file, None).text, Dialect { separator: None, keeps_inner_quotes: false });
    Ok(vec![from_text(&text, dialect, |rows| rows.iter().map(&fitness).max())?])
}

/// Without padding, or the `="…"` and `'` that keep a spreadsheet from changing a value.
fn bare(cell: &str) -> &str {
    let cell = cell.trim();
    let formula = cell.strip_prefix("=\"").and_then(|cell| cell.strip_suffix('"'));
    formula.or_else(|| cell.strip_prefix('\'')).unwrap_or(cell).trim()
}
