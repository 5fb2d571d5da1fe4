//! An EVM node: its final blocks, their logs and receipts, and balances.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::rpc::{NodeError, Rpc, unless_refused};
use super::{Asked, Block};
use crate::model::chain::{Chain, Token};
use crate::model::{Amount, HOUR, Id, Time};
use crate::reconcile::checks::chain::MARGIN;
use crate::sources::chain::evm::{self, Log, Quantity, Receipt, TRANSFER_TOPIC, padded, quantity};
use crate::sources::chain::{Outcome, Transfer};

type Result<T> = std::result::Result<T, NodeError>;

/// The most that providers allow in one call for logs.
const MAX_BLOCKS: i64 = 10_000;
const MAX_ADDRESSES: usize = 1_000;
/// After so many calls in a row have been answered, a range that was once refused is tried again.
const CALLS_BEFORE_WIDENING: u32 = 16;

#[derive(Clone, Copy)]
pub enum End {
    Sender,
    Recipient,
}

pub struct Evm {
    pub rpc: Rpc,
    pub tokens: Vec<Token>,
    /// The last block that is final.
    pub last: Block,
    times: BTreeMap<i64, Time>,
    /// How many blocks and addresses the node takes in one call.
    pub blocks: i64,
    addresses: usize,
    answered: u32,
    /// It has been found to lack the transactions of this time.
    lacks: Option<Time>,
    /// It has been found to have the logs of this block, and so of all later ones.
    has_logs_from: Option<i64>,
}

async fn header(rpc: &mut Rpc, which: &str) -> Result<Option<(Block, evm::Block)>> {
    let header: Option<evm::Block> = unless_refused(rpc.call("eth_getBlockByNumber", json!([which, false])).await)?;
    Ok(header.and_then(|header| Some((Block { number: header.number.0, at: header.timestamp.time()? }, header))))
}

impl Evm {
    pub async fn connect(mut rpc: Rpc, chain: &Chain) -> Result<Self> {
        let Quantity(id) = rpc.call("eth_chainId", json!([])).await?;
        let wanted = chain.id.unwrap_or_default();
        if id.cast_unsigned() != wanted {
            return Err(NodeError::Unusable(format!(
                "the node is of the chain with the id {id}, and {} has {wanted}; check its address, and --sandbox",
                chain.code
            )));
        }
        let unknown = || NodeError::Unusable("the node does not know the tag `finalized`".to_owned());
        let (last, _) = header(&mut rpc, "finalized").await?.ok_or_else(unknown)?;
        Ok(Self {
            rpc,
            tokens: chain.tokens(),
            last,
            times: BTreeMap::from([(last.number, last.at)]),
            blocks: MAX_BLOCKS,
            addresses: MAX_ADDRESSES,
            answered: 0,
            lacks: None,
            has_logs_from: None,
        })
    }

    /// There is none for a block that the node does not have.
    pub async fn time_of(&mut self, number: i64) -> Result<Option<Time>> {
        if let Some(time) = self.times.get(&number) {
            return Ok(Some(*time));
        }
        let time = header(&mut self.rpc, &quantity(number)).await?.map(|(block, _)| block.at);
        self.times.extend(time.map(|time| (number, time)));
        Ok(time)
    }

    pub async fn block(&mut self, number: i64) -> Result<Block> {
        let at = self.time_of(number).await?.ok_or_else(|| NodeError::Pruned(format!("block {number}")))?;
        Ok(Block { number, at })
    }

    /// A final block that is before a time, or -1, and one that is not, or the block after the last. They are next to each other
    /// unless they are within `slack` of each other.
    pub async fn around(&mut self, time: Time, slack: i64) -> Result<(i64, i64)> {
        let known = || self.times.range(..=self.last.number).map(|(number, at)| (*number, *at));
        let mut low = known().rfind(|(_, at)| *at < time).map_or((-1, None), |(number, at)| (number, Some(at)));
        let Some(mut high) = known().find(|(_, at)| *at >= time) else {
            return Ok((self.last.number, self.last.number + 1));
        };
        // Guesses from the pace of blocks take turns with halving, which bounds the worst case.
        for is_guess in [true, false].into_iter().cycle() {
            if high.0 - low.0 <= 1 || low.1.is_some_and(|at| high.1.since(at) <= slack) {
                break;
            }
            let step = match low.1.filter(|_| is_guess) {
                Some(at) => {
                    (i128::from(high.0 - low.0) * i128::from(time.since(at)) / i128::from(high.1.since(at))) as i64
                }
                None => (high.0 - low.0) / 2,
            };
            let number = (low.0 + step).clamp(low.0 + 1, high.0 - 1);
            match self.time_of(number).await? {
                Some(at) if at >= time => high = (number, at),
                at => low = (number, at),
            }
        }
        if low.0 >= 0 && low.1.is_none() {
            return Err(NodeError::Pruned(format!("the blocks of {}", time.date())));
        }
        Ok((low.0, high.0))
    }

