//! A Solana node, mocked from its JSON-RPC reference.

use super::*;

const MINT: &str = "EPjFWdd5AufqSSqeM2qN1xzybapC8G4wEGGkZwyTDt1v";

#[derive(Default)]
struct Solana {
    /// Oldest first: signature, time, sender, recipient, units, and whether it succeeded.
    transactions: Vec<(String, Time, String, String, u128, bool)>,
    first_slot: i64,
}

fn owner(letter: char) -> String {
    letter.to_string().repeat(43)
}

pub fn signature(letter: char) -> String {
    letter.to_string().repeat(87)
}

/// A slot is a second since 1970.
fn slot(time: Time) -> i64 {
    time.nanos() / 1_000_000_000
}

impl Solana {
    fn held(&self, owner: &str, count: usize) -> u128 {
        let done = || self.transactions[..count].iter().filter(|it| it.5);
        let start = if owner.starts_with('C') { 1_000_000 * ONE } else { 0 };
        start + done().filter(|it| it.3 == owner).map(|it| it.4).sum::<u128>()
            - done().filter(|it| it.2 == owner).map(|it| it.4).sum::<u128>()
    }

    fn transaction(&self, place: usize) -> Value {
        let (signature, time, from, to, _, has_succeeded) = &self.transactions[place];
        // An account that is made by the transaction has no row before it.
        let rows = |count| {
            let held = [from, to].into_iter().zip(1..).map(|(owner, index)| (owner, index, self.held(owner, count)));
            Vec::from_iter(held.filter(|(.., units)| *units > 0).map(|(owner, index, units)| {
                json!({"accountIndex": index, "mint": MINT, "owner": owner, "uiTokenAmount": {"amount": units.to_string(), "decimals": 6, "uiAmount": 0.1}})
            }))
        };
        json!({
            "slot": slot(*time), "blockTime": slot(*time), "version": 0,
            "transaction": {"signatures": [signature], "message": {"accountKeys": [from, format!("T{from}")]}},
            "meta": {
                "err": (!has_succeeded).then(|| json!({"InstructionError": [0, {"Custom": 1}]})),
                "preTokenBalances": rows(place), "postTokenBalances": rows(place + 1),
                "loadedAddresses": {"writable": [format!("T{to}")], "readonly": []},
            },
        })
    }

    fn answer(&self, request: &Value) -> Value {
        let params = &request["params"];
        let first = params[0].as_str().unwrap_or_default();
        let is_kept = |time: &Time| slot(*time) >= self.first_slot;
        let answer = match request["method"].as_str().unwrap() {
            "getGenesisHash" => json!("5eykt4UsFv8P8NJdTREpY1vzqKqZKvdpKuc147dw2N9d"),
            "getSlot" => json!(slot(at("10 00:00"))),
            "getBlockTime" => params[0].clone(),
            "getFirstAvailableBlock" => json!(self.first_slot),
            "getTransaction"
                if params[1]["maxSupportedTransactionVersion"] != 1 || params[1]["commitment"] != "finalized" =>
            {
                return error(-32015, "Transaction version (1) is not supported").unwrap().1;
            }
            "getTransaction" => self
                .transactions
                .iter()
                .position(|it| it.0 == first && is_kept(&it.1))
                .map_or(Value::Null, |at| self.transaction(at)),
            "getTokenAccountsByOwner" => {
                let amount = json!({"amount": self.held(first, self.transactions.len()).to_string(), "decimals": 6});
                let account = json!({"pubkey": format!("T{first}"), "account": {"data": {"parsed": {"info": {"tokenAmount": amount}}}}});
                json!({"context": {"slot": 1}, "value": Vec::from_iter((params[1]["mint"] == MINT).then_some(account))})
            }
            "getSignaturesForAddress" => {
                let own = self
                    .transactions
                    .iter()
                    .rev()
                    .filter(|it| is_kept(&it.1) && (it.2 == first[1..] || it.3 == first[1..]));
                own.map(|it| json!({"signature": it.0, "blockTime": slot(it.1), "err": (!it.5).then_some("failed")}))
                    .collect()
            }
            other => panic!("{other}"),
        };
        result(answer).unwrap().1
    }
}

#[test]
fn items_are_confirmed_or_contradicted_and_a_wallet_ties_unless_the_node_is_pruned() {
    let (circle, own, supplier) = (owner('C'), owner('W'), owner('s'));
    let out = |id, time, amount, to: &str, letter| transfer_out(id, at(time), amount, ("SOL", to), &signature(letter));
    let ledger = Ledger::with(&[
        out("to-own", "02 12:00", "300.00", &own, 'a'),
        out("failed", "03 12:00", "10.00", &supplier, 'b'),
        out("absent", "03 13:00", "11.00", &supplier, 'z'),
        out("other-case", "03 14:00", "12.00", &owner('S'), 'c'),
        recipient("r1", "SOL", &supplier),
        payout("paid", at("04 12:00"), "40.00", "r1"),
    ]);
    ledger
        .set_policy(&format!("[[wallet]]\nname = \"sol\"\nchain = \"SOL\"\naddress = \"{own}\"\nfrom = 2026-03-01\n"));
    let sent = |letter, time, from: &String, to: &String, amount: u128| {
        (signature(letter), time, from.clone(), to.clone(), amount * ONE, letter != 'b')
    };
    let transactions = vec![
        sent('y', "2026-02-10T00:00:00Z".parse().unwrap(), &circle, &own, 50),
        sent('a', at("02 12:00"), &circle, &own, 300),
        sent('b', at("03 12:00"), &circle, &supplier, 10),
        sent('c', at("03 14:00"), &circle, &supplier, 12),
        sent('d', at("04 12:01"), &circle, &supplier, 40),
        sent('e', at("05 12:00"), &own, &supplier, 25),
    ];
    let node = Served::start(&ledger, Solana { transactions, first_slot: slot(at("08 00:00")) }, Solana::answer);
    assert!(try_sync(&ledger, &[("SOL", &node.url)]).stdout.contains("no longer has the blocks of 2026-03-01"));
    assert!(states(&ledger).iter().all(|row| row.ends_with("not_checked")) && breaks(&ledger).is_empty());

    node.change(|node| node.first_slot = 0);
    sync(&ledger, &[("SOL", &node.url)]);
    assert_eq!(
        states(&ledger),
        ["absent mismatch", "failed mismatch", "other-case mismatch", "paid confirmed", "to-own confirmed"]
    );
    assert_eq!(
        (ledger.balance("assets:chain:sol"), ledger.balance("equity:opening")),
        ("325.00".into(), "-50.00".into())
    );
    for (day, row) in [("03", "assets:chain:sol 350.00 ties"), ("09", "assets:chain:sol 325.00 ties")] {
        assert!(
            ledger
                .pick(&format!("report reconciliation --to 2026-03-{day}"), "account outside result")
                .contains(&row.to_owned())
        );
    }
    let stored = events(&ledger);
    sync(&ledger, &[("SOL", &node.url)]);
    assert_eq!(events(&ledger), stored);
    let ran = finish(ledger.command("chain sync --sandbox").env("TIEOUT_RPC_SOL", &node.url));
    assert!(ran.code == 1 && ran.stdout.contains("another network"), "{ran:?}");
    ledger.ok("verify");
}
