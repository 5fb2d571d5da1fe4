//! The inbox: each file once, when it is complete, and never in silence.

use std::io::Write;

use super::{FLAGS, ORDERS, ledger};
use crate::harness::{CLIENT, Ledger};
use crate::sns_mock::{Server, eventually, host};

const STATEMENT: &str = "Date,Text,Amount (USD)\n2026-03-02,Rent,-5\n";

impl Ledger {
    fn serve_inbox(&self) -> Server {
        Server::start(&mut self.command(&format!("serve --client {CLIENT} --inbox in --inbox-quiet-seconds 0")))
    }

    /// The files under a folder of the inbox, without the time and the batch in front of their names.
    fn in_inbox(&self, folder: &str) -> Vec<String> {
        let files = walkdir::WalkDir::new(self.folder.path().join("in").join(folder)).into_iter().flatten();
        let names = files.filter(|it| it.file_type().is_file()).map(|it| it.file_name().to_str().unwrap().to_owned());
        let mut names = Vec::from_iter(names.map(|name| name.splitn(3, '-').last().unwrap().to_owned()));
        names.sort();
        names
    }

    fn drop_and_wait(&self, path: &str, content: &str) {
        self.write(&format!("in/{path}"), content);
        let is_taken =
            || !self.folder.path().join("in").join(path).exists() && self.in_inbox(".tieout/taking").is_empty();
        eventually("the file is taken", is_taken);
    }
}

#[test]
fn two_servers_take_each_file_once_and_move_it_aside() {
    let ledger = ledger();
    ledger.write("first.csv", ORDERS.replace("A-", "OLD-"));
    ledger.ok(&format!("records import first.csv {FLAGS} --save-layout shop"));
    let _servers = [ledger.serve_inbox(), ledger.serve_inbox()];

    let mut unfinished = std::fs::File::create(ledger.folder.path().join("in/statements/bank.csv")).unwrap();
    unfinished.write_all(STATEMENT.as_bytes()).unwrap();
    ledger.write("in/rates/next.csv.part", "date");
    ledger.drop_and_wait("records/shop/monday.csv", ORDERS);
    ledger.drop_and_wait("records/shop/tuesday.csv", &ORDERS.replace("20.00", "25.00"));
    if cfg!(target_os = "linux") {
        assert_eq!(ledger.in_inbox("statements"), ["bank.csv"]);
        unfinished.write_all(b"2026-03-03,Fee,-1\n").unwrap();
    }
    drop(unfinished);

    // A sync brings an old file again, and it must not undo the newer one.
    ledger.drop_and_wait("records/shop/monday.csv", ORDERS);
    ledger.drop_and_wait("rates/own.csv", "date,from,to,rate\n2026-03-02,EUR,USD,1.25\n");
    eventually("all is taken", || ledger.in_inbox("done") == ["bank.csv", "monday.csv", "own.csv", "tuesday.csv"]);
    assert!(ledger.pick("list records", "id amount").contains(&"A-2 25.00".to_owned()));
    assert_eq!(ledger.rows("list statement-lines").len(), 1 + usize::from(cfg!(target_os = "linux")));
    assert_eq!(ledger.pick("list batches", "author").iter().filter(|author| *author == "inbox").count(), 4);
    assert_eq!(ledger.in_inbox("rates"), ["next.csv.part"]);
    ledger.ok("verify");
}

#[test]
fn a_refused_file_has_its_reason_beside_it_and_one_alert() {
    let ledger = ledger();
    let chat = host(&ledger.runtime, axum::Router::new().route("/", axum::routing::post(async || "ok")));
    ledger.write("tieout.toml", format!("[alerts]\nchat_url = 'http://{chat}/'\n"));
    let _server = ledger.serve_inbox();
    for _ in 0..2 {
        ledger.drop_and_wait("records/payment/orders.csv", ORDERS);
    }
    ledger.drop_and_wait("records/unknown/other.csv", ORDERS);
    assert_eq!(
        ledger.in_inbox("refused"),
        ["orders.csv", "orders.csv.reason.txt", "other.csv", "other.csv.reason.txt"]
    );
    let mut files = walkdir::WalkDir::new(ledger.folder.path().join("in/refused")).into_iter().flatten();
    let reason = files.find(|it| it.path().to_str().unwrap().ends_with("orders.csv.reason.txt")).unwrap();
    assert!(std::fs::read_to_string(reason.path()).unwrap().contains("--id-column"));
    assert_eq!(ledger.pick("list alerts", "kind"), ["file_refused"; 2]);
    assert!(ledger.rows("list records").is_empty());
}