    /// The transfers from or to any of these addresses, in calls as large as the node will take.
    pub async fn transfers(&mut self, end: End, addresses: &[Id], first: i64, last: Block) -> Result<Vec<Transfer>> {
        let mut found = Vec::new();
        let mut rest = addresses;
        while !rest.is_empty() {
            let mut some = &rest[..rest.len().min(self.addresses)];
            let mut from = first;
            while from <= last.number {
                let to = last.number.min(from + self.blocks - 1);
                match self.logs(end, some, from, to).await {
                    Ok(logs) => {
                        let asked = logs.iter().filter(|log| (from..=to).contains(&log.block_number.0));
                        found.extend(asked.filter_map(|log| log.transfer(&self.tokens, last.at)));
                        from = to + 1;
                    }
                    Err(NodeError::Refused(cause)) => {
                        self.narrow(end, some, (from, to), cause).await?;
                        some = &some[..some.len().min(self.addresses)];
                    }
                    Err(error) => return Err(error),
                }
            }
            rest = &rest[some.len()..];
        }
        if !addresses.is_empty() && found.iter().all(|it: &Transfer| it.block != Some(first)) {
            self.require_logs_of(first).await?;
        }
        Ok(found)
    }

    /// A node that has dropped its old receipts may answer that there were no logs. It then has none of a block that has
    /// transactions, though it has the receipts of its latest block.
    async fn require_logs_of(&mut self, number: i64) -> Result<()> {
        if self.has_logs_from.is_some_and(|known| known <= number) {
            return Ok(());
        }
        if !self.has_receipts_of(number).await? && self.has_receipts_of(self.last.number).await? {
            let all = json!([{"fromBlock": quantity(number), "toBlock": quantity(number)}]);
            let logs: Option<Vec<Value>> = unless_refused(self.rpc.call("eth_getLogs", all).await)?;
            if logs.is_none_or(|logs| logs.is_empty()) {
                return Err(NodeError::Pruned(format!("the logs of block {number}")));
            }
        }
        self.has_logs_from = Some(number);
        Ok(())
    }

    /// A block with no transactions lacks none.
    async fn has_receipts_of(&mut self, number: i64) -> Result<bool> {
        let Some((_, block)) = header(&mut self.rpc, &quantity(number)).await? else { return Ok(false) };
        let Some(first) = block.transactions.first() else { return Ok(true) };
        let receipt: Option<Value> = unless_refused(self.rpc.call("eth_getTransactionReceipt", json!([first])).await)?;
        Ok(receipt.is_some())
    }

    async fn logs(&mut self, end: End, addresses: &[Id], from: i64, to: i64) -> Result<Vec<Log>> {
        let filter = self.filter(end, addresses, from, to);
        let logs: Vec<Log> = self.rpc.witness("eth_getLogs", filter).await?;
        // Some providers cut a long answer short in silence, at a round number.
        if from < to && !logs.is_empty() && logs.len().is_multiple_of(1_000) {
            self.rpc.replies.pop();
            return Err(NodeError::Refused("part of eth_getLogs".to_owned()));
        }
        if logs.is_empty() && addresses.len() > 1 {
            self.rpc.replies.pop();
        }
        self.answered += 1;
        if self.answered.is_multiple_of(CALLS_BEFORE_WIDENING) {
            self.blocks = MAX_BLOCKS.min(self.blocks * 2);
        }
        Ok(logs)
    }

    fn filter(&self, end: End, addresses: &[Id], from: i64, to: i64) -> Value {
        let addresses = Vec::from_iter(addresses.iter().map(|address| padded(address)));
        let topics = match end {
            End::Sender => json!([TRANSFER_TOPIC, addresses]),
            End::Recipient => json!([TRANSFER_TOPIC, null, addresses]),
        };
        let loggers = Vec::from_iter(self.tokens.iter().map(|token| &token.logger));
        json!([{"fromBlock": quantity(from), "toBlock": quantity(to), "address": loggers, "topics": topics}])
    }

    /// Each provider words its limits differently, so a call for one block shows whether blocks or addresses were too many.
    async fn narrow(&mut self, end: End, addresses: &[Id], (from, to): (i64, i64), cause: String) -> Result<()> {
        self.answered = 0;
        let filter = self.filter(end, addresses, from, from);
        if from < to && unless_refused(self.rpc.call::<Option<Vec<Log>>>("eth_getLogs", filter).await)?.is_some() {
            self.blocks = (to - from + 1) / 2;
            return Ok(());
        }
        let filter = self.filter(end, &addresses[..1], from, from);
        if addresses.len() > 1
            && unless_refused(self.rpc.call::<Option<Vec<Log>>>("eth_getLogs", filter).await)?.is_some()
        {
            self.addresses = addresses.len() / 2;
            return Ok(());
        }
        Err(NodeError::Refused(format!("{cause}, even for block {from} alone; it may no longer have it")))
    }

