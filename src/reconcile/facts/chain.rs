//! What nodes and explorers have said, and what the check of the chain makes of it for the checks after it.

use serde::{Deserialize, Serialize};

use crate::db::{row, stored_as_text};
use crate::model::{Amount, Currency, Id, Key, Money, Time};
use crate::sources::chain::Outcome;

stored_as_text!(Outcome);

row! {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct ChainTransfer in "chain_transfers" {
        at: Time,
        id: String,
        position: i64,
        is_current: bool,
        from_node: bool,
        chain: String,
        hash: String,
        log_index: Option<i64>,
        block: Option<i64>,
        is_dated: bool,
        token: String,
        is_bridged: bool,
        is_fee: bool,
        currency: Currency,
        amount: Amount,
        sender: Option<String>,
        recipient: Option<String>,
        explorer: Option<String>,
    }
}

impl ChainTransfer {
    pub fn money(&self) -> Money {
        Money::new(self.amount, self.currency)
    }
}

row! {
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct ChainTransaction in "chain_transactions" {
        position: i64,
        chain: String,
        hash: String,
        outcome: Outcome,
    }
}

row! {
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct ChainSearch in "chain_searches" {
        position: i64,
        chain: String,
        address: String,
        currency: Currency,
        amount: Option<Amount>,
        since: Time,
        until: Time,
    }
}

row! {
    pub struct ChainBalance in "chain_balances" {
        position: i64,
        chain: String,
        address: String,
        currency: Currency,
        amount: Amount,
        before: Time,
        block: Option<i64>,
    }
}

/// Something that changes one of the company's own wallets. A wallet is given by its name.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum WalletEntry {
    /// One of Circle's items went to it or came from it. There is no wallet if that was before it came on the books.
    Item {
        key: Key,
        wallet: Option<Id>,
        money: Money,
    },
    Transfer(OwnTransfer),
    Opening {
        wallet: Id,
        money: Money,
        at: Time,
    },
}

/// A transfer that is none of Circle's items. At least one of its ends is the company's own.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct OwnTransfer {
    pub id: Id,
    pub hash: Id,
    pub at: Time,
    pub money: Money,
    pub from: Option<Id>,
    pub to: Option<Id>,
    pub sender: Option<Id>,
    pub recipient: Option<Id>,
    pub is_fee: bool,
    pub position: i64,
}
