//! What a node or a block explorer says. These types are stored for ever as JSON, so a field may be added but never renamed.

pub mod evm;
pub mod explorer;
pub mod solana;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString};

use crate::model::chain::Token;
use crate::model::{Amount, Currency, Id, Money, Time};

/// One movement of a token that tieout knows. It is final, its transaction succeeded, and it is not of zero.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transfer {
    pub hash: Id,
    /// Its place among its block's logs, or its transaction's movements. An explorer's file does not give it.
    pub index: Option<i64>,
    pub block: Option<i64>,
    /// Its block's time if `is_dated`, and else a later block's.
    pub at: Time,
    pub is_dated: bool,
    pub token: Id,
    pub is_bridged: bool,
    #[serde(flatten)]
    pub money: Money,
    /// On Solana, one of these is missing if the transaction has several senders.
    pub sender: Option<Id>,
    pub recipient: Option<Id>,
    /// It is the transaction's fee, on a chain whose fees are in USDC.
    pub is_fee: bool,
}

impl Transfer {
    pub fn new(hash: &Id, token: &Token, amount: Amount, at: Time) -> Self {
        Self {
            hash: hash.clone(),
            index: None,
            block: None,
            at,
            is_dated: true,
            token: token.contract.clone(),
            is_bridged: token.is_bridged,
            money: Money::new(amount, token.currency),
            sender: None,
            recipient: None,
            is_fee: false,
        }
    }

    pub fn touches(&self, address: &Id) -> bool {
        self.sender.as_ref() == Some(address) || self.recipient.as_ref() == Some(address)
    }

    /// What it adds to an address's balance of one of Circle's own tokens.
    pub fn change_to(&self, address: &Id, currency: Currency) -> Amount {
        let amount = if self.is_bridged { Amount::ZERO } else { self.money.part_in(currency) };
        let at = |end: &Option<Id>| if end.as_ref() == Some(address) { amount } else { Amount::ZERO };
        at(&self.recipient) - at(&self.sender)
    }
}

/// What a node says of a transaction. A later variant outweighs an earlier one, but for the first two.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Display, EnumString)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Outcome {
    /// The node is behind, or no longer has that time.
    Unknown,
    Pending,
    /// The node has the transactions of that time, and this is not among them.
    Absent,
    Failed,
    /// All its transfers were read with it.
    Succeeded,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transaction {
    pub hash: Id,
    pub outcome: Outcome,
}

/// Every transfer to an address between two times was read: those of one amount, or of any.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Search {
    pub address: Id,
    pub currency: Currency,
    pub amount: Option<Amount>,
    pub since: Time,
    pub until: Time,
}

/// What an address held after every block that is earlier than `before`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Balance {
    pub address: Id,
    #[serde(flatten)]
    pub money: Money,
    pub before: Time,
    pub block: Option<i64>,
}
