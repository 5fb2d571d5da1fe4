//! The replies of an EVM node.

use serde::de::Error;
use serde::{Deserialize, Deserializer};
use smol_str::format_smolstr;

use super::Transfer;
use crate::model::chain::{self, Token};
use crate::model::{Amount, Id, SECOND, Time};

/// The hash of `Transfer(address,address,uint256)`.
pub const TRANSFER_TOPIC: &str = "0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef";
/// The start of the hash of `balanceOf(address)`.
const BALANCE_OF: &str = "0x70a08231";

/// A number, which a node writes in hexadecimal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Quantity(pub i64);

impl<'de> Deserialize<'de> for Quantity {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let number = word(&String::deserialize(from)?).and_then(|number| number.try_into().ok());
        number.map(Self).ok_or_else(|| D::Error::custom("a number is not in hexadecimal"))
    }
}

impl Quantity {
    pub fn time(self) -> Option<Time> {
        self.0.checked_mul(SECOND).map(Time::from_nanos).filter(|time| *time <= Time::MAX)
    }
}

/// There is none for `0x`, which is what a call gives where there is no contract.
pub fn word(text: &str) -> Option<u128> {
    u128::from_str_radix(text.strip_prefix("0x")?, 16).ok()
}

pub fn quantity(number: i64) -> String {
    format!("{number:#x}")
}

/// An address as a topic or an argument holds it.
pub fn padded(address: &str) -> String {
    format!("0x{:0>64}", address.trim_start_matches("0x"))
}

pub fn balance_call(address: &str) -> String {
    format!("{BALANCE_OF}{}", &padded(address)[2..])
}

#[derive(Debug, Deserialize)]
pub struct Block {
    pub number: Quantity,
    pub hash: Option<String>,
    pub timestamp: Quantity,
    #[serde(default)]
    pub transactions: Vec<String>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Receipt {
    pub transaction_hash: String,
    /// Some nodes give a receipt before its transaction is in a block.
    pub block_number: Option<Quantity>,
    pub block_hash: Option<String>,
    pub status: Quantity,
    pub logs: Vec<Log>,
    from: Option<String>,
    gas_used: Option<Quantity>,
    effective_gas_price: Option<Quantity>,
}

impl Receipt {
    /// What this address paid for it, in the native coin.
    pub fn fee_of(&self, address: &str) -> Option<Amount> {
        self.from.as_ref().filter(|from| from.eq_ignore_ascii_case(address))?;
        let units = i128::from(self.gas_used?.0) * i128::from(self.effective_gas_price?.0);
        chain::scaled(units.cast_unsigned(), 18).filter(|fee| fee.is_positive())
    }
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Log {
    address: String,
    topics: Vec<String>,
    data: String,
    pub transaction_hash: String,
    pub block_number: Quantity,
    log_index: Quantity,
    /// Only newer nodes give it.
    pub block_timestamp: Option<Quantity>,
    /// Its block is no longer part of the chain.
    #[serde(default)]
    removed: bool,
}

impl Log {
    /// There is none unless it moves some of one of these tokens. It is dated `by` until its block's time is known.
    pub fn transfer(&self, tokens: &[Token], by: Time) -> Option<Transfer> {
        let token = tokens.iter().find(|token| token.logger.eq_ignore_ascii_case(&self.address))?;
        let [topic, sender, recipient] = self.topics.as_slice() else { return None };
        if self.removed || !topic.eq_ignore_ascii_case(TRANSFER_TOPIC) {
            return None;
        }
        let amount = token.logged_amount(word(&self.data)?).filter(|amount| amount.is_positive())?;
        let at = self.block_timestamp.and_then(Quantity::time).filter(|at| *at > Time::MIN);
        Some(Transfer {
            index: Some(self.log_index.0),
            block: Some(self.block_number.0),
            is_dated: at.is_some(),
            sender: Some(address_in(sender)?),
            recipient: Some(address_in(recipient)?),
            ..Transfer::new(&chain::hash(&self.transaction_hash)?, token, amount, at.unwrap_or(by))
        })
    }
}

fn address_in(topic: &str) -> Option<Id> {
    chain::address(&format_smolstr!("0x{}", topic.get(26..)?))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::chain::Chain;

    #[test]
    fn on_arc_only_the_system_address_counts_and_zero_and_removed_logs_never_do() {
        let tokens = Chain::built_in(false).iter().find(|chain| chain.code == "ARC").unwrap().tokens();
        let read = |address: &str, units: u128, removed: bool| {
            let log = json!({
                "address": address, "topics": [TRANSFER_TOPIC, padded("0x1"), padded("0x2")], "data": format!("{units:#066x}"),
                "transactionHash": padded("0xa"), "blockNumber": "0x5", "logIndex": "0x0", "removed": removed,
            });
            let transfer = serde_json::from_value::<Log>(log).unwrap().transfer(&tokens, Time::MIN);
            transfer.map(|it| it.money.to_string())
        };
        let system = "0xffffFFFfFFffffffffffffffFfFFFfffFFFfFFfE";
        assert_eq!(read(system, 2_500_000_000_000_000_001, false).unwrap(), "2.500000000000000001 USD");
        assert_eq!(read(&tokens[0].contract, 2_500_000, false), None);
        assert_eq!(read(system, 0, false), None);
        assert_eq!(read(system, 1, true), None);
    }
}
