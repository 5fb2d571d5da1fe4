//! The books against outside evidence: Circle's statement and balances, and the bank's statement.

mod bank;
mod circle;
mod past;
mod queue;

use serde_json::{Value, json};
use tieout::internals::{Amount, Found, Planted};

use crate::harness::{CLIENT, Ledger, usd};

fn noon(day: &str) -> String {
    format!("2026-{day}T12:00:00Z")
}

/// A complete deposit into wallet 1000, on a day of 2026.
fn deposit(id: &str, amount: &str, day: &str) -> Value {
    json!({"clientId": CLIENT, "notificationType": "deposits", "deposit": {
        "id": id, "status": "complete", "amount": usd(amount), "destination": {"type": "wallet", "id": "1000"},
        "source": {"type": "wire", "id": "bank-1"}, "createDate": noon(day), "updateDate": noon(day),
    }})
}

/// A complete wire payout to `bank-1`, with no fee.
fn payout(id: &str, amount: &str, day: &str, reference: Option<&str>) -> Value {
    json!({"clientId": CLIENT, "notificationType": "payouts", "payout": {
        "id": id, "status": "complete", "amount": usd(amount), "sourceWalletId": "1000", "trackingRef": reference,
        "destination": {"type": "wire", "id": "bank-1"}, "createDate": noon(day), "updateDate": noon(day),
    }})
}

impl Ledger {
    /// Imports Circle's statement of wallet 1000 for a span of days. Each line is a day, an amount and an id or nothing.
    fn circle(&self, (first, last): (&str, &str), opening: &str, lines: &[(&str, &str, &str)]) -> Value {
        let signed = |amount: Amount| {
            format!(
                "<Amt Ccy='USD'>{}</Amt><CdtDbtInd>{}</CdtDbtInd>",
                amount.abs(),
                if amount.is_negative() { "DBIT" } else { "CRDT" }
            )
        };
        let balance = |code, amount, day| {
            format!(
                "<Bal><Tp><CdOrPrtry><Cd>{code}</Cd></CdOrPrtry></Tp>{}<Dt><Dt>2026-{day}</Dt></Dt></Bal>",
                signed(amount)
            )
        };
        let entry = |&(day, amount, id): &(&str, &str, &str)| {
            let id = if id.is_empty() { String::new() } else { format!("<AcctSvcrRef>{id}</AcctSvcrRef>") };
            format!(
                "\n<Ntry>{}<Sts><Cd>BOOK</Cd></Sts><BookgDt><Dt>2026-{day}</Dt></BookgDt>{id}</Ntry>",
                signed(amount.parse().unwrap())
            )
        };
        let opening: Amount = opening.parse().unwrap();
        let closing = opening + lines.iter().map(|line| line.1.parse::<Amount>().unwrap()).sum();
        let account = "<Id>1</Id><Acct><Id><Othr><Id>1000</Id></Othr></Id><Ccy>USD</Ccy></Acct>";
        let body = [balance("OPBD", opening, first), balance("CLBD", closing, last), lines.iter().map(entry).collect()]
            .concat();
        self.write(
            "circle.xml",
            format!("<Document><BkToCstmrStmt><Stmt>{account}{body}</Stmt></BkToCstmrStmt></Document>"),
        );
        self.rows("statement import circle.xml --wallet 1000").remove(0)
    }

    /// Imports a statement of the account `main` for all of March 2026. Gives its own lines' ids.
    fn bank(&self, lines: &[(&str, &str, &str)]) -> Vec<String> {
        let all = [&[("03-01", "-1.00", "RENT")], lines, &[("03-31", "-1.00", "RENT")]].concat();
        let rows: String = all.iter().map(|(day, amount, text)| format!("2026-{day},{text},{amount},USD\n")).collect();
        self.write("bank.csv", format!("Date,Description,Amount,Currency\n{rows}"));
        self.ok("statement import bank.csv --account main");
        let ids = self
            .rows("list statement-lines")
            .into_iter()
            .filter(|line| line["from_circle"] == false && line["amount"] != "-1.00");
        ids.map(|line| line["id"].as_str().unwrap().to_owned()).collect()
    }

    fn open_breaks(&self) -> Vec<String> {
        self.pick("breaks", "kind amount")
    }
}

#[test]
fn every_planted_fault_is_found_with_no_wrong_match_and_no_other_break() {
    let ledger = Ledger::new();
    for seed in 0..4 {
        let planted = Planted::new(seed);
        planted.write(ledger.folder.path()).unwrap().iter().for_each(|line| drop(ledger.ok(line)));
        let answers = planted.questions().map(|line| serde_json::from_str(&ledger.ok(&line).stdout).unwrap());
        let found = planted.score(&answers);
        assert!(found.planted >= 12 && found.matches >= 100, "{found:?}");
        assert_eq!(
            found,
            Found { found: found.planted, wrong: 0, other_breaks: 0, ..found },
            "seed {seed}: {:#}",
            answers[0]
        );
    }
    ledger.ok("verify");
}
