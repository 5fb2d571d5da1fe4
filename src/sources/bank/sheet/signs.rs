//! Decides how much each line moved, and which way: by its sign, its column or a debit-or-credit cell.

use super::banks::Trait;
use super::layout::{Amounts, Layout};
use super::rows::Entry;
use super::words::{self, Role};
use super::{Reader, currencies};
use crate::model::{Amount, Money};
use crate::sources::bank::Edition;
use crate::sources::bank::error::{Result, StatementError, quoted};
use crate::sources::table::{Row, numbers};

impl<'a> Reader<'a> {
    /// Money into the account is positive. An exchange between two of one's own balances is two movements.
    pub(super) fn movements(&self, warnings: &mut Vec<String>) -> Result<Vec<(&'a Entry<'a>, Money)>> {
        let (entries, rows) = (&self.sorted.entries, &self.lines);
        if self.layout.column(Role::Received).is_some() {
            let mut moved = Vec::new();
            for entry in entries {
                moved.extend(self.transfer(entry.row)?.into_iter().map(|money| (entry, money)));
            }
            return Ok(moved);
        }
        let amounts = match self.layout.amounts {
            Amounts::One(at) => from_one_column(rows, self.column(Some(at))?, self.layout, warnings),
            Amounts::Split { debit, credit } => {
                from_two_columns(rows, &self.column(debit)?, &self.column(credit)?, warnings)
            }
        }?;
        let moneys = amounts.into_iter().zip(self.currencies(warnings)?);
        let moneys = moneys.map(|(amount, currency)| Money::new(amount, currency)).collect();
        Ok(entries.iter().zip(self.with_fees(moneys, warnings)?).collect())
    }

    fn column(&self, column: Option<usize>) -> Result<Vec<Amount>> {
        self.lines.iter().map(|row| Ok(self.amount(row, column)?.unwrap_or_default())).collect()
    }

    /// A row that gives what was sent and what arrived. Either may be this account's side of it, or both.
    fn transfer(&self, row: &Row) -> Result<Vec<Money>> {
        let money = |amount, currency| {
            let currency = currencies::sign_in(row, self.layout.column(currency))?.and_then(|sign| sign.currency());
            let money = self.amount(row, amount)?.zip(currency).map(|(amount, code)| Money::new(amount.abs(), code));
            money.ok_or_else(|| StatementError::at(row.line, "the row lacks an amount or its currency"))
        };
        let received = || money(self.layout.column(Role::Received), Role::ReceivedCurrency);
        let sent = || {
            let fee = self.amount(row, self.layout.column(Role::Fee))?.unwrap_or_default();
            self.less_fee(row, -money(self.layout.amount_columns().next(), Role::Currency)?, fee)
        };
        let side = self.layout.text(row, Role::Side);
        match words::is_credit(side) {
            Some(true) => Ok(vec![received()?]),
            Some(false) => Ok(vec![sent()?]),
            None if side.eq_ignore_ascii_case("neutral") => Ok(vec![sent()?, received()?]),
            None => Err(StatementError::value(row.line, "the direction", side, "is not IN, OUT or NEUTRAL")),
        }
    }

    /// Some exports leave a fee out of the amount and some do not. The running balance shows which, or else the bank.
    fn with_fees(&self, moneys: Vec<Money>, warnings: &mut Vec<String>) -> Result<Vec<Money>> {
        let has_fee = |row: &&&Row| self.layout.text(row, Role::Fee).contains(|c| ('1'..='9').contains(&c));
        let Some(first) = self.lines.iter().find(has_fee).filter(|_| self.layout.edition == Edition::Current) else {
            return Ok(moneys);
        };
        if self.layout.column(Role::Balance).is_none() && !self.layout.has(Trait::FeeBesideAmount) {
            warnings.push(format!("line {}: the fee column is not counted; check that amounts include it", first.line));
            return Ok(moneys);
        }
        let (mut fees, balances) =
            (self.column(self.layout.column(Role::Fee))?, self.column(self.layout.column(Role::Balance))?);
        if fees.iter().filter(|fee| fee.is_negative()).count() > fees.iter().filter(|fee| fee.is_positive()).count() {
            fees.iter_mut().for_each(|fee| *fee = -*fee);
        }
        let explained = |moved: &dyn Fn(usize) -> Amount| {
            let step = |at: usize| balances[at] - balances[at - 1];
            (1..balances.len()).filter(|&at| step(at) == moved(at) || -step(at) == moved(at - 1)).count()
        };
        let (beside, inside) = (explained(&|at| moneys[at].amount - fees[at]), explained(&|at| moneys[at].amount));
        if beside < inside || (beside == inside && !self.layout.has(Trait::FeeBesideAmount)) {
            return Ok(moneys);
        }
        self.lines.iter().zip(moneys).zip(fees).map(|((row, money), fee)| self.less_fee(row, money, fee)).collect()
    }

    fn less_fee(&self, row: &Row, money: Money, fee: Amount) -> Result<Money> {
        match currencies::sign_in(row, self.layout.column(Role::FeeCurrency))?.and_then(|sign| sign.currency()) {
            Some(other) if other != money.currency && !fee.is_zero() => Err(StatementError::at(
                row.line,
                format_args!(
                    "the fee is in {other} and the amount in {}; download the balance's statement",
                    money.currency
                ),
            )),
            _ => Ok(money.with(money.amount - fee)),
        }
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
            && layout.column(Role::Balance).is_some_and(|at| rows.iter().all(|row| !numbers::is_blank(row.text(at))));
        if !is_signed && !is_checked && !rows.is_empty() && layout.bank.is_none() {
            warnings.push("no amount is negative, so every line is read as money into the account".to_owned());
        }
        return Ok(amounts);
    };
    // A is "avere" or "abono" beside D, but could be "af" elsewhere.
    let has_d = rows.iter().any(|row| row.text(column).eq_ignore_ascii_case("d"));
    let directed = rows.iter().zip(amounts).map(|(row, amount)| {
        let cell = row.text(column);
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
    let sides = |column| rows.iter().map(move |row| words::is_credit(row.text(column)));
    let is_complete = |&column: &usize| {
        sides(column).all(|side| side.is_some())
            && [true, false].iter().all(|&way| sides(column).any(|s| s == Some(way)))
    };
    let says_debit = |&column: &usize| {
        rows.iter().map(|row| row.text(column)).any(|cell| cell.len() > 1 && words::is_credit(cell) == Some(false))
    };
    columns().find(is_complete).or_else(|| columns().find(says_debit))
}
