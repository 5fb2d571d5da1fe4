//! A period: the journal between two cuts, each an instant and a log position.
//!
//! Where the first cut is at an earlier position, as after a close, what was learnt since about the
//! time before it falls into this period, marked as prior. So periods that follow on count each row once.

use std::collections::BTreeMap;
use std::collections::BTreeSet;

use anyhow::{Context, Result};
use chrono::NaiveDate;
use chrono_tz::Tz;
use sqlx::postgres::PgArguments;

use super::Snapshot;
use super::legs::with_quarters;
use super::tie_out::on_the_wall;
use crate::db::arguments;
use crate::db::totals::all_sums;
use crate::db::totals::balances_at;
use crate::event::{Close, DayLine, EventKind, Signed};
use crate::log::{self, Head};
use crate::model::{Amount, Currency, MICROSECOND, Moment, Month, Time, require};

/// By account and currency, debit-positive.
pub type Balances = BTreeMap<(String, Currency), Amount>;

#[derive(Clone, Debug)]
pub struct Cut {
    /// The last instant that counts.
    pub end: Time,
    pub position: i64,
    /// What was signed off here, if anything was, else what the journal gives. Accounts are the journal's own.
    pub balances: Balances,
    /// What today's rules give, less what was signed off.
    restated: Balances,
    /// The values that a close recorded here.
    pub values: Option<crate::event::ClosingValues>,
}

/// The instant before any posting.
pub const BEGINNING: Time = Time::MIN.plus(-MICROSECOND);

pub(super) fn keyed(all: Vec<(String, Currency, Amount)>) -> Balances {
    all.into_iter().map(|(account, currency, amount)| ((account, currency), amount)).collect()
}

pub fn add(balances: &mut Balances, key: (String, Currency), amount: Amount) -> Result<()> {
    let balance = balances.entry(key).or_default();
    *balance = balance.checked_add(amount).context("a balance is too large to show")?;
    Ok(())
}

impl Cut {
    pub async fn at(snapshot: &mut Snapshot, client: &str, end: Time, position: i64) -> Result<Self> {
        let balances = keyed(balances_at(&mut snapshot.tx, client, Some(end), position).await?);
        Ok(Self { end, position, balances, restated: Balances::new(), values: None })
    }

    /// At the end of a moment in the client's own zone, or else after all that is booked.
    pub async fn as_of(snapshot: &mut Snapshot, head: &Head, as_of: Option<Moment>) -> Result<Self> {
        let end = as_of.map_or(Ok(Time::MAX), |as_of| as_of.end(snapshot.zone_of(&head.client)))?;
        Self::at(snapshot, &head.client, end, head.position).await
    }

    pub async fn signed(snapshot: &mut Snapshot, client: &str, signed: &Signed) -> Result<Self> {
        let Self { end, position, balances: mut restated, .. } =
            Self::at(snapshot, client, signed.end, signed.position).await?;
        let mut balances = Balances::new();
        for (account, currency, amount) in &signed.balances {
            balances.insert((account.clone(), *currency), *amount);
            add(&mut restated, (account.clone(), *currency), -*amount)?;
        }
        restated.retain(|_, amount| !amount.is_zero());
        Ok(Self { end, position, balances, restated, values: None })
    }

    async fn closed(snapshot: &mut Snapshot, client: &str, close: &Close) -> Result<Self> {
        Ok(Self { values: close.values.clone(), ..Self::signed(snapshot, client, &close.books).await? })
    }

    /// Whether today's rules give other balances here than those that were signed off.
    pub fn is_restated(&self) -> bool {
        !self.restated.is_empty()
    }

    /// The balances with wallets named as the policy says, and none that is zero.
    pub fn shown(&self, snapshot: &Snapshot, client: &str) -> Result<Balances> {
        let mut shown = Balances::new();
        for ((account, currency), amount) in &self.balances {
            add(&mut shown, (snapshot.wallets.account(client, account), *currency), *amount)?;
        }
        shown.retain(|_, amount| !amount.is_zero());
        Ok(shown)
    }
}

