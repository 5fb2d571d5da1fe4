//! Bank CSV, for which there is no standard. The layout and the spelling of numbers and dates are
//! worked out from the whole file; where it could mean two things, the error names the flag.

mod balances;
mod currency;
mod dates;
mod layout;
mod numbers;
mod rows;
mod signs;
mod table;
#[cfg(test)]
mod tests;
mod words;

use std::collections::BTreeMap;

use chrono::NaiveDate;

use self::currency::Sign;
use self::layout::Layout;
use self::numbers::{Number, is_blank};
use self::rows::{Entry, Sorted};
use self::table::Row;
use self::words::{Role, plain};
use super::error::{CUT_SHORT, Result, StatementError, quoted};
use super::{DateOrder, DecimalMark, Line, Options, Statement, days, narrative};
use crate::model::{Currency, Money};

/// One statement for each account and currency in the file.
pub(super) fn read(text: &str, options: &Options, warnings: &mut Vec<String>) -> Result<Vec<Statement>> {
    let (rows, layout) = layout::detect(text, options)?;
    let sorted = rows::sort(&rows, &layout, warnings)?;
    let lines: Vec<_> = sorted.entries.iter().map(|entry| entry.row).collect();
    let reader = Reader::new(&rows, &layout, &sorted, options)?;
    let amounts = signs::amounts(&lines, &layout, reader.mark, warnings)?;
    let currencies = reader.currencies(&lines, warnings)?;
    let (account_column, account) = reader.account(&lines, warnings);
    reader.warn_of_fees(&lines, warnings);
    if !text.ends_with('\n') && rows.last().map(|row| row.line) == lines.last().map(|row| row.line) {
        reader.warn_if_cut_short(&lines, warnings);
    }

    let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for ((entry, amount), currency) in sorted.entries.iter().zip(amounts).zip(currencies) {
        let account = account_column.map_or_else(|| account.clone(), |at| narrative::join([entry.row.cell(at)]));
        groups.entry((account, currency)).or_default().push(reader.step(entry, Money::new(amount, currency))?);
    }
    if groups.is_empty() {
        warnings.push("the file has no lines".to_owned());
        groups.insert((account, reader.file_currency().unwrap_or(Currency::USD)), Vec::new());
    }
    let is_single = groups.len() == 1;
    if !is_single {
        warnings.extend(sorted.summaries.iter().map(balances::left_out));
    }
    let (period, mut statements) = (reader.period(), Vec::new());
    for ((account, currency), steps) in groups {
        let mut statement = Statement { account, currency: Some(currency), ..Statement::default() };
        balances::from_running(&mut statement, steps, warnings);
        if is_single {
            reader.apply(&sorted.summaries, &mut statement, warnings)?;
        }
        let holds_lines = |&(first, last): &_| statement.lines.iter().all(|line| (first..=last).contains(&line.date));
        statement.covers = period.filter(holds_lines).or_else(|| days::covered(&statement, true));
        statements.push(statement);
    }
    Ok(statements)
}

/// What has been decided about the file as a whole.
struct Reader<'a> {
    layout: &'a Layout,
    header: Option<&'a Row>,
    sorted: &'a Sorted<'a>,
    options: &'a Options,
    mark: DecimalMark,
    order: DateOrder,
    /// False when the lines read the same in several orders, which a date in a title may not.
    is_order_known: bool,
}

impl<'a> Reader<'a> {
    fn new(rows: &'a [Row], layout: &'a Layout, sorted: &'a Sorted, options: &'a Options) -> Result<Self> {
        let header = layout.header.and_then(|index| rows.get(index));
        let cells = |column| sorted.entries.iter().map(move |entry| (entry.row.line, entry.row.cell(column)));
        let mark = match options.decimal {
            Some(mark) => mark,
            None => {
                let summaries = sorted.summaries.iter().flat_map(|s| s.row.filled().map(|cell| (s.row.line, cell)));
                let is_amount =
                    |n: Number| [DecimalMark::Point, DecimalMark::Comma].iter().any(|&m| n.amount(m).is_ok());
                let stated = summaries.filter(|(_, cell)| Number::of(cell).is_some_and(is_amount));
                numbers::decimal_mark(layout.money_columns().flat_map(cells).chain(stated))?
            }
        };
        let orders = match options.date_order {
            Some(order) => vec![order],
            None => {
                let columns = [layout.date].into_iter().chain(layout.column(Role::ValueDate));
                let dates: Vec<_> = columns.flat_map(cells).filter(|(_, cell)| !is_blank(cell)).collect();
                dates::orders(&dates, header.and_then(|header| dates::order_in_header(header.cell(layout.date))))?
            }
        };
        let order = orders.first().copied().unwrap_or(DateOrder::Ymd);
        Ok(Self { layout, header, sorted, options, mark, order, is_order_known: orders.len() == 1 })
    }