    /// Gives each transfer its own block's time.
    pub async fn date<'t>(&mut self, transfers: impl Iterator<Item = &'t mut Transfer>) -> Result<()> {
        for transfer in transfers.filter(|transfer| !transfer.is_dated) {
            transfer.at = self.block(transfer.block.unwrap_or_default()).await?.at;
            transfer.is_dated = true;
        }
        Ok(())
    }

    /// There is none if the node no longer has that block's state, or the token did not exist yet.
    pub async fn balance(&mut self, token: &Token, address: &str, block: i64) -> Result<Option<Amount>> {
        let call = json!([{"to": token.contract, "data": evm::balance_call(address)}, quantity(block)]);
        let word: Option<String> = unless_refused(self.rpc.witness("eth_call", call).await)?;
        Ok(word.and_then(|word| token.amount_of(evm::word(&word)?)))
    }

    pub async fn receipt(&mut self, hash: &str) -> Result<Option<Receipt>> {
        self.rpc.witness("eth_getTransactionReceipt", json!([hash])).await
    }

    pub async fn transaction(&mut self, hash: &str, asked: &Asked) -> Result<(Outcome, Vec<Transfer>)> {
        let receipt = match self.receipt(hash).await {
            Ok(Some(receipt)) if receipt.transaction_hash.eq_ignore_ascii_case(hash) => receipt,
            Ok(None) => return Ok((self.why_missing(hash, asked).await?, Vec::new())),
            Ok(Some(_)) | Err(NodeError::Refused(_)) => return Ok((Outcome::Unknown, Vec::new())),
            Err(error) => return Err(error),
        };
        let Some(number) = receipt.block_number.map(|it| it.0).filter(|number| *number <= self.last.number) else {
            return Ok((Outcome::Pending, Vec::new()));
        };
        let Some((block, header)) = header(&mut self.rpc, &quantity(number)).await? else {
            return Ok((Outcome::Unknown, Vec::new()));
        };
        let is_of_another_block = receipt.block_hash.zip(header.hash).is_some_and(|(one, other)| one != other);
        let mut transfers = Vec::from_iter(receipt.logs.iter().filter_map(|log| log.transfer(&self.tokens, block.at)));
        transfers.iter_mut().for_each(|transfer| transfer.is_dated = true);
        Ok(match receipt.status {
            // A provider may go on giving the receipt from before a reorganisation.
            _ if is_of_another_block && !self.has_logged(transfers.first(), block).await? => {
                (Outcome::Unknown, Vec::new())
            }
            Quantity(1) => (Outcome::Succeeded, transfers),
            _ => (Outcome::Failed, Vec::new()),
        })
    }

    async fn has_logged(&mut self, transfer: Option<&Transfer>, block: Block) -> Result<bool> {
        let Some(transfer) = transfer else { return Ok(false) };
        let logged = self.transfers(End::Recipient, transfer.recipient.as_slice(), block.number, block).await?;
        Ok(logged.iter().any(|it| it.hash == transfer.hash))
    }

    /// No receipt proves absence only from a node that is final past the item, and has the transactions of its time.
    async fn why_missing(&mut self, hash: &str, asked: &Asked) -> Result<Outcome> {
        let Some(completed) = asked.completed_at else { return Ok(Outcome::Pending) };
        if self.last.at < completed.plus(MARGIN) {
            let latest = header(&mut self.rpc, "latest").await?;
            let is_behind = latest.is_none_or(|(latest, _)| latest.at < completed.plus(-MARGIN));
            return Ok(if is_behind { Outcome::Unknown } else { Outcome::Pending });
        }
        let then = asked.created_at.plus(-HOUR);
        if self.lacks.is_some_and(|lacked| then <= lacked) || !self.has_transactions_of(then).await? {
            self.lacks = self.lacks.max(Some(then));
            return Ok(Outcome::Unknown);
        }
        // A provider is many nodes, and the one that was asked first may have been behind.
        let again = self.rpc.call::<Option<Receipt>>("eth_getTransactionReceipt", json!([hash])).await;
        Ok(if matches!(again, Ok(None)) { Outcome::Absent } else { Outcome::Unknown })
    }

    /// A node may keep a block and yet drop its logs, or its index of transactions.
    async fn has_transactions_of(&mut self, time: Time) -> Result<bool> {
        let number = match self.around(time, HOUR).await {
            Ok((_, number)) => number.min(self.last.number),
            Err(NodeError::Pruned(_)) => return Ok(false),
            Err(error) => return Err(error),
        };
        let filter = self.filter(End::Recipient, &[self.tokens[0].contract.clone()], number, number);
        let has_logs = unless_refused(self.rpc.call::<Option<Vec<Log>>>("eth_getLogs", filter).await)?.is_some();
        Ok(has_logs && self.has_receipts_of(number).await?)
    }

    /// What reached an address between two times, of which the second is final.
    pub async fn search(&mut self, address: &Id, since: Time, until: Time) -> Result<Vec<Transfer>> {
        let (before, _) = self.around(since, HOUR).await?;
        let (_, after) = self.around(until, HOUR).await?;
        let last = self.block(after.min(self.last.number)).await?;
        self.transfers(End::Recipient, std::slice::from_ref(address), before + 1, last).await
    }
}
