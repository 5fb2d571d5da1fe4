//! What support, a treasurer and an auditor ask of the pages.

mod credit;
mod forms;
mod lists;
mod queue;
mod search;
mod setting_up;
mod shown;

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

    fn submit(&self, path: &str, fields: &[(&str, &str)]) -> crate::site::Reply {
        let form = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.site.submit(&self.token, path, &form)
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

/// What a browser would send of the form that posts to `action`, were nothing changed.
fn filled_in(html: &str, action: &str) -> Vec<(String, String)> {
    let form = html.split(&format!("action=\"{action}\"")).nth(1).unwrap().split("</form>").next().unwrap();
    let attribute = |tag: &str, name: &str| {
        let value = tag.split(&format!(" {name}=\"")).nth(1)?.split('"').next()?;
        Some(value.replace("&quot;", "\"").replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&"))
    };
    let mut select = None;
    let field = |tag: &str| match tag.split(' ').next()? {
        "input" if !tag.contains("checkbox") || tag.contains(" checked") => {
            attribute(tag, "name").zip(attribute(tag, "value"))
        }
        "option" if tag.contains(" selected") => select.clone().zip(attribute(tag, "value")),
        "select" => {
            select = attribute(tag, "name");
            None
        }
        _ => None,
    };
    form.split('<').filter_map(|part| part.split('>').next()).filter_map(field).collect()
}

/// The same with some fields typed over. An empty value clears a field.
fn typed_over<'f>(form: &'f [(String, String)], typed: &[(&'f str, &'f str)]) -> Vec<(&'f str, &'f str)> {
    let kept = form.iter().filter(|(name, _)| typed.iter().all(|(other, _)| other != name));
    kept.map(|(name, value)| (name.as_str(), value.as_str())).chain(typed.iter().copied()).collect()
}

fn deposit(id: &str, amount: &str, currency: &str, at: &str) -> Value {
    json!({"clientId": CLIENT, "notificationType": "deposits", "deposit": {
        "id": id, "status": "complete", "destination": {"type": "wallet", "id": "1000"},
        "amount": {"amount": amount, "currency": currency}, "createDate": at, "updateDate": at,
    }})
}

fn wire_payout(id: &str, amount: &str, at: &str) -> Value {
    json!({"clientId": CLIENT, "notificationType": "payouts", "payout": {
        "id": id, "status": "complete", "sourceWalletId": "1000", "amount": usd(amount), "destination": {"type": "wire", "id": "bank-1"},
        "createDate": at, "updateDate": at,
    }})
}
