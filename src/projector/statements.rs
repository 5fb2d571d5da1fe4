//! A statement file, as rows.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chrono::NaiveDate;

use super::facts::Reported;
use super::fold::Projection;
use crate::db::{Rows, row};
use crate::event::{Digest, Frozen, StatementOptions, StoredEvent, statement_key};
use crate::model::{Amount, Currency, DAY, MASTER, MAX_ID_BYTES, SECOND, Time, storable};
use crate::reconcile::statements::{self, Placed};
use crate::reconcile::{Change, Changes};
use crate::sources::bank::{Options, Statement};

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
        utc_offset: i32,
    }
}

row! {
    struct FileRow<'r> in "statement_files" {
        position: i64,
        key: Digest,
        name: &'r str,
        options: String,
    }
}

impl Projection<'_> {
    pub(super) async fn take_statements(&mut self, event: &StoredEvent, frozen: &Frozen) -> Result<()> {
        let (position, name) = (event.position, event.header()?.origin.file.unwrap_or_default());
        let placed = statements::place(self.tx, self.client, position, &name, frozen).await?;
        let (mut files, mut rows, mut reports, mut changes) =
            (Rows::default(), Rows::default(), Vec::new(), Changes::default());
        let options = serde_json::to_string(&Options { account: None, ..StatementOptions::of(event)?.parsing })?;
        files.add(self.client, &FileRow { position, key: statement_key(event.received()), name: &name, options });
        for (statement, Placed { listing, .. }) in frozen.statements.iter().zip(&placed) {
            let wallet =
                statement.from_circle.then(|| storable(statement.wallet.as_deref().unwrap_or(MASTER), MAX_ID_BYTES));
            let [opening, closing] = [statement.opening, statement.closing].map(|balance| {
                balance.filter(|it| Some(it.money.currency) == statement.currency).map(|it| it.money.amount)
            });
            let (first_day, last_day) = statement.covers.unzip();
            let row = StatementRow {
                position,
                number: listing.outline.id.number,
                format: statement.format.to_string(),
                account: &storable(&statement.account, MAX_ID_BYTES),
                from_circle: statement.from_circle,
                wallet: wallet.as_deref(),
                currency: statement.currency,
                first_day,
                last_day,
                opening,
                closing,
                shortfall: statement.shortfall(),
                lines: statement.lines.len() as i64,
                utc_offset: statement.utc_offset,
            };
            rows.add(self.client, &row);
            reports.extend(wallet.iter().flat_map(|wallet| balances(statement, wallet)));

            // One of Circle's lines may stand on another day than this statement gives it.
            let days = if statement.from_circle { listing.outline.reach() } else { listing.outline.span };
            let currencies: BTreeSet<_> =
                statement.lines.iter().map(|line| line.money.currency).chain(statement.currency).collect();
            for (currency, (first, last)) in currencies.into_iter().zip(days.into_iter().cycle()) {
                changes.add(match wallet.clone() {
                    Some(wallet) => Change::CircleLines { wallet, currency, first, last },
                    None => Change::BankLines { first, last },
                });
            }
        }
        files.write(self.tx).await?;
        rows.write(self.tx).await?;
        let ids = statements::store(self.tx, self.client, &placed).await?;
        let days = statements::refresh_lines(self.tx, self.client, &ids).await?;
        if let Some((&first, &last)) = days.iter().min().zip(days.iter().max()) {
            changes.add(Change::BankLines { first, last });
        }
        self.report_balances(position, "statement", reports).await?;
        changes.save(self.tx, self.client).await
    }

    /// Takes out the statements of the batch that was retracted at this position.
    pub(super) async fn retract_statements(&mut self, retraction: i64) -> Result<()> {
        let delete = "DELETE FROM statements AS held WHERE client = $1 AND EXISTS (
                          SELECT FROM readings WHERE client = $1 AND position = held.position AND retracted_by = $2) RETURNING position";
        let files: Vec<i64> =
            sqlx::query_scalar(delete).bind(self.client).bind(retraction).fetch_all(&mut *self.tx).await?;
        let theirs = "SELECT id FROM statement_entries WHERE client = $1 AND position = ANY ($2)
                      UNION SELECT id FROM statement_replacements WHERE client = $1 AND by_position = ANY ($2)";
        let ids: Vec<String> =
            sqlx::query_scalar(theirs).bind(self.client).bind(files).fetch_all(&mut *self.tx).await?;
        statements::refresh_lines(self.tx, self.client, &ids).await.map(drop)
    }
}

/// Circle's opening and closing balances and, if its lines lead from the one to the other, each day's between.
fn balances(statement: &Statement, wallet: &str) -> Vec<Reported> {
    let report = |money, day: NaiveDate, days: i64| {
        Some(Reported {
            wallet: wallet.to_owned(),
            money,
            before: Time::start_of(day).ok()?.plus(days * DAY - i64::from(statement.utc_offset) * SECOND),
        })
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
