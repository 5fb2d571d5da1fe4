//! An EVM chain in memory, which answers as the Ethereum JSON-RPC specification says that a node does.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::model::{SECOND, Time};

const TRANSFER: &str = "0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef";

#[derive(Clone, Debug)]
pub struct Log {
    pub hash: String,
    pub token: String,
    pub from: String,
    pub to: String,
    pub units: u128,
}

#[derive(Clone, Debug)]
pub struct EvmNode {
    pub id: u64,
    pub genesis: Time,
    /// The nanoseconds between two blocks.
    pub pace: i64,
    pub final_block: i64,
    pub latest_block: i64,
    /// By block.
    pub logs: BTreeMap<i64, Vec<Log>>,
    /// Each transaction's block, and whether it succeeded.
    pub transactions: BTreeMap<String, (i64, bool)>,
}

fn number(value: &Value) -> Option<i64> {
    i64::from_str_radix(value.as_str()?.strip_prefix("0x")?, 16).ok()
}

fn word(address: &str) -> String {
    format!("0x{:0>64}", address.trim_start_matches("0x").to_lowercase())
}

/// A filter's member is null for anything, one value, or a list of them.
fn allowed(filter: &Value) -> Option<std::collections::BTreeSet<String>> {
    let values = filter.as_array().map_or(std::slice::from_ref(filter), Vec::as_slice);
    (!filter.is_null()).then(|| values.iter().filter_map(Value::as_str).map(str::to_lowercase).collect())
}

impl EvmNode {
    /// It has a block every 12 seconds, and is final until `end`.
    pub fn new(id: u64, genesis: Time, end: Time) -> Self {
        let mut node = Self {
            id,
            genesis,
            pace: 12 * SECOND,
            final_block: 0,
            latest_block: 0,
            logs: BTreeMap::new(),
            transactions: BTreeMap::new(),
        };
        node.advance(end);
        node
    }

    /// Makes it final until a time. Its latest block is 64 later.
    pub fn advance(&mut self, end: Time) {
        self.final_block = self.block_at(end);
        self.latest_block = self.final_block + 64;
    }

    pub fn block_at(&self, time: Time) -> i64 {
        time.since(self.genesis) / self.pace
    }

    pub fn send(&mut self, hash: &str, at: Time, token: &str, (from, to): (&str, &str), units: u128) {
        let block = self.block_at(at);
        self.transactions.insert(hash.to_lowercase(), (block, true));
        let [hash, token, from, to] = [hash, token, from, to].map(str::to_lowercase);
        self.logs.entry(block).or_default().push(Log { hash, token, from, to, units });
    }

    pub fn revert(&mut self, hash: &str, at: Time) {
        self.transactions.insert(hash.to_lowercase(), (self.block_at(at), false));
    }

    /// The reply to one request.
    pub fn answer(&self, request: &Value) -> Value {
        let params = &request["params"];
        let result = match request["method"].as_str().unwrap_or_default() {
            "eth_chainId" => Some(format!("{:#x}", self.id).into()),
            "eth_blockNumber" => Some(format!("{:#x}", self.latest_block).into()),
            "eth_getBlockByNumber" => self.tagged(&params[0]).map(|block| self.header(block)),
            "eth_getTransactionReceipt" => params[0].as_str().map(|hash| self.receipt(&hash.to_lowercase())),
            "eth_getLogs" => self.filtered(&params[0]),
            "eth_call" => self.balance(&params[0], &params[1]),
            _ => None,
        };
        match result {
            Some(result) => json!({"jsonrpc": "2.0", "id": request["id"], "result": result}),
            None => {
                json!({"jsonrpc": "2.0", "id": request["id"], "error": {"code": -32602, "message": "invalid params"}})
            }
        }
    }

    fn tagged(&self, block: &Value) -> Option<i64> {
        match block.as_str()? {
            "finalized" | "safe" => Some(self.final_block),
            "latest" => Some(self.latest_block),
            _ => number(block),
        }
    }

    fn header(&self, block: i64) -> Value {
        if block > self.latest_block {
            return Value::Null;
        }
        let hashes = self.logs.get(&block).into_iter().flatten().map(|log| &log.hash);
        json!({
            "number": format!("{block:#x}"),
            "hash": format!("{block:#066x}"),
            "timestamp": format!("{:#x}", self.genesis.plus(block * self.pace).nanos() / SECOND),
            "transactions": Vec::from_iter(hashes),
        })
    }

    fn logs_in(&self, first: i64, last: i64, is_wanted: impl Fn(&Log) -> bool) -> Vec<Value> {
        let all = self.logs.range(first..).take_while(|(block, _)| **block <= last.min(self.latest_block));
        let all = all.flat_map(|(block, logs)| logs.iter().enumerate().map(move |(index, log)| (block, index, log)));
        let written = |(block, index, log): (&i64, usize, &Log)| {
            json!({
                "address": log.token, "topics": [TRANSFER, word(&log.from), word(&log.to)], "data": format!("{:#066x}", log.units),
                "blockNumber": format!("{block:#x}"), "blockHash": format!("{block:#066x}"), "transactionHash": log.hash,
                "logIndex": format!("{index:#x}"), "removed": false,
            })
        };
        all.filter(|(.., log)| is_wanted(log)).map(written).collect()
    }

    fn receipt(&self, hash: &str) -> Value {
        let Some(&(block, has_succeeded)) =
            self.transactions.get(hash).filter(|(block, _)| *block <= self.latest_block)
        else {
            return Value::Null;
        };
        json!({
            "transactionHash": hash, "blockNumber": format!("{block:#x}"), "blockHash": format!("{block:#066x}"),
            "status": if has_succeeded { "0x1" } else { "0x0" }, "logs": self.logs_in(block, block, |log| log.hash == hash),
        })
    }

    fn filtered(&self, filter: &Value) -> Option<Value> {
        let [tokens, senders, recipients] =
            [&filter["address"], &filter["topics"][1], &filter["topics"][2]].map(allowed);
        let is_wanted = |log: &Log| {
            tokens.as_ref().is_none_or(|tokens| tokens.contains(&log.token))
                && senders.as_ref().is_none_or(|senders| senders.contains(&word(&log.from)))
                && recipients.as_ref().is_none_or(|recipients| recipients.contains(&word(&log.to)))
        };
        Some(self.logs_in(self.tagged(&filter["fromBlock"])?, self.tagged(&filter["toBlock"])?, is_wanted).into())
    }

    fn balance(&self, call: &Value, block: &Value) -> Option<Value> {
        let token = call["to"].as_str()?.to_lowercase();
        let owner = format!("0x{}", call["data"].as_str()?.strip_prefix("0x70a08231")?.get(24..)?);
        let logs = || {
            self.logs
                .range(..=self.tagged(block).unwrap_or_default())
                .flat_map(|(_, logs)| logs)
                .filter(|log| log.token == token)
        };
        let received: u128 = logs().filter(|log| log.to == owner).map(|log| log.units).sum();
        let sent: u128 = logs().filter(|log| log.from == owner).map(|log| log.units).sum();
        Some(format!("{:#066x}", received.checked_sub(sent)?).into())
    }
}
