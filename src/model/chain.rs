//! Blockchains, Circle's tokens on them, and the one spelling of an address and of a hash.

use std::sync::LazyLock;

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use smol_str::{StrExt, format_smolstr};

use super::policy::keys::keyed;
use super::{Amount, Currency, DECIMALS, Id};

/// Anyone can send less than this to any address, so it raises nothing.
pub const DUST: Amount = Amount::from_cents(100);
/// The smallest unit that a token's `balanceOf` shows.
pub const BALANCE_UNIT: Amount = Amount::from_units(1_000_000_000_000);
const TOKEN_DECIMALS: u32 = 6;

keyed! {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(deny_unknown_fields)]
    pub struct Chain {
        /// Circle's code for the chain.
        #[key("code", "Code")]
        #[serde(deserialize_with = "read_code")]
        pub code: Id,
        /// The id of an EVM chain.
        #[key("id", "Chain id")]
        pub id: Option<u64>,
        /// For Solana, in place of `id`: the hash of its first block.
        #[key("genesis", "Genesis hash")]
        pub genesis: Option<String>,
        /// The address of Circle's USDC on it.
        #[key("usdc", "USDC's address")]
        #[serde(deserialize_with = "read_address")]
        usdc: Id,
        /// The address of Circle's EURC, if the chain has it.
        #[key("eurc", "EURC's address")]
        #[serde(default, deserialize_with = "read_address_if_given")]
        eurc: Option<Id>,
        /// Dollar tokens that look like USDC, and that Circle does not credit.
        #[key("bridged", "Bridged tokens")]
        #[serde(default, deserialize_with = "read_addresses")]
        bridged: Vec<Id>,
        /// Where USDC is the native coin, this address logs every movement of it, with 18 decimals.
        #[key("native_logs", "Native logs")]
        #[serde(default, deserialize_with = "read_address_if_given")]
        native_logs: Option<Id>,
        /// The address of a transaction's page, with `{hash}` in place of its hash.
        #[key("explorer", "Explorer")]
        pub explorer: Option<String>,
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Token {
    /// What holds its balances.
    pub contract: Id,
    /// What logs its transfers, and the decimals that those have.
    pub logger: Id,
    pub logged_decimals: u32,
    pub currency: Currency,
    pub is_bridged: bool,
}

#[derive(Deserialize)]
struct BuiltIn {
    production: Vec<Chain>,
    sandbox: Vec<Chain>,
}

static BUILT_IN: LazyLock<BuiltIn> =
    LazyLock::new(|| toml::from_str(include_str!("chains.toml")).expect("a test reads chains.toml"));

impl Chain {
    pub fn built_in(is_sandbox: bool) -> &'static [Self] {
        if is_sandbox { &BUILT_IN.sandbox } else { &BUILT_IN.production }
    }

    pub fn is_evm(&self) -> bool {
        self.id.is_some()
    }

    /// Whether fees are paid in USDC. They then leave a wallet with no log.
    pub fn has_native_usdc(&self) -> bool {
        self.native_logs.is_some()
    }

    pub fn tokens(&self) -> Vec<Token> {
        let token = |contract: &Id, currency, is_bridged| Token {
            contract: contract.clone(),
            logger: contract.clone(),
            logged_decimals: TOKEN_DECIMALS,
            currency,
            is_bridged,
        };
        let mut usdc = token(&self.usdc, Currency::USD, false);
        if let Some(logger) = &self.native_logs {
            usdc = Token { logger: logger.clone(), logged_decimals: DECIMALS, ..usdc };
        }
        let eurc = self.eurc.iter().map(|contract| token(contract, Currency::EUR, false));
        let bridged = self.bridged.iter().map(|contract| token(contract, Currency::USD, true));
        [usdc].into_iter().chain(eurc).chain(bridged).collect()
    }

    /// Circle's own tokens.
    pub fn own_tokens(&self) -> Vec<Token> {
        self.tokens().into_iter().filter(|token| !token.is_bridged).collect()
    }
}

impl Token {
    /// A count of the units that its contract uses, as an amount.
    pub fn amount_of(&self, units: u128) -> Option<Amount> {
        scaled(units, TOKEN_DECIMALS)
    }

