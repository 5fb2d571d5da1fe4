//! Workbooks as sheets of text cells: xlsx, xls and ods.

mod extent;

use std::borrow::Cow;
use std::fmt::Display;
use std::io::Cursor;

use calamine::{Data, Ods, Reader, SheetType, SheetVisible, Xls, Xlsx};
use csv::StringRecord;

use super::archive::{self, Allowance};
use super::error::{Result, TableError, quoted};
use super::{MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Row, Sheet, bare};

const COMPOUND_FILE: &[u8] = b"\xd0\xcf\x11\xe0";
/// A spreadsheet shows and accepts this many digits, and its binary form keeps any such number exactly.
const DIGITS: usize = 15;

type Source<'a> = Cursor<&'a [u8]>;

pub fn is_workbook(bytes: &[u8]) -> bool {
    let holds = |name| archive::open(bytes).is_ok_and(|archive| archive.index_for_name(name).is_some());
    bytes.starts_with(COMPOUND_FILE)
        || archive::is_archive(bytes) && (holds("[Content_Types].xml") || holds("xl/workbook.xml") || holds("mimetype"))
}

/// The sheets that a person sees and that hold anything.
pub fn from_workbook(bytes: &[u8], allowance: &mut Allowance) -> Result<Vec<Sheet>> {
    let mut sheets = Sheets { done: Vec::new(), rows: 0, cells: 0, text: Allowance::default() };
    if bytes.starts_with(COMPOUND_FILE) {
        extent::of_xls(bytes)?;
        guarded(|| sheets.read_whole(Xls::new(Cursor::new(bytes)).map_err(unreadable)?))?;
    } else if let Some(content) = archive::unpack(bytes, allowance)?.into_iter().find(|it| it.name == "content.xml") {
        extent::of_ods(&content.bytes)?;
        guarded(|| sheets.read_whole(Ods::new(Cursor::new(bytes)).map_err(unreadable)?))?;
    } else {
        guarded(|| sheets.read_by_cell(Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?))?;
    }
    sheets.done.retain(|sheet| !sheet.rows.is_empty());
    Ok(sheets.done)
}

/// The library indexes by what a file says, so a damaged one can make it panic.
fn guarded(read: impl FnOnce() -> Result<()>) -> Result<()> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(read)).unwrap_or_else(|_| Err(unreadable("it is damaged")))
}

fn unreadable(cause: impl Display) -> TableError {
    let cause = quoted(&cause.to_string());
    TableError::File(format!("the workbook cannot be read: {cause}; save it as xlsx without a password, or as CSV"))
}

fn visible<'a>(workbook: &impl Reader<Source<'a>>) -> Vec<String> {
    let sheets = workbook.sheets_metadata().iter();
    let shown = sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible);
    shown.map(|sheet| sheet.name.clone()).collect()
}

/// The limits are on the workbook as a whole.
struct Sheets {
    done: Vec<Sheet>,
    rows: usize,
    cells: usize,
    /// One long text may be shared by any number of cells.
    text: Allowance,
}

impl Sheets {
    /// Cell by cell, since one in a far corner would otherwise cost memory for all before it.
    fn read_by_cell(&mut self, mut workbook: Xlsx<Source>) -> Result<()> {
        for name in visible(&workbook) {
            let mut cells = workbook.worksheet_cells_reader(&name).map_err(unreadable)?;
            let mut rows = Vec::new();
            while let Some(cell) = cells.next_cell().map_err(unreadable)? {
                let (row, column) = cell.get_position();
                self.put(&mut rows, row as usize, column as usize, &cell.get_value().clone().into())?;
            }
            self.done.push(Sheet { name: Some(name), rows, ends_in_mid_line: false });
        }
        Ok(())
    }

    fn read_whole<'a>(&mut self, mut workbook: impl Reader<Source<'a>, Error: Display>) -> Result<()> {
        for name in visible(&workbook) {
            let range = workbook.worksheet_range(&name).map_err(unreadable)?;
            let ((top, left), mut rows) = (range.start().unwrap_or_default(), Vec::new());
            for (row, column, value) in range.used_cells() {
                self.put(&mut rows, top as usize + row, left as usize + column, value)?;
            }
            self.done.push(Sheet { name: Some(name), rows, ends_in_mid_line: false });
        }
        Ok(())
    }

    fn put(&mut self, rows: &mut Vec<Row>, row: usize, column: usize, value: &Data) -> Result<()> {
        let (line, (text, number)) = (row + 1, written(value));
        if bare(&text).is_empty() {
            return Ok(());
        }
        if rows.last().is_none_or(|last| last.line < line) {
            self.rows += 1;
            rows.push(Row { line, cells: StringRecord::new(), numbers: Vec::new() });
        }
        let Some(row) = rows.last_mut().filter(|last| last.line == line && last.width() <= column) else {
            return Err(unreadable("its cells are out of order"));
        };
        self.cells += column + 1 - row.width();
        self.text.spend(text.len() as u64)?;
        if column >= MAX_COLUMNS {
            return Err(TableError::at(line, format_args!("the row has more than {MAX_COLUMNS} cells")));
        } else if self.rows > MAX_ROWS {
            return Err(TableError::TooManyRows);
        } else if self.cells > MAX_CELLS {
            return Err(TableError::TooManyCells);
        }
        (row.width()..column).for_each(|_| row.cells.push_field(""));
        row.cells.push_field(bare(&text));
        row.numbers.extend(number.map(|is_rounded| (column, is_rounded)));
        Ok(())
    }
}

/// The cell as text and, if it is a number, whether digits were dropped.
fn written(value: &Data) -> (Cow<'_, str>, Option<bool>) {
    match value {
        Data::String(text) | Data::DateTimeIso(text) => (text.into(), None),
        Data::Int(number) => (number.to_string().into(), Some(false)),
        // No sum is made with the binary form. Its shortest spelling is the decimal that was entered.
        Data::Float(number) => {
            let shown = format!("{number:.*e}", DIGITS - 1).parse::<f64>().unwrap_or(*number);
            (shown.to_string().into(), Some(shown != *number))
        }
        Data::DateTime(time) => match time.as_datetime().filter(|_| time.is_datetime()) {
            Some(moment) if time.as_f64() < 1.0 => (moment.time().to_string().into(), None),
            Some(moment) if moment.time() == chrono::NaiveTime::MIN => (moment.date().to_string().into(), None),
            Some(moment) => (moment.to_string().into(), None),
            None => ("#TIME".into(), None),
        },
        other => (other.to_string().into(), None),
    }
}
