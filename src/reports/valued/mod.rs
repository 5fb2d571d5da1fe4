//! The books in one currency: at a cut, and over a period.
//!
//! Each posting has one value, which both its sides take. So values add up to zero, and items to their summaries.

mod balances;
mod cuts;
mod movement;
mod sections;
mod tie_out;

use std::collections::BTreeSet;

use anyhow::Result;
use chrono::NaiveDate;
use chrono_tz::Tz;
use sqlx::PgConnection;

pub use balances::{balances, total};
pub use movement::Leg;
pub use sections::add_values;
pub use tie_out::gl_tie_out;

use self::cuts::Valued;
use super::Snapshot;
use super::period::{Balances, Cut, Period, add};
use crate::db::{arguments, row};
use crate::model::{Account, Amount, Currency, Money, Quote, Time};
use crate::valuation::{Known, Rate, Rates};

/// The decimals to which a rate is shown.
pub const RATE_DECIMALS: u32 = 10;

/// The condition that a posting must be read to be valued, given whether dollars are summed. Whole cents are then worth just their
/// amount. It is that of the index `journal_to_value`, and is written so that the planner takes it to be rare.
macro_rules! to_value {
    ($sums_dollars:literal) => {
        concat!("(NOT ", $sums_dollars, " OR (currency <> 'USD' OR min_scale(amount) > 2)::int = 1)")
    };
}
use to_value;

row! {
    struct Stored {
        position: i64,
        ordinal: i32,
        last_position: Option<i64>,
        source: String,
        day: NaiveDate,
        base: Currency,
        quote: Currency,
        rate: Amount,
    }
}

/// The rates among some currencies, for a span of days, that the log has had up to a position. Oldest first.
pub async fn known(
    connection: &mut PgConnection,
    client: &str,
    among: &BTreeSet<Currency>,
    [first, last]: [NaiveDate; 2],
    position: i64,
) -> Result<Vec<Known>> {
    let query = "SELECT position, ordinal, source, day, base, quote, rate, CASE WHEN last_position < $5 THEN last_position END AS last_position
        FROM rates WHERE client = $1 AND quote = ANY ($2) AND base = ANY ($2) AND day BETWEEN $3 AND $4 AND position <= $5 ORDER BY position";
    let arguments = arguments![client, Vec::from_iter(among.iter().copied()), first, last, position];
    let stored: Vec<Stored> = sqlx::query_as_with(query, arguments).fetch_all(connection).await?;
    let known = |Stored { position, ordinal, last_position, source, day, base, quote, rate }| {
        Ok(Known {
            quote: Quote { date: day, from: base, to: quote, rate, source: source.parse()? },
            position,
            ordinal,
            last_position,
        })
    };
    stored.into_iter().map(known).collect()
}

async fn held(snapshot: &mut Snapshot, client: &str) -> Result<Vec<Currency>> {
    let held = sqlx::query_scalar("SELECT DISTINCT currency FROM daily_totals WHERE client = $1").bind(client);
    Ok(held.fetch_all(&mut *snapshot.tx).await?)
}

/// The currency that reports are valued in unasked. Books that are all in it would only repeat their amounts.
pub async fn usual_currency(snapshot: &mut Snapshot, client: &str) -> Result<Option<Currency>> {
    let Some(reporting) = snapshot.policy(client).reporting_currency else { return Ok(None) };
    Ok(held(snapshot, client).await?.iter().any(|it| *it != reporting).then_some(reporting))
}

/// One client's books and rates.
pub struct Valuer {
    client: String,
    zone: Tz,
    pub rates: Rates,
    valued: Vec<Valued>,
}

fn less(mut values: Balances, others: &[&Balances]) -> Result<Balances> {
    others.iter().copied().flatten().try_for_each(|(key, value)| add(&mut values, key.clone(), -*value))?;
    values.retain(|_, value| !value.is_zero());
    Ok(values)
}

impl Valuer {
    pub async fn new(snapshot: &mut Snapshot, client: &str, into: Currency, zone: Tz) -> Result<Self> {
        let held = held(snapshot, client).await?;
        let (among, head) =
            (held.into_iter().chain([into, Currency::EUR, Currency::USD]).collect(), snapshot.head(client)?.position);
        let known = known(&mut snapshot.tx, client, &among, [Time::MIN.date(), Time::MAX.date()], head).await?;
        let valued = Valued::at_closes(snapshot, client, into, zone).await?;
        Ok(Self { client: client.to_owned(), zone, rates: Rates::new(into, known), valued })
    }

    /// The day of a cut's closing rate, which cannot be one that is still to come.
    pub fn closing_day(&self, cut: &Cut) -> NaiveDate {
        cut.end.min(Time::now()).day_in(self.zone)
    }

    pub fn closing_rate(&mut self, currency: Currency, cut: &Cut) -> Result<&Rate> {
        Ok(self.rates.rate(currency, self.closing_day(cut), cut.position)?)
    }

    pub fn at_closing_rate(&mut self, money: Money, cut: &Cut) -> Result<Amount> {
        Ok(self.rates.value(money, self.closing_day(cut), cut.position)?)
    }

    /// Where a posting's value rests. The two sides of a conversion leave only its gain or loss.
    pub fn home(&self, account: String, currency: Currency) -> (String, Currency) {
        if account == Account::ExternalConversions.to_string() {
            (Account::REALISED.to_owned(), self.rates.into)
        } else {
            (account, currency)
        }
    }

    /// Whether the dollars' values can come from the journal's totals. What a close signed under other rules is not in those.
    fn sums_dollars(&self, is_restated: bool) -> bool {
        self.rates.into == Currency::USD && !is_restated
    }

    /// A posting's value, less what the totals have already given for it.
    fn value(&mut self, money: Money, at: Time, position: i64, sums_dollars: bool) -> Result<Amount> {
        let value = self.rates.value(money, at.day_in(self.zone), position)?;
        Ok(if sums_dollars { value - money.part_in(Currency::USD) } else { value })
    }
}

/// What a close records of the values at a period's end: those in the reporting currency, if there is one and no rate is lacking.
pub async fn closing_values(snapshot: &mut Snapshot, period: &Period) -> Result<Option<crate::event::ClosingValues>> {
    let Some(currency) = snapshot.policy(&period.client).reporting_currency else { return Ok(None) };
    let mut valuer = Valuer::new(snapshot, &period.client, currency, period.zone).await?;
    match valuer.at(snapshot, &period.to).await {
        Err(error) if error.is::<crate::model::Refusal>() => Ok(None),
        values => {
            let balances = values?.into_iter().map(|((account, currency), value)| (account, currency, value)).collect();
            Ok(Some(crate::event::ClosingValues { currency, balances }))
        }
    }
}
