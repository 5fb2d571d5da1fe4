use serde_json::{Value, json};

use crate::model::BreakKind::{self, ChainMismatch, ChainUncredited, LookAlike};
use crate::model::{Currency, Time};
use crate::reconcile::facts::{AsFact, ChainBalance, ChainSearch, ChainTransaction, ChainTransfer, Change};
use crate::reconcile::runner::tests::Bench;
use crate::sources::chain::Outcome;

const POLICY: &str =
    "[[wallet]]\nname = \"own\"\nchain = \"ETH\"\naddress = \"0x9999999999999999999999999999999999999999\"";

fn address(digit: char) -> String {
    format!("0x{}", digit.to_string().repeat(40))
}

fn hash(digit: char) -> String {
    format!("0x{}", digit.to_string().repeat(64))
}

fn time(day: u32) -> Time {
    format!("2026-03-{day:02}T12:00:00Z").parse().unwrap()
}

fn resource(kind: &str, id: &str, day: u32, more: Value) -> Value {
    let mut body = json!({"id": id, "status": "complete", "amount": {"amount": "50.00", "currency": "USD"}, "createDate": time(day), "updateDate": time(day)});
    body.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    json!({"clientId": "c", kind: body})
}

fn payment(id: &str, to: char, of: char) -> Value {
    let deposit = json!({"chain": "ETH", "address": address(to)});
    resource(
        "payment",
        id,
        2,
        json!({"type": "payment", "status": "paid", "depositAddress": deposit, "transactionHash": hash(of)}),
    )
}

fn payout(id: &str, day: u32, to: &str) -> Value {
    resource("payout", id, day, json!({"destination": {"type": "blockchain", "chain": "ETH", "address": to}}))
}

fn transfer(of: char, number: u8, day: u32, to: char, amount: &str) -> ChainTransfer {
    ChainTransfer {
        at: time(day),
        id: format!("{}:{number}", hash(of)),
        position: 1,
        is_current: true,
        from_node: true,
        chain: "ETH".to_owned(),
        hash: hash(of),
        log_index: Some(number.into()),
        block: Some(1),
        is_dated: true,
        token: address('c'),
        is_bridged: false,
        is_fee: false,
        currency: Currency::USD,
        amount: amount.parse().unwrap(),
        sender: Some(address('0')),
        recipient: Some(address(to)),
        explorer: None,
    }
}

fn answer(of: char, outcome: Outcome) -> ChainTransaction {
    ChainTransaction { position: 1, chain: "ETH".to_owned(), hash: hash(of), outcome }
}

fn bench(notifications: &[Value], facts: &[&dyn AsFact]) -> Bench {
    let mut bench = Bench::new(POLICY);
    notifications.iter().for_each(|it| bench.notify(it));
    facts.iter().for_each(|fact| bench.tell(Change::Comes, fact.as_fact()));
    bench
}

/// The items' states, in the order of their names.
fn states(bench: &mut Bench) -> Vec<&'static str> {
    let rows = bench.found("chain_states");
    let all = ["confirmed", "mismatch", "not_checked", "pending"].into_iter();
    all.flat_map(|state| rows.iter().filter(move |row| row.contains(state)).map(move |_| state)).collect()
}

fn only_break(bench: &mut Bench, kind: BreakKind) -> String {
    let all = [ChainMismatch, ChainUncredited, LookAlike, BreakKind::ChainBalance].map(|kind| bench.breaks(kind).len());
    assert_eq!(all.into_iter().sum::<usize>(), 1, "{all:?}");
    bench.breaks(kind).remove(0)
}

#[test]
fn each_way_of_being_wrong_is_one_break_that_says_what_moved_instead() {
    let whole = answer('a', Outcome::Succeeded);
    let bridged = ChainTransfer { is_bridged: true, ..transfer('a', 0, 2, '1', "50") };
    let euros = ChainTransfer { currency: Currency::EUR, ..transfer('a', 0, 2, '1', "50") };
    let cases: [(&[&dyn AsFact], &str); 7] = [
        (&[&answer('a', Outcome::Failed)], "that transaction failed"),
        (&[&answer('a', Outcome::Absent)], "no such transaction"),
        (&[&whole], "moved none of Circle's USDC"),
        (&[&whole, &transfer('a', 0, 2, '1', "49.999999")], "49.999999 USD moved"),
        (&[&whole, &transfer('a', 0, 2, '2', "50")], "it went to 0x2222"),
        (&[&whole, &bridged], "bridged token"),
        (&[&whole, &euros], "another token"),
    ];
    for (facts, words) in cases {
        let mut bench = bench(&[payment("p1", '1', 'a')], facts);
        assert_eq!(states(&mut bench), ["mismatch"], "{words}");
        assert!(only_break(&mut bench, ChainMismatch).contains(words), "{words}");
    }
}

