//! The company's own wallets.

use super::*;

const EURC: &str = "0x1abaea1f7c830bd89acc67ec4af516284b1bc33c";

fn treasury() -> String {
    address(0xabcd)
}

fn policy(more: &str) -> String {
    format!(
        "{more}\n[[wallet]]\nname = \"treasury\"\nchain = \"eth\"\naddress = \"{}\"\nfrom = 2026-03-01\n",
        treasury().replace("abcd", "ABcd")
    )
}

/// It opens with 1,000, gets 300 and 40 from Circle and 5 euros from elsewhere, and sends 100 to Circle and 25 to a supplier.
fn ledger_and_node(policy: &str) -> (Ledger, EvmNode) {
    let own = &treasury();
    let ledger = Ledger::with(&[
        transfer_in("in", at("02 12:00"), "100.00", Some(&hash(1))),
        transfer_out("before", "2026-02-20T12:00:00Z".parse().unwrap(), "1000.00", ("ETH", own), &hash(6)),
        transfer_out("out", at("04 00:02"), "300.00", ("ETH", own), &hash(2)),
        recipient("r1", "ETH", own),
        payout("paid", at("05 12:00"), "40.00", "r1"),
    ]);
    ledger.set_policy(policy);
    let mut node = ethereum();
    node.send(&hash(6), "2026-02-20T11:59:00Z".parse().unwrap(), USDC, (&address(9), own), 1_000 * ONE);
    node.send(&hash(1), at("02 11:55"), USDC, (own, &address(9)), 100 * ONE);
    node.send(&hash(2), at("03 23:59"), USDC, (&address(9), own), 300 * ONE);
    node.send(&hash(3), at("05 12:01"), USDC, (&address(9), own), 40 * ONE);
    node.send(&hash(4), at("06 12:00"), USDC, (own, &address(7)), 25 * ONE);
    node.send(&hash(5), at("06 13:00"), EURC, (&address(8), own), 5 * ONE);
    (ledger, node)
}

fn paper(ledger: &Ledger, to: &str) -> Vec<String> {
    let rows =
        ledger.pick(&format!("report reconciliation --to {to}"), "account currency books outside reconciling result");
    rows.into_iter().filter_map(|row| Some(row.strip_prefix("assets:chain:treasury ")?.to_owned())).collect()
}

#[test]
fn a_wallet_is_on_the_books_once_and_ties_to_the_node_each_day() {
    let (ledger, node) = ledger_and_node(&policy(""));
    assert_eq!(ledger.balance("assets:chain:treasury"), "340.00");
    assert_eq!(paper(&ledger, "2026-03-09"), ["USD 340.00 - 0.00 not compared"]);
    let node = serve(&ledger, node);
    sync(&ledger, &[("ETH", &node.url)]);

    let balances = ledger.balances("");
    let shown = [
        "assets:chain:treasury USD",
        "assets:chain:treasury EUR",
        "external:chain USD",
        "equity:opening USD",
        "external:transfers USD",
    ];
    assert_eq!(shown.map(|account| balances[account].as_str()), ["1215.00", "5.00", "25.00", "-1000.00", "1000.00"]);
    assert_eq!(paper(&ledger, "2026-03-09"), ["USD 1215.00 1215.00 0.00 ties", "EUR 5.00 5.00 0.00 ties"]);
    assert_eq!(paper(&ledger, "2026-03-03"), ["USD 900.00 1200.00 300.00 ties"]);
    assert_eq!(states(&ledger), ["before confirmed", "in confirmed", "out confirmed", "paid confirmed"]);
    assert!(breaks(&ledger).is_empty());
    let forecast = ledger.pick("report forecast --to 2026-03-09", "wallet currency expected");
    assert!(forecast.contains(&"chain:treasury USD 1215.00".to_owned()), "{forecast:?}");
    let nightly = ledger.run("report nightly --date 2026-03-08").stdout;
    assert!(
        nightly.contains("your own wallets tie to the chain")
            && nightly.contains("Chain: ties. Checked: 100% of 1,440.00 USD"),
        "{nightly}"
    );

    ledger.import(&[transfer_out("lie", at("07 12:00"), "60.00", ("ETH", &treasury()), &hash(60))]);
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(breaks(&ledger), ["chain_mismatch lie 60.00"]);
    assert_eq!(paper(&ledger, "2026-03-09")[0], "USD 1275.00 1215.00 -60.00 differs");
    assert!(
        ledger
            .run("report nightly --date 2026-03-08")
            .stdout
            .contains("the chain has 60.00 USD less in your wallet treasury")
    );

    ledger.set_policy("");
    assert!(ledger.balances("").keys().all(|account| !account.contains("chain")));
    ledger.ok("verify");
}

