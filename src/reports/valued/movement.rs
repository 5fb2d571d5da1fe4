//! The values of a period's postings, and what they leave to be explained by the rates.

use anyhow::Result;
use futures_util::TryStreamExt;

use super::{Valuer, less, to_value};
use crate::db::row;
use crate::model::{Amount, Currency, Money, Time};
use crate::reports::legs::with_legs;
use crate::reports::period::{self, Balances, Cut, Period, add};
use crate::reports::roll_forward::category;
use crate::reports::{Detail, Snapshot};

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

impl Valuer {
    /// Gives each leg of the period, in order of time, with its value. With `sums_dollars`, a leg in dollars has only what
    /// rounding adds to its amount, and is left out if that is nothing.
    async fn each_leg(
        &mut self,
        snapshot: &mut Snapshot,
        period: &Period,
        sums_dollars: bool,
        mut take: impl FnMut(&mut Self, Leg, Amount) -> Result<()>,
    ) -> Result<()> {
        // Each correction is set against what it corrects.
        const LEGS: &str = with_legs!(
            to_value!("$9"),
            concat!(
                "SELECT standing.* FROM (
                SELECT account, currency, prior, kind, id, rule, ",
                category!(),
                " AS category, effective_at AS at,
                    size * sign(sum(change)) AS change, abs(sum(sign(change)))::bigint AS count
                FROM legs, abs(change) AS size WHERE rule <> 'restated'
                GROUP BY account, currency, prior, kind, id, rule, effective_at, size HAVING sum(change) <> 0
             ) AS standing, generate_series(1, count) ORDER BY at, kind, id, currency, change DESC, account"
            )
        );
        let mut arguments = period.arguments()?;
        sqlx::Arguments::add(&mut arguments, sums_dollars).map_err(|error| anyhow::anyhow!(error))?;
        let mut legs = sqlx::query_as_with::<_, Leg, _>(LEGS, arguments).fetch(&mut *snapshot.tx);
        while let Some(mut leg) = legs.try_next().await? {
            leg.account = snapshot.wallets.account(&self.client, &leg.account);
            let value = self.value(Money::new(leg.change, leg.currency), leg.at, period.to.position, sums_dollars)?;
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

    /// Whether `movement` leaves it to its caller to count the dollars' own amounts, which a summary has already.
    pub fn skips_dollars(&self, period: &Period, detail: Detail) -> bool {
        detail == Detail::Summary && self.sums_dollars(period.is_restated())
    }

    /// Also gives each leg to `take`, which says where it has counted its value.
    pub async fn movement(
        &mut self,
        snapshot: &mut Snapshot,
        period: &Period,
        detail: Detail,
        mut take: impl FnMut(&mut Self, Leg, Amount) -> Result<(String, Currency)>,
    ) -> Result<Movement> {
        let (mut own, mut late) = (Balances::new(), Balances::new());
        let count = |valuer: &mut Self, leg: Leg, value| {
            let values = if leg.prior { &mut late } else { &mut own };
            add(values, take(valuer, leg, value)?, value)
        };
        let sums_dollars = self.skips_dollars(period, detail);
        self.each_leg(snapshot, period, sums_dollars, count).await?;
        let (opening, closing) = (self.at(snapshot, &period.from).await?, self.at(snapshot, &period.to).await?);
        let mut prior = Balances::new();
        let mut known_later = period.from.clone();
        if period.from.position != period.to.position {
            known_later = Cut::at(snapshot, &self.client, period.from.end, period.to.position).await?;
            // In a closed month, only what was learnt between the two closes is prior, and not what the rules did since.
            let mut before = opening.clone();
            if period.is_closed() && period.from.is_restated() {
                let known_then = Cut::at(snapshot, &self.client, period.from.end, period.from.position).await?;
                before = self.at(snapshot, &known_then).await?;
            }
            prior = less(self.at(snapshot, &known_later).await?, &[&before])?;
        }
        if sums_dollars {
            for (values, from, to) in [(&mut late, &period.from, &known_later), (&mut own, &known_later, &period.to)] {
                let changes = less(to.shown(snapshot, &self.client)?, &[&from.shown(snapshot, &self.client)?])?;
                for (key, change) in changes.into_iter().filter(|((_, currency), _)| *currency == Currency::USD) {
                    add(values, key, change)?;
                }
            }
        }
        let prior_rates = less(prior.clone(), &[&late])?;
        let exchange = less(closing.clone(), &[&opening, &prior, &own])?;
        Ok(Movement { opening, prior, prior_rates, exchange, closing })
    }
}
