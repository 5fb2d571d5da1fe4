//! Tables as a workbook: real numbers and dates, ids as text, and never a formula.

use anyhow::Result;
use chrono_tz::Tz;
use rust_xlsxwriter::{Color, Format, FormatAlign, FormatBorder, Workbook, Worksheet};
use unicode_width::UnicodeWidthStr;

use crate::log::Head;
use crate::model::{Amount, DECIMALS};
use crate::reports::{Cell, Table};

pub const CONTENT_TYPE: &str = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet";

/// Excel's own limits. Rows past the first go on to another sheet.
const MAX_ROWS: u32 = 1_048_576;
const MAX_CHARS: usize = 32_767;
/// A spreadsheet keeps 15 digits of a number.
const MAX_DIGITS: usize = 15;
const MAX_WIDTH: usize = 70;

pub struct Book {
    workbook: Workbook,
    zone: Tz,
    sheet: Sheet,
    sheets: usize,
    /// Plain, then bold.
    styles: [Styles; 2],
    has_long_amounts: bool,
}

#[derive(Default)]
struct Sheet {
    name: String,
    columns: Vec<String>,
    /// Which of them hold numbers, where that is known beforehand.
    numbers: Vec<bool>,
    widths: Vec<usize>,
    rows: u32,
    part: u32,
}

struct Styles {
    text: Format,
    long_amount: Format,
    count: Format,
    time: Format,
    date: Format,
    /// By decimals.
    amounts: Vec<Format>,
}

impl Styles {
    fn new(base: &Format) -> Self {
        let number = |pattern: &str| base.clone().set_num_format(pattern);
        let amount = |decimals| number(&format!("#,##0.{0};-#,##0.{0}", "0".repeat(decimals as usize)));
        Self {
            text: number("@"),
            long_amount: number("@").set_align(FormatAlign::Right),
            count: number("0"),
            time: number("yyyy-mm-dd hh:mm:ss").set_align(FormatAlign::Left),
            date: number("yyyy-mm-dd").set_align(FormatAlign::Left),
            amounts: (0..=DECIMALS).map(amount).collect(),
        }
    }
}

/// The number that a spreadsheet shows as exactly this amount, if there is one. Nothing is computed with it.
fn exact_number(amount: Amount) -> Option<f64> {
    let text = amount.to_string();
    let digits = text.replace(['-', '.'], "");
    text.parse().ok().filter(|_| digits.trim_matches('0').len() <= MAX_DIGITS)
}

impl Book {
    pub fn new(zone: Tz) -> Self {
        let styles =
            [Format::new(), Format::new().set_bold().set_border_top(FormatBorder::Hair)].map(|base| Styles::new(&base));
        Self { workbook: Workbook::new(), zone, sheet: Sheet::default(), sheets: 0, styles, has_long_amounts: false }
    }

    /// Starts a sheet with these headings, to which `row` then adds.
    pub fn sheet(&mut self, name: &str, columns: Vec<String>) -> Result<()> {
        self.start(Sheet { name: name.to_owned(), columns, ..Sheet::default() })
    }

    fn start(&mut self, mut sheet: Sheet) -> Result<()> {
        self.end_sheet()?;
        let name = if sheet.part == 0 { sheet.name.clone() } else { format!("{} {}", sheet.name, sheet.part + 1) };
        let heading = Format::new().set_bold().set_font_color(Color::White).set_background_color(0x1F_2A_44);
        let worksheet = self.workbook.add_worksheet_with_constant_memory()?.set_name(name)?;
        worksheet.set_freeze_panes(1, 0)?.set_landscape().set_print_fit_to_pages(1, 0).set_repeat_rows(0, 0)?;
        worksheet.set_header("&L&A").set_footer("&RPage &P of &N");
        for (name, column) in sheet.columns.iter().zip(0..) {
            let is_number = sheet.numbers.get(usize::from(column)) == Some(&true);
            let heading =
                if is_number { heading.clone().set_align(FormatAlign::Right).set_indent(2) } else { heading.clone() };
            worksheet.write_string_with_format(0, column, name, &heading)?;
        }
        // With room for the filter's button.
        sheet.widths = sheet.columns.iter().map(|name| name.width() + 4).collect();
        (self.sheet, self.sheets) = (Sheet { rows: 1, ..sheet }, self.sheets + 1);
        Ok(())
    }

    fn end_sheet(&mut self) -> Result<()> {
        let Some(last) = self.sheets.checked_sub(1).filter(|_| !self.sheet.columns.is_empty()) else { return Ok(()) };
        let worksheet = self.workbook.worksheet_from_index(last)?;
        for (width, column) in self.sheet.widths.iter().zip(0..) {
            worksheet.set_column_width(column, (*width).min(MAX_WIDTH) as u32 + 2)?;
        }
        worksheet.autofilter(0, 0, self.sheet.rows - 1, u16::try_from(self.sheet.columns.len())? - 1)?;
        Ok(())
    }

