//! A general ledger's own trial balance, as a table.

use super::table::{self, DecimalMark, MAX_TITLE_ROWS, Row, TableError, numbers, words};
use crate::model::Amount;

pub const MAX_FILE_BYTES: usize = 32 << 20;
const NAME: &str = "account|account name|name|full name|financial row";
const CODE: &str = "account code|code|account number|number|account no";
/// Xero gives the month's movements beside the year's balances, so those are sought first.
const SIDES: [[&str; 2]; 2] =
    [["debit year to date|ytd debit", "credit year to date|ytd credit"], ["debit|debits", "credit|credits"]];

pub struct Balance {
    /// Its code and its name, as far as the file gives them.
    pub names: Vec<String>,
    /// Debit-positive.
    pub amount: Amount,
}

/// The columns of the debit, or of a signed balance, and of the credit.
fn sides(header: &Row) -> Option<(usize, Option<usize>)> {
    let pair = SIDES.iter().find_map(|[debit, credit]| Some((header.column(debit)?, Some(header.column(credit)?))));
    pair.or_else(|| Some((header.column("balance|closing balance|ending balance|amount")?, None)))
}

pub fn parse(file: &[u8], decimal: Option<DecimalMark>) -> Result<Vec<Balance>, TableError> {
    if file.len() > MAX_FILE_BYTES {
        return Err(TableError::File(format!("the file is over {} MiB", MAX_FILE_BYTES >> 20)));
    }
    let is_header = |row: &Row| sides(row).is_some_and(|(debit, _)| debit > 0 || row.width() > 1);
    let sheets = table::read(file, is_header)?;
    let found = sheets.iter().find_map(|sheet| {
        let at = sheet.rows.iter().take(MAX_TITLE_ROWS).position(is_header)?;
        Some((&sheet.rows[at], sides(&sheet.rows[at])?, &sheet.rows[at + 1..]))
    });
    let lacking = || TableError::File("it has no columns headed Debit and Credit, nor one headed Balance".to_owned());
    let (header, (debit, credit), rows) = found.ok_or_else(lacking)?;
    // QuickBooks gives its first column no heading.
    let mut naming: Vec<usize> = [CODE, NAME].iter().filter_map(|headings| header.column(headings)).collect();
    naming.extend(naming.is_empty().then_some(0));
    let cells = rows.iter().flat_map(|row| credit.into_iter().chain([debit]).map(|at| row.cell(at)));
    let mark = decimal.map_or_else(|| numbers::decimal_mark(cells, None), Ok)?;
    let mut balances = Vec::new();
    for row in rows {
        let names: Vec<String> = naming.iter().map(|at| row.text(*at).to_owned()).filter(|it| !it.is_empty()).collect();
        let side = |at: usize| numbers::read(row.cell(at), mark).map(Option::unwrap_or_default);
        if names.first().is_some_and(|name| words::plain(name) != "total") {
            balances.push(Balance { names, amount: side(debit)? - credit.map_or(Ok(Amount::ZERO), side)? });
        }
    }
    Ok(balances)
}