    fn step(&self, entry: &Entry, money: Money) -> Result<balances::Step> {
        let row = entry.row;
        let cell = |role| self.layout.column(role).map(|column| row.cell(column)).filter(|cell| !is_blank(cell));
        let cells = [row].into_iter().chain(entry.more.iter().copied()).flat_map(|row| row.cells().enumerate());
        let line = Line {
            number: row.line,
            date: dates::read(row.line, row.cell(self.layout.date), self.order)?,
            value_date: cell(Role::ValueDate).map(|cell| dates::read(row.line, cell, self.order)).transpose()?,
            money,
            reference: cell(Role::Reference).and_then(narrative::id),
            text: narrative::join(cells.filter(|(column, _)| self.layout.is_text(*column)).map(|(_, cell)| cell)),
        };
        Ok((line, numbers::read(row.line, cell(Role::Balance).unwrap_or_default(), self.mark)?))
    }

    /// Each line's currency: beside the amount, in the header or in its column; else the file's.
    fn currencies(&self, lines: &[&Row], warnings: &mut Vec<String>) -> Result<Vec<Currency>> {
        let names = self.header.into_iter().flat_map(|header| self.layout.amount_columns().map(|at| header.cell(at)));
        let in_header = names.filter_map(currency::in_header).next();
        // Under "Amount (EUR)", a currency column gives the currency that the payer sent.
        let column = self.layout.column(Role::Currency).filter(|_| in_header.and_then(Sign::currency).is_none());
        let mut found = Vec::new();
        for row in lines {
            let mut signs: Vec<_> =
                self.layout.amount_columns().filter_map(|at| Number::of(row.cell(at))?.sign).collect();
            if let Some(cell) = column.map(|column| row.cell(column)).filter(|cell| !cell.is_empty()) {
                let unknown = || StatementError::value(row.line, "the currency", cell, "is not a code like USD");
                signs.push(currency::in_cell(cell).ok_or_else(unknown)?);
            }
            signs.extend(in_header);
            let mut named = signs.iter().filter_map(|sign| sign.currency());
            let currency = named.next();
            if let Some((one, other)) = currency.zip(named.find(|&other| Some(other) != currency)) {
                return Err(StatementError::at(
                    row.line,
                    format_args!("the amount is said to be in {one} and in {other}"),
                ));
            }
            found.push((row.line, currency, signs.first().copied()));
        }
        let mut named = found.iter().filter_map(|(_, currency, _)| *currency);
        let first = named.next();
        let only = first.filter(|&first| named.all(|other| other == first));
        let (for_file, mut is_assumed) = (self.file_currency(), false);
        let currencies = found.into_iter().map(|(line, currency, sign)| match (currency.or(for_file), sign) {
            (Some(currency), Some(Sign::Shared(symbol))) if currency::has_own_symbol(currency) => Err(
                StatementError::value(line, "the symbol", symbol, format_args!("is not {currency}; check --currency")),
            ),
            (Some(currency), _) => Ok(currency),
            (None, Some(Sign::Shared(symbol))) if symbol != "$" || first.is_some() => {
                Err(StatementError::value(line, "the symbol", symbol, "stands for several currencies; pass --currency"))
            }
            (None, _) if first.is_some() => only
                .ok_or_else(|| StatementError::at(line, "the row has no currency, and others differ; pass --currency")),
            (None, _) => {
                is_assumed = true;
                Ok(Currency::USD)
            }
        });
        let currencies = currencies.collect::<Result<Vec<_>>>()?;
        if is_assumed || (lines.is_empty() && for_file.is_none()) {
            warnings.push(
                "the file does not name its currency, so USD is assumed; if that is wrong, pass --currency".into(),
            );
        }
        Ok(currencies)
    }