    pub fn row(&mut self, cells: &[Cell], bold: bool) -> Result<()> {
        if self.sheet.rows == MAX_ROWS {
            let Sheet { name, columns, numbers, part, .. } = &self.sheet;
            self.start(Sheet {
                name: name.clone(),
                columns: columns.clone(),
                numbers: numbers.clone(),
                part: part + 1,
                ..Sheet::default()
            })?;
        }
        let (worksheet, styles) =
            (self.workbook.worksheet_from_index(self.sheets - 1)?, &self.styles[usize::from(bold)]);
        for ((cell, width), column) in cells.iter().zip(&mut self.sheet.widths).zip(0..) {
            self.has_long_amounts |= matches!(cell, Cell::Amount(amount) if exact_number(*amount).is_none());
            *width = write(worksheet, (self.sheet.rows, column), cell, styles, self.zone)?.max(*width);
        }
        self.sheet.rows += 1;
        Ok(())
    }

    /// With headings for people.
    pub fn table(&mut self, name: &str, table: &Table) -> Result<()> {
        let columns = table.columns.iter().map(|name| super::html::heading(name)).collect();
        let numbers = (0..table.columns.len()).map(|at| table.is_number(at)).collect();
        self.start(Sheet { name: name.to_owned(), columns, numbers, ..Sheet::default() })?;
        table.rows.iter().try_for_each(|row| self.row(row, table.is_subtotal(row)))
    }

    /// A sheet of sentences, the first of them its title.
    pub fn page(&mut self, name: &str, lines: &[String]) -> Result<()> {
        self.start(Sheet { name: name.to_owned(), ..Sheet::default() })?;
        let worksheet = self.workbook.worksheet_from_index(self.sheets - 1)?;
        worksheet.set_screen_gridlines(false).set_column_width(0, 120)?;
        for (line, row) in lines.iter().zip(0..) {
            let style = Format::new().set_text_wrap().set_align(FormatAlign::Top);
            let style = if row == 0 { style.set_bold().set_font_size(15) } else { style };
            worksheet.set_row_height(
                row,
                if row == 0 { 28 } else { 18 * (line.len().min(2_000) as u32).div_ceil(110).max(1) },
            )?;
            worksheet.write_string_with_format(row, 0, line.chars().take(MAX_CHARS).collect::<String>(), &style)?;
        }
        Ok(())
    }

    /// Ends with a sheet that says what the figures reflect.
    pub fn finish(mut self, notes: &[String], heads: &[Head]) -> Result<Vec<u8>> {
        let mut lines = [&["About these figures".to_owned()], notes].concat();
        lines.push(format!("Times are in {}.", self.zone));
        lines.extend(self.has_long_amounts.then(|| {
            format!("An amount of more than {MAX_DIGITS} digits is text, since a spreadsheet would round it. SUM leaves those out.")
        }));
        lines.extend(heads.iter().map(super::text::position));
        self.page("About", &lines)?;
        Ok(self.workbook.save_to_buffer()?)
    }
}

pub fn refuse_terminal() -> Result<()> {
    let is_terminal = std::io::IsTerminal::is_terminal(&std::io::stdout());
    anyhow::ensure!(!is_terminal, "a workbook cannot be shown at a terminal; add `> FILE.xlsx` to the command");
    Ok(())
}

pub fn print(workbook: &[u8]) -> Result<()> {
    Ok(std::io::Write::write_all(&mut std::io::stdout(), workbook)?)
}

/// Gives the width that it takes.
fn write(
    worksheet: &mut Worksheet,
    (row, column): (u32, u16),
    cell: &Cell,
    styles: &Styles,
    zone: Tz,
) -> Result<usize> {
    match cell {
        Cell::Null => worksheet.write_blank(row, column, &styles.count),
        Cell::Text(text) => {
            anyhow::ensure!(
                text.len() <= MAX_CHARS || text.chars().count() <= MAX_CHARS,
                "a text is longer than a cell holds; use CSV"
            );
            worksheet.write_string_with_format(row, column, text, &styles.text)
        }
        Cell::Amount(amount) => match exact_number(*amount) {
            Some(number) => {
                worksheet.write_number_with_format(row, column, number, &styles.amounts[amount.scale() as usize])
            }
            None => worksheet.write_string_with_format(row, column, amount.to_string(), &styles.long_amount),
        },
        Cell::Count(count) if count.unsigned_abs() < 10u64.pow(MAX_DIGITS as u32) => {
            worksheet.write_number_with_format(row, column, *count as f64, &styles.count)
        }
        Cell::Count(count) => worksheet.write_string_with_format(row, column, count.to_string(), &styles.long_amount),
        Cell::Flag(flag) => worksheet.write_boolean(row, column, *flag),
        // To the second, as shown, or the last instant of a day would round into the next.
        Cell::Time(time) => {
            let local = time.floor(crate::model::SECOND).utc().with_timezone(&zone).naive_local();
            worksheet.write_datetime_with_format(row, column, local, &styles.time)
        }
        Cell::Date(date) => worksheet.write_datetime_with_format(row, column, date, &styles.date),
    }?;
    Ok(match cell {
        Cell::Text(text) => text.len(),
        Cell::Time(_) => 19,
        other => other.for_people(zone).len(),
    })
}

/// A report's summary, and its items if it has them.
pub fn workbook(section: &crate::reports::Section, zone: Tz, notes: &[String], heads: &[Head]) -> Result<Vec<u8>> {
    let mut book = Book::new(zone);
    book.table(
        &super::html::heading(if section.name.is_empty() { "summary" } else { section.name }),
        &section.summary,
    )?;
    if !section.items.rows.is_empty() {
        book.table("Items", &section.items)?;
    }
    book.finish(notes, heads)
}
