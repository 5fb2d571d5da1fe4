//! The settings that change a result. They belong to a client's ledger, and are kept in its log.

pub mod approval;
pub mod arrivals;
pub mod contract;
mod deadlines;
pub mod wallets;

use std::collections::{BTreeMap, BTreeSet};

use chrono_tz::Tz;
use serde::Deserialize;

use super::Calendar;
use super::Id;
use super::{MAX_ID_BYTES, Refusal, invalid, require};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    pub require_approval: approval::Approval,
    /// Only these may approve. With none, any other operator may.
    pub approvers: Vec<String>,
    /// An approval must come through a token or a company sign-in, and not from the command line.
    pub verified_approvers: bool,
    /// So must an action that waits for one.
    pub verified_authors: bool,
    #[serde(deserialize_with = "zone")]
    pub timezone: Option<Tz>,
    #[serde(rename = "holidays", deserialize_with = "holidays")]
    pub calendar: Calendar,
    pub deadlines: deadlines::Deadlines,
    /// Wallets of the account that are someone else's.
    pub external_wallets: Vec<String>,
    /// What is held is owed to customers, so a shortfall is a break.
    pub customers_money: bool,
    #[serde(rename = "fee")]
    pub fees: Vec<contract::Fee>,
    pub records: contract::Records,
    #[serde(rename = "credit_line")]
    pub credit_lines: Vec<contract::CreditLine>,
    /// The id of the wallet that Circle means when it names none.
    pub master_wallet: Option<String>,
    #[serde(rename = "bank_account")]
    pub bank_accounts: Vec<BankAccount>,
    #[serde(rename = "wallet")]
    pub wallets: Vec<wallets::OwnWallet>,
    #[serde(rename = "chain")]
    pub chains: Vec<super::chain::Chain>,
    /// The base currency of the general ledger.
    pub reporting_currency: Option<super::Currency>,
    #[serde(deserialize_with = "super::mapping::Mapping::in_policy")]
    pub mapping: Option<super::mapping::Mapping>,
    /// How to read each kind of file that does not say it all itself, by name.
    pub layouts: BTreeMap<String, super::FileLayout>,
}

/// One of the company's own.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BankAccount {
    /// In the names of its accounts.
    name: Option<String>,
    /// As `list statements` names it.
    pub statement: String,
    /// Circle's ids for it.
    pub destinations: Vec<String>,
    /// Its statement's balance counts as held for customers.
    #[serde(default)]
    pub safeguarded: bool,
}

impl BankAccount {
    /// It is the statement's name unless one is given, and has only what an account's name may have.
    pub fn name(&self) -> Id {
        let given = self.name.as_ref().unwrap_or(&self.statement).to_ascii_lowercase();
        let words = given.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let name = Vec::from_iter(words).join("-");
        super::storable(if name.is_empty() { "bank" } else { &name }, Self::MAX_NAME_BYTES)
    }

    const MAX_NAME_BYTES: usize = 64;
}

impl Policy {
    pub const MAX_BYTES: usize = 256 << 10;