#[derive(Clone, Debug)]
pub struct Period {
    pub client: String,
    pub from: Cut,
    pub to: Cut,
    pub zone: Tz,
    month: Option<Month>,
    /// Once it is closed, what the close recorded for it.
    closed: Option<Vec<DayLine>>,
    /// For a closed month, the postings that no close has taken in yet: those dated after an instant, and made after a position.
    late_after: Option<(Time, i64)>,
    /// The position at which its close was reopened, if that is later than the period is known at.
    reopened_at: Option<i64>,
}

impl Period {
    pub fn new(client: &str, from: Cut, to: Cut, zone: Tz) -> Self {
        Self {
            client: client.to_owned(),
            from,
            to,
            zone,
            month: None,
            closed: None,
            late_after: None,
            reopened_at: None,
        }
    }

    /// A month of the general ledger if one is given, and otherwise the time between the two ends.
    pub async fn chosen(
        snapshot: &mut Snapshot,
        head: &Head,
        month: Option<Month>,
        (from, to): (Option<Moment>, Option<Moment>),
    ) -> Result<Self> {
        match month {
            Some(month) => Self::month(snapshot, head, month).await,
            None => Self::between(snapshot, head, from, to).await,
        }
    }

    /// From the start of one moment to the end of another, with all that is known at the head.
    pub async fn between(
        snapshot: &mut Snapshot,
        head: &Head,
        from: Option<Moment>,
        to: Option<Moment>,
    ) -> Result<Self> {
        let zone = snapshot.zone_of(&head.client);
        let start = from.map_or(Ok(Time::MIN), |from| from.start(zone))?;
        let end = to.map_or(Ok(Time::MAX), |to| to.end(zone))?;
        require!(start <= end, "the period ends before it begins");
        let from = Cut::at(snapshot, &head.client, start.plus(-MICROSECOND), head.position).await?;
        Ok(Self::new(&head.client, from, Cut::at(snapshot, &head.client, end, head.position).await?, zone))
    }

    /// A month as the general ledger has it: from the close before, to its own if it is closed.
    /// The first close also fixes all the months before its own.
    pub async fn month(snapshot: &mut Snapshot, head: &Head, month: Month) -> Result<Self> {
        let (client, closes) = (head.client.as_str(), closes(snapshot, head).await?);
        let own = closes.iter().find(|(_, close)| close.month >= month.to_string()).map(|(position, _)| *position);
        let mut reopened_at = None;
        if let Some(position) = own {
            let reopened = "SELECT min(decided) FROM actions WHERE client = $1 AND action = 'reopen-month' AND state = 'done' AND target = $2";
            reopened_at =
                sqlx::query_scalar_with(reopened, arguments![client, position]).fetch_one(&mut *snapshot.tx).await?;
        }
        let closes: Vec<Close> = closes.into_iter().map(|(_, close)| close).collect();
        let fixing = closes.iter().find(|close| close.month >= month.to_string());
        let zone = fixing.map_or(Ok(snapshot.zone_of(client)), |close| close.books.zone.parse())?;
        let position = fixing.map_or(head.position, |close| close.books.position);
        let mut cut = async |month: Month| match closes.iter().find(|close| close.month == month.to_string()) {
            Some(close) => Cut::closed(snapshot, client, close).await,
            None => Cut::at(snapshot, client, Moment::Day(month.last_day()).end(zone)?, position).await,
        };
        let (from, to) = (cut(month.previous()).await?, cut(month).await?);
        let closed =
            fixing.map(|close| close.lines.iter().filter(|line| Month::of(line.day) == month).cloned().collect());
        // The first close answers for every month before its own, and each close takes in what was late for the earlier ones.
        let is_first = closes.first().is_some_and(|close| close.month == month.to_string());
        let late_after =
            fixing.and(closes.last()).map(|last| (if is_first { BEGINNING } else { from.end }, last.books.position));
        Ok(Self { month: Some(month), closed, late_after, reopened_at, ..Self::new(client, from, to, zone) })
    }

    /// Only a month of the general ledger can hold what belongs to an earlier one.
    pub fn is_month(&self) -> bool {
        self.month.is_some()
    }

    pub fn is_closed(&self) -> bool {
        self.closed.is_some()
    }