    pub fn logged_amount(&self, units: u128) -> Option<Amount> {
        scaled(units, self.logged_decimals)
    }
}

/// There is none for ten trillion or more, as for any amount from outside.
pub fn scaled(units: u128, decimals: u32) -> Option<Amount> {
    let units = units.checked_mul(10u128.pow(DECIMALS.checked_sub(decimals)?))?;
    (units < 10u128.pow(13 + DECIMALS)).then(|| Amount::from_units(units.cast_signed()))
}

/// Circle has two codes for each of two chains.
pub fn code(text: &str) -> Id {
    match text.trim().to_uppercase_smolstr().as_str() {
        "WLD" => "WORLDCHAIN".into(),
        "ZKSYNC" => "ZKS".into(),
        code => code.into(),
    }
}

fn hex(text: &str, digits: usize) -> Option<Id> {
    let bare = text.strip_prefix("0x").or(text.strip_prefix("0X"))?;
    let is_hex = bare.len() == digits && bare.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_hex.then(|| format_smolstr!("0x{}", bare.to_ascii_lowercase()))
}

fn base58(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<Id> {
    let is_digit = |byte: u8| byte.is_ascii_alphanumeric() && !b"0OIl".contains(&byte);
    (lengths.contains(&text.len()) && text.bytes().all(is_digit)).then(|| text.into())
}

/// An EVM address in small letters, or a Solana address as it is.
pub fn address(text: &str) -> Option<Id> {
    hex(text, 40).or_else(|| base58(text, 32..=44))
}

/// The same for a transaction's hash, which Solana calls its signature.
pub fn hash(text: &str) -> Option<Id> {
    hex(text, 64).or_else(|| base58(text, 80..=88))
}

pub fn is_evm(address_or_hash: &str) -> bool {
    address_or_hash.starts_with("0x")
}

/// The hash in a transfer's id. No line of a statement has such an id.
pub fn hash_in(transfer: &str) -> Option<&str> {
    transfer.split_once(':').map(|(hash, _)| hash)
}

pub(super) fn read_code<'de, D: Deserializer<'de>>(from: D) -> Result<Id, D::Error> {
    let code = code(&String::deserialize(from)?);
    let is_code = (2..=20).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if is_code { Ok(code) } else { Err(D::Error::custom("a chain is named by Circle's code for it, such as ETH")) }
}

fn checked_address<E: Error>(text: &str) -> Result<Id, E> {
    address(text.trim())
        .ok_or_else(|| E::custom(format!("`{text}` is not an address: write 0x and 40 digits, or a Solana address")))
}

pub(super) fn read_address<'de, D: Deserializer<'de>>(from: D) -> Result<Id, D::Error> {
    checked_address(&String::deserialize(from)?)
}

fn read_address_if_given<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Id>, D::Error> {
    read_address(from).map(Some)
}

fn read_addresses<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Id>, D::Error> {
    Vec::<String>::deserialize(from)?.iter().map(|text| checked_address(text)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_chain_has_a_test_network_and_arc_is_read_from_its_system_address() {
        let codes = |is_sandbox| Vec::from_iter(Chain::built_in(is_sandbox).iter().map(|chain| chain.code.as_str()));
        assert_eq!(codes(false), ["ETH", "BASE", "ARB", "OP", "POLY", "AVAX", "ARC", "SOL"]);
        assert_eq!(codes(true), codes(false));
        let usdc = &Chain::built_in(false)[6].tokens()[0];
        assert!(usdc.logger.ends_with("fffe") && usdc.contract.starts_with("0x36"));
        assert_eq!(usdc.logged_amount(1_500_000_000_000_000_000), usdc.amount_of(1_500_000));
    }

    #[test]
    fn only_an_evm_address_loses_its_capitals() {
        assert_eq!(address(&format!("0x{}", "aB".repeat(20))).unwrap(), format!("0x{}", "ab".repeat(20)));
        assert_eq!(address(&"aB".repeat(20)).unwrap(), "aB".repeat(20));
        assert_eq!(address("0xabc"), None);
        assert_eq!(scaled(u128::MAX, 6), None);
    }
}
