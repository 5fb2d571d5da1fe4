//! What support, a treasurer and an auditor ask of the pages.

mod credit;
mod forms;
mod lists;
mod search;

use serde_json::{Value, json};

use crate::harness::{CLIENT, Ledger, usd};
use crate::site::Site;

/// A server, with an operator's token.
struct Desk<'l> {
    site: Site<'l>,
    token: String,
}

impl<'l> Desk<'l> {
    fn open(ledger: &'l Ledger) -> Self {
        Self { site: Site::start(ledger, &format!("--client {CLIENT}")), token: ledger.token("--role operator bea") }
    }

    /// After any redirect.
    fn html(&self, path: &str) -> String {
        let reply = self.site.get(&self.token, path);
        match reply.status {
            303 => self.html(reply.header("location")),
            200 => reply.text,
            _ => panic!("{path}: {reply:?}"),
        }
    }

    fn read(&self, path: &str) -> String {
        words(&self.html(path))
    }

    fn shows(&self, path: &str, expected: &[&str]) {
        let page = self.read(path);
        expected.iter().for_each(|text| assert!(page.contains(text), "{path} lacks `{text}`: {page}"));
    }
}

/// A page's main part as a person reads it.
fn words(html: &str) -> String {
    let main = html.split_once("<main").map_or(html, |(_, main)| main);
    let texts = main.split('<').filter_map(|part| part.split_once('>')).flat_map(|(_, text)| text.split_whitespace());
    Vec::from_iter(texts).join(" ")
}

fn wire_payout(id: &str, amount: &str, at: &str) -> Value {
    json!({"clientId": CLIENT, "notificationType": "payouts", "payout": {
        "id": id, "status": "complete", "sourceWalletId": "1000", "amount": usd(amount), "destination": {"type": "wire", "id": "bank-1"},
        "createDate": at, "updateDate": at,
    }})
}
