//! Statements against each other: each line once, no balance skipped, and no two files at odds about a day.
//!
//! Unlike the other checks, part of it runs as each file is booked: a line's id depends on the files before it,
//! and must never change. `placing` does that, and what it finds becomes breaks here.

mod gaps;
mod placing;
mod series;
mod stored;
mod wording;

use anyhow::Result;
use chrono::NaiveDate;

pub use self::placing::{Placed, foresee, place};
pub use self::stored::{refresh_lines, store};
use super::{Change, Changes, Check, Episode, Run};
use crate::db::{arguments, row};
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Time};

/// The kinds of resource that its breaks are on.
const STATEMENT: &str = "statement";
const DAY: &str = "statement_day";

pub async fn run(run: &mut Run<'_>, changes: &Changes) -> Result<()> {
    let spans = changes.iter().filter_map(|change| match change {
        Change::BankLines { first, last } | Change::CircleLines { first, last, .. } => Some((*first, *last)),
        Change::StatementGone => Some((Time::MIN.date(), Time::MAX.date())),
        _ => None,
    });
    let Some(days) = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))) else { return Ok(()) };
    conflicts(run, days).await?;
    gaps::run(run, days).await
}

row! {
    struct Disputed {
        series: String,
        day: NaiveDate,
        position: i64,
        amount: Amount,
        currency: Currency,
        explanation: String,
    }
}

/// One break for each account and day, which speaks of the first two standing files that disagree.
async fn conflicts(run: &mut Run<'_>, (first, last): (NaiveDate, NaiveDate)) -> Result<()> {
    let disputed = sqlx::query_as_with(include_str!("conflicts.sql"), arguments![run.client, first, last]);
    let mut episodes = Vec::new();
    for Disputed { series, day, position, amount, currency, explanation } in disputed.fetch_all(&mut *run.tx).await? {
        let (money, since) = (Some(Money::new(amount, currency)), Time::start_of(day)?);
        let finding = Finding { kind: BreakKind::StatementConflict, money, since, explanation };
        episodes.push(
            Episode::new(run.client, Check::Statements, (DAY, &format!("{day}/{series}")), finding, position).dated(),
        );
    }
    let scope = arguments![run.client, BreakKind::StatementConflict, Time::start_of(first)?, Time::start_of(last)?];
    run.replace("kind = $2 AND since BETWEEN $3 AND $4", scope, &episodes).await
}