    pub fn as_month(&self) -> Option<Month> {
        self.month
    }

    /// For a query on `LATE`.
    pub fn late_arguments(&self, head: &Head) -> Result<PgArguments> {
        let (after, position) = self.late_after.unwrap_or((self.from.end, self.to.position));
        Ok(arguments![&self.client, after, self.to.end, position, head.position])
    }

    /// The position after which a posting into it is late.
    pub fn late_position(&self) -> i64 {
        self.late_after.map_or(self.to.position, |(_, position)| position)
    }

    pub fn reopened_at(&self) -> Option<i64> {
        self.reopened_at
    }

    /// How many resources and actions have posted into a closed month, and wait for a close to take them in.
    pub async fn late_items(&self, snapshot: &mut Snapshot, head: &Head) -> Result<i64> {
        if !self.is_closed() {
            return Ok(0);
        }
        let count = sqlx::AssertSqlSafe(format!("SELECT count(*) FROM (SELECT DISTINCT kind, id {LATE}) AS late"));
        Ok(sqlx::query_scalar_with(count, self.late_arguments(head)?).fetch_one(&mut *snapshot.tx).await?)
    }

    /// Whether today's rules give other balances at either end than those that were signed off.
    pub fn is_restated(&self) -> bool {
        !self.from.restated.is_empty() || !self.to.restated.is_empty()
    }

    /// A sentence that says which period it is.
    pub fn about(&self) -> String {
        let wall = |time| on_the_wall(time, self.zone);
        match self.month {
            Some(month) if self.reopened_at.is_some() => format!(
                "The close of {month} was reopened at position {}. These are its figures as they were known at position {}.",
                self.reopened_at.unwrap_or_default(),
                self.to.position
            ),
            Some(month) if self.is_closed() => format!("{month} is closed, as known at position {}.", self.to.position),
            Some(month) => format!("{month} is not closed, so late events may still change it."),
            None => format!(
                "From {} to {}.",
                if self.from.end == BEGINNING {
                    "the start of the books".to_owned()
                } else {
                    wall(self.from.end.plus(MICROSECOND))
                },
                if self.to.end == Time::MAX { "the last posting".to_owned() } else { wall(self.to.end) }
            ),
        }
    }

    pub fn day(&self, time: Time) -> NaiveDate {
        time.day_in(self.zone)
    }

    pub fn first_day(&self) -> NaiveDate {
        self.month.map_or(self.day(self.from.end.plus(MICROSECOND)), Month::first_day)
    }

    /// Its end, or now if that is sooner. Ages count to here.
    pub fn clock(&self) -> Time {
        self.to.end.min(Time::now())
    }

    /// For a query on `legs`.
    pub fn arguments(&self) -> Result<PgArguments> {
        let mut restated = self.from.restated.clone();
        for (key, amount) in &self.to.restated {
            add(&mut restated, key.clone(), -*amount)?;
        }
        restated.retain(|_, amount| !amount.is_zero());
        let (accounts, currencies): (Vec<String>, Vec<Currency>) = restated.keys().cloned().unzip();
        let (Self { from, to, .. }, amounts) = (self, Vec::from_iter(restated.into_values()));
        Ok(arguments![&self.client, from.end, from.position, to.end, to.position, accounts, currencies, amounts])
    }

    /// What each day added to each account. What belongs to an earlier period is dated the first day.
    pub async fn day_lines(&self, snapshot: &mut Snapshot) -> Result<Vec<DayLine>> {
        if let Some(lines) = &self.closed {
            return Ok(lines.clone());
        }
        const QUARTERS: &str =
            with_quarters!("SELECT effective_at, prior, account, currency, sum(change) FROM legs GROUP BY 1, 2, 3, 4");
        let rows: Vec<(Time, bool, String, Currency, Amount)> =
            sqlx::query_as_with(QUARTERS, self.arguments()?).fetch_all(&mut *snapshot.tx).await?;
        // After a close in a zone further east, the first hours still belong to the month that follows.
        let first_day = self.first_day();
        let mut days: BTreeMap<(NaiveDate, bool), Balances> = BTreeMap::new();
        for (at, prior, account, currency, change) in rows {
            add(days.entry((self.day(at).max(first_day), prior)).or_default(), (account, currency), change)?;
        }
        Ok(lines_of(days))
    }
}

