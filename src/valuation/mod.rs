//! Amounts to values in another currency. The books are never changed by it.

mod plausible;
mod rate;

use std::collections::{BTreeMap, BTreeSet};

use chrono::{Days, NaiveDate};
use foldhash::HashMap;

pub use plausible::{Oddity, Yardsticks};
pub use rate::{Rate, pro_rata};

use crate::model::{Amount, Currency, Money, Quote, Refusal, invalid};

/// How far back a day without a rate looks for one.
const STALE: Days = Days::new(7);
/// How far off a rate's neighbours are sought.
pub const NEAR: Days = Days::new(31);

/// A rate, and the positions between which it was in the log.
pub struct Known {
    pub quote: Quote,
    pub position: i64,
    /// Its place in its event.
    pub ordinal: i32,
    pub last_position: Option<i64>,
}

/// The rates into one currency.
pub struct Rates {
    pub into: Currency,
    /// By the pair, in order, and the day.
    known: BTreeMap<([Currency; 2], NaiveDate), Vec<Known>>,
    found: HashMap<(Currency, NaiveDate, i64), Rate>,
}

/// The rates that stood at a position, and those that came up to a later one and still stand.
#[derive(Clone, Copy)]
struct Knowledge {
    position: i64,
    until: i64,
}

impl Knowledge {
    fn has(self, rate: &Known) -> bool {
        if rate.position <= self.position {
            rate.last_position.is_none_or(|last| last >= self.position)
        } else {
            rate.position <= self.until && rate.last_position.is_none()
        }
    }
}

/// Rounds as values are rounded: once, and half to even.
pub fn rounded(amount: Amount, decimals: u32) -> Amount {
    Rate::par(NaiveDate::MIN).times(amount, decimals).unwrap_or(amount)
}

/// Two currencies, whichever way round a rate gives them.
pub fn pair(a: Currency, b: Currency) -> [Currency; 2] {
    [a.min(b), a.max(b)]
}

impl Rates {
    pub fn new(into: Currency, all: impl IntoIterator<Item = Known>) -> Self {
        let mut known = BTreeMap::<_, Vec<Known>>::new();
        all.into_iter()
            .for_each(|it| known.entry((pair(it.quote.from, it.quote.to), it.quote.date)).or_default().push(it));
        Self { into, known, found: HashMap::default() }
    }

    fn between(
        &self,
        pair: [Currency; 2],
        first: NaiveDate,
        last: NaiveDate,
    ) -> impl DoubleEndedIterator<Item = &Known> {
        self.known.range((pair, first)..=(pair, last)).flat_map(|(_, all)| all)
    }

    /// The latest day's; of one day's, the user's own; and of those, the last given.
    fn direct(&self, from: Currency, to: Currency, day: NaiveDate, known: Knowledge) -> Option<Rate> {
        let stood = |it: &&Known| known.has(it);
        let rank = |it: &&Known| (it.quote.date, it.quote.source, it.position, it.quote.from == from);
        self.between(pair(from, to), day - STALE, day)
            .filter(stood)
            .max_by_key(rank)
            .map(|it| Rate::of(&it.quote, from))
    }

    /// Directly, through the euro, or through the dollar, in which coins are quoted.
    fn routes(&self, from: Currency) -> [Vec<Currency>; 4] {
        [&[][..], &[Currency::EUR], &[Currency::USD], &[Currency::USD, Currency::EUR]].map(|through| {
            let through = through.iter().filter(|it| ![from, self.into].contains(it) && from != self.into);
            let mut route = Vec::from_iter([from].iter().chain(through).chain([&self.into]).copied());
            route.dedup();
            route
        })
    }

    /// The route whose oldest rate is the newest, and of those the shortest.
    fn as_known_at(&self, from: Currency, day: NaiveDate, known: Knowledge) -> Option<Rate> {
        let along = |route: Vec<Currency>| {
            route
                .windows(2)
                .try_fold(Rate::par(day), |rate, leg| Some(rate.then(self.direct(leg[0], leg[1], day, known)?)))
        };
        self.routes(from).into_iter().rev().filter_map(along).max_by_key(|rate| rate.date)
    }

