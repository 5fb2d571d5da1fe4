//! Calendar rules that the formats share.

use chrono::NaiveDate;

use super::Statement;
use crate::sources::table::dates::full_year;
pub(super) use crate::sources::table::dates::{day, number, span};

pub(super) fn yymmdd(text: &str) -> Option<NaiveDate> {
    let digits = number(text).filter(|_| text.len() == 6)?;
    day(full_year(digits / 10_000), digits / 100 % 100, digits % 100)
}

/// The days a statement covers when it states no period. If `carried_over`, the opening balance
/// may bear the previous statement's date, so its day counts only when a line shows that it does.
pub(super) fn covered(statement: &Statement, carried_over: bool) -> Option<(NaiveDate, NaiveDate)> {
    let lines = span(statement.lines.iter().map(|line| line.date));
    let last = statement.closing.map(|closing| closing.date).or(lines.map(|(_, last)| last))?;
    let first = match statement.opening.map(|opening| opening.date) {
        Some(date) if carried_over && date < last && lines.is_none_or(|(first, _)| first > date) => date.succ_opt()?,
        Some(date) => date,
        None => lines?.0,
    };
    if first <= last { Some((first, last)) } else { lines }
}
