//! The replies of a Solana node. An amount is a token balance after a transaction, less what it was before.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

use super::Transfer;
use crate::model::chain::Token;
use crate::model::{Amount, Id, SECOND, Time};

pub fn time(seconds: i64) -> Option<Time> {
    seconds.checked_mul(SECOND).map(Time::from_nanos).filter(|time| (Time::MIN..=Time::MAX).contains(time))
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Transaction {
    slot: i64,
    block_time: Option<i64>,
    meta: Meta,
    transaction: Signed,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Meta {
    err: Option<Value>,
    pre_token_balances: Vec<TokenBalance>,
    post_token_balances: Vec<TokenBalance>,
    #[serde(default)]
    loaded_addresses: Loaded,
}

#[derive(Debug, Default, Deserialize)]
struct Loaded {
    writable: Vec<Id>,
    readonly: Vec<Id>,
}

#[derive(Debug, Deserialize)]
struct Signed {
    signatures: Vec<Id>,
    message: Message,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Message {
    account_keys: Vec<Id>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
struct TokenBalance {
    account_index: usize,
    mint: Id,
    owner: Option<Id>,
    ui_token_amount: Units,
}

#[derive(Debug, Deserialize)]
struct Units {
    amount: String,
}

impl Units {
    fn of(&self, token: &Token) -> Option<Amount> {
        token.amount_of(self.amount.parse().ok()?)
    }
}

impl Transaction {
    pub fn signature(&self) -> Option<&Id> {
        self.transaction.signatures.first()
    }

    pub fn has_failed(&self) -> bool {
        self.meta.err.is_some()
    }

    /// There are none if the reply lacks its time, an amount or an owner, since it then does not say what moved.
    pub fn transfers(&self, tokens: &[Token]) -> Option<Vec<Transfer>> {
        let mut all = Vec::new();
        for token in tokens.iter().filter(|_| !self.has_failed()) {
            let changes = self.changes(token)?;
            let senders = Vec::from_iter(changes.iter().filter(|(_, change)| change.is_negative()));
            let is_balanced = changes.values().copied().sum::<Amount>().is_zero();
            let sole_sender = senders.first().filter(|_| senders.len() == 1 && is_balanced).map(|(owner, _)| **owner);
            for (owner, change) in &changes {
                let (sender, recipient) = match change.is_positive() {
                    true => (sole_sender, Some(*owner)),
                    false if sole_sender.is_none() => (Some(*owner), None),
                    false => continue,
                };
                all.push(Transfer {
                    index: Some(all.len() as i64),
                    block: Some(self.slot),
                    sender: sender.cloned(),
                    recipient: recipient.cloned(),
                    ..Transfer::new(self.signature()?, token, change.abs(), time(self.block_time?)?)
                });
            }
        }
        Some(all)
    }

    /// What each owner gained. An account with no row held nothing.
    fn changes(&self, token: &Token) -> Option<BTreeMap<&Id, Amount>> {
        let mut changes = BTreeMap::<&Id, Amount>::new();
        let before = self.meta.pre_token_balances.iter().map(|row| (row, false));
        let after = self.meta.post_token_balances.iter().map(|row| (row, true));
        for (row, is_after) in before.chain(after).filter(|(row, _)| row.mint == token.contract) {
            let amount = row.ui_token_amount.of(token)?;
            *changes.entry(row.owner.as_ref()?).or_default() += if is_after { amount } else { -amount };
        }
        changes.retain(|_, change| !change.is_zero());
        Some(changes)
    }

    /// What one token account held before it.
    pub fn held_before(&self, account: &Id, token: &Token) -> Option<Amount> {
        let Loaded { writable, readonly } = &self.meta.loaded_addresses;
        let mut keys = self.transaction.message.account_keys.iter().chain(writable).chain(readonly);
        let index = keys.position(|key| key == account)?;
        let row = self.meta.pre_token_balances.iter().find(|row| row.account_index == index);
        row.map_or(Some(Amount::ZERO), |row| row.ui_token_amount.of(token))
    }
}

/// One of the transactions that touched an account.
#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Signature {
    pub signature: Id,
    pub block_time: Option<i64>,
    pub err: Option<Value>,
}

/// An owner's token accounts for one mint.
#[derive(Debug, Deserialize)]
pub struct Accounts {
    pub value: Vec<TokenAccount>,
}

#[derive(Debug, Deserialize)]
pub struct TokenAccount {
    pub pubkey: Id,
    account: Value,
}

impl TokenAccount {
    pub fn held(&self, token: &Token) -> Option<Amount> {
        Units::deserialize(self.account.pointer("/data/parsed/info/tokenAmount")?).ok()?.of(token)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::model::chain::Chain;

    fn moved(before: &[(&str, u64)], after: &[(&str, u64)]) -> Vec<String> {
        let tokens = Chain::built_in(false).last().unwrap().tokens();
        let row = |(owner, units): &(&str, u64)| json!({"accountIndex": 1, "mint": tokens[0].contract, "owner": owner, "uiTokenAmount": {"amount": units.to_string()}});
        let rows = |all: &[(&str, u64)]| Vec::from_iter(all.iter().map(row));
        let transaction = json!({
            "slot": 7, "blockTime": 1_772_452_800, "transaction": {"signatures": ["s"], "message": {"accountKeys": []}},
            "meta": {"err": null, "preTokenBalances": rows(before), "postTokenBalances": rows(after)},
        });
        let transfers = serde_json::from_value::<Transaction>(transaction).unwrap().transfers(&tokens).unwrap();
        let end = |end: Option<Id>| end.unwrap_or("?".into());
        transfers
            .into_iter()
            .map(|it| format!("{} {} {}", end(it.sender), end(it.recipient), it.money.amount))
            .collect()
    }

    #[test]
    fn an_amount_is_the_change_in_an_owner_s_balance() {
        assert_eq!(moved(&[("a", 5_000_000)], &[("a", 1_500_000), ("b", 3_500_000)]), ["a b 3.50"]);
        assert_eq!(
            moved(&[("a", 1_000_000), ("b", 2_000_000)], &[("c", 3_000_000)]),
            ["a ? 1.00", "b ? 2.00", "? c 3.00"]
        );
        assert!(moved(&[("a", 1), ("a", 2)], &[("a", 3)]).is_empty());
    }
}