#[test]
fn a_file_that_a_killed_server_had_claimed_is_finished_and_not_stored_again() {
    let ledger = ledger();
    let orders = |amount: &str| format!("id,kind,date,amount,currency\nA-1,payment,2026-03-02,{amount},USD\n");
    ledger.write("orders.csv", orders("10.00"));
    let stored = &ledger.pick("records import orders.csv", "batch")[0];
    ledger.write("orders.csv", orders("12.00"));
    ledger.ok("records import orders.csv");
    // One was killed after its commit, and the other before.
    ledger.write(&format!("in/.tieout/taking/{stored}/records/orders.csv"), orders("10.00"));
    ledger.write(&format!("in/.tieout/taking/{}/statements/bank.csv", uuid::Uuid::new_v4()), STATEMENT);

    let _server = ledger.serve_inbox();
    eventually("both are moved aside", || ledger.in_inbox("done") == ["bank.csv", "orders.csv"]);
    assert_eq!(ledger.pick("list records", "amount"), ["12.00"]);
    assert_eq!(ledger.pick("list statement-lines", "amount"), ["-5.00"]);
}

#[test]
fn the_nightly_report_says_which_sources_it_had_and_which_were_missing() {
    let ledger = ledger();
    let declared = |name: &str| format!("[[bank_account]]\nstatement = '{name}'\ndestinations = ['{name}-1']\n");
    ledger.write("policy.toml", ["main", "payroll"].map(declared).concat());
    ledger.ok("policy set policy.toml --reason ours");
    ledger.write("bank.csv", STATEMENT);
    let batch = &ledger.pick("statement import bank.csv --account main", "batch")[0];
    ledger.write("orders.csv", ORDERS);
    ledger.ok(&format!("records import orders.csv {FLAGS}"));

    let report = || {
        ledger.run("report nightly --date 2026-03-03");
        ledger.read("nightly-2026-03-03/nightly-2026-03-03.html")
    };
    let said = report();
    assert!(said.contains("had statements of main to 2026-03-02; records as imported on"), "{said}");
    assert!(said.contains("missing the statement of main after 2026-03-02; any statement of payroll."), "{said}");
    ledger.ok(&format!("retract {batch} --reason wrong"));
    assert!(report().contains("missing any statement of main"));
}

#[test]
fn a_source_that_stays_away_is_a_break_until_its_next_file_comes() {
    let ledger = ledger();
    let policy = "[deadlines]\nrecords_days = 1\n[[bank_account]]\nstatement = 'main'\ndestinations = ['bank-1']\n";
    ledger.write("policy.toml", policy);
    ledger.ok("policy set policy.toml --reason ours");
    ledger.write("orders.csv", ORDERS);
    ledger.ok(&format!("records import orders.csv {FLAGS}"));
    let late = || {
        let mut sources = ledger.pick("breaks --kind source_late", "resource");
        sources.sort();
        Vec::from_iter(sources.iter().map(|it| it.rsplit_once('/').unwrap().0.to_owned()))
    };
    assert!(late().is_empty());

    ledger.tamper("UPDATE events SET recorded_at = now() - interval '10 days'");
    assert_eq!(late(), ["records", "statements/main"]);
    ledger.write("bank.csv", STATEMENT);
    ledger.ok("statement import bank.csv --account main");
    assert_eq!(late(), ["records"]);
    let id = &ledger.pick("breaks --kind source_late", "id")[0];
    ledger.ok(&format!("breaks accept {id} --reason 'the shop is closed'"));
    assert!(late().is_empty());
}
