//! A Solana node. It has no logs to filter, so an owner's movements are found through its token accounts.

use serde_json::json;

use super::rpc::{NodeError, Rpc, unless_refused};
use super::{Asked, Block};
use crate::model::chain::{Chain, Token};
use crate::model::{HOUR, Id, Time};
use crate::reconcile::checks::chain::MARGIN;
use crate::sources::chain::solana::{self, Accounts, Signature, TokenAccount, Transaction};
use crate::sources::chain::{Outcome, Transfer};

type Result<T> = std::result::Result<T, NodeError>;

const PAGE: usize = 1_000;
/// A recipient that is busier than this, such as an exchange, is not searched.
const MAX_SEARCHED_PAGES: usize = 20;
const MAX_SEARCHED_TRANSACTIONS: usize = 200;

pub struct Solana {
    pub rpc: Rpc,
    pub tokens: Vec<Token>,
    /// The last slot that is final.
    pub last: Block,
    /// The time of the oldest block that the node has, once it has been asked.
    oldest: Option<Time>,
}

/// A transaction that succeeded, with its time.
pub type Signed = (Time, Id);

async fn time_of(rpc: &mut Rpc, slot: i64) -> Result<Option<Time>> {
    let seconds: Option<i64> = unless_refused(rpc.call("getBlockTime", json!([slot])).await)?;
    Ok(seconds.and_then(solana::time))
}

impl Solana {
    pub async fn connect(mut rpc: Rpc, chain: &Chain) -> Result<Self> {
        let genesis: String = rpc.call("getGenesisHash", json!([])).await?;
        if chain.genesis.as_ref() != Some(&genesis) {
            return Err(NodeError::Unusable(
                "the node is of another network; check its address, and --sandbox".to_owned(),
            ));
        }
        let number = rpc.call("getSlot", json!([{"commitment": "finalized"}])).await?;
        let at = time_of(&mut rpc, number).await?;
        let at = at.ok_or_else(|| NodeError::Unusable("the node does not give its final slot's time".to_owned()))?;
        Ok(Self { rpc, tokens: chain.tokens(), last: Block { number, at }, oldest: None })
    }

    pub async fn has_blocks_of(&mut self, time: Time) -> Result<bool> {
        if self.oldest.is_none() {
            let slot: i64 = self.rpc.call("getFirstAvailableBlock", json!([])).await?;
            let oldest = if slot <= 1 { Some(Time::MIN) } else { time_of(&mut self.rpc, slot).await? };
            self.oldest = Some(oldest.unwrap_or(Time::MAX));
        }
        Ok(self.oldest <= Some(time))
    }

    pub async fn require_blocks_of(&mut self, time: Time) -> Result<()> {
        let lacking = || NodeError::Pruned(format!("the blocks of {}", time.date()));
        self.has_blocks_of(time).await?.then_some(()).ok_or_else(lacking)
    }

    async fn find(&mut self, signature: &str) -> Result<Option<Transaction>> {
        let options = json!({"commitment": "finalized", "encoding": "json", "maxSupportedTransactionVersion": 1});
        self.rpc.witness("getTransaction", json!([signature, options])).await
    }

    /// One that the node has just listed, with what it moved.
    pub async fn listed(&mut self, signature: &str) -> Result<(Transaction, Vec<Transfer>)> {
        let found = self.find(signature).await?.and_then(|it| it.transfers(&self.tokens).map(|moved| (it, moved)));
        found.ok_or_else(|| NodeError::Refused("getTransaction, for a transaction that it lists".to_owned()))
    }

    pub async fn transaction(&mut self, signature: &str, asked: &Asked) -> Result<(Outcome, Vec<Transfer>)> {
        let outcome = match self.find(signature).await {
            Ok(Some(found)) if found.signature().is_none_or(|own| own != signature) => Outcome::Unknown,
            Ok(Some(found)) if found.has_failed() => Outcome::Failed,
            Ok(Some(found)) => match found.transfers(&self.tokens) {
                Some(transfers) => return Ok((Outcome::Succeeded, transfers)),
                None => Outcome::Unknown,
            },
            Ok(None) => self.why_missing(signature, asked).await?,
            Err(NodeError::Refused(_)) => Outcome::Unknown,
            Err(error) => return Err(error),
        };
        Ok((outcome, Vec::new()))
    }

    async fn why_missing(&mut self, signature: &str, asked: &Asked) -> Result<Outcome> {
        Ok(match asked.completed_at {
            Some(completed) if self.last.at < completed.plus(-MARGIN) => Outcome::Unknown,
            Some(completed) if self.last.at >= completed.plus(MARGIN) => {
                let has_blocks = self.has_blocks_of(asked.created_at.plus(-HOUR)).await?;
                // A provider is many nodes, so it is asked twice.
                if has_blocks && matches!(self.find(signature).await, Ok(None)) {
                    Outcome::Absent
                } else {
                    Outcome::Unknown
                }
            }
            _ => Outcome::Pending,
        })
    }

    pub async fn accounts(&mut self, owner: &str, token: &Token) -> Result<Vec<TokenAccount>> {
        let params = json!([owner, {"mint": token.contract}, {"commitment": "finalized", "encoding": "jsonParsed"}]);
        Ok(self.rpc.witness::<Accounts>("getTokenAccountsByOwner", params).await?.value)
    }

    /// An account's transactions from a time on, oldest first. There are none if that takes more than so many pages.
    pub async fn signatures(&mut self, account: &str, since: Time, pages: usize) -> Result<Option<Vec<Signed>>> {
        let mut all = Vec::new();
        let mut before = None;
        for _ in 0..pages {
            let params = json!([account, {"commitment": "finalized", "limit": PAGE, "before": before}]);
            let page: Vec<Signature> = self.rpc.call("getSignaturesForAddress", params).await?;
            let mut is_last = page.len() < PAGE;
            for Signature { signature, block_time, err } in page {
                let undated = || NodeError::Refused("the time of a transaction that it lists".to_owned());
                let at = block_time.and_then(solana::time).ok_or_else(undated)?;
                is_last |= at < since;
                all.extend((at >= since && err.is_none()).then(|| (at, signature.clone())));
                before = Some(signature);
            }
            if is_last {
                all.reverse();
                return Ok(Some(all));
            }
        }
        Ok(None)
    }

    /// What reached an owner between two times. There is nothing to say of one that is too busy, or has closed its account.
    pub async fn search(
        &mut self,
        owner: &Id,
        token: &Token,
        since: Time,
        until: Time,
    ) -> Result<Option<Vec<Transfer>>> {
        self.require_blocks_of(since).await?;
        let accounts = self.accounts(owner, token).await?;
        let mut signatures = Vec::new();
        for account in &accounts {
            let Some(own) = self.signatures(&account.pubkey, since, MAX_SEARCHED_PAGES).await? else { return Ok(None) };
            signatures.extend(own.into_iter().filter(|(at, _)| *at <= until));
        }
        if accounts.is_empty() || signatures.len() > MAX_SEARCHED_TRANSACTIONS {
            return Ok(None);
        }
        let mut found = Vec::new();
        for (_, signature) in signatures {
            let (_, transfers) = self.listed(&signature).await?;
            found.extend(transfers.into_iter().filter(|it| it.recipient.as_ref() == Some(owner)));
        }
        Ok(Some(found))
    }
}