    fn file_currency(&self) -> Option<Currency> {
        let names = self.header.into_iter().flat_map(|header| self.layout.money_columns().map(|at| header.cell(at)));
        let in_header = names.filter_map(currency::in_header).find_map(Sign::currency);
        let in_title =
            || currency::in_cell(&self.titled(|key| words::role(key).is_some_and(|(r, _)| r == Role::Currency))?);
        let in_balances = || {
            let running = self.sorted.entries.first().zip(self.layout.column(Role::Balance));
            let stated = self.sorted.summaries.iter().flat_map(|summary| summary.row.filled());
            let mut cells = running.map(|(entry, column)| entry.row.cell(column)).into_iter().chain(stated);
            cells.find_map(|cell| Number::of(cell)?.sign?.currency())
        };
        in_header.or_else(|| in_title()?.currency()).or_else(in_balances).or(self.options.currency)
    }

    /// The column that tells several accounts apart, or else the one account.
    fn account(&self, lines: &[&Row], warnings: &mut Vec<String>) -> (Option<usize>, String) {
        // One with gaps holds the other party's account.
        let column = self.layout.column(Role::Account).filter(|&at| lines.iter().all(|row| !row.cell(at).is_empty()));
        let is_account = |key: &str| plain(key) == "iban" || words::role(key).is_some_and(|(r, _)| r == Role::Account);
        let differing = column.zip(lines.first()).and_then(|(at, first)| {
            lines.iter().find(|row| row.cell(at) != first.cell(at)).map(|row| (row.line, quoted(row.cell(at))))
        });
        let given = self.options.account.clone().or_else(|| self.titled(is_account)).as_deref().and_then(narrative::id);
        if let Some((line, other)) = differing {
            warnings.push(match &given {
                Some(account) => format!("line {line}: the row names account {other}, but all count as {account}"),
                None => format!(
                    "line {line}: the row names another account, {other}, and each is read as its own statement; \
                     if that column holds the other party's account, pass --account"
                ),
            });
        }
        (column.filter(|_| given.is_none()), given.unwrap_or_default())
    }

    /// The value of a title such as `Currency: EUR`, in one cell or in two.
    fn titled(&self, is_key: impl Fn(&str) -> bool) -> Option<String> {
        self.sorted.notes.iter().take(layout::MAX_TITLE_ROWS).find_map(|row| {
            let cells: Vec<_> = row.filled().flat_map(|cell| cell.splitn(2, ':')).map(str::trim).collect();
            let mut rest = cells.into_iter().filter(|cell| !cell.is_empty()).skip_while(|cell| !is_key(cell));
            rest.nth(1).filter(|value| words::role(value).is_none()).map(str::to_owned)
        })
    }

    fn period(&self) -> Option<(NaiveDate, NaiveDate)> {
        let is_period = |text: &String| {
            text.split(':').next().is_some_and(|key| {
                let key = plain(key);
                words::PERIOD.split('|').any(|word| key.starts_with(word))
            })
        };
        let text = self.sorted.notes.iter().map(|row| rows::text_of(row)).find(is_period)?;
        match *self.dates_in(&text) {
            [first, last] if first <= last => Some((first, last)),
            _ => None,
        }
    }

    fn dates_in(&self, text: &str) -> Vec<NaiveDate> {
        dates::within(text, self.is_order_known.then_some(self.order))
    }

    /// Some exports leave a fee out of the amount and some do not. A running balance would show which.
    fn warn_of_fees(&self, lines: &[&Row], warnings: &mut Vec<String>) {
        let column = self.layout.column(Role::Fee).filter(|_| self.layout.column(Role::Balance).is_none());
        let has_fee = |row: &&&Row| column.is_some_and(|at| row.cell(at).contains(|c| ('1'..='9').contains(&c)));
        if let Some(row) = lines.iter().find(has_fee) {
            warnings.push(format!("line {}: the fee column is not counted; check that amounts include it", row.line));
        }
    }

    /// CSV has no end marker, but a last row without a line end should look like the others.
    fn warn_if_cut_short(&self, lines: &[&Row], warnings: &mut Vec<String>) {
        let Some((last, others)) = lines.split_last() else { return };
        let end = last.width().saturating_sub(1);
        let decimals = |row: &Row| row.cell(end).rsplit_once(['.', ',']).map_or(0, |(_, fraction)| fraction.len());
        let fewest = others.iter().filter(|row| !is_blank(row.cell(end))).map(|row| decimals(row)).min().unwrap_or(2);
        let lacks_digits = self.layout.money_columns().any(|at| at == end) && decimals(last) < fewest;
        let narrowest = others.iter().copied().chain(self.header).map(Row::width).min().unwrap_or(0);
        if last.width() < narrowest || (lacks_digits && !last.cell(end).is_empty()) {
            warnings.push(format!("line {}: the last row is shorter than the others; {CUT_SHORT}", last.line));
        }
    }
}