#[test]
fn what_a_node_cannot_say_neither_confirms_nor_contradicts() {
    let elsewhere = ChainTransaction { chain: "BASE".to_owned(), ..answer('a', Outcome::Absent) };
    let cases: [(&[&dyn AsFact], &str); 4] = [
        (&[&answer('a', Outcome::Unknown)], "not_checked"),
        (&[&answer('a', Outcome::Pending)], "pending"),
        (&[&elsewhere], "not_checked"),
        // The right transfer may be in the part of the transaction that has not been read.
        (&[&transfer('a', 0, 2, '1', "20")], "not_checked"),
    ];
    for (facts, state) in cases {
        let mut bench = bench(&[payment("p1", '1', 'a')], facts);
        assert_eq!(states(&mut bench), [state]);
        assert!(bench.breaks(ChainMismatch).is_empty() && bench.breaks(ChainUncredited).is_empty());
    }
}

#[test]
fn one_transfer_confirms_one_item_of_a_batch() {
    let items = [payment("p1", '1', 'a'), payment("p2", '2', 'a'), payment("p3", '2', 'a')];
    let batch = [transfer('a', 0, 2, '2', "50"), transfer('a', 1, 2, '1', "50")];
    let mut bench = bench(&items, &[&answer('a', Outcome::Succeeded), &batch[0], &batch[1]]);
    assert_eq!(states(&mut bench), ["confirmed", "confirmed", "mismatch"]);
    assert!(only_break(&mut bench, ChainMismatch).contains("already another item's"));
}

#[test]
fn of_equal_daily_payouts_the_one_that_was_not_sent_is_the_break() {
    let payouts = Vec::from_iter((2..=4).map(|day| payout(&format!("o{day}"), day, &address('1'))));
    let search = ChainSearch {
        position: 1,
        chain: "ETH".to_owned(),
        address: address('1'),
        currency: Currency::USD,
        amount: Some("50".parse().unwrap()),
        since: time(1),
        until: time(9),
    };
    let from_own_wallet = ChainTransfer { sender: Some(address('9')), ..transfer('c', 0, 2, '1', "50") };
    let sent = [transfer('a', 0, 3, '1', "50"), transfer('b', 0, 4, '1', "50")];
    let mut bench = bench(&payouts, &[&sent[0], &sent[1], &from_own_wallet]);
    assert_eq!(states(&mut bench), ["confirmed", "confirmed", "not_checked"]);
    bench.tell(Change::Comes, search.as_fact());
    assert!(only_break(&mut bench, ChainMismatch).contains("o2"));
}

#[test]
fn money_that_no_item_names_is_uncredited_until_one_does_and_dust_never_is() {
    let facts = [
        transfer('a', 0, 2, '1', "50"),
        transfer('b', 0, 3, '1', "50"),
        transfer('d', 0, 3, '1', "0.99"),
        transfer('e', 0, 1, '1', "7"),
    ];
    let mut bench = bench(&[payment("p1", '1', 'a')], &[&facts[0], &facts[1], &facts[2], &facts[3]]);
    assert!(only_break(&mut bench, ChainUncredited).contains(&hash('b')));
    let ends =
        json!({"source": {"type": "blockchain", "chain": "ETH"}, "destination": {"type": "wallet", "id": "1000"}});
    bench.notify(&resource("transfer", "recovery", 20, ends));
    assert!(only_break(&mut bench, ChainUncredited).contains("The transfer recovery may be its recovery"));
    bench.notify(&payment("p2", '1', 'b'));
    assert!(bench.breaks(ChainUncredited).is_empty());
}

#[test]
fn a_wallet_s_transfers_must_add_up_to_its_balances() {
    let balance = |day, amount: &str| ChainBalance {
        position: 1,
        chain: "ETH".to_owned(),
        address: address('9'),
        currency: Currency::USD,
        amount: amount.parse().unwrap(),
        before: time(day),
        block: None,
    };
    let mut bench =
        bench(&[], &[&balance(2, "100"), &transfer('a', 0, 2, '9', "20"), &balance(3, "120"), &balance(5, "150")]);
    assert!(
        only_break(&mut bench, BreakKind::ChainBalance)
            .contains("holds 150.00 USD, and the transfers that it gave add up to 120.00")
    );
    bench.tell(Change::Comes, transfer('b', 0, 4, '9', "30").as_fact());
    assert!(bench.breaks(BreakKind::ChainBalance).is_empty());
}

#[test]
fn the_later_of_two_addresses_with_the_same_ends_is_the_look_alike() {
    let like = |digit: char| format!("0x{0}{1}{0}", digit.to_string().repeat(4), "ab".repeat(16));
    let mut of_paid = bench(
        &[payout("o2", 3, &like('1').to_uppercase()), payout("o1", 2, &address('1')), payout("o3", 4, &like('1'))],
        &[],
    );
    let found = only_break(&mut of_paid, LookAlike);
    assert!(found.contains("o2") && found.contains(&format!("100.00 USD went to {}", like('1'))), "{found}");
    let mut of_own =
        bench(&[payout("o1", 2, &like('9')), payout("o2", 3, &address('9')), payout("o3", 3, &like('2'))], &[]);
    assert!(only_break(&mut of_own, LookAlike).contains("your wallet own"));
}
