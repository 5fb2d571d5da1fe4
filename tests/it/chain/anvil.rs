//! A real node, with a token of the test's own.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use tieout::internals::{HOUR, MINUTE};

use super::*;
use crate::harness::{program, project, text};

/// The selectors of `transfer(address,uint256)` and `payBoth(address,address,uint256)`.
const TRANSFER: &str = "0xa9059cbb";
const PAY_BOTH: &str = "0x9a3afad4";

struct Anvil<'a> {
    ledger: &'a Ledger,
    process: Child,
    url: String,
}

impl Drop for Anvil<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Anvil<'_> {
    fn call(&self, method: &str, params: Value) -> Value {
        let request = json!({"jsonrpc": "2.0", "id": 1, "method": method, "params": params});
        let post = reqwest::Client::builder()
            .no_proxy()
            .build()
            .unwrap()
            .post(&self.url)
            .header("content-type", "application/json");
        let reply = self.ledger.runtime.block_on(async { post.body(request.to_string()).send().await?.text().await });
        let reply: Value = serde_json::from_str(&reply.unwrap()).unwrap();
        assert!(reply["error"].is_null(), "{method}: {reply}");
        reply["result"].clone()
    }

    fn mine(&self, blocks: u32, time: Time) {
        self.call("evm_setNextBlockTimestamp", json!([time.nanos() / 1_000_000_000]));
        self.call("anvil_mine", json!([blocks, 1]));
    }

    /// Gives its hash.
    fn send(&self, time: Time, from: &str, to: Option<&str>, data: String) -> String {
        let hash = self.call("eth_sendTransaction", json!([{"from": from, "to": to, "data": data, "gas": "0x200000"}]));
        self.mine(1, time);
        text(&hash).to_owned()
    }
}

fn data(selector: &str, addresses: &[&str], amount: u128) -> String {
    let words = addresses.iter().map(|address| format!("{:0>64}", &address[2..]));
    format!("{selector}{}{:064x}", String::from_iter(words), amount * ONE)
}

#[test]
fn a_batch_a_reverted_transaction_and_a_reorganisation_on_a_real_node() {
    let Some((anvil, solc)) = program("anvil").zip(program("solcjs")) else { return };
    let ledger = Ledger::new();
    ledger.write("token.sol", std::fs::read(project("tests/it/chain/token.sol")).unwrap());
    assert_eq!(finish(Command::new(solc).args(["--bin", "token.sol"]).current_dir(ledger.folder.path())).code, 0);
    let start = (at("01 12:00").nanos() / 1_000_000_000).to_string();
    let arguments =
        ["--port", "0", "--no-mining", "--slots-in-an-epoch", "2", "--chain-id", "777", "--timestamp", &start];
    let mut process = Command::new(anvil).args(arguments).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
    let listening = lines.find_map(|line| Some(line.strip_prefix("Listening on ")?.to_owned())).unwrap();
    std::thread::spawn(move || lines.count());
    let anvil = Anvil { ledger: &ledger, process, url: format!("http://{listening}") };
    let accounts = anvil.call("eth_accounts", json!([]));
    let [circle, own] = [0, 1].map(|at| text(&accounts[at]));
    let (deposit, supplier) = (&address(1), &address(2));

    let deployed = anvil.send(at("01 13:00"), circle, None, format!("0x{}", ledger.read("token_sol_Token.bin")));
    let receipt = anvil.call("eth_getTransactionReceipt", json!([deployed]));
    let token = text(&receipt["contractAddress"]);
    let pay = |time, from, data| anvil.send(at(time), from, Some(token), data);
    pay("01 14:00", circle, data(TRANSFER, &[own], 1_000));
    let batch = pay("02 12:00", circle, data(PAY_BOTH, &[own, supplier], 300));
    let paid = pay("03 12:00", own, data(TRANSFER, &[deposit], 50));
    let reverted = pay("03 13:00", circle, data(TRANSFER, &[supplier], 9_000_000));
    let uncredited = pay("04 12:00", own, data(TRANSFER, &[deposit], 7));
    anvil.mine(8, at("06 12:00"));
    let dropped = pay("06 13:00", circle, data(TRANSFER, &[own], 60));
    let out = |id, time, amount, to, hash| transfer_out(id, at(time), amount, ("LOCAL", to), hash);
    ledger.import(&[
        out("to-own", "02 12:01", "300.00", own, &batch),
        recipient("r1", "LOCAL", supplier),
        payout("in-batch", at("02 12:00"), "300.00", "r1"),
        pay_in("paid", at("03 12:01"), "50.00", ("LOCAL", deposit), &paid),
        out("reverted", "03 13:01", "9000000.00", supplier, &reverted),
        out("dropped", "06 13:01", "60.00", own, &dropped),
    ]);
    ledger.set_policy(&format!(
        "[[chain]]\ncode = \"LOCAL\"\nid = 777\nusdc = \"{token}\"\n\n\
         [[wallet]]\nname = \"own\"\nchain = \"LOCAL\"\naddress = \"{own}\"\nfrom = 2026-03-02\n"
    ));
    sync(&ledger, &[("LOCAL", &anvil.url)]);
    assert_eq!(
        states(&ledger),
        ["dropped pending", "in-batch confirmed", "paid confirmed", "reverted mismatch", "to-own confirmed"]
    );

    anvil.call("anvil_reorg", json!([1, []]));
    anvil.mine(1, at("06 13:00").plus(HOUR + MINUTE));
    anvil.mine(8, at("08 12:00"));
    sync(&ledger, &[("LOCAL", &anvil.url)]);
    assert_eq!(
        breaks(&ledger),
        [
            "chain_mismatch dropped 60.00".to_owned(),
            "chain_mismatch reverted 9000000.00".to_owned(),
            format!("chain_uncredited {uncredited} 7.00")
        ]
    );
    for (day, row) in
        [("05", "assets:chain:own 1243.00 1243.00 ties"), ("07", "assets:chain:own 1303.00 1243.00 differs")]
    {
        let paper = ledger.pick(&format!("report reconciliation --to 2026-03-{day}"), "account books outside result");
        assert!(paper.contains(&row.to_owned()), "{paper:?}");
    }
    ledger.ok("verify");
}
