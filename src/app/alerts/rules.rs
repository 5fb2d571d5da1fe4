//! What is worth an alert, as the settings say.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail, ensure};

use crate::model::{Amount, Currency, MAX_ID_BYTES, Money};

/// Of any one setting.
const MAX_AMOUNTS: usize = 100;

#[derive(Debug)]
pub struct Rules {
    pub break_over: Threshold,
    pub payout_over: Threshold,
    pub new_destination: bool,
    pub floors: Floors,
    /// How many days ahead a draw is falling due.
    pub credit_days: u16,
    /// In percent.
    pub chargeback_rate: Option<Amount>,
}

/// An amount for each currency. With none, its alert is off.
#[derive(Debug)]
pub struct Threshold(BTreeMap<Currency, Amount>);

/// By wallet and currency. One with no wallet is for all of them together.
#[derive(Debug)]
pub struct Floors(pub BTreeMap<(Option<String>, Currency), Amount>);

fn money(text: &str) -> Result<Money> {
    let [amount, currency] = Vec::from_iter(text.split_whitespace())[..] else {
        bail!("write an amount and its currency, such as \"5000 USD\"")
    };
    let money = Money {
        amount: amount.parse().map_err(|error| anyhow!("`{amount}` {error}"))?,
        currency: currency.parse().map_err(|error| anyhow!("`{currency}` {error}"))?,
    };
    ensure!(!money.amount.is_negative(), "it cannot be below zero");
    Ok(money)
}

fn read_all<K: Ord>(
    setting: &str,
    texts: &[String],
    read: impl Fn(&str) -> Result<(K, Amount)>,
) -> Result<BTreeMap<K, Amount>> {
    ensure!(texts.len() <= MAX_AMOUNTS, "the alerts' {setting} takes at most {MAX_AMOUNTS} amounts");
    let mut all = BTreeMap::new();
    for text in texts {
        let (key, amount) = read(text).with_context(|| format!("the alerts' {setting} has `{text}`"))?;
        ensure!(
            all.insert(key, amount).is_none(),
            "the alerts' {setting} has `{text}`, and another amount for the same"
        );
    }
    Ok(all)
}

impl Threshold {
    pub fn read(setting: &str, texts: &[String]) -> Result<Self> {
        read_all(setting, texts, |text| money(text).map(|it| (it.currency, it.amount))).map(Self)
    }

    pub fn is_set(&self) -> bool {
        !self.0.is_empty()
    }

    /// A sentence that says why the money counts, if it does. One currency is never held against another,
    /// so one with no amount of its own always counts.
    pub fn passed_by(&self, money: Money) -> Option<String> {
        match self.0.get(&money.currency) {
            Some(limit) => (money.amount.abs() > *limit).then(|| format!("The threshold is {}.", money.with(*limit))),
            None if self.is_set() && !money.amount.is_zero() => {
                Some(format!("No threshold is set for {}.", money.currency))
            }
            None => None,
        }
    }
}

impl Floors {
    pub fn read(texts: &[String]) -> Result<Self> {
        let floor = |text: &str| {
            let (wallet, amount) = text.rsplit_once('=').map_or((None, text), |(id, amount)| (Some(id.trim()), amount));
            ensure!(
                wallet.is_none_or(|id| (1..=MAX_ID_BYTES).contains(&id.len())),
                "a wallet's id has 1 to {MAX_ID_BYTES} bytes"
            );
            money(amount).map(|it| ((wallet.map(str::to_owned), it.currency), it.amount))
        };
        read_all("floor", texts, floor).map(Self)
    }
}

/// Reads `0.9` or `0.9%`.
pub fn percentage(text: &str) -> Result<Amount> {
    let rate = text.trim().trim_end_matches('%').trim_end().parse::<Amount>().ok();
    rate.filter(|rate| (Amount::ZERO..=Amount::from_cents(10_000)).contains(rate)).with_context(|| {
        format!("the alerts' chargeback_rate is a percentage from 0 to 100, such as \"0.9\", and not `{text}`")
    })
}
