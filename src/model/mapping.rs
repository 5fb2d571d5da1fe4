//! The user's mapping from our accounts to their general ledger's.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, anyhow};
use serde::Deserialize;

use super::{Account, Currency, Refusal, require};

pub const STARTER: &str = include_str!("accounts.toml");
/// The line for the cents that rounding leaves over.
pub const ROUNDING: &str = "rounding";

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    pub tax_rate: Option<String>,
    pub subsidiary: Option<String>,
    currencies: BTreeMap<Currency, CurrencyName>,
    accounts: BTreeMap<Key, Name>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "a currency's name in quotes, or false if the general ledger does not have it")]
enum CurrencyName {
    Named(String),
    IsKept(bool),
}

/// One of our accounts, or a name above some, and perhaps a currency.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
struct Key(String, Option<Currency>);

impl TryFrom<String> for Key {
    type Error = String;

    /// A mistyped line would cover nothing, and its money would go unnoticed to the line above it.
    fn try_from(text: String) -> Result<Self, String> {
        let (name, currency) = match text.trim().rsplit_once(' ').map(|(name, code)| (name, code.parse())) {
            Some((name, Ok(currency))) => (name.trim_end(), Some(currency)),
            _ => (text.trim(), None),
        };
        let is_above =
            Account::ROOTS.contains(&name) || matches!(name, ROUNDING | "assets:wallet" | "assets:unsettled");
        match name.parse::<Account>() {
            Err(error) if !is_above => Err(format!("`{text}` {error}")),
            _ => Ok(Self(name.to_owned(), currency)),
        }
    }
}

/// A code such as 4000 need not be quoted.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "an account's name or code, in quotes")]
enum Name {
    Text(String),
    Code(u64),
}

impl Mapping {
    /// The policy's, whose lines may stand directly under `[mapping]`.
    pub fn in_policy<'de, D: serde::Deserializer<'de>>(given: D) -> Result<Option<Self>, D::Error> {
        let is_setting = |(key, _): &(String, toml::Value)| {
            matches!(key.as_str(), "tax_rate" | "subsidiary" | "currencies" | "accounts")
        };
        let (settings, lines): (toml::Table, toml::Table) =
            toml::Table::deserialize(given)?.into_iter().partition(is_setting);
        let wrong = |error: toml::de::Error| serde::de::Error::custom(error.message());
        let mut mapping: Self = settings.try_into().map_err(wrong)?;
        mapping.accounts.append(&mut lines.try_into().map_err(wrong)?);
        Ok(Some(mapping))
    }

    /// Each line's own two sides, as they are written.
    pub fn lines(&self) -> impl Iterator<Item = (String, String)> {
        self.accounts.iter().map(|(Key(ours, currency), theirs)| {
            (currency.map_or(ours.clone(), |currency| format!("{ours} {currency}")), theirs.text())
        })
    }

    /// An error starts with the number of the line.
    pub fn parse(text: &str) -> Result<Self> {
        // Text that is pasted from a page often has no-break spaces.
        let text = &text.replace('\u{a0}', " ");
        toml::from_str(text).map_err(|error| {
            let line =
                error.span().map_or(0, |span| text.bytes().take(span.start).filter(|byte| *byte == b'\n').count());
            anyhow!("{}: {}", line + 1, error.message())
        })
    }

    /// The line of the nearest account at or above this one. At each step, one that names the currency comes first.
    pub fn account(&self, account: &str, currency: Currency) -> Option<String> {
        let line = |name: &str, currency| self.accounts.get(&Key(name.to_owned(), currency));
        let nearest = at_or_above(account).find_map(|name| line(name, Some(currency)).or(line(name, None)));
        nearest.map(Name::text).filter(|name| !name.is_empty())
    }

    /// What the general ledger calls a currency, unless it does not have it.
    pub fn currency(&self, currency: Currency) -> Option<String> {
        match self.currencies.get(&currency) {
            Some(CurrencyName::IsKept(false)) => None,
            Some(CurrencyName::Named(name)) if !name.trim().is_empty() => Some(name.trim().to_owned()),
            _ => Some(currency.to_string()),
        }
    }

    /// Each currency that has a line, with what the general ledger calls it.
    pub fn currencies(&self) -> impl Iterator<Item = (Currency, Option<String>)> {
        self.currencies.keys().map(|currency| (*currency, self.currency(*currency)))
    }

    pub fn check_covers<'a>(&self, accounts: impl Iterator<Item = (&'a str, Currency)>) -> Result<(), Refusal> {
        let unmapped = accounts.filter(|(account, currency)| self.account(account, *currency).is_none());
        let unmapped: BTreeSet<&str> = unmapped.map(|(account, _)| account).collect();
        require!(
            unmapped.is_empty(),
            "the account mapping has no line for {}. For examples, see `tieout export mapping`",
            Vec::from_iter(unmapped).join(", ")
        );
        Ok(())
    }

    /// The lines that cover none of the ledger's accounts, and name none that tieout itself posts to.
    pub fn idle_lines(&self, accounts: &[String]) -> Vec<&str> {
        let usual: Self = Self::parse(STARTER).unwrap_or_default();
        let names = self.accounts.keys().map(|Key(name, _)| name.as_str());
        let is_known = |name: &&str| {
            usual.accounts.contains_key(&Key((*name).to_owned(), None))
                || Account::ROOTS.contains(name)
                || *name == "income:exchange"
                || !matches!(name.parse(), Ok(Account::Custom(_) | Account::Wallet(_) | Account::Unsettled(_)))
                || accounts.iter().any(|account| at_or_above(account).any(|above| above == *name))
        };
        names.filter(|name| !is_known(name)).collect()
    }
}

impl Name {
    fn text(&self) -> String {
        match self {
            Self::Text(name) => name.trim().to_owned(),
            Self::Code(code) => code.to_string(),
        }
    }
}

fn at_or_above(account: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(account), |account| Some(account.rsplit_once(':')?.0))
}
