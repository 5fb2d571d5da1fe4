//! A statement file, as rows.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use foldhash::HashMap;

use super::facts::Reported;
use super::fold::Projection;
use crate::db::{Rows, row};
use crate::event::digest_of;
use crate::model::{Amount, Currency, DAY, MASTER, MAX_ID_BYTES, Time, storable};
use crate::reconcile::{Change, Changes};
use crate::sources::bank::{Line, Parsed, Statement};

/// A statement of more days than this gives a balance only at its ends.
const MAX_DAYS: usize = 3_660;

row! {
    struct StatementRow<'r> in "statements" {
        position: i64,
        number: i32,
        format: String,
        account: &'r str,
        from_circle: bool,
        wallet: Option<&'r str>,
        currency: Option<Currency>,
        first_day: Option<NaiveDate>,
        last_day: Option<NaiveDate>,
        opening: Option<Amount>,
        closing: Option<Amount>,
        shortfall: Option<Amount>,
        lines: i64,
    }
}

row! {
    struct LineRow<'r> in "statement_lines" {
        id: String,
        position: i64,
        line: i64,
        account: &'r str,
        from_circle: bool,
        wallet: Option<&'r str>,
        date: NaiveDate,
        value_date: Option<NaiveDate>,
        amount: Amount,
        currency: Currency,
        reference: Option<String>,
        text: String,
    }
}

impl Projection<'_> {
    pub(super) async fn take_statements(&mut self, position: i64, parsed: &Parsed) -> Result<()> {
        let (mut statements, mut lines, mut reports, mut changes) =
            (Rows::default(), Rows::default(), Vec::new(), Changes::default());
        let mut seen: HashMap<_, u32> = HashMap::default();
        for (statement, number) in parsed.statements.iter().zip(1i32..) {
            let (account, from_circle) = (&*storable(&statement.account, MAX_ID_BYTES), statement.from_circle);
            let wallet = from_circle.then(|| storable(statement.wallet.as_deref().unwrap_or(MASTER), MAX_ID_BYTES));
            let [opening, closing] = [statement.opening, statement.closing].map(|balance| {
                balance.filter(|it| Some(it.money.currency) == statement.currency).map(|it| it.money.amount)
            });
            let (first_day, last_day) = statement.covers.unzip();
            let row = StatementRow {
                position,
                number,
                format: parsed.format.to_string(),
                account,
                from_circle,
                wallet: wallet.as_deref(),
                currency: statement.currency,
                first_day,
                last_day,
                opening,
                closing,
                shortfall: statement.shortfall(),
                lines: statement.lines.len() as i64,
            };
            statements.add(self.client, &row);

            let mut spans: Vec<(Currency, (NaiveDate, NaiveDate))> =
                Vec::from_iter(statement.currency.zip(statement.covers));
            for Line { number, date, value_date, money, reference, text } in &statement.lines {
                // A line is known by what it says and by how many like it came before it in its
                // file. So two files that overlap share it, and two equal lines in one file are two.
                let (day, amount) = (date.to_string(), money.to_string());
                let said = digest_of(
                    &[account, &day, &amount, reference.as_deref().unwrap_or_default(), text].map(str::as_bytes),
                );
                let earlier = seen.entry(said).and_modify(|count| *count += 1).or_default();
                let row = LineRow {
                    id: hex::encode(&digest_of(&[&said, &earlier.to_be_bytes()])[..8]),
                    position,
                    line: *number as i64,
                    account,
                    from_circle,
                    wallet: wallet.as_deref(),
                    date: *date,
                    value_date: *value_date,
                    amount: money.amount,
                    currency: money.currency,
                    reference: reference.as_ref().map(|text| storable(text, MAX_ID_BYTES).to_string()),
                    text: storable(text, usize::MAX).to_string(),
                };
                lines.add(self.client, &row);
                if spans.first().is_none_or(|(currency, (first, last))| {
                    *currency != money.currency || !(first..=last).contains(&date)
                }) {
                    spans.push((money.currency, (*date, *date)));
                }
            }
            for (currency, (first, last)) in spans {
                changes.add(match wallet.clone() {
                    Some(wallet) => Change::CircleLines { wallet, currency, first, last },
                    None => Change::BankLines { first, last },
                });
            }
            reports.extend(wallet.iter().flat_map(|wallet| balances(statement, wallet)));
        }
        statements.write(self.tx).await?;
        lines.write(self.tx).await?;
        self.report_balances(position, "statement", reports).await?;
        changes.save(self.tx, self.client).await
    }

    /// Takes out the statements of the batch that was retracted at this position.
    pub(super) async fn retract_statements(&mut self, retraction: i64) -> Result<()> {
        for table in ["statements", "statement_lines"] {
            let delete = format!(
                "DELETE FROM {table} AS held WHERE client = $1 AND EXISTS (
                    SELECT FROM readings WHERE client = $1 AND position = held.position AND retracted_by = $2)"
            );
            sqlx::query(sqlx::AssertSqlSafe(delete)).bind(self.client).bind(retraction).execute(&mut *self.tx).await?;
        }
        Ok(())
    }
}

/// Circle's opening and closing balances and, if its lines lead from the one to the other, each day's between.
fn balances(statement: &Statement, wallet: &str) -> Vec<Reported> {
    let report = |money, day: NaiveDate, days: i64| {
        Some(Reported { wallet: wallet.to_owned(), money, before: Time::start_of(day).ok()?.plus(days * DAY) })
    };
    let opening = statement.opening.and_then(|it| report(it.money, statement.covers.map_or(it.date, |days| days.0), 0));
    let mut reports: Vec<Reported> =
        opening.into_iter().chain(statement.closing.and_then(|it| report(it.money, it.date, 1))).collect();
    if let (Some(opening), Some((first, last)), Some(Amount::ZERO)) =
        (statement.opening, statement.covers, statement.shortfall())
    {
        let (mut moved, mut balance) = (BTreeMap::<NaiveDate, Amount>::new(), opening.money);
        statement.lines.iter().for_each(|line| *moved.entry(line.date.max(first)).or_default() += line.money.amount);
        for day in first.iter_days().take_while(|day| *day < last).take(MAX_DAYS) {
            balance.amount += moved.get(&day).copied().unwrap_or_default();
            reports.extend(report(balance, day, 1));
        }
    }
    reports
}
