//! What was agreed: Circle's fees, the credit line, and the terms of the company's own records.

use chrono::NaiveDate;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use strum::Display;

use super::Policy;
use super::keys::keyed;
use crate::model::{Amount, Currency, Money, Refusal, require};

const MAX_DUE_DAYS: u32 = 3_650;
const CENT: Amount = Amount::from_cents(1);
/// A percentage has at most six decimals, so it is a count of these units.
const PERCENT_STEP: i128 = 1_000_000_000_000;
const STEPS_IN_ALL: i128 = 100_000_000;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, Deserialize, Display, strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum On {
    Card,
    Ach,
    WirePayment,
    CryptoPayment,
    WirePayout,
    CryptoPayout,
    Return,
    Chargeback,
    Credit,
}

keyed! {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    pub struct Fee {
        /// What the fee is charged on.
        #[key("on", "Charged on")]
        pub on: On,
        /// The share of the amount, from 0 to 100, with at most six decimals.
        #[key("percent", "Percent")]
        #[serde(default, deserialize_with = "exact")]
        pub percent: Amount,
        /// A charge for each item. It needs a `currency`.
        #[key("fixed", "Fixed charge")]
        #[serde(default, deserialize_with = "exact")]
        pub fixed: Amount,
        /// Without one, the fee is for every currency.
        #[key("currency", "Currency")]
        pub currency: Option<Currency>,
        /// The first day of these terms. Of several fees on one thing, the latest to have begun is in force.
        #[key("from", "From")]
        #[serde(default, deserialize_with = "day")]
        pub from: Option<NaiveDate>,
    }
}

keyed! {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    pub struct CreditLine {
        /// The most that you may draw.
        #[key("limit", "Limit")]
        #[serde(deserialize_with = "exact")]
        pub limit: Amount,
        /// It is USD unless you give one.
        #[key("currency", "Currency")]
        #[serde(default = "dollars")]
        pub currency: Currency,
        /// What the master wallet must keep for this line. The forecast warns when it would fall under that.
        #[key("min_balance", "Minimum balance")]
        #[serde(default, deserialize_with = "exact_if_given")]
        pub min_balance: Option<Amount>,
        /// Circle's id for the line. It is needed only if there are several.
        #[key("id", "Id", CreditLines)]
        pub id: Option<String>,
    }
}

fn dollars() -> Currency {
    Currency::USD
}

fn exact_if_given<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Amount>, D::Error> {
    exact(from).map(Some)
}

keyed! {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    pub struct Records {
        /// The calendar days within which a record with no `due` date expects its money. It is 3 by default, and at most 3,650.
        #[key("due_days", "Days until due")]
        pub due_days: u32,
        /// A record whose money differs by no more than this still matches. It is 0 by default.
        #[key("tolerance", "Tolerance")]
        #[serde(deserialize_with = "exact")]
        pub tolerance: Amount,
    }
}

impl Default for Records {
    fn default() -> Self {
        Self { due_days: 3, tolerance: Amount::ZERO }
    }
}

pub(super) fn day<'de, D: Deserializer<'de>>(from: D) -> Result<Option<NaiveDate>, D::Error> {
    let day = super::day_of(&toml::Value::deserialize(from)?);
    day.map(Some).ok_or_else(|| D::Error::custom("`from` is a day, such as 2026-01-01"))
}

fn exact<'de, D: Deserializer<'de>>(from: D) -> Result<Amount, D::Error> {
    let text = match toml::Value::deserialize(from)? {
        toml::Value::String(text) => text,
        toml::Value::Integer(whole) => whole.to_string(),
        _ => return Err(D::Error::custom("write the number in quotes, as in \"2.9\", so that it is read exactly")),
    };
    text.parse().map_err(|error| D::Error::custom(format!("`{text}` {error}")))
}

impl Fee {
    /// The rule in force: the latest to have begun, and of two that began together the one that names the currency.
    pub fn in_force(all: &[Self], on: On, currency: Currency, day: NaiveDate) -> Option<&Self> {
        let fits = |it: &&Self| it.on == on && it.currency.is_none_or(|own| own == currency) && it.from <= Some(day);
        all.iter().filter(fits).max_by_key(|it| (it.from, it.currency.is_some()))
    }

    /// It is part of a break's id.
    pub fn name(&self) -> String {
        self.from.map_or(self.on.to_string(), |from| format!("{}@{from}", self.on))
    }

    pub fn terms(&self) -> String {
        match (self.percent.is_zero(), self.fixed.is_zero()) {
            (true, _) => self.fixed.to_string(),
            (false, true) => format!("{}%", self.percent),
            (false, false) => format!("{}% + {}", self.percent, self.fixed),
        }
    }

    /// Rounded half up to the cent, as a bill is. Bitcoin and ether have no cents.
    pub fn expected(&self, volume: Money) -> Amount {
        let (units, steps) = (volume.amount.abs().units(), self.percent.units() / PERCENT_STEP);
        let share = units / STEPS_IN_ALL * steps + units % STEPS_IN_ALL * steps / STEPS_IN_ALL;
        let unit = if has_cents(volume.currency) { CENT.units() } else { 1 };
        Amount::from_units((share + self.fixed.units() + unit / 2) / unit * unit)
    }

    /// Whether a charge differs by more than another way of rounding would explain.
    pub fn is_off(variance: Money) -> bool {
        let satoshi = Amount::from_units(10_000_000_000);
        variance.amount.abs() > if has_cents(variance.currency) { CENT } else { satoshi }
    }
}

fn has_cents(currency: Currency) -> bool {
    !matches!(currency.as_str(), "BTC" | "ETH")
}

pub(super) fn check(policy: &Policy) -> Result<(), Refusal> {
    let Records { due_days, tolerance } = policy.records;
    require!(due_days <= MAX_DUE_DAYS, "`due_days` is at most {MAX_DUE_DAYS}");
    require!(!tolerance.is_negative(), "`tolerance` cannot be negative");
    for (at, line) in policy.credit_lines.iter().enumerate() {
        let is_negative = line.limit.is_negative() || line.min_balance.is_some_and(|least| least.is_negative());
        require!(!is_negative, "a credit line's `limit` and `min_balance` cannot be negative");
        require!(line.id.is_some() || policy.credit_lines.len() == 1, "with several credit lines, each needs its `id`");
        require!(policy.credit_lines[..at].iter().all(|other| other.id != line.id), "a credit line is given twice");
    }
    for (at, fee) in policy.fees.iter().enumerate() {
        let (name, percent) = (fee.name(), fee.percent.units());
        require!(
            (0..=STEPS_IN_ALL * PERCENT_STEP).contains(&percent) && percent % PERCENT_STEP == 0,
            "the fee on {name}: `percent` is from 0 to 100, with at most six decimals"
        );
        require!(!fee.fixed.is_negative(), "the fee on {name}: `fixed` cannot be negative");
        require!(fee.fixed.is_zero() || fee.currency.is_some(), "the fee on {name}: `fixed` needs a `currency`");
        let is_same = |other: &Fee| (other.on, other.from, other.currency) == (fee.on, fee.from, fee.currency);
        require!(!policy.fees[..at].iter().any(is_same), "the fee on {name} is given twice");
    }
    Ok(())
}