/// What each close up to a cut recorded for each day, less what today's rules give for it. It is nothing unless they have changed.
pub async fn restatements(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Vec<DayLine>> {
    let head = snapshot.head(client)?;
    let mut from = Cut::at(snapshot, client, BEGINNING, 0).await?;
    let mut differences = BTreeMap::<(NaiveDate, bool), Balances>::new();
    for (number, (_, close)) in closes(snapshot, &head).await?.into_iter().enumerate() {
        if close.books.position > cut.position || close.books.end > cut.end {
            break;
        }
        let to = Cut::at(snapshot, client, close.books.end, close.books.position).await?;
        let month = (number > 0).then(|| close.month.parse()).transpose()?;
        let period = Period { month, ..Period::new(client, from, to, close.books.zone.parse()?) };
        let today = period.day_lines(snapshot).await?.into_iter().map(|line| DayLine { amount: -line.amount, ..line });
        for DayLine { day, account, currency, amount, prior_period } in close.lines.into_iter().chain(today) {
            add(differences.entry((day, prior_period)).or_default(), (account, currency), amount)?;
        }
        from = period.to;
    }
    Ok(lines_of(differences))
}

fn lines_of(days: BTreeMap<(NaiveDate, bool), Balances>) -> Vec<DayLine> {
    let lines = days.into_iter().flat_map(|((day, prior_period), changes)| {
        changes.into_iter().map(move |((account, currency), amount)| DayLine {
            day,
            account,
            currency,
            amount,
            prior_period,
        })
    });
    lines.filter(|line| !line.amount.is_zero()).collect()
}

/// The closes that stood at the head, oldest first, each with its position. One that was reopened does not.
pub async fn closes(snapshot: &mut Snapshot, head: &Head) -> Result<Vec<(i64, Close)>> {
    let reopened =
        "SELECT target FROM actions WHERE client = $1 AND action = 'reopen-month' AND state = 'done' AND decided <= $2";
    let reopened: Vec<i64> =
        sqlx::query_scalar(reopened).bind(&head.client).bind(head.position).fetch_all(&mut *snapshot.tx).await?;
    let mut all = log::written::<Close>(&mut snapshot.tx, &head.client, EventKind::Close).await?;
    all.retain(|(position, _)| *position <= head.position && !reopened.contains(position));
    Ok(all)
}

/// Each closed month that has late items, the latest first, with how many.
pub async fn late_months(snapshot: &mut Snapshot, head: &Head) -> Result<Vec<(Month, i64)>> {
    const QUARTERS: &str =
        concat!("SELECT DISTINCT quarter FROM (", all_sums!("'-infinity'", "$2", "$3", "$4"), ") AS late");
    let closes = closes(snapshot, head).await?;
    let Some((_, last)) = closes.last() else { return Ok(Vec::new()) };
    let arguments = arguments![&head.client, last.books.end, last.books.position, head.position];
    let quarters: Vec<Time> = sqlx::query_scalar_with(QUARTERS, arguments).fetch_all(&mut *snapshot.tx).await?;
    let fixing = quarters.iter().filter_map(|quarter| closes.iter().find(|(_, close)| *quarter <= close.books.end));
    let mut late = Vec::new();
    for month in BTreeSet::from_iter(fixing.map(|(_, close)| &close.month)).into_iter().rev() {
        let month = month.parse()?;
        late.push((month, Period::month(snapshot, head, month).await?.late_items(snapshot, head).await?));
    }
    Ok(late)
}

/// The postings that are dated in a period and came after a position. $1 client, $2 and $3 its ends, $4 and $5 the positions.
pub const LATE: &str =
    "FROM journal WHERE client = $1 AND effective_at > $2 AND effective_at <= $3 AND position > $4 AND position <= $5";

/// The start of a sentence on so many late items.
pub fn arrivals(count: i64) -> String {
    if count == 1 { "1 late item has arrived".to_owned() } else { format!("{count} late items have arrived") }
}
