//! The user's mapping from our accounts to their general ledger's.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use serde::Deserialize;

use crate::money::Currency;

pub const STARTER: &str = include_str!("accounts.toml");
/// In the current folder.
pub const USUAL_MAPPING: &str = "accounts.toml";
const MAX_BYTES: u64 = 1 << 20;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Mapping {
    pub tax_rate: Option<String>,
    pub subsidiary: Option<String>,
    accounts: BTreeMap<String, Name>,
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
        let mut bytes = Vec::new();
        let read = std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
        read.with_context(|| format!("cannot read {}", path.display()))?;
        ensure!(bytes.len() as u64 <= MAX_BYTES, "{} is larger than {MAX_BYTES} bytes", path.display());
        let text = match encoding_rs::Encoding::for_bom(&bytes) {
            Some((encoding, _)) => encoding.decode_with_bom_removal(&bytes).0,
            None => crate::json::decode(&bytes),
        };
        Self::parse(&text).map_err(|error| anyhow!("{}:{error}", path.display()))
    }

    /// An error starts with the number of the line.
    pub fn parse(text: &str) -> Result<Self> {
        toml::from_str(text).map_err(|error| {
            let line =
                error.span().map_or(0, |span| text.bytes().take(span.start).filter(|byte| *byte == b'\n').count());
            anyhow!("{}: {}", line + 1, error.message())
        })
    }

    /// The line of the nearest account at or above this one. At each step, one that names the currency comes first.
    pub fn account(&self, account: &str, currency: Currency) -> Option<String> {
        let above = std::iter::successors(Some(account), |account| Some(account.rsplit_once(':')?.0));
        let found = above
            .into_iter()
            .find_map(|name| self.accounts.get(&format!("{name} {currency}")).or(self.accounts.get(name)));
        match found? {
            Name::Text(name) => Some(name.trim().to_owned()).filter(|name| !name.is_empty()),
            Name::Code(code) => Some(code.to_string()),
        }
    }
}
