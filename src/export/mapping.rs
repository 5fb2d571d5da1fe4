//! The user's mapping from our accounts to their general ledger's.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;

use crate::model::{Account, Currency};

pub const STARTER: &str = include_str!("accounts.toml");
/// In the current folder.
const USUAL_MAPPING: &str = "accounts.toml";
/// The line for the cents that rounding leaves over.
pub const ROUNDING: &str = "rounding";
const MAX_BYTES: u64 = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    pub tax_rate: Option<String>,
    pub subsidiary: Option<String>,
    accounts: BTreeMap<Key, Name>,
}

/// One of our accounts, or a name above some, and perhaps a currency.
#[derive(PartialEq, Eq, PartialOrd, Ord, Deserialize)]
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
#[derive(Deserialize)]
#[serde(untagged, expecting = "an account's name or code, in quotes")]
enum Name {
    Text(String),
    Code(u64),
}

impl Mapping {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&Self::text(path)?).map_err(|error| anyhow!("{}:{error}", path.display()))
    }

    pub fn text(path: &Path) -> Result<String> {
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(bytes.len() as u64 <= MAX_BYTES, "{} is larger than {MAX_BYTES} bytes", path.display());
        Ok(crate::sources::text::decode(&bytes, None).text.into_owned())
    }

    /// The file that `TIEOUT_MAPPING` names, or else the usual one if it is there.
    pub fn path() -> Option<PathBuf> {
        let named = std::env::var_os("TIEOUT_MAPPING").filter(|path| !path.is_empty()).map(PathBuf::from);
        named.or(Some(USUAL_MAPPING.into()).filter(|path: &PathBuf| path.exists()))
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
        match at_or_above(account).find_map(|name| line(name, Some(currency)).or(line(name, None)))? {
            Name::Text(name) => Some(name.trim().to_owned()).filter(|name| !name.is_empty()),
            Name::Code(code) => Some(code.to_string()),
        }
    }

    /// The lines that cover none of the ledger's accounts, and name none that tieout itself posts to.
    pub fn idle_lines(&self, accounts: &[String]) -> Vec<&str> {
        let usual: Self = Self::parse(STARTER).unwrap_or_default();
        let names = self.accounts.keys().map(|Key(name, _)| name.as_str());
        let is_known = |name: &&str| {
            usual.accounts.contains_key(&Key((*name).to_owned(), None))
                || Account::ROOTS.contains(name)
                || !matches!(name.parse(), Ok(Account::Custom(_) | Account::Wallet(_) | Account::Unsettled(_)))
                || accounts.iter().any(|account| at_or_above(account).any(|above| above == *name))
        };
        names.filter(|name| !is_known(name)).collect()
    }
}

fn at_or_above(account: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(account), |account| Some(account.rsplit_once(':')?.0))
}
