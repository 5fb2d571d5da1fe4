//! What each credit line has available, against Circle's own figure at the instant that it gave it.

use anyhow::Result;
use sqlx::PgConnection;

use super::{Change, Changes, Check, Episode, Run};
use crate::db::{arguments, row};
use crate::model::{Account, Amount, BreakKind, Currency, DAY, Finding, Kind, Money, Time};

/// How many of Circle's figures a difference is traced back through, to find when it arose.
const MAX_TRACED: i64 = 100;

row! {
    pub struct Figure {
        line: String,
        position: i64,
        at: Time,
        currency: Currency,
        credit_limit: Amount,
        available: Amount,
    }
}

impl Figure {
    /// What Circle has available, less what the books had then.
    pub async fn difference(&self, connection: &mut PgConnection, client: &str) -> Result<Amount> {
        let (account, midnight) = (Account::CreditPrincipal.to_string(), self.at.floor(DAY));
        let arguments = arguments![client, &self.line, self.currency, account, self.at, midnight, midnight.date()];
        let used: Amount = sqlx::query_scalar_with(include_str!("ours.sql"), arguments).fetch_one(connection).await?;
        Ok(self.available - (self.credit_limit - used))
    }
}

/// A line's latest figures, newest first.
pub async fn figures(connection: &mut PgConnection, client: &str, line: &str) -> Result<Vec<Figure>> {
    let query = "SELECT * FROM reported_credit WHERE client = $1 AND line = $2 AND last_position IS NULL ORDER BY position DESC LIMIT $3";
    Ok(sqlx::query_as_with(query, arguments![client, line, MAX_TRACED]).fetch_all(connection).await?)
}

pub async fn run(run: &mut Run<'_>, changes: &Changes) -> Result<()> {
    if !changes.has(&Change::Credit) {
        return Ok(());
    }
    let lines = sqlx::query_scalar::<_, String>("SELECT id FROM resources WHERE client = $1 AND kind = 'credit_line'");
    let mut episodes = Vec::new();
    for line in lines.bind(run.client).fetch_all(&mut *run.tx).await? {
        episodes.extend(mismatch(run.tx, run.client, &line).await?.map(Episode::dated));
    }
    let arguments = arguments![run.client, BreakKind::CreditMismatch, Check::Credit];
    run.replace("kind = $2 AND \"check\" = $3", arguments, &episodes).await
}

async fn mismatch(tx: &mut PgConnection, client: &str, line: &str) -> Result<Option<Episode>> {
    let figures = figures(tx, client, line).await?;
    let Some(latest) = figures.first() else { return Ok(None) };
    let difference = latest.difference(tx, client).await?;
    if difference.is_zero() {
        return Ok(None);
    }
    let mut first = latest;
    for earlier in &figures[1..] {
        if earlier.difference(tx, client).await? != difference {
            break;
        }
        first = earlier;
    }
    let money = |amount| Money::new(amount, latest.currency);
    let explanation = format!(
        "Circle has {} available on this line at {}, and the books have {}. {} is probably missing: sync, or look \
         the line up at Circle.",
        money(latest.available),
        latest.at.utc().format("%F %R UTC"),
        money(latest.available - difference),
        if difference.is_positive() { "A repayment, or the end of a reservation," } else { "A draw or a reservation" },
    );
    let finding =
        Finding { kind: BreakKind::CreditMismatch, money: Some(money(difference)), since: first.at, explanation };
    Ok(Some(Episode::new(client, Check::Credit, (Kind::CreditLine.as_str(), line), finding, first.position)))
}
