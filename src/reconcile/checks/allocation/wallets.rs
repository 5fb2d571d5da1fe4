//! The postings of the company's own wallets that no item of Circle's makes.

use anyhow::Result;
use smol_str::format_smolstr;

use super::Share;
use super::movement::{Leg, Movement};
use super::rule::{self, Links};
use crate::model::{Account, Id, Key, Kind, Posting, Rule};
use crate::reconcile::facts::WalletEntry;
use crate::reconcile::terms::Terms;

/// What an entry's postings are for.
pub fn key(entry: &WalletEntry) -> Key {
    match entry {
        WalletEntry::Item { key, .. } => key.clone(),
        WalletEntry::Transfer(transfer) => Key::new(Kind::ChainTransfer, &transfer.id),
        WalletEntry::Opening { wallet, .. } => Key::new(Kind::ChainTransfer, &format_smolstr!("opening-{wallet}")),
    }
}

pub fn postings(entry: &WalletEntry, shares: Vec<Share>, terms: &Terms) -> Result<Vec<Posting>> {
    let transfer = match entry {
        WalletEntry::Item { .. } => return Ok(Vec::new()),
        WalletEntry::Opening { wallet, money, at } => {
            let opening =
                Posting::new(Rule::WalletOpening, Account::Chain(wallet.clone()), Account::Opening, *money, *at);
            return Ok(Vec::from_iter(opening));
        }
        WalletEntry::Transfer(transfer) => transfer,
    };
    let outer = if transfer.is_fee { Account::NetworkFees } else { Account::ExternalChain };
    let account = |wallet: &Option<Id>| wallet.clone().map_or(outer.clone(), Account::Chain);
    let moved =
        Posting::new(Rule::OwnWallet, account(&transfer.to), account(&transfer.from), transfer.money, transfer.at);
    let mut postings = Vec::from_iter(moved);
    if !shares.is_empty() {
        let is_in = transfer.to.is_some();
        let leg = Leg {
            outer,
            money: if is_in { transfer.money } else { -transfer.money },
            at: transfer.at,
            rule: if is_in { Rule::AllocatedReceipt } else { Rule::AllocatedPayout },
            is_kept_by_bank: false,
        };
        let movement = Movement { key: key(entry), original: None, bank_account: None, is_in, legs: vec![leg] };
        postings.append(&mut rule::allocate(&movement, &Links { shares, came_in: is_in, ..Links::default() }, terms)?);
    }
    Ok(postings)
}
