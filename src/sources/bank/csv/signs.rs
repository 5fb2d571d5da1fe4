//! Decides which way each line's money went: by its sign, its column or a debit-or-credit cell.

use super::layout::{Amounts, Layout};
use super::numbers;
use super::table::Row;
use super::words::{self, Role};
use crate::model::Amount;
use crate::sources::bank::DecimalMark;
use crate::sources::bank::error::{Result, StatementError, quoted};

/// One amount for each row, with money into the account positive.
pub(super) fn amounts(
    rows: &[&Row],
    layout: &Layout,
    mark: DecimalMark,
    warnings: &mut Vec<String>,
) -> Result<Vec<Amount>> {
    let column = |column: Option<usize>| -> Result<Vec<Amount>> {
        let cells = rows.iter().map(|row| numbers::read(row.line, column.map_or("", |at| row.cell(at)), mark));
        cells.map(|amount| Ok(amount?.unwrap_or_default())).collect()
    };
    match layout.amounts {
        Amounts::One(at) => from_one_column(rows, column(Some(at))?, layout, warnings),
        Amounts::Split { debit, credit } => from_two_columns(rows, &column(debit)?, &column(credit)?, warnings),
    }
}

fn from_two_columns(
    rows: &[&Row],
    debits: &[Amount],
    credits: &[Amount],
    warnings: &mut Vec<String>,
) -> Result<Vec<Amount>> {
    // Banks write debits with a minus or without. Against the file's habit, a sign marks a reversal.
    let negative = debits.iter().filter(|debit| debit.is_negative()).count();
    let positive = debits.iter().filter(|debit| debit.is_positive()).count();
    let mut amounts = Vec::new();
    for ((row, &debit), &credit) in rows.iter().zip(debits).zip(credits) {
        if !debit.is_zero() && !credit.is_zero() {
            let problem = format!("the row has both a debit of {debit} and a credit of {credit}");
            return Err(StatementError::at(row.line, problem + "; check --debit-column and --credit-column"));
        }
        if debit.is_negative() && negative == positive {
            let cause =
                "is negative where as many others are positive, so either could be reversals; correct the signs";
            return Err(StatementError::value(row.line, "the debit", &debit.to_string(), cause));
        }
        let debit = if negative > positive { -debit } else { debit };
        if debit.is_negative() || credit.is_negative() {
            let (line, amount) = (row.line, credit - debit);
            warnings.push(format!(
                "line {line}: the sign goes against its column, so it is read as a reversal of {amount}"
            ));
        }
        amounts.push(credit - debit);
    }
    Ok(amounts)
}

fn from_one_column(
    rows: &[&Row],
    amounts: Vec<Amount>,
    layout: &Layout,
    warnings: &mut Vec<String>,
) -> Result<Vec<Amount>> {
    let is_signed = amounts.iter().any(|amount| amount.is_negative());
    let Some(column) = layout.column(Role::Side).or_else(|| side_column(rows, layout).filter(|_| !is_signed)) else {
        // Two running balances would show a wrong direction.
        let is_checked = rows.len() > 1
            && layout.column(Role::Balance).is_some_and(|at| rows.iter().all(|row| !numbers::is_blank(row.cell(at))));
        if !is_signed && !is_checked && !rows.is_empty() {
            warnings.push("no amount is negative, so every line is read as money into the account".to_owned());
        }
        return Ok(amounts);
    };
    // A is "avere" or "abono" beside D, but could be "af" elsewhere.
    let has_d = rows.iter().any(|row| row.cell(column).eq_ignore_ascii_case("d"));
    let directed = rows.iter().zip(amounts).map(|(row, amount)| {
        let cell = row.cell(column);
        match words::is_credit(cell).or((has_d && cell.eq_ignore_ascii_case("a")).then_some(true)) {
            _ if amount.is_zero() => Ok(amount),
            Some(is_credit) if is_signed && is_credit != amount.is_positive() => {
                let cause = format!("is marked {}, but other amounts carry their own sign; correct one", quoted(cell));
                Err(StatementError::value(row.line, "the amount", &amount.to_string(), cause))
            }
            _ if is_signed => Ok(amount),
            Some(is_credit) => Ok(if is_credit { amount } else { -amount }),
            None => {
                let cause = "is neither a debit nor a credit, and the amount has no sign; write Debit or Credit there";
                Err(StatementError::value(row.line, "the type", cell, cause))
            }
        }
    });
    directed.collect()
}

/// A column under any header that says debit or credit. A letter or a dash alone could mean
/// anything, so those count only when the column holds nothing else and shows both sides.
fn side_column(rows: &[&Row], layout: &Layout) -> Option<usize> {
    let width = rows.iter().map(|row| row.width()).max()?;
    let columns = || (0..width).filter(|&column| layout.is_text(column));
    let sides = |column| rows.iter().map(move |row| words::is_credit(row.cell(column)));
    let is_complete = |&column: &usize| {
        sides(column).all(|side| side.is_some())
            && [true, false].iter().all(|&way| sides(column).any(|s| s == Some(way)))
    };
    let says_debit = |&column: &usize| {
        rows.iter().map(|row| row.cell(column)).any(|cell| cell.len() > 1 && words::is_credit(cell) == Some(false))
    };
    columns().find(is_complete).or_else(|| columns().find(says_debit))
}
