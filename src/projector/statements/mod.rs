//! A statement file, as rows.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::AssertSqlSafe;

use self::placing::Placed;
use super::fold::Projection;
use crate::db::{Rows, arguments, row};
use crate::event::{Digest, Frozen, StatementOptions, StoredEvent, statement_key};
use crate::model::Money;
use crate::model::{Amount, Currency, DAY, MASTER, MAX_ID_BYTES, SECOND, Time, storable};
use crate::reconcile::facts::{self, Change, ReportedBalance};
use crate::sources::bank::{Options, Statement};

/// A statement of more days than this gives a balance only at its ends.
const MAX_DAYS: usize = 3_660;

mod placing;
mod series;
mod stored;
mod wording;

pub use self::placing::foresee;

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
        let placed = placing::place(self.tx.ready().await?, self.client, position, &name, frozen).await?;
        let (mut files, mut rows) = (Rows::default(), Rows::default());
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
            self.cache.facts.unwritten.extend(wallet.iter().flat_map(|wallet| balances(statement, wallet, position)));

            // Noon is within the statement's first day in the reports' own zone too.
            if let Some(first_day) = first_day.filter(|_| statement.from_circle) {
                self.cache.backdated.note(position, Time::start_of(first_day)?.plus(DAY / 2));
            }
        }
        self.tx.copy(files).await?;
        self.tx.copy(rows).await?;
        let ids = stored::store(self.tx.ready().await?, self.client, &placed).await?;
        self.tell_statements(Change::Comes, &[position]).await?;
        self.refresh_lines(&ids).await?;
        self.write_balances().await?;
        let of_circle = frozen.statements.iter().filter(|it| it.from_circle);
        let days = || of_circle.clone().flat_map(|it| &it.lines).map(|line| line.date);
        match days().min().zip(days().max()) {
            Some(days) => self.place_draws_of(Some(days), super::fold::step(event)).await,
            None => Ok(()),
        }
    }

    /// Takes out the statements that these events held.
    pub(super) async fn retract_statements(&mut self, files: &[i64]) -> Result<()> {
        self.tell_statements(Change::Goes, files).await?;
        let delete = "DELETE FROM statements WHERE client = $1 AND position = ANY ($2)";
        self.tx.execute(delete, arguments![self.client, files]);
        let theirs = "SELECT id FROM statement_entries WHERE client = $1 AND position = ANY ($2)
                      UNION SELECT id FROM statement_replacements WHERE client = $1 AND by_position = ANY ($2)";
        let ids: Vec<String> =
            sqlx::query_scalar(theirs).bind(self.client).bind(files).fetch_all(self.tx.ready().await?).await?;
        self.refresh_lines(&ids).await
    }

    /// Tells of the statements in these files, which must stand, and of their lines and conflicts.
    async fn tell_statements(&mut self, change: Change, files: &[i64]) -> Result<()> {
        let arguments = arguments![self.client, files];
        let statements = AssertSqlSafe(format!("{} AND position = ANY ($2)", super::replay::STATEMENTS));
        let statements: Vec<facts::Statement> = self.tell_rows(change, statements, arguments.clone()).await?;
        if statements.iter().any(|it| !it.from_circle) {
            let lines = "SELECT e.*, o.series FROM statement_entries e JOIN statement_outlines o USING (client, position, number, currency)
                         WHERE client = $1 AND e.position = ANY ($2) AND o.position = ANY ($2) AND NOT o.from_circle
                             AND EXISTS (SELECT FROM statements s WHERE s.client = $1 AND s.position = o.position)";
            self.tell_rows::<facts::ListedLine>(change, lines, arguments.clone()).await?;
        }
        let conflicts = "SELECT * FROM statement_conflicts c WHERE client = $1 AND (position = ANY ($2) OR other_position = ANY ($2))
                             AND EXISTS (SELECT FROM statements s WHERE (s.client, s.position) = (c.client, c.position))
                             AND EXISTS (SELECT FROM statements s WHERE (s.client, s.position) = (c.client, c.other_position))";
        self.tell_rows::<facts::Conflict>(change, conflicts, arguments).await.map(drop)
    }

    /// Makes these lines' rows again from the standing files that have them.
    async fn refresh_lines(&mut self, ids: &[String]) -> Result<()> {
        let delete = "DELETE FROM statement_lines AS held USING unnest((SELECT $2::text[])) AS gone (id)
                      WHERE held.client = $1 AND held.id = gone.id RETURNING held.*";
        self.tell_rows::<facts::StatementLine>(Change::Goes, delete, arguments![self.client, ids]).await?;
        let lines = stored::standing_lines(self.tx.ready().await?, self.client, ids).await?;
        self.runner.tell_each(Change::Comes, &lines);
        let mut rows = Rows::default();
        lines.iter().for_each(|line| rows.add(self.client, line));
        self.tx.copy(rows).await
    }
}

/// Circle's opening and closing balances and, if its lines lead from the one to the other, each day's between.
fn balances(statement: &Statement, wallet: &str, position: i64) -> Vec<ReportedBalance> {
    let report = |money: Money, day: NaiveDate, days: i64| {
        Some(ReportedBalance {
            position,
            source: "statement".to_owned(),
            wallet: wallet.to_owned(),
            currency: money.currency,
            amount: money.amount,
            before: Time::start_of(day).ok()?.plus(days * DAY - i64::from(statement.utc_offset) * SECOND),
        })
    };
    let opening = statement.opening.and_then(|it| report(it.money, statement.covers.map_or(it.date, |days| days.0), 0));
    let mut reports: Vec<ReportedBalance> =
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
