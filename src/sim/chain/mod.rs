//! The chain behind a company's crypto payments, payouts and transfers, with a treasury wallet of its own.

mod node;

use serde_json::Value;

pub use self::node::EvmNode;
use super::Company;
use crate::model::chain::Chain;
use crate::model::{Amount, DAY, HOUR, MINUTE, Time};

pub const TREASURY: &str = "0x7ea5c0ffee5afe0000000000000000000000b00c";
const LOOK_ALIKE: &str = "0x7ea5bad0bad0bad0bad0bad0bad0bad0bad0b00c";
const CIRCLE: &str = "0x00000000000000000000000000000000c19c1e00";
const STRANGER: &str = "0x0000000000000000000000000000000057a26e00";
const FAKE_TOKEN: &str = "0x00000000000000000000000000000000fa4e0000";
const UNITS_IN_ONE: u128 = 1_000_000;

/// What Circle's last word on one item says that the chain has.
struct Claimed {
    id: String,
    kind: &'static str,
    hash: String,
    at: Time,
    from: String,
    to: String,
    units: u128,
}

pub struct OnChain {
    pub node: EvmNode,
    /// Declares the treasury.
    pub policy: String,
    /// Each break that the lies should raise, as its kind and its resource.
    pub lies: Vec<(&'static str, String)>,
}

fn units(money: &Value) -> Option<u128> {
    let amount: Amount = money["amount"].as_str().filter(|_| money["currency"] == "USD")?.parse().ok()?;
    Some(amount.units().cast_unsigned() / 1_000_000_000_000)
}

impl Company {
    /// Sends the company's transfers to and from its treasury, and gives the chain that its notifications tell of.
    pub fn on_chain(&mut self, is_sandbox: bool, has_lies: bool) -> OnChain {
        let ethereum = &Chain::built_in(is_sandbox)[0];
        let usdc = &ethereum.tokens()[0].contract;
        let start = self.plan.first_instant();
        let mut node = EvmNode::new(ethereum.id.unwrap_or_default(), start.plus(-30 * DAY), self.plan.end());
        let mut lies = Vec::new();
        let to_look_alike = self.use_treasury(has_lies);
        lies.extend(to_look_alike.map(|id| ("look_alike", id)));
        let mut claims = self.claims();
        if has_lies {
            lies.append(&mut self.lie(&mut node, &mut claims, usdc));
        }
        for it in &claims {
            node.send(&it.hash, it.at, usdc, (&it.from, &it.to), it.units);
        }
        node.send(&self.hex(64), start.plus(-DAY), usdc, (STRANGER, TREASURY), 250_000 * UNITS_IN_ONE);
        for day in (3..self.plan.days).step_by(14) {
            let at = self.during(day);
            let amount = self.rng.u128(500..4_000) * UNITS_IN_ONE;
            node.send(&self.hex(64), at, usdc, (TREASURY, STRANGER), amount);
            // What an address poisoner sends.
            for (token, ends, amount) in [
                (usdc.as_str(), (TREASURY, LOOK_ALIKE), 0),
                (usdc, (LOOK_ALIKE, TREASURY), 100),
                (FAKE_TOKEN, (TREASURY, LOOK_ALIKE), amount),
            ] {
                node.send(&self.hex(64), at.plus(MINUTE), token, ends, amount);
            }
        }
        let policy = format!(
            "\n[[wallet]]\nname = \"treasury\"\nchain = \"ETH\"\naddress = \"{TREASURY}\"\nfrom = {}\nsafeguarded = true\n",
            self.plan.start
        );
        OnChain { node, policy, lies }
    }

