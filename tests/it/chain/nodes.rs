//! Nodes that are wrong, limited, pruned or behind.

use tieout::internals::{DAY, SECOND};

use super::*;

/// A payment, a transfer out, and money that nobody credited.
fn ledger_and_node() -> (Ledger, EvmNode) {
    let ledger = Ledger::with(&[
        intent("i1", at("02 11:00"), "ETH", &address(1)),
        pay_in("p1", at("02 12:00"), "50.00", ("ETH", &address(1)), &hash(1)),
        transfer_out("t1", at("03 12:00"), "20.00", ("ETH", &address(2)), &hash(2)),
    ]);
    let mut node = ethereum();
    node.send(&hash(1), at("02 11:59"), USDC, (&address(9), &address(1)), 50 * ONE);
    node.send(&hash(2), at("03 11:59"), USDC, (&address(9), &address(2)), 20 * ONE);
    node.send(&hash(3), at("05 12:00"), USDC, (&address(9), &address(1)), 7 * ONE);
    (ledger, node)
}

fn assert_all_is_read(ledger: &Ledger) {
    assert_eq!(states(ledger), ["p1 confirmed", "t1 confirmed"]);
    assert_eq!(breaks(ledger), [format!("chain_uncredited {} 7.00", hash(3))]);
    assert_eq!(ledger.rows("list chain-transfers").len(), 3);
}

fn assert_nothing_is_said(ledger: &Ledger) {
    assert_eq!(states(ledger), ["p1 not_checked", "t1 not_checked"]);
    assert!(breaks(ledger).is_empty());
}

fn blocks_asked(request: &Value) -> Option<(i64, i64)> {
    number(&request["params"][0]["fromBlock"]).zip(number(&request["params"][0]["toBlock"]))
}

#[test]
fn a_node_of_another_chain_or_without_finality_is_not_read_and_doctor_says_so() {
    let (ledger, node) = ledger_and_node();
    let node = serve(&ledger, EvmNode { id: 8453, ..node });
    let doctor = || finish(ledger.command("doctor").env("TIEOUT_RPC_ETH", &node.url)).stdout;
    let ran = try_sync(&ledger, &[("ETH", &node.url)]);
    assert!(ran.code == 1 && ran.stdout.contains("the chain with the id 8453"), "{ran:?}");
    assert_eq!(node.requests().len(), 1);
    assert!(doctor().contains("8453") && !doctor().contains(KEY));
    node.change(|node| node.id = 1);
    node.trouble(|request| error(-32602, "unknown tag").filter(|_| request["params"][0] == "finalized"));
    assert!(try_sync(&ledger, &[("ETH", &node.url)]).stdout.contains("`finalized`"));
    node.trouble(|_| error(-32000, &format!("the key {KEY} is not valid")));
    assert_eq!(try_sync(&ledger, &[("ETH", &node.url)]).code, 1);
    assert_nothing_is_said(&ledger);
    assert_eq!(ledger.pick("list chain-syncs", "chain failures"), ["ETH 3"]);
    assert!(!ledger.ok("list chain-syncs --format json").stdout.contains(KEY));
    node.mend();
    assert!(doctor().contains("it is of the right chain"));
    ledger.write("tieout.toml", format!("[rpc]\nETH = \"{}\"\n", node.url));
    sync(&ledger, &[]);
    assert_all_is_read(&ledger);
    ledger.write("tieout.toml", format!("rpc = \"{}\"\n", node.url));
    assert_eq!(try_sync(&ledger, &[]).code, 2);
}

#[test]
fn a_node_that_is_behind_or_pruned_says_nothing_and_a_better_one_then_does() {
    let (ledger, whole) = ledger_and_node();
    let node = serve(&ledger, whole.clone());
    node.change(|node| node.advance(at("01 00:00")));
    sync(&ledger, &[("ETH", &node.url)]);
    assert_nothing_is_said(&ledger);

    node.change(|node| node.advance(at("10 00:00")));
    let kept = whole.block_at(at("08 00:00"));
    node.trouble(move |request| match request["method"].as_str().unwrap() {
        "eth_getTransactionReceipt" => result(Value::Null),
        "eth_getBlockByNumber" => {
            result(Value::Null).filter(|_| number(&request["params"][0]).is_some_and(|it| it < kept))
        }
        _ => error(4444, "pruned history unavailable").filter(|_| blocks_asked(request).is_some_and(|it| it.0 < kept)),
    });
    assert_eq!(try_sync(&ledger, &[("ETH", &node.url)]).code, 1);
    assert_nothing_is_said(&ledger);

    // This one has its blocks, and has dropped its index of their transactions.
    node.trouble(move |request| match request["method"].as_str().unwrap() {
        "eth_getTransactionReceipt" => result(Value::Null),
        "eth_getBlockByNumber" => {
            let mut reply = whole.answer(request);
            reply["result"]["transactions"] = json!([hash(77)]);
            Some((StatusCode::OK, reply))
        }
        _ => None,
    });
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(states(&ledger), ["p1 confirmed", "t1 not_checked"]);

    node.mend();
    sync(&ledger, &[("ETH", &node.url)]);
    assert_all_is_read(&ledger);
    ledger.ok("verify");
}

