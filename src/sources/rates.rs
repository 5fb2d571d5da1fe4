//! Exchange rates: the European Central Bank's files, and a table of `date,from,to,rate`.

use std::collections::BTreeMap;

use chrono::NaiveDate;

use super::table::archive::{self, Allowance};
use super::table::numbers::{self, Number};
use super::table::{self, CUT_SHORT, Cell, DateOrder, DecimalMark, MAX_TITLE_ROWS, Row, Sheet, TableError, dates};
use crate::model::{Currency, Quote, RateSource};

pub const MAX_FILE_BYTES: usize = 32 << 20;
/// The ECB's whole history has about 220,000.
const MAX_RATES: usize = 1_000_000;
const OWN_COLUMNS: [&str; 4] = ["date|day", "from|base|from currency", "to|quote|to currency", "rate|exchange rate"];

type Result<T> = std::result::Result<T, TableError>;

#[derive(Clone, Copy, Default)]
pub struct Options {
    pub date_order: Option<DateOrder>,
    pub decimal: Option<DecimalMark>,
}

#[derive(Default)]
pub struct Parsed {
    /// Each with its line.
    pub quotes: BTreeMap<(Currency, Currency, NaiveDate), (usize, Quote)>,
    pub refused: Vec<TableError>,
}

pub fn parse(file: &[u8], options: Options) -> Result<Parsed> {
    if file.len() > MAX_FILE_BYTES {
        return Err(TableError::File(format!("the file is over {} MiB; split it", MAX_FILE_BYTES >> 20)));
    }
    let mut parsed = Parsed::default();
    if archive::is_archive(file) && !table::is_workbook(file) {
        archive::unpack(file, &mut Allowance::default())?.iter().try_for_each(|it| parsed.file(&it.bytes, options))?;
    } else {
        parsed.file(file, options)?;
    }
    if parsed.quotes.is_empty() && parsed.refused.is_empty() {
        let cause =
            "it holds no rates; give one of the ECB's files, or a table with the columns date, from, to and rate";
        return Err(TableError::File(cause.to_owned()));
    }
    Ok(parsed)
}

fn currency(line: usize, text: &str) -> Result<Currency> {
    text.parse().map_err(|_| TableError::value(line, "the currency", text, "is not a code such as USD"))
}

/// The columns of the ECB's tables: a date, and then nothing but currencies.
fn ecb_columns(header: &Row) -> Option<Vec<(usize, Currency)>> {
    let code = |(at, text): (usize, &str)| {
        Some((at, text.parse().ok().filter(|_| text.len() == 3 && text.bytes().all(|byte| byte.is_ascii_uppercase()))?))
    };
    let codes: Vec<_> =
        header.texts().enumerate().skip(1).filter(|(_, text)| !text.is_empty()).map(code).collect::<Option<_>>()?;
    Some(codes).filter(|codes| header.column("date") == Some(0) && !codes.is_empty())
}

fn own_columns(header: &Row) -> Option<Vec<usize>> {
    OWN_COLUMNS.iter().map(|headings| header.column(headings)).collect()
}

impl Parsed {
    fn file(&mut self, file: &[u8], options: Options) -> Result<()> {
        let text = super::text::decode(file, None).text;
        if text.trim_start().starts_with('<') {
            return self.xml(text.trim_start());
        }
        let is_header = |row: &Row| own_columns(row).is_some() || ecb_columns(row).is_some();
        for sheet in table::read(file, is_header)? {
            if let Some(at) = sheet.rows.iter().take(MAX_TITLE_ROWS).position(is_header) {
                self.table(&sheet, at, options)?;
            }
        }
        Ok(())
    }

    fn xml(&mut self, text: &str) -> Result<()> {
        let document = roxmltree::Document::parse(text)
            .map_err(|error| TableError::File(format!("the XML cannot be read: {error}")))?;
        let line_ends: Vec<usize> = memchr::memchr_iter(b'\n', text.as_bytes()).collect();
        for node in document.descendants().filter(|node| node.has_attribute("currency")) {
            let line = 1 + line_ends.partition_point(|end| *end < node.range().start);
            let date = dates::read(
                line,
                node.parent().and_then(|day| day.attribute("time")).unwrap_or_default(),
                DateOrder::Ymd,
            );
            let pair = currency(line, node.attribute("currency").unwrap_or_default()).map(|to| (Currency::EUR, to));
            let rate =
                Cell { line, text: node.attribute("rate").unwrap_or_default(), is_number: false, is_rounded: false };
            self.add(date, pair, (rate, DecimalMark::Point), RateSource::Ecb)?;
        }
        Ok(())
    }