    /// As the log had it at a position. If it had none, as it first had one that has not been retracted, so that a month
    /// that was closed before any rates were loaded has values too, and keeps them.
    pub fn rate(&mut self, from: Currency, day: NaiveDate, position: i64) -> Result<&Rate, Refusal> {
        let key = (from, day, position);
        if !self.found.contains_key(&key) {
            let legs = Vec::from_iter(
                self.routes(from).iter().flat_map(|route| route.windows(2).map(|leg| pair(leg[0], leg[1]))),
            );
            let later = legs.into_iter().flat_map(|pair| self.between(pair, day - STALE, day)).map(|it| it.position);
            let tried: BTreeSet<i64> = later.filter(|later| *later > position).chain([position]).collect();
            let lacking = || {
                invalid!(
                    "there is no rate from {from} to {} for {day}, or for the 7 days before. Next: `tieout rates import FILE`, or `tieout rates fetch` for the European Central Bank's",
                    self.into
                )
            };
            let rate = tried
                .into_iter()
                .find_map(|until| self.as_known_at(from, day, Knowledge { position, until }))
                .ok_or_else(lacking)?;
            self.found.insert(key, rate);
        }
        Ok(&self.found[&key])
    }

    /// Whether any rate for a day up to this one came or went between two positions.
    pub fn have_changed(&self, day: NaiveDate, earlier: i64, later: i64) -> bool {
        let mut rates = self.known.values().flatten().filter(|it| it.quote.date <= day);
        let is_between = |position: i64| earlier < position && position <= later;
        rates.any(|it| is_between(it.position) || it.last_position.is_some_and(|last| is_between(last + 1)))
    }

    pub fn value(&mut self, money: Money, day: NaiveDate, position: i64) -> Result<Amount, Refusal> {
        if money.amount.is_zero() {
            return Ok(Amount::ZERO);
        }
        let into = self.into;
        let value = self.rate(money.currency, day, position)?.times(money.amount, into.decimals());
        value.ok_or_else(|| invalid!("{money} on {day} is too large to value in {into}; is the rate right?"))
    }
}

/// Whether an account is carried at the closing rate. The others keep their postings' values.
pub fn is_carried(account: &str) -> bool {
    matches!(account.split(':').next(), Some("assets" | "liabilities" | "suspense"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::RateSource::{Ecb, Own};

    fn march(day: u32) -> NaiveDate {
        NaiveDate::from_ymd_opt(2026, 3, day).unwrap()
    }

    #[test]
    fn a_day_takes_the_newest_rate_and_the_users_own_first() {
        let known = |(day, from, to, rate, source, position): (u32, &str, &str, &str, _, i64)| {
            let (from, to, rate) = (from.parse().unwrap(), to.parse().unwrap(), rate.parse().unwrap());
            Known {
                quote: Quote { date: march(day), from, to, rate, source },
                position,
                ordinal: 0,
                last_position: None,
            }
        };
        let all = [
            (6, "EUR", "USD", "1.25", Ecb, 5),
            (6, "EUR", "GBP", "0.5", Ecb, 5),
            (6, "USD", "GBP", "0.3", Own, 7),
            (7, "ETH", "USD", "2000", Own, 5),
            (9, "EUR", "USD", "2", Ecb, 5),
            (9, "EUR", "GBP", "0.5", Ecb, 5),
        ];
        let mut rates = Rates::new("GBP".parse().unwrap(), all.map(known));
        let mut value = |code: &str, day, position| {
            let money = Money::new(Amount::from_cents(10_000), code.parse().unwrap());
            rates.value(money, march(day), position).map(|it| it.to_string()).ok()
        };
        for (code, day, position, expected) in [
            ("USD", 8, 6, Some("40.00")),
            ("USD", 8, 7, Some("30.00")),
            ("USD", 8, 1, Some("40.00")),
            ("USDC", 16, 7, Some("25.00")),
            ("USD", 17, 7, None),
            ("USD", 5, 7, None),
            ("ETH", 7, 6, Some("80000.00")),
            ("GBP", 1, 0, Some("100.00")),
        ] {
            assert_eq!(value(code, day, position).as_deref(), expected, "{code} {day} {position}");
        }
    }
}
