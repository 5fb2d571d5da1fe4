//! The books in one currency: at a cut, and over a period.
//!
//! Each posting has one value, which both its sides take. So values add up to zero, and items to their summaries.

mod balances;
mod sections;
mod tie_out;

use std::collections::BTreeSet;

use anyhow::Result;
use chrono::NaiveDate;
use chrono_tz::Tz;
use futures_util::TryStreamExt;
use sqlx::PgConnection;

pub use balances::{balances, total};
pub use sections::add_values;
pub use tie_out::gl_tie_out;

use super::Snapshot;
use super::legs::with_legs;
use super::period::{Balances, Cut, Period, add};
use super::roll_forward::category;
use crate::db::{arguments, row};
use crate::model::{Account, Amount, Currency, Money, Quote, Time};
use crate::reports::period;
use crate::valuation::{Known, Rate, Rates, is_carried};

/// The decimals to which a rate is shown.
pub const RATE_DECIMALS: u32 = 10;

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

row! {
    struct Alike {
        debit: String,
        credit: String,
        currency: Currency,
        at: Time,
        amount: Amount,
        count: i64,
    }
}

row! {
    /// One side of a posting.
    pub struct Leg {
        account: String,
        currency: Currency,
        prior: bool,
        kind: String,
        id: String,
        rule: String,
        category: String,
        at: Time,
        change: Amount,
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
}

/// A period's values, by account and the account's own currency. Opening, prior, own and exchange add up to closing.
pub struct Movement {
    pub opening: Balances,
    /// What later postings and rates have done to the opening values.
    pub prior: Balances,
    /// The part of that which is the rates'.
    pub prior_rates: Balances,
    /// What the period's own postings leave: revaluation, and the result of conversions.
    pub exchange: Balances,
    pub closing: Balances,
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
        Ok(Self { client: client.to_owned(), zone, rates: Rates::new(into, known) })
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

    /// Every account's value, with the rates that were known there.
    pub async fn at(&mut self, snapshot: &mut Snapshot, cut: &Cut) -> Result<Balances> {
        // What was corrected away needs no rate.
        const POSTINGS: &str = "
            SELECT debit, credit, currency, date_bin('15 minutes', effective_at, 'epoch') AS at, abs(amount) AS amount, sum(sign(amount))::bigint AS count
            FROM journal WHERE client = $1 AND effective_at <= $2 AND position <= $3 GROUP BY 1, 2, 3, 4, 5 HAVING sum(sign(amount)) <> 0 ORDER BY 4";
        let mut values = Balances::new();
        if let Some(recorded) = cut.values.as_ref().filter(|it| it.currency == self.rates.into) {
            for (account, currency, value) in &recorded.balances {
                add(&mut values, (snapshot.wallets.account(&self.client, account), *currency), *value)?;
            }
            return less(values, &[]);
        }
        // A close stands as it was signed, whatever today's rules make of its postings.
        if cut.is_restated() {
            for line in period::restatements(snapshot, &self.client, cut).await? {
                let account = snapshot.wallets.account(&self.client, &line.account);
                if !is_carried(&account) {
                    let value = self.rates.value(Money::new(line.amount, line.currency), line.day, cut.position)?;
                    add(&mut values, self.home(account, line.currency), value)?;
                }
            }
        }
        let mut postings =
            sqlx::query_as_with(POSTINGS, arguments![&self.client, cut.end, cut.position]).fetch(&mut *snapshot.tx);
        while let Some(Alike { debit, credit, currency, at, amount, count }) = postings.try_next().await? {
            for (account, count) in [(debit, count), (credit, -count)] {
                let account = snapshot.wallets.account(&self.client, &account);
                if !is_carried(&account) {
                    let value = self.rates.value(Money::new(amount, currency), at.day_in(self.zone), cut.position)?;
                    let units = anyhow::Context::context(
                        value.units().checked_mul(count.into()),
                        "a value is too large to show",
                    )?;
                    add(&mut values, self.home(account, currency), Amount::from_units(units))?;
                }
            }
        }
        drop(postings);
        for ((account, currency), amount) in
            cut.shown(snapshot, &self.client)?.into_iter().filter(|((account, _), _)| is_carried(account))
        {
            add(&mut values, (account, currency), self.at_closing_rate(Money::new(amount, currency), cut)?)?;
        }
        let rest = -values.values().copied().sum::<Amount>();
        add(&mut values, (Account::UNREALISED.to_owned(), self.rates.into), rest)?;
        less(values, &[])
    }

    /// Gives each leg of the period, in order of time, with its value.
    pub async fn each_leg(
        &mut self,
        snapshot: &mut Snapshot,
        period: &Period,
        mut take: impl FnMut(&mut Self, Leg, Amount) -> Result<()>,
    ) -> Result<()> {
        const LEGS: &str = with_legs!(concat!(
            "SELECT account, currency, prior, kind, id, rule, ", category!(), " AS category, effective_at AS at, size * sign(sum(change)) AS change, abs(sum(sign(change)))::bigint AS count
             FROM legs, abs(change) AS size WHERE rule <> 'restated' GROUP BY account, currency, prior, kind, id, rule, effective_at, size HAVING sum(change) <> 0"
        ));
        let query = sqlx::AssertSqlSafe(format!(
            "SELECT l.* FROM ({LEGS}) AS l, generate_series(1, count) ORDER BY at, kind, id, currency, change DESC, account"
        ));
        let mut legs = sqlx::query_as_with::<_, Leg, _>(query, period.arguments()?).fetch(&mut *snapshot.tx);
        while let Some(mut leg) = legs.try_next().await? {
            leg.account = snapshot.wallets.account(&self.client, &leg.account);
            let value =
                self.rates.value(Money::new(leg.change, leg.currency), leg.at.day_in(self.zone), period.to.position)?;
            take(self, leg, value)?;
        }
        drop(legs);
        if period.is_closed() && period.is_restated() {
            let lines = period::restatements(snapshot, &self.client, &period.to).await?;
            for line in lines.into_iter().filter(|line| line.day >= period.first_day()) {
                let value = self.rates.value(Money::new(line.amount, line.currency), line.day, period.to.position)?;
                let leg = Leg {
                    account: snapshot.wallets.account(&self.client, &line.account),
                    currency: line.currency,
                    prior: line.prior_period,
                    kind: "rules".to_owned(),
                    id: "restated".to_owned(),
                    rule: "restated".to_owned(),
                    category: ":restated".to_owned(),
                    at: crate::model::Moment::Day(line.day).start(self.zone)?,
                    change: line.amount,
                };
                take(self, leg, value)?;
            }
        }
        Ok(())
    }

    /// Also gives each leg to `take`, which says where it has counted its value.
    pub async fn movement(
        &mut self,
        snapshot: &mut Snapshot,
        period: &Period,
        mut take: impl FnMut(&mut Self, Leg, Amount) -> Result<(String, Currency)>,
    ) -> Result<Movement> {
        let (mut own, mut late) = (Balances::new(), Balances::new());
        let count = |valuer: &mut Self, leg: Leg, value| {
            let values = if leg.prior { &mut late } else { &mut own };
            add(values, take(valuer, leg, value)?, value)
        };
        self.each_leg(snapshot, period, count).await?;
        let (opening, closing) = (self.at(snapshot, &period.from).await?, self.at(snapshot, &period.to).await?);
        let mut prior = Balances::new();
        if period.from.position != period.to.position {
            let known_later = Cut::at(snapshot, &self.client, period.from.end, period.to.position).await?;
            // In a closed month, only what was learnt between the two closes is prior, and not what the rules did since.
            let mut before = opening.clone();
            if period.is_closed() && period.from.is_restated() {
                let known_then = Cut::at(snapshot, &self.client, period.from.end, period.from.position).await?;
                before = self.at(snapshot, &known_then).await?;
            }
            prior = less(self.at(snapshot, &known_later).await?, &[&before])?;
        }
        let (prior_rates, exchange) =
            (less(prior.clone(), &[&late])?, less(closing.clone(), &[&opening, &prior, &own])?);
        Ok(Movement { opening, prior, prior_rates, exchange, closing })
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