    fn table(&mut self, sheet: &Sheet, header: usize, options: Options) -> Result<()> {
        let (header, rows) = (&sheet.rows[header], &sheet.rows[header + 1..]);
        let (own, ecb) = (own_columns(header), ecb_columns(header).unwrap_or_default());
        let (date, rates) =
            own.as_ref().map_or((0, ecb.iter().map(|(at, _)| *at).collect()), |own| (own[0], vec![own[3]]));
        let days =
            Vec::from_iter(rows.iter().map(|row| (row.line, row.text(date))).filter(|(_, text)| dates::is_date(text)));
        let order = match options.date_order {
            Some(order) => order,
            None => dates::orders(&days, None)?.first().copied().unwrap_or(DateOrder::Ymd),
        };
        // No rate is written with a mark for thousands, so 1.168 has three decimals.
        let cells = || {
            rows.iter().flat_map(|row| rates.iter().map(|at| row.cell(*at))).filter(|it| Number::of(it.text).is_some())
        };
        let has_commas =
            cells().any(|it| it.text.contains(',')) && !cells().any(|it| !it.is_number && it.text.contains('.'));
        let mark = match options.decimal {
            Some(mark) => mark,
            None if has_commas => numbers::decimal_mark(cells(), None)?,
            None => DecimalMark::Point,
        };
        for row in rows {
            let (line, day) = (row.line, || dates::read(row.line, row.text(date), order));
            if row.texts().skip(header.width()).any(|text| !text.is_empty()) {
                self.refused
                    .push(TableError::at(line, "it has more cells than the header; put a rate with a comma in quotes"));
            } else if let Some(own) = &own {
                let pair =
                    currency(line, row.text(own[1])).and_then(|from| Ok((from, currency(line, row.text(own[2]))?)));
                self.add(day(), pair, (row.cell(own[3]), mark), RateSource::Own)?;
            } else if rates.last().is_some_and(|last| *last >= row.width()) {
                self.refused
                    .push(TableError::at(line, format_args!("it has fewer cells than the header; {CUT_SHORT}")));
            } else if let Err(fault) = day() {
                self.refused.push(fault);
            } else {
                for (at, to) in ecb.iter().filter(|(at, _)| !matches!(row.text(*at), "N/A" | "")) {
                    self.add(day(), Ok((Currency::EUR, *to)), (row.cell(*at), mark), RateSource::Ecb)?;
                }
            }
        }
        Ok(())
    }

    /// A fault in the rate is only that line's.
    fn add(
        &mut self,
        date: Result<NaiveDate>,
        pair: Result<(Currency, Currency)>,
        (cell, mark): (Cell<'_>, DecimalMark),
        source: RateSource,
    ) -> Result<()> {
        let (line, wrong) = (cell.line, |cause: &str| TableError::value(cell.line, "the rate", cell.text, cause));
        let quote = date.and_then(|date| {
            let ((from, to), rate) = (pair?, numbers::read(cell, mark).ok().flatten());
            let rate = rate.ok_or_else(|| wrong("is not a number of up to 18 decimals"))?;
            match self.quotes.get(&(from, to, date)) {
                _ if !rate.is_positive() => Err(wrong("is not above zero")),
                _ if from == to => Err(wrong(&format!("is from {from} to itself; USDC and EURC are always at par"))),
                Some((first, other)) if other.rate != rate => {
                    Err(wrong(&format!("is not that of line {first}, for the same day")))
                }
                _ => Ok(Quote { date, from, to, rate, source }),
            }
        });
        match quote {
            Ok(quote) => drop(self.quotes.entry((quote.from, quote.to, quote.date)).or_insert((line, quote))),
            Err(fault) => self.refused.push(fault),
        }
        if self.quotes.len() + self.refused.len() > MAX_RATES {
            return Err(TableError::File(format!("it has more than {MAX_RATES} rates; split it")));
        }
        Ok(())
    }
}
