//! Puts a CSV statement's lines oldest first, finds its balances, and holds the lines against the
//! running balance and the totals.

use chrono::NaiveDate;

use super::layout::Amounts;
use super::numbers::{self, Number};
use super::rows::{Summary, text_of};
use super::table::Row;
use super::words::{self, Label, Role};
use super::{Reader, dates};
use crate::model::{Amount, Money};
use crate::sources::bank::error::{Result, quoted};
use crate::sources::bank::{Balance, Line, Statement, days};

/// A line, and the running balance beside it.
pub(super) type Step = (Line, Option<Amount>);

/// Fills in the lines, and the balances that the running balance implies.
pub(super) fn from_running(statement: &mut Statement, mut steps: Vec<Step>, warnings: &mut Vec<String>) {
    let dates = steps.first().zip(steps.last()).map(|(first, last)| (first.0.date, last.0.date));
    let (down, up) = (Walk::over(steps.iter()), Walk::over(steps.iter().rev()));
    // The dates show the order, unless there is only one.
    let (is_newest_first, is_in_doubt) = match dates {
        Some((first, last)) if first != last => (first > last, false),
        _ => (up.breaks.len() < down.breaks.len(), up.breaks.len() == down.breaks.len() && up.ends != down.ends),
    };
    let walk = if is_newest_first { up } else { down };
    if is_newest_first {
        steps.reverse();
    }
    statement.lines = steps.into_iter().map(|(line, _)| line).collect();
    warnings.extend(walk.breaks);
    if is_in_doubt {
        warnings.push("the running balance does not show which line is the first, so it is not used".to_owned());
    } else if let Some((opening, closing)) = walk.ends
        && let Some((first, last)) = days::span(statement.lines.iter().map(|line| line.date))
    {
        statement.opening = Some(Balance { date: first, money: opening });
        statement.closing = Some(Balance { date: last, money: closing });
    }
}

struct Walk {
    /// The balance before the first line and after the last.
    ends: Option<(Money, Money)>,
    breaks: Vec<String>,
}

impl Walk {
    /// Some banks give the balance only on each day's last line.
    fn over<'a>(steps: impl Iterator<Item = &'a Step>) -> Self {
        let (mut running, mut opening, mut breaks) = (Amount::ZERO, None, Vec::new());
        for (line, stated) in steps {
            running += line.money.amount;
            let Some(stated) = *stated else { continue };
            if opening.is_none() {
                opening = Some(line.money.with(stated - running));
            } else if stated != running {
                let [stated, running, difference] = [stated, running, stated - running].map(|a| line.money.with(a));
                breaks.push(format!(
                    "line {}: the balance is {stated} but the lines lead to {running}, a difference of {difference}",
                    line.number
                ));
            }
            running = stated;
        }
        Self { ends: opening.map(|opening| (opening, opening.with(running))), breaks }
    }
}