#[test]
fn a_wallet_s_movement_is_a_record_s_money_and_a_safeguarded_wallet_covers_customers() {
    let (ledger, node) = ledger_and_node(&(policy("customers_money = true") + "safeguarded = true\n"));
    let node = serve(&ledger, node);
    sync(&ledger, &[("ETH", &node.url)]);
    let records = format!(
        "id,kind,amount,currency,date,circle_id,party,customer\nW-1,payout,25,USD,2026-03-06,,{},Bo\nI-1,payment,5,EUR,2026-03-06,{},,Cy\n\
         W-2,payout,40,USD,2026-03-05,paid,,Bo\n",
        address(7),
        hash(5)
    );
    ledger.write("records.csv", records);
    ledger.ok("records import records.csv");
    assert_eq!(
        ledger.pick("list records", "id state basis"),
        ["W-2 matched id", "I-1 matched id", "W-1 matched party"]
    );
    assert_eq!(ledger.pick("list customers", "customer currency owed"), ["Cy EUR 5.00", "Bo USD -65.00"]);
    assert_eq!(paper(&ledger, "2026-03-09"), ["USD 1215.00 1215.00 0.00 ties", "EUR 5.00 5.00 0.00 ties"]);
    assert!(!ledger.balances("").keys().any(|account| account.contains("unallocated")));
    assert_eq!(ledger.pick("report coverage", "currency on_chain"), ["EUR 5.00", "USD 1215.00"]);
    assert!(ledger.pick("show W-1", "kind").contains(&"chain_transfer".to_owned()));
    ledger.ok("verify");
}

#[test]
fn logs_that_a_provider_leaves_out_are_read_again_in_parts_or_else_are_a_break() {
    let (ledger, whole) = ledger_and_node(&policy(""));
    let node = serve(&ledger, whole.clone());
    let leave_out = move |unless_under: i64| {
        let whole = whole.clone();
        move |request: &Value| {
            let filter = &request["params"][0];
            number(&filter["toBlock"])
                .zip(number(&filter["fromBlock"]))
                .filter(|(last, first)| last - first >= unless_under)?;
            let mut reply = whole.answer(request);
            reply["result"].as_array_mut()?.retain(|log| log["transactionHash"] != hash(4));
            Some((StatusCode::OK, reply))
        }
    };
    node.trouble(leave_out(0));
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(breaks(&ledger), ["chain_balance treasury -25.00"]);
    assert_eq!(paper(&ledger, "2026-03-09")[0], "USD 1240.00 1215.00 0.00 differs");
    assert_eq!(paper(&ledger, "2026-03-05")[0], "USD 1240.00 1240.00 0.00 ties");

    node.trouble(leave_out(100));
    assert_eq!(finish(ledger.command("chain sync --full").env("TIEOUT_RPC_ETH", &node.url)).code, 0);
    assert!(breaks(&ledger).is_empty());
    assert_eq!(paper(&ledger, "2026-03-09")[0], "USD 1215.00 1215.00 0.00 ties");
    ledger.ok("verify");
}

#[test]
fn a_node_without_old_state_gives_the_opening_balance_but_no_tie_until_its_second_balance() {
    let (ledger, node) = ledger_and_node(&policy(""));
    let kept = node.final_block;
    let node = serve(&ledger, node);
    node.trouble(move |request| {
        error(-32000, "missing trie node")
            .filter(|_| request["method"] == "eth_call" && number(&request["params"][1]) < Some(kept))
    });
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(ledger.balance("equity:opening"), "-1000.00");
    assert_eq!(paper(&ledger, "2026-03-10")[0], "USD 1215.00 - 0.00 not compared");
    node.change(|node| node.advance(at("11 06:00")));
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(paper(&ledger, "2026-03-10")[0], "USD 1215.00 1215.00 0.00 ties");
}

#[test]
fn on_arc_a_wallet_s_fees_leave_it_and_the_second_copy_of_a_log_does_not_count() {
    const SYSTEM: &str = "0xfffffffffffffffffffffffffffffffffffffffe";
    const CONTRACT: &str = "0x3600000000000000000000000000000000000000";
    let own = treasury();
    let ledger = Ledger::with(&[transfer_out("out", at("02 12:00"), "300.00", ("ARC", &own), &hash(1))]);
    ledger.set_policy(&policy("").replace("eth", "ARC"));
    let mut arc = EvmNode { id: 5042, ..ethereum() };
    for (number, time, ends, amount) in
        [(1, "02 12:00", (&address(9), &own), 300), (2, "03 12:00", (&own, &address(7)), 25)]
    {
        arc.send(&hash(number), at(time), SYSTEM, (ends.0, ends.1), amount * ONE * ONE * ONE);
        arc.send(&hash(number), at(time), CONTRACT, (ends.0, ends.1), amount * ONE);
    }
    // The fee is 0.0004200021, of which the contract's balance shows six decimals.
    arc.send(&hash(3), at("03 12:00"), CONTRACT, (&own, &address(0)), 421);
    let node = serve(&ledger, arc.clone());
    node.trouble(move |request| {
        let mut reply = arc.answer(request);
        reply["result"].get("status")?;
        let paid = json!({"from": own, "gasUsed": "0x5208", "effectiveGasPrice": format!("{:#x}", 20_000_100_000u64)});
        reply["result"].as_object_mut()?.extend(paid.as_object()?.clone());
        Some((StatusCode::OK, reply))
    });
    sync(&ledger, &[("ARC", &node.url)]);
    assert_eq!(ledger.balance("expenses:fees:network"), "0.0004200021");
    assert!(
        paper(&ledger, "2026-03-09")[0].starts_with("USD 274.9995799979 274.999579 ")
            && paper(&ledger, "2026-03-09")[0].ends_with("ties")
    );
    assert!(breaks(&ledger).is_empty() && states(&ledger) == ["out confirmed"]);
}