    pub fn parse(text: &str) -> Result<Self, Refusal> {
        require!(text.len() <= Self::MAX_BYTES, "a policy is at most {} KiB", Self::MAX_BYTES >> 10);
        let policy: Self = toml::from_str(text).map_err(|error| {
            let start = error.span().map_or(0, |span| span.start);
            let line = 1 + text.bytes().take(start).filter(|byte| *byte == b'\n').count();
            invalid!("line {line}: {}", error.message())
        })?;
        let mut seen = BTreeSet::new();
        for account @ BankAccount { name, statement, destinations, .. } in &policy.bank_accounts {
            if let Some(name) = name {
                let is_fit = name.len() <= BankAccount::MAX_NAME_BYTES && account.name() == *name;
                require!(
                    is_fit,
                    "the bank account's name `{name}` may have only small letters, digits and hyphens, and at most 64"
                );
                let is_shared =
                    policy.bank_accounts.iter().any(|other| other.name() == *name && other.statement != *statement);
                require!(!is_shared, "two bank accounts have the name `{name}`");
            }
            require!(
                !destinations.is_empty(),
                "the bank account `{statement}` has no destinations; give Circle's ids for it"
            );
            for id in destinations {
                require!(seen.insert(id), "the destination `{id}` is given twice");
            }
        }
        let lines = policy.credit_lines.iter().filter_map(|line| line.id.as_ref());
        for id in seen.into_iter().chain(&policy.master_wallet).chain(&policy.external_wallets).chain(lines) {
            let is_id = (1..=MAX_ID_BYTES).contains(&id.len()) && id.trim() == id && !id.contains(char::is_control);
            require!(is_id, "`{id}` is not an id: it has 1 to {MAX_ID_BYTES} bytes, and no space at either end");
        }
        if let Some(master) = policy.master_wallet.as_ref().filter(|id| policy.external_wallets.contains(id)) {
            return Err(invalid!("the master wallet `{master}` cannot be one of the `external_wallets`"));
        }
        require!(policy.approvers.iter().all(|name| !name.trim().is_empty()), "`approvers` has an empty name");
        deadlines::check(&policy)?;
        contract::check(&policy)?;
        wallets::check(&policy)?;
        policy.layouts.keys().try_for_each(|name| super::FileLayout::check_name(name))?;
        Ok(policy)
    }

    /// The zone in which the ledger's days begin.
    pub fn zone(&self) -> Tz {
        self.timezone.unwrap_or(Tz::UTC)
    }

    /// The company's own account that Circle knows by this id.
    pub fn bank_account_of(&self, destination: &str) -> Option<&BankAccount> {
        self.bank_accounts.iter().find(|account| account.destinations.iter().any(|id| id == destination))
    }

    /// The statement's name for that account.
    pub fn statement_of(&self, destination: &str) -> Option<&str> {
        self.bank_account_of(destination).map(|account| account.statement.as_str())
    }

    /// The company's own account that a statement is of.
    pub fn bank_account_in(&self, statement: &str) -> Option<&BankAccount> {
        self.bank_accounts.iter().find(|account| account.statement == statement)
    }

    /// Whether one end of a movement is a wallet, and the company's own.
    pub fn is_own(&self, wallet: Option<&str>) -> bool {
        wallet.is_some_and(|id| !self.is_external(id))
    }

    pub fn allocates(&self) -> bool {
        self.customers_money || !self.bank_accounts.is_empty() || !self.wallets.is_empty()
    }

    pub fn is_external(&self, wallet: &str) -> bool {
        self.external_wallets.iter().any(|id| id == wallet)
    }
}

/// A zone by its name, in any letter case.
pub fn zone_named(name: &str) -> Result<Tz, Refusal> {
    let known = chrono_tz::TZ_VARIANTS.into_iter().find(|zone| zone.name().eq_ignore_ascii_case(name));
    known.ok_or_else(|| invalid!("`{name}` is not a time zone; write one like America/New_York"))
}

fn zone<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Tz>, D::Error> {
    zone_named(&String::deserialize(from)?).map(Some).map_err(serde::de::Error::custom)
}

fn holidays<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Calendar, D::Error> {
    let holiday = |value: toml::Value| {
        day_of(&value).ok_or_else(|| serde::de::Error::custom(format!("{value} is not a date like 2026-12-25")))
    };
    let holidays = Vec::<toml::Value>::deserialize(from)?.into_iter().map(holiday).collect::<Result<_, _>>()?;
    Ok(Calendar { holidays })
}

/// TOML has dates of its own, and people quote them too.
fn day_of(value: &toml::Value) -> Option<chrono::NaiveDate> {
    match value {
        toml::Value::Datetime(day) => day.to_string().parse().ok(),
        toml::Value::String(text) => text.parse().ok(),
        _ => None,
    }
}
