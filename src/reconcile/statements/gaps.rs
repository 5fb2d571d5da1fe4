//! Whether a bank account's statements run from each balance to the next. Circle's are held against the books instead.

use anyhow::Result;
use chrono::NaiveDate;

use super::{STATEMENT, wording};
use crate::db::{arguments, row};
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Time};
use crate::reconcile::{Check, Episode, Run};
use crate::sources::bank::identity::StatementId;

row! {
    /// A statement, from one balance to the next.
    struct Span {
        position: i64,
        number: i32,
        file: String,
        account: String,
        currency: Currency,
        page: Option<i32>,
        first_day: NaiveDate,
        last_day: NaiveDate,
        covers_from: Option<NaiveDate>,
        opening: Option<Amount>,
        closing: Option<Amount>,
        shortfall: Option<Amount>,
        has_fixed_ids: bool,
        stands: bool,
        /// The change can bear on it. The others are only those that it is held against.
        is_due: bool,
    }
}

impl Span {
    fn resource(&self) -> String {
        format!("{}.{}", self.position, self.number)
    }

    fn name(&self) -> String {
        wording::file(&self.file, StatementId { position: self.position, number: self.number })
    }

    fn order(&self) -> (NaiveDate, Option<i32>, i64, i32) {
        (self.first_day, self.page, self.position, self.number)
    }

    fn adds_up(&self) -> bool {
        self.shortfall == Some(Amount::ZERO)
    }

    /// The first release misread the balances of some tables, which then do not add up.
    fn is_believed(&self) -> bool {
        self.stands && (!self.has_fixed_ids || self.shortfall.is_none_or(Amount::is_zero))
    }
}

pub(super) async fn run(run: &mut Run<'_>, (first, last): (NaiveDate, NaiveDate)) -> Result<()> {
    let touched = "SELECT DISTINCT series FROM statement_outlines WHERE client = $1 AND last_day >= $2 AND first_day <= $3 AND NOT from_circle";
    let touched: Vec<String> =
        sqlx::query_scalar_with(touched, arguments![run.client, first, last]).fetch_all(&mut *run.tx).await?;
    let (mut resources, mut episodes) = (Vec::new(), Vec::new());
    for series in &touched {
        let spans = sqlx::query_as_with(include_str!("series.sql"), arguments![run.client, series, first, last]);
        let mut spans: Vec<Span> = spans.fetch_all(&mut *run.tx).await?;
        resources.extend(spans.iter().filter(|it| it.is_due).flat_map(|it| [it.resource(), it.resource() + INSIDE]));
        spans.retain(Span::is_believed);
        spans.sort_by_key(Span::order);
        for span in spans.iter().filter(|it| it.is_due) {
            episodes.extend(shortfall(run.client, span, &spans)?.map(Episode::dated));
            if let Some(before) = skipped_from(span, &spans) {
                episodes.extend(gap(run, series, before, span).await?.map(Episode::dated));
            }
        }
    }
    if resources.is_empty() {
        return Ok(());
    }
    run.replace(
        "kind = $2 AND resource = ANY ($3)",
        arguments![run.client, BreakKind::StatementGap, resources],
        &episodes,
    )
    .await
}

/// Sets the break within a statement apart from the one before it.
const INSIDE: &str = "/lines";

/// The statement that this one should carry on from, if it carries on from none. `all` is in order.
fn skipped_from<'s>(span: &Span, all: &'s [Span]) -> Option<&'s Span> {
    let (opening, day) = (span.opening?, span.first_day);
    let others = || all.iter().filter(|it| it.order() != span.order());
    // One that starts sooner and overlaps it, or a copy that came sooner, has been held against the one before.
    let is_bridged = others().any(|it| it.opening.is_some() && it.first_day < day && day < it.last_day);
    let is_copy = others().any(|it| it.order() < span.order() && (it.first_day, it.opening) == (day, Some(opening)));
    let closed = || others().filter(|it| it.closing.is_some() && it.last_day <= day);
    let latest = closed().map(|it| it.last_day).filter(|last| *last < day).max();
    // A day's statement with no movement leads nowhere, and would vouch for a copy of itself.
    let candidates =
        || closed().filter(|it| Some(it.last_day) >= latest && (it.first_day < day || it.opening != it.closing));
    if is_bridged || is_copy || candidates().any(|it| it.closing == Some(opening)) {
        return None;
    }
    candidates().filter(|it| it.order() < span.order()).max_by_key(|it| (it.last_day, it.order()))
}

async fn gap(run: &mut Run<'_>, series: &str, before: &Span, span: &Span) -> Result<Option<Episode>> {
    let (Some(closing), Some(opening)) = (before.closing, span.opening) else { return Ok(None) };
    let ends = arguments![
        run.client,
        series,
        before.position,
        before.number,
        before.last_day,
        span.position,
        span.number,
        span.first_day
    ];
    let between: Amount = sqlx::query_scalar_with(include_str!("between.sql"), ends).fetch_one(&mut *run.tx).await?;
    let [closing, opening, between, missing] =
        [closing, opening, between, opening - closing - between].map(|amount| Money::new(amount, span.currency));
    if missing.amount.is_zero() {
        return Ok(None);
    }
    let explanation = format!(
        "{} closes at {closing} on {}, but {} opens at {opening} on {}{}. Lines that come to {missing} are on no \
         statement{}. Import the statement that lies between them.{}",
        before.name(),
        before.last_day,
        span.name(),
        span.first_day,
        if between.amount.is_zero() {
            String::new()
        } else {
            format!(", and the known lines account for {between} of that")
        },
        of_account(span),
        wording::unless_other_account(&span.account),
    );
    let finding = Finding {
        kind: BreakKind::StatementGap,
        money: Some(missing),
        since: Time::start_of(span.first_day)?,
        explanation,
    };
    Ok(Some(Episode::new(
        run.client,
        Check::Statements,
        (STATEMENT, &span.resource()),
        finding,
        span.position.max(before.position),
    )))
}

/// A statement that claims its days whole and does not add up, unless those that do add up have all its days.
fn shortfall(client: &str, span: &Span, all: &[Span]) -> Result<Option<Episode>> {
    let Some(missing) = span.shortfall.filter(|it| !it.is_zero() && span.covers_from.is_some()) else {
        return Ok(None);
    };
    let sound = all.iter().filter(|it| it.adds_up() && it.covers_from.is_some());
    let unproven = sound.fold(span.first_day, |day, it| match it.first_day <= day {
        true => day.max(it.last_day.succ_opt().unwrap_or(day)),
        false => day,
    });
    if unproven > span.last_day {
        return Ok(None);
    }
    let missing = Money::new(missing, span.currency);
    let explanation = format!(
        "The lines of {}{} do not lead from its opening balance to its closing balance: {missing} is missing between {} \
         and {}. Download it again, import that, and retract this one.",
        span.name(),
        of_account(span),
        span.first_day,
        span.last_day,
    );
    let finding = Finding {
        kind: BreakKind::StatementGap,
        money: Some(missing),
        since: Time::start_of(span.last_day)?,
        explanation,
    };
    Ok(Some(Episode::new(client, Check::Statements, (STATEMENT, &(span.resource() + INSIDE)), finding, span.position)))
}

fn of_account(span: &Span) -> String {
    if span.account.is_empty() { String::new() } else { format!(" of account {}", span.account) }
}
