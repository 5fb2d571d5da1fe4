//! The ledgers whose shape hurts: many wallets, many open breaks, one huge customer, and many idle clients.

use std::fmt::Write;
use std::time::Duration;

use anyhow::Result;
use serde_json::{Value, json};

use crate::cost::{Worker, milliseconds};
use crate::ledger::Ledger;
use crate::server::Server;
use crate::targets::Targets;

const CLIENT: &str = "shapes";
const DAY: &str = "2026-03-02";
const PAGES: &str = "/ /breaks /close /policy /statements /list/records /report/roll-forward /report/differences /report/forecast \
    /report/trial-balance /report/reconciliation /report/customers /report/coverage /trail?id=d-1 /search?q=Acme /api/v1/tie-out";
/// Longer than the minute after which each client's queue is made again.
const IDLE: Duration = Duration::from_secs(70);

fn deposit(client: &str, number: u32, wallet: u32) -> Value {
    let at = format!("{DAY}T12:00:00Z");
    json!({"clientId": client, "notificationType": "deposits", "deposit": {
        "id": format!("d-{number}"), "status": "complete", "destination": {"type": "wallet", "id": (1_000 + wallet).to_string()},
        "amount": {"amount": "10.00", "currency": "USD"}, "createDate": at, "updateDate": at,
    }})
}

fn ledger_of(notifications: impl Iterator<Item = Value>) -> Result<Ledger> {
    let ledger = Ledger::new()?;
    std::fs::write(ledger.path("in.jsonl"), String::from_iter(notifications.map(|it| format!("{it}\n"))))?;
    ledger.run(&["import", "in.jsonl"])?;
    Ok(ledger)
}

/// Each wallet has a statement of Circle's that it ties to.
fn wallets(count: u32) -> Result<Ledger> {
    let ledger = ledger_of((0..count).map(|number| deposit(CLIENT, number, number)))?;
    let money = |amount: u32| format!("<Amt Ccy='USD'>{amount}</Amt><CdtDbtInd>CRDT</CdtDbtInd>");
    let balance = |code, amount| {
        format!("<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{}<Dt><Dt>{DAY}</Dt></Dt></Bal>", money(amount))
    };
    let mut file = String::from("<Document><BkToCstmrStmt>");
    for number in 0..count {
        let entry = format!(
            "<Ntry>{}<Sts>BOOK</Sts><BookgDt><Dt>{DAY}</Dt></BookgDt><AcctSvcrRef>d-{number}</AcctSvcrRef></Ntry>",
            money(10)
        );
        let account = format!("<Acct><Id><Othr><Id>{}</Id></Othr></Id><Ccy>USD</Ccy></Acct>", 1_000 + number);
        write!(file, "<Stmt>{account}{}{}{entry}</Stmt>", balance("OPBD", 0), balance("CLBD", 10))?;
    }
    std::fs::write(ledger.path("circle.xml"), file + "</BkToCstmrStmt></Document>")?;
    ledger.run(&["statement", "import", "circle.xml"])?;
    Ok(ledger)
}

/// All the records are one customer's, and only so many of them are paid.
fn records(count: u32, paid: u32) -> Result<Ledger> {
    let ledger = ledger_of((0..paid).map(|number| deposit(CLIENT, number, 0)))?;
    std::fs::write(ledger.path("policy.toml"), "customers_money = true")?;
    ledger.run(&["policy", "set", "policy.toml", "--reason", "ours"])?;
    let rows = (0..count).map(|number| format!("R-{number},deposit,10.00,USD,{DAY},d-{number},Acme\n"));
    std::fs::write(
        ledger.path("records.csv"),
        format!("id,kind,amount,currency,date,circle_id,customer\n{}", String::from_iter(rows)),
    )?;
    ledger.run(&["records", "import", "records.csv"])?;
    Ok(ledger)
}

fn pages(name: &str, ledger: &Ledger, targets: &mut Targets) -> Result<()> {
    let server = Server::start(ledger, CLIENT, &[])?;
    let mut slowest = 0.0f64;
    println!("\n## {name}\n\n| what | ms | kB |\n|---|--:|--:|");
    for path in PAGES.split_whitespace() {
        let kilobytes = server.length(path)? as f64 / 1e3;
        let time = crate::pages::time(&server, path)?;
        println!("| {path} | {time:.0} | {kilobytes:.0} |");
        slowest = slowest.max(time);
        if path == "/" {
            targets.under(&format!("{name}: the Overview"), 200.0, kilobytes, " kB");
        }
    }
    for command in ["balances", "breaks --summary", "report nightly --date 2026-03-02 --no-record"] {
        let time = milliseconds(|| ledger.run(&Vec::from_iter(command.split(' '))).map(drop))?;
        println!("| `{command}` | {time:.0} | |");
    }
    targets.under(&format!("{name}: the slowest page"), 300.0, slowest, " ms");
    Ok(())
}

fn idle(clients: u32, targets: &mut Targets) -> Result<()> {
    let names = Vec::from_iter((0..clients).map(|number| format!("client-{number}")));
    let ledger = ledger_of(names.iter().map(|client| deposit(client, 0, 0)))?;
    let chat = std::net::TcpListener::bind("127.0.0.1:0")?;
    let chat = format!("http://{}/", chat.local_addr()?);
    let server = Server::start(&ledger, &names.join(","), &["--alert-chat-url", &chat])?;
    std::thread::sleep(Duration::from_secs(10));
    let meter = ledger.meter(Worker::Process(server.process.id()))?;
    std::thread::sleep(IDLE);
    let cost = meter.read(0);
    let share = 100.0 * (cost.own + cost.postgres) / cost.seconds;
    targets.under(
        &format!("an idle server with alerts and {clients} clients, with PostgreSQL"),
        2.0,
        share,
        "% of a core",
    );
    Ok(())
}

pub fn run(targets: &mut Targets) -> Result<()> {
    pages("5,000 wallets", &wallets(5_000)?, targets)?;
    pages("30,000 open breaks", &records(30_002, 2)?, targets)?;
    pages("one customer with 50,000 records", &records(50_000, 50_000)?, targets)?;
    idle(200, targets)
}
