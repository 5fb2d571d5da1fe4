//! Circle's word against the chain, and the company's own wallets.

mod anvil;
mod generated;
mod items;
mod nodes;
mod solana;
mod wallets;

use std::sync::{Arc, Mutex};

use axum::http::StatusCode;
use serde_json::{Value, json};
use tieout::internals::{EvmNode, Time};

use crate::harness::{CLIENT, Ledger, Ran, finish, usd};

pub const USDC: &str = "0xa0b86991c6218b36c1d19d4a2e9eb0ce3606eb48";
/// It is in every node's address, and must be nowhere else.
pub const KEY: &str = "k3y0fTheProvider0123456789";
pub const ONE: u128 = 1_000_000;

type Trouble = Box<dyn FnMut(&Value) -> Option<(StatusCode, Value)> + Send>;

/// A JSON-RPC server on loopback.
pub struct Served<N> {
    pub url: String,
    state: Arc<Mutex<State<N>>>,
}

struct State<N> {
    node: N,
    trouble: Option<Trouble>,
    requests: Vec<Value>,
}

impl<N: Send + 'static> Served<N> {
    pub fn start(ledger: &Ledger, node: N, answer: fn(&N, &Value) -> Value) -> Self {
        let state = Arc::new(Mutex::new(State { node, trouble: None, requests: Vec::new() }));
        let shared = state.clone();
        let reply = move |body: String| async move {
            let request: Value = serde_json::from_str(&body).unwrap();
            let State { node, trouble, requests } = &mut *shared.lock().unwrap();
            let troubled = trouble.as_mut().and_then(|trouble| trouble(&request));
            let (status, reply) = troubled.unwrap_or_else(|| (StatusCode::OK, answer(node, &request)));
            requests.push(request);
            (status, [("retry-after", "0")], reply.to_string())
        };
        let listener = ledger.runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let url = format!("http://{}/v3/{KEY}", listener.local_addr().unwrap());
        ledger.runtime.spawn(async { axum::serve(listener, axum::Router::new().fallback(reply)).await });
        Self { url, state }
    }

    pub fn change(&self, change: impl FnOnce(&mut N)) {
        change(&mut self.state.lock().unwrap().node);
    }

    /// Has it give this reply in place of its own, wherever there is one.
    pub fn trouble(&self, trouble: impl FnMut(&Value) -> Option<(StatusCode, Value)> + Send + 'static) {
        self.state.lock().unwrap().trouble = Some(Box::new(trouble));
    }

    pub fn mend(&self) {
        self.state.lock().unwrap().trouble = None;
    }

    /// Those since the last call.
    pub fn requests(&self) -> Vec<Value> {
        std::mem::take(&mut self.state.lock().unwrap().requests)
    }
}

pub fn serve(ledger: &Ledger, node: EvmNode) -> Served<EvmNode> {
    Served::start(ledger, node, EvmNode::answer)
}

pub fn error(code: i64, message: &str) -> Option<(StatusCode, Value)> {
    Some((StatusCode::OK, json!({"jsonrpc": "2.0", "id": 1, "error": {"code": code, "message": message}})))
}

pub fn result(result: Value) -> Option<(StatusCode, Value)> {
    Some((StatusCode::OK, json!({"jsonrpc": "2.0", "id": 1, "result": result})))
}

pub fn number(value: &Value) -> Option<i64> {
    i64::from_str_radix(value.as_str()?.strip_prefix("0x")?, 16).ok()
}

pub fn try_sync(ledger: &Ledger, nodes: &[(&str, &str)]) -> Ran {
    let mut command = ledger.command("chain sync --format json");
    command.envs(nodes.iter().map(|(code, url)| (format!("TIEOUT_RPC_{code}"), url)));
    let ran = finish(&mut command);
    assert!(!ran.stdout.contains(KEY) && !ran.stderr.contains(KEY), "{ran:?}");
    ran
}

pub fn sync(ledger: &Ledger, nodes: &[(&str, &str)]) {
    let ran = try_sync(ledger, nodes);
    assert_eq!(ran.code, 0, "{ran:?}");
}

/// In March 2026, as in `02 12:00`.
pub fn at(day_and_time: &str) -> Time {
    format!("2026-03-{day_and_time}:00Z").parse().unwrap()
}

/// Ethereum, from February until the 10th of March.
pub fn ethereum() -> EvmNode {
    EvmNode::new(1, "2026-02-01T00:00:00Z".parse().unwrap(), at("10 00:00"))
}

pub fn address(number: u32) -> String {
    format!("0x{number:08x}{number:032x}")
}

pub fn hash(number: u32) -> String {
    format!("0x{number:064x}")
}

fn notification(key: &str, id: &str, time: Time, mut resource: Value) -> Value {
    resource["id"] = id.into();
    resource["createDate"] = json!(time);
    resource["updateDate"] = json!(time);
    json!({"clientId": CLIENT, key: resource})
}

pub fn intent(id: &str, time: Time, chain: &str, address: &str) -> Value {
    let method = json!({"type": "blockchain", "chain": chain, "address": address});
    let timeline = json!([{"status": "pending", "time": time}]);
    notification(
        "paymentIntent",
        id,
        time,
        json!({"merchantWalletId": "1000", "paymentMethods": [method], "timeline": timeline}),
    )
}

pub fn pay_in(id: &str, time: Time, amount: &str, (chain, address): (&str, &str), hash: &str) -> Value {
    let payment = json!({
        "type": "payment", "status": "paid", "merchantWalletId": "1000", "amount": usd(amount),
        "depositAddress": {"chain": chain, "address": address}, "transactionHash": hash,
    });
    notification("payment", id, time, payment)
}

pub fn transfer_out(id: &str, time: Time, amount: &str, (chain, address): (&str, &str), hash: &str) -> Value {
    let transfer = json!({
        "status": "complete", "amount": usd(amount), "source": {"type": "wallet", "id": "1000"},
        "destination": {"type": "blockchain", "chain": chain, "address": address}, "transactionHash": hash,
    });
    notification("transfer", id, time, transfer)
}

/// Circle does not say where it came from.
pub fn transfer_in(id: &str, time: Time, amount: &str, hash: Option<&str>) -> Value {
    let transfer = json!({
        "status": "complete", "amount": usd(amount), "source": {"type": "blockchain", "chain": "ETH"},
        "destination": {"type": "wallet", "id": "1000"}, "transactionHash": hash,
    });
    notification("transfer", id, time, transfer)
}

pub fn recipient(id: &str, chain: &str, address: &str) -> Value {
    notification(
        "addressBookRecipient",
        id,
        at("01 00:00"),
        json!({"status": "active", "chain": chain, "address": address}),
    )
}

pub fn payout(id: &str, time: Time, amount: &str, recipient: &str) -> Value {
    let payout = json!({
        "status": "complete", "sourceWalletId": "1000", "amount": usd(amount), "toAmount": usd(amount),
        "destination": {"type": "address_book", "id": recipient},
    });
    notification("payout", id, time, payout)
}

pub fn states(ledger: &Ledger) -> Vec<String> {
    let mut states = ledger.pick("list on-chain", "id state");
    states.sort();
    states
}

pub fn breaks(ledger: &Ledger) -> Vec<String> {
    let mut breaks = ledger.pick("breaks", "kind resource amount");
    breaks.sort();
    breaks
}

pub fn events(ledger: &Ledger) -> usize {
    ledger.rows("list events").len()
}