#[test]
fn an_explorer_s_file_is_the_wallet_s_statement_and_a_node_later_counts_nothing_twice() {
    let (ledger, node) = ledger_and_node(&policy(""));
    ledger.import(&[transfer_out("lie", at("04 12:00"), "60.00", ("ETH", &treasury()), &hash(60))]);
    let mut file = "\"Transaction Hash\",\"Blockno\",\"UnixTimestamp\",\"From\",\"To\",\"TokenValue\",\"ContractAddress\",\"TokenSymbol\"\n".to_owned();
    for (block, log) in node.logs.iter().flat_map(|(block, logs)| logs.iter().map(move |log| (block, log))) {
        let seconds = node.genesis.plus(block * node.pace).nanos() / 1_000_000_000;
        file +=
            &format!("{},{block},{seconds},{},{},{},{},USDC\n", log.hash, log.from, log.to, log.units / ONE, log.token);
    }
    file += &format!("{},1,1772452800,{},{},\"1,000,000\",{},USDC\n", hash(70), address(9), treasury(), address(666));
    ledger.write("export.csv", &file);
    assert_eq!(
        ledger.pick("chain import export.csv --dry-run", "own_wallet transfers new left_out batch"),
        ["treasury 6 6 1 -"]
    );
    ledger.ok("chain import export.csv");
    assert_eq!(ledger.pick("chain import export.csv", "new batch"), ["0 -"]);
    assert_eq!(
        states(&ledger),
        ["before confirmed", "in confirmed", "lie mismatch", "out confirmed", "paid confirmed"]
    );
    assert_eq!(ledger.balance("assets:chain:treasury"), "275.00");
    assert!(ledger.run("statement import export.csv").stderr.contains("tieout chain import"));
    ledger.write("other.csv", file.replace(&treasury(), &address(5)));
    assert!(
        ledger
            .run("chain import other.csv")
            .stderr
            .contains("line 2: this transfer is neither from nor to your wallet")
    );

    let node = serve(&ledger, node);
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(ledger.pick("list chain-transfers --from 2026-03-01", "source"), ["node"; 5]);
    assert_eq!(ledger.balance("assets:chain:treasury"), "1275.00");
    let batch = ledger.pick("list batches", "id").pop().unwrap();
    ledger.ok(&format!("retract {batch} --reason 'a bad node'"));
    assert_eq!(ledger.balance("assets:chain:treasury"), "275.00");
    ledger.ok("verify");
}

#[test]
fn a_wallet_that_cannot_be_right_is_refused() {
    let ledger = Ledger::with(&[transfer_in("in", at("02 12:00"), "100.00", None)]);
    for (old, new, cause) in [
        ("\"eth\"", "\"CELO\"", "add it as a `[[chain]]`"),
        ("\"eth\"", "\"SOL\"", "is not an address on SOL"),
        ("0x0000ABcd", "0xABcd", "is not an address"),
        ("treasury", "Main wallet", "only small letters"),
    ] {
        ledger.write("policy.toml", policy("").replace(old, new));
        ledger.refuses("policy set policy.toml --reason new", cause);
    }
}

#[test]
fn a_balance_that_the_node_fails_to_give_is_asked_for_again() {
    let (ledger, node) = ledger_and_node(&policy(""));
    let fails_from = node.block_at(at("04 12:00"));
    let node = serve(&ledger, node);
    node.trouble(move |request| {
        error(-32000, "missing trie node")
            .filter(|_| request["method"] == "eth_call" && number(&request["params"][1]) > Some(fails_from))
    });
    assert_eq!(try_sync(&ledger, &[("ETH", &node.url)]).code, 1);
    node.mend();
    sync(&ledger, &[("ETH", &node.url)]);
    assert_eq!(paper(&ledger, "2026-03-06")[0], "USD 1215.00 1215.00 0.00 ties");
}
