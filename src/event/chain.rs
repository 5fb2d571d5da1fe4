//! The body that holds what was read from one chain, with the node's own replies. A rebuild never calls a node.

use anyhow::{Result, ensure};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;
use smol_str::format_smolstr;

use super::{StoredEvent, digest_of};
use crate::model::Id;
use crate::model::chain::Chain;
use crate::sources::chain::{Balance, Search, Transaction, Transfer};

const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub struct ChainReading {
    version: u32,
    pub chain: Id,
    pub explorer: Option<String>,
    /// Each with its id.
    pub transfers: Vec<(Id, Transfer)>,
    pub transactions: Vec<Transaction>,
    pub searches: Vec<Search>,
    pub balances: Vec<Balance>,
    pub replies: Vec<NodeReply>,
}

/// One call and its result, as the node wrote it.
#[derive(Debug, Serialize, Deserialize)]
pub struct NodeReply {
    pub method: String,
    pub params: Value,
    pub result: Box<RawValue>,
}

impl ChainReading {
    /// Equal transfers of one transaction must all be among these, since each is known by how many came before it.
    pub fn new(chain: &Chain, transfers: Vec<Transfer>) -> Self {
        let mut seen = HashMap::<String, u32>::default();
        let mut identified = |it: Transfer| {
            let end = |end: &Option<Id>| end.clone().unwrap_or_default();
            let said = format!("{} {} {} {} {}", chain.code, it.token, end(&it.sender), end(&it.recipient), it.money);
            let earlier = seen.entry(format!("{} {said}", it.hash)).and_modify(|count| *count += 1).or_default();
            let digest = digest_of(&[said.as_bytes(), &earlier.to_be_bytes()]);
            (format_smolstr!("{}:{}", it.hash, hex::encode(&digest[..4])), it)
        };
        Self {
            version: VERSION,
            chain: chain.code.clone(),
            explorer: chain.explorer.clone(),
            transfers: transfers.into_iter().map(&mut identified).collect(),
            transactions: Vec::new(),
            searches: Vec::new(),
            balances: Vec::new(),
            replies: Vec::new(),
        }
    }

    pub fn of(event: &StoredEvent) -> Result<Self> {
        let body: Self = event.written()?;
        ensure!(body.version == VERSION, "only a newer tieout reads the chain at position {}", event.position);
        Ok(body)
    }

    pub fn is_empty(&self) -> bool {
        self.transfers.is_empty()
            && self.transactions.is_empty()
            && self.searches.is_empty()
            && self.balances.is_empty()
    }
}