impl Reader<'_> {
    /// A stated balance replaces an implied one, so that a lost first or last line shows.
    pub(super) fn apply(
        &self,
        summaries: &[Summary],
        statement: &mut Statement,
        warnings: &mut Vec<String>,
    ) -> Result<()> {
        let span = days::span(statement.lines.iter().map(|line| line.date));
        let sum = |keep: fn(Amount) -> bool| -> Amount {
            statement.lines.iter().map(|line| line.money.amount).filter(|&amount| keep(amount)).sum()
        };
        let sums = [sum(|_| true), sum(Amount::is_positive), sum(Amount::is_negative)];
        let (mut openings, mut closings) = (Vec::new(), Vec::new());
        for summary in summaries {
            let is_outside = [0, statement.lines.len()].contains(&summary.after);
            let (found, date) = match summary.label {
                Label::Opening => (&mut openings, span.map(|(first, _)| first)),
                Label::Closing => (&mut closings, span.map(|(_, last)| last)),
                Label::Total if is_outside && self.agrees(summary, sums, warnings) => continue,
                Label::Total => {
                    warnings.push(left_out(summary));
                    continue;
                }
            };
            match (self.figure(summary)?, self.stated_date(summary).or(date), statement.currency) {
                (Some(amount), Some(date), Some(currency)) if is_outside => {
                    found.push(Balance { date, money: Money::new(amount, currency) });
                }
                _ => warnings.push(left_out(summary)),
            }
        }
        let first = openings.into_iter().min_by_key(|balance| balance.date);
        let last = closings.into_iter().max_by_key(|balance| balance.date);
        statement.opening = first.or(statement.opening);
        statement.closing = last.or(statement.closing);
        Ok(())
    }

    /// Whether the row holds only sums of the lines: their net, their credits or their debits.
    fn agrees(&self, total: &Summary, sums: [Amount; 3], warnings: &mut Vec<String>) -> bool {
        let cells = self.layout.amount_columns().map(|column| total.row.cell(column));
        let mut stated = cells.filter_map(|cell| Number::of(cell)?.amount(self.mark).ok());
        let Some(stated) = stated.find(|stated| sums.iter().all(|sum| sum.abs() != stated.abs())) else { return true };
        let ([net, credits, debits], line) = (sums, total.row.line);
        let difference = sums.map(|sum| (stated.abs() - sum.abs()).abs()).into_iter().min().unwrap_or_default();
        warnings.push(format!(
            "line {line}: the total is {stated} but the lines come to {net} ({credits} in, {} out), a difference of \
             {difference} from the nearest",
            debits.abs()
        ));
        false
    }

    /// From the table's own columns if the row is in it, or else the only figure in the row.
    fn figure(&self, summary: &Summary) -> Result<Option<Amount>> {
        let row = summary.row;
        let is_figure = |cell: &&str| Number::of(cell).is_some() && !dates::is_date(cell);
        if self.header.is_none_or(|header| header.line < row.line) {
            if let Some(cell) = self.layout.column(Role::Balance).map(|column| row.cell(column)).filter(is_figure) {
                return numbers::read(row.line, cell, self.mark);
            }
            if self.layout.amount_columns().any(|column| is_figure(&row.cell(column))) {
                return self.signed_figure(row);
            }
        }
        let after_colon = row.filled().map(|cell| cell.rsplit_once(": ").map_or(cell, |(_, figure)| figure));
        match after_colon.filter(is_figure).collect::<Vec<_>>().as_slice() {
            [cell] => numbers::read(row.line, cell, self.mark),
            _ => Ok(None),
        }
    }

    /// An overdrawn balance stands in the debit column, or is marked as a debit.
    fn signed_figure(&self, row: &Row) -> Result<Option<Amount>> {
        let read = |column: Option<usize>| numbers::read(row.line, column.map_or("", |at| row.cell(at)), self.mark);
        Ok(match self.layout.amounts {
            Amounts::One(column) => {
                let is_debit = row.filled().any(|cell| cell != "-" && words::is_credit(cell) == Some(false));
                read(Some(column))?.map(|amount| if is_debit { -amount.abs() } else { amount })
            }
            Amounts::Split { debit, credit } => {
                Some(read(credit)?.unwrap_or_default() - read(debit)?.unwrap_or_default().abs())
            }
        })
    }

    fn stated_date(&self, summary: &Summary) -> Option<NaiveDate> {
        let row = summary.row;
        let in_column = dates::read(row.line, row.cell(self.layout.date), self.order).ok();
        let in_label =
            || row.filled().filter(|cell| Number::of(cell).is_none()).find_map(|cell| self.dates_in(cell).pop());
        in_column
            .filter(|_| self.is_order_known)
            .or_else(|| self.dates_in(row.cell(self.layout.date)).pop())
            .or_else(in_label)
    }
}

pub(super) fn left_out(summary: &Summary) -> String {
    let (line, text) = (summary.row.line, quoted(&text_of(summary.row)));
    format!("line {line}: {text} is taken as a balance or a total, not a line, and is not used")
}
