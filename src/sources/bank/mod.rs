//! Reads bank statements, and Circle's own daily statement, from bytes.
//!
//! The same bytes and options are read again on every rebuild, so nothing here looks at a clock, a
//! locale or a file name. What cannot be read, or can be read in two ways, is an error. What can be
//! read but disagrees with the file's own totals is kept, with a warning.

mod bai2;
mod camt;
mod checks;
mod csv;
mod days;
mod decode;
mod error;
mod mt940;
mod narrative;
mod options;
#[cfg(test)]
mod tests;
mod xml;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

pub use self::error::StatementError;
pub use self::options::{DateOrder, DecimalMark, Options};
use crate::model::{Amount, Currency, Money};

/// A file is read whole in memory, and again on every rebuild.
pub const MAX_FILE_BYTES: usize = 32 << 20;
/// Entries, records or rows in one file. Far below the 17 million amounts that could overflow a sum.
pub const MAX_LINES: usize = 500_000;
/// Lines of text, each of which may cost memory. An indented file of the largest size has about a million.
const MAX_TEXT_LINES: usize = 2_000_000;
/// Room for any one payment's narrative; only a batch of many payments reaches it.
pub const MAX_TEXT_CHARS: usize = 2_000;
/// Nobody reads more, and the rest are counted.
pub const MAX_WARNINGS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display, strum::EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Format {
    Camt053,
    Mt940,
    Bai2,
    Csv,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Parsed {
    pub format: Format,
    pub statements: Vec<Statement>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Statement {
    /// Empty when neither the file nor the options name one.
    pub account: String,
    pub currency: Option<Currency>,
    /// The file's structure shows that Circle wrote it. No narrative can make this true.
    pub from_circle: bool,
    pub wallet: Option<String>,
    /// The balance before the first line. Banks date it on the first day or on an earlier one.
    pub opening: Option<Balance>,
    /// The balance after the last line.
    pub closing: Option<Balance>,
    /// The first and last day for which it lists every line; `None` if it is known to be partial.
    pub covers: Option<(NaiveDate, NaiveDate)>,
    pub lines: Vec<Line>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Balance {
    pub date: NaiveDate,
    /// Negative when overdrawn.
    pub money: Money,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// Where it starts in the file, from 1. Entries share a number if the file has no line breaks.
    pub number: usize,
    /// The booking date.
    pub date: NaiveDate,
    pub value_date: Option<NaiveDate>,
    /// Money into the account is positive.
    pub money: Money,
    /// The bank's own id of the entry. Some banks repeat it, so it is not a key.
    pub reference: Option<String>,
    /// Narrative, references and names. Search it with spaces removed: banks wrap in mid-word.
    pub text: String,
}

impl Statement {
    /// Closing less opening less the lines: zero when the statement adds up. `None` without both
    /// balances, or when it mixes currencies, which are never added together.
    pub fn shortfall(&self) -> Option<Amount> {
        let (opening, closing) = (self.opening?.money, self.closing?.money);
        self.other_currency(opening.currency).is_none().then(|| closing.amount - opening.amount - self.movement())
    }

    fn movement(&self) -> Amount {
        self.lines.iter().map(|line| line.money.amount).sum()
    }

    fn currencies(&self) -> impl Iterator<Item = Currency> {
        let balances = self.opening.iter().chain(&self.closing).map(|balance| balance.money);
        balances.chain(self.lines.iter().map(|line| line.money)).map(|money| money.currency)
    }

    fn other_currency(&self, than: Currency) -> Option<Currency> {
        self.currencies().find(|&currency| currency != than)
    }
}

/// Detects the encoding and the format, and reads every statement in the file.
pub fn parse(bytes: &[u8], options: &Options) -> Result<Parsed, StatementError> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(StatementError::TooLarge);
    }
    let mut warnings = Vec::new();
    let text = decode::text(bytes, options.encoding.as_deref(), &mut warnings)?;
    if memchr::memchr_iter(b'\n', text.as_bytes()).count() > MAX_TEXT_LINES {
        let problem = format!("the file has more than {MAX_TEXT_LINES} lines of text; download a shorter period");
        return Err(StatementError::File(problem));
    }
    let format = detect(&text)?;
    let mut statements = match format {
        Format::Camt053 => camt::read(&text, &mut warnings),
        Format::Mt940 => mt940::read(&text, &mut warnings),
        Format::Bai2 => bai2::read(&text, options.currency, &mut warnings),
        Format::Csv => csv::read(&text, options, &mut warnings),
    }?;
    if statements.iter().map(|statement| statement.lines.len().max(1)).sum::<usize>() > MAX_LINES {
        return Err(StatementError::TooManyLines);
    }
    for statement in &mut statements {
        if statement.account.is_empty() {
            statement.account = options.account.as_deref().and_then(narrative::id).unwrap_or_default();
        }
    }
    checks::warn(&statements, options, &mut warnings);
    if warnings.len() > MAX_WARNINGS {
        let more = warnings.len() - MAX_WARNINGS;
        warnings.truncate(MAX_WARNINGS);
        warnings.push(format!("and {more} more warnings"));
    }
    Ok(Parsed { format, statements, warnings })
}

fn detect(text: &str) -> Result<Format, StatementError> {
    let start = text.trim_start();
    if start.is_empty() {
        Err(StatementError::Empty)
    } else if start.starts_with("OFXHEADER") {
        Err(StatementError::OtherKind { kind: "an OFX or QuickBooks file", advice: error::ASK_THE_BANK })
    } else if start.starts_with('<') {
        Ok(Format::Camt053)
    } else if bai2::recognises(start) {
        Ok(Format::Bai2)
    } else if mt940::recognises(start) {
        Ok(Format::Mt940)
    } else if start.strip_prefix(['{', '[']).is_some_and(|rest| rest.trim_start().starts_with(['"', '{'])) {
        Err(StatementError::OtherKind { kind: "JSON", advice: error::ASK_THE_BANK })
    } else {
        Ok(Format::Csv)
    }
}