    /// Gives the id of the transfer that goes to a look-alike instead, if one is to.
    fn use_treasury(&mut self, has_lies: bool) -> Option<String> {
        let is_out = |resource: &Value| resource["destination"]["type"] == "blockchain";
        let mut transfers = self.notices.iter().rev().filter(|notice| has_lies && notice.label == "transfer complete");
        let misled = transfers.find(|notice| serde_json::from_str(&notice.resource).is_ok_and(|it| is_out(&it)));
        let misled = misled.map(|notice| notice.id.clone());
        for notice in self.notices.iter_mut().filter(|notice| notice.key == "transfer") {
            let Ok(mut resource) = serde_json::from_str::<Value>(&notice.resource) else { continue };
            let end = if is_out(&resource) { "destination" } else { "source" };
            if resource[end]["type"] == "blockchain" {
                resource[end]["address"] =
                    if misled.as_ref() == Some(&notice.id) { LOOK_ALIKE } else { TREASURY }.into();
                notice.resource = resource.to_string();
            }
        }
        misled
    }

    fn claims(&mut self) -> Vec<Claimed> {
        let mut claims = std::collections::BTreeMap::new();
        let mut supplier = String::new();
        for notice in self.notices.clone() {
            let resource: Value = serde_json::from_str(&notice.resource).unwrap_or_default();
            let text = |pointer| resource.pointer(pointer).and_then(Value::as_str);
            let (kind, from, to, money) = match notice.label.as_str() {
                "addressBookRecipient active" => {
                    supplier = text("/address").unwrap_or_default().to_owned();
                    continue;
                }
                "payment paid" | "payment pending" => {
                    ("payment", Some(STRANGER), text("/depositAddress/address"), "amount")
                }
                "refund paid" => ("refund", Some(CIRCLE), text("/transactionHash").and(Some(STRANGER)), "amount"),
                "payout complete" if text("/destination/type") == Some("address_book") => {
                    ("payout", Some(CIRCLE), Some(supplier.as_str()), "toAmount")
                }
                "transfer running" if text("/source/address").is_some() => {
                    ("transfer", text("/source/address"), Some(CIRCLE), "amount")
                }
                "transfer running" => ("transfer", Some(CIRCLE), text("/destination/address"), "amount"),
                _ => continue,
            };
            let Some(((from, to), units)) = from.zip(to).zip(units(&resource[money])) else { continue };
            let hash = text("/transactionHash").map_or_else(|| self.hex(64), str::to_owned);
            let claimed = Claimed {
                id: notice.id.clone(),
                kind,
                hash,
                at: notice.at.plus(-MINUTE),
                from: from.to_owned(),
                to: to.to_owned(),
                units,
            };
            claims.entry(notice.id).or_insert(claimed);
        }
        let mut claims = Vec::from_iter(claims.into_values());
        claims.sort_by_key(|it| it.at);
        claims
    }

    /// Takes some claims out, and has the chain show something else for each.
    fn lie(&mut self, node: &mut EvmNode, claims: &mut Vec<Claimed>, usdc: &str) -> Vec<(&'static str, String)> {
        let mut lies = Vec::new();
        let settled = self.plan.end().plus(-3 * DAY);
        for (kind, lie) in [
            ("payment", "absent"),
            ("payment", "short"),
            ("payment", "fake"),
            ("refund", "failed"),
            ("payout", "absent"),
            ("payment", "late"),
        ] {
            let places =
                Vec::from_iter((0..claims.len()).filter(|at| claims[*at].kind == kind && claims[*at].at < settled));
            let Some(&place) = self.rng.choice(&places) else { continue };
            let it = claims.remove(place);
            let ends = (it.from.as_str(), it.to.as_str());
            match lie {
                "short" => node.send(&it.hash, it.at, usdc, ends, it.units - 5 * UNITS_IN_ONE),
                "fake" => node.send(&it.hash, it.at, FAKE_TOKEN, ends, it.units),
                "failed" => node.revert(&it.hash, it.at),
                "late" => {
                    let second = self.hex(64);
                    node.send(&it.hash, it.at, usdc, ends, it.units);
                    node.send(&second, it.at.plus(20 * HOUR), usdc, ends, 1_234_567_890);
                    node.send(&self.hex(64), it.at.plus(HOUR), usdc, ends, 1_000);
                    lies.push(("chain_uncredited", second));
                    continue;
                }
                _ => {}
            }
            lies.push(("chain_mismatch", it.id));
        }
        lies
    }
}