#[test]
fn a_receipt_of_a_block_that_was_reorganised_away_confirms_nothing() {
    let (ledger, old) = ledger_and_node();
    let node = serve(&ledger, ethereum());
    node.trouble(move |request| {
        let mut reply = old.answer(request);
        reply["result"].get("status")?;
        reply["result"]["blockHash"] = hash(99).into();
        Some((StatusCode::OK, reply))
    });
    sync(&ledger, &[("ETH", &node.url)]);
    assert_nothing_is_said(&ledger);
}

#[test]
fn each_provider_s_limit_is_met_by_splitting_and_a_rate_limit_by_waiting() {
    let limits = [
        (2_000, StatusCode::OK, -32602, "range 10000 exceeds limit of 2000"),
        (3_000, StatusCode::OK, -32005, "query returned more than 10000 results"),
        (500, StatusCode::BAD_REQUEST, -32600, "You can make eth_getLogs requests with up to a 500 block range"),
        (1_000, StatusCode::PAYLOAD_TOO_LARGE, -32614, "eth_getLogs is limited to a 1,000 range"),
    ];
    for (most, status, code, message) in limits {
        let (ledger, node) = ledger_and_node();
        let node = serve(&ledger, node);
        let mut count = 0;
        node.trouble(move |request| {
            count += 1;
            if count % 7 == 0 {
                return Some((StatusCode::TOO_MANY_REQUESTS, Value::Null));
            }
            let (first, last) = blocks_asked(request)?;
            error(code, message).filter(|_| last - first >= most).map(|(_, reply)| (status, reply))
        });
        sync(&ledger, &[("ETH", &node.url)]);
        assert_all_is_read(&ledger);
    }
}

#[test]
fn an_interrupted_sync_goes_on_and_no_sync_stores_anything_twice() {
    let (ledger, node) = ledger_and_node();
    let reached = node.block_at(at("04 00:00"));
    let node = serve(&ledger, node);
    node.trouble(move |request| {
        blocks_asked(request).filter(|it| it.0 < reached).map(|_| (StatusCode::FORBIDDEN, Value::Null))
    });
    assert_eq!(try_sync(&ledger, &[("ETH", &node.url)]).code, 1);
    assert_eq!(ledger.pick("list chain-transfers", "transaction_hash"), [hash(3)]);
    node.mend();
    node.requests();
    sync(&ledger, &[("ETH", &node.url)]);
    assert!(node.requests().iter().filter_map(blocks_asked).all(|(_, last)| last < reached + 10_000));
    assert_all_is_read(&ledger);

    let stored = events(&ledger);
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(node.requests().len(), 2);
    assert_eq!(finish(ledger.command("chain sync --full").env("TIEOUT_RPC_ETH", &node.url)).code, 0);
    assert_eq!(events(&ledger), stored);
}

#[test]
fn a_day_of_ten_thousand_deposit_addresses_takes_under_two_thousand_calls() {
    const ARBITRUM_USDC: &str = "0xaf88d065e77c8cc2239327c5edb3a432268e5831";
    let mut node = EvmNode { id: 42161, pace: SECOND / 4, ..ethereum() };
    node.advance(at("02 00:00"));
    let intents = (1..=10_000).map(|number| intent(&format!("i{number}"), at("01 23:00"), "ARB", &address(number)));
    let ledger = Ledger::with(&Vec::from_iter(intents));
    let mut payments = Vec::new();
    for number in 1..=2_500 {
        let time = at("02 00:01").plus(i64::from(number) * 30 * SECOND);
        node.send(&hash(number), time, ARBITRUM_USDC, (&address(0), &address(number)), 10 * ONE);
        payments.push(pay_in(&format!("p{number}"), time, "10.00", ("ARB", &address(number)), &hash(number)));
    }
    let node = serve(&ledger, node);
    node.trouble(|request| {
        let (first, last) = blocks_asked(request)?;
        let addresses = request["params"][0]["topics"][2].as_array().map_or(0, Vec::len);
        error(-32602, "too much").filter(|_| last - first >= 10_000 || addresses > 500)
    });
    sync(&ledger, &[("ARB", &node.url)]);
    ledger.import(&payments);
    node.change(|node| node.advance(at("02 00:00").plus(DAY)));
    node.requests();
    sync(&ledger, &[("ARB", &node.url)]);
    let calls = node.requests().len();
    assert!(calls < 2_000, "{calls}");
    assert_eq!(ledger.rows("list on-chain --status confirmed").len(), 2_500);
}

#[test]
fn a_pruned_node_that_answers_with_no_logs_is_not_believed() {
    let (ledger, whole) = ledger_and_node();
    let node = serve(&ledger, whole.clone());
    let kept = whole.block_at(at("08 00:00"));
    node.trouble(move |request| match request["method"].as_str().unwrap() {
        "eth_getLogs" => result(json!([])),
        "eth_getTransactionReceipt" => result(Value::Null),
        "eth_getBlockByNumber" if number(&request["params"][0]).is_some_and(|it| it < kept) => {
            let mut reply = whole.answer(request);
            reply["result"]["transactions"] = json!([hash(77)]);
            Some((StatusCode::OK, reply))
        }
        _ => None,
    });
    assert_eq!(try_sync(&ledger, &[("ETH", &node.url)]).code, 1);
    assert_nothing_is_said(&ledger);
    node.mend();
    sync(&ledger, &[("ETH", &node.url)]);
    assert_all_is_read(&ledger);
}
