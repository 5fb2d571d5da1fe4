//! Money that was sent to an address which only looks like a familiar one.
//!
//! A thief makes an address with the same first and last characters, and plants it in a wallet's history to be copied.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use smol_str::format_smolstr;

use super::{Check, day_part};
use crate::model::{BreakKind, Finding, Id, Key, Kind, Money, Time, chain};
use crate::reconcile::facts::{ChainTransfer, Fact, FactKind, ResourceRow};
use crate::reconcile::findings::Episode;
use crate::reconcile::runner::{ALL, Context, Filing, shelves};

pub const CHECK: Check = Check {
    name: "look_alikes",
    reads: &[FactKind::Resource, FactKind::Transfer],
    terms: |terms| Some(format!("{:?}", terms.policy.wallets)),
    file,
    judge,
};

/// The characters at each end that must be the same. Two EVM addresses share them by chance once in four billion.
const END: usize = 4;

/// How an address is known.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Role {
    Deposit,
    /// It is paid under this name: itself, or its recipient's id.
    Destination(Id),
}

/// They sort oldest first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Payment {
    at: Time,
    key: Key,
    money: Money,
    position: i64,
}

shelves! {
    /// The addresses that have the same ends.
    Alike(Id) of (Id, Role);
    Recipients(Id) of Id;
    /// By day.
    Payments(Id) of Payment;
}

/// An address of any chain. One of Circle's ids, which has hyphens, is none.
fn address(text: &str) -> Option<Id> {
    let is_address = text.len() >= 25 && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
    is_address.then(|| chain::address(text).unwrap_or_else(|| text.into()))
}

fn ends(address: &str) -> Id {
    let bare = address.trim_start_matches("0x");
    format_smolstr!("{}{}", &bare[..END.min(bare.len())], &address[address.len() - END..])
}

fn know(filing: &mut Filing<'_>, address: Id, role: Role) {
    filing.add(Alike(ends(&address)), 0, (address, role));
}

fn pay(filing: &mut Filing<'_>, destination: &str, payment: Payment) {
    let direct = address(destination);
    filing.add(Payments(direct.clone().unwrap_or_else(|| destination.into())), day_part(payment.at.date()), payment);
    if let Some(address) = direct {
        know(filing, address.clone(), Role::Destination(address));
    }
}

fn file(fact: Fact<'_>, filing: &mut Filing<'_>) {
    match fact {
        Fact::Resource(row, _) => file_resource(row, filing),
        Fact::Transfer(transfer) => file_transfer(transfer, filing),
        _ => {}
    }
}

fn file_resource(row: &ResourceRow<'_>, filing: &mut Filing<'_>) {
    if let Some(deposit) = row.deposit_address().and_then(address) {
        know(filing, deposit, Role::Deposit);
    }
    let Some(destination) = row.destination else { return };
    if let Some(address) = address(destination).filter(|_| row.kind == Kind::Recipient) {
        filing.add(Recipients(row.id.into()), 0, address.clone());
        know(filing, address, Role::Destination(row.id.into()));
    }
    let has_left = row.kind != Kind::Payment && row.to_wallet.is_none() && row.chain_amount.is_some();
    if let (true, Some(money), Some(at), Some(position)) = (has_left, row.money(), row.created_at, row.first_position) {
        pay(filing, destination, Payment { at, key: row.key(), money, position });
    }
}

fn file_transfer(it: &ChainTransfer, filing: &mut Filing<'_>) {
    let is_from_own = filing.terms.policy.booked_wallet(&it.chain, it.sender.as_deref(), it.at).is_some();
    if let Some(recipient) = it.recipient.as_deref().filter(|_| is_from_own) {
        let key = Key { kind: Kind::ChainTransfer, id: it.id.as_str().into() };
        pay(filing, recipient, Payment { at: it.at, key, money: it.money(), position: it.position });
    }
}

fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let mut due = BTreeSet::from_iter(cx.changed::<Alike>()?.into_iter().map(|(shelf, _)| shelf));
    let paid = BTreeSet::from_iter(cx.changed()?.into_iter().map(|(Payments(name), _)| name));
    let recipients = Vec::from_iter(paid.iter().filter(|name| address(name).is_none()).cloned().map(Recipients));
    due.extend(paid.iter().filter_map(|name| address(name)).map(|address| Alike(ends(&address))));
    cx.expect(recipients.iter().map(|shelf| (shelf.clone(), 0..=0)))?;
    for shelf in &recipients {
        due.extend(cx.get(shelf, 0)?.distinct().map(|address| Alike(ends(address))));
    }
    for shelves in Vec::from_iter(due).chunks(4_000) {
        cx.expect(shelves.iter().map(|shelf| (shelf.clone(), 0..=0)))?;
        for shelf in shelves {
            let episodes = among(cx, shelf)?;
            cx.report(shelf, episodes.into_iter().map(Episode::dated))?;
        }
        cx.rest()?;
    }
    Ok(())
}

/// The breaks among the addresses that have the same ends.
fn among(cx: &mut Context<'_, '_>, shelf: &Alike) -> Result<Vec<Episode>> {
    let known = cx.get(shelf, 0)?;
    let wallets = cx.terms.policy.wallets.iter().filter(|wallet| ends(&wallet.address) == shelf.0);
    let mut own =
        Vec::from_iter(wallets.map(|wallet| (wallet.address.clone(), format!("your wallet {}", wallet.name))));
    let deposits = known.distinct().filter(|(_, role)| *role == Role::Deposit);
    own.extend(deposits.map(|(address, _)| (address.clone(), "your deposit address".to_owned())));
    let addresses = known.distinct().map(|(address, _)| address).chain(own.iter().map(|(address, _)| address));
    if BTreeSet::from_iter(addresses).len() < 2 {
        return Ok(Vec::new());
    }
    let mut paid = BTreeMap::<&Id, Vec<Payment>>::new();
    for (address, role) in known.distinct() {
        if let Role::Destination(name) = role {
            paid.entry(address).or_default().append(&mut cx.items(&Payments(name.clone()), ALL)?);
        }
    }
    paid.retain(|address, payments| !payments.is_empty() && own.iter().all(|(own, _)| own != *address));
    paid.values_mut().for_each(|payments| payments.sort());
    let mut paid = Vec::from_iter(paid);
    paid.sort_by(|a, b| a.1[0].cmp(&b.1[0]));
    let first_paid = (own.is_empty() && !paid.is_empty()).then(|| paid.remove(0));
    let first_paid =
        first_paid.map(|(address, all)| (address.clone(), format!("an address first paid on {}", all[0].at.date())));
    let Some(familiar) = own.first().or(first_paid.as_ref()) else { return Ok(Vec::new()) };
    Ok(paid.iter().map(|(address, payments)| episode(cx, address, payments, familiar)).collect())
}

/// It is on the first payment, and its amount is all that has gone there in that currency.
fn episode(cx: &Context<'_, '_>, address: &str, payments: &[Payment], (familiar, whose): &(Id, String)) -> Episode {
    let first = &payments[0];
    let money = first.money.with(payments.iter().map(|it| it.money.part_in(first.money.currency)).sum());
    let explanation = format!(
        "{money} went to {address}, which starts and ends as {whose} does, but is not {familiar}. Someone may have planted it \
         to be copied. Stop further payments, and check the whole address with its owner."
    );
    let finding = Finding { kind: BreakKind::LookAlike, money: Some(money), since: first.at, explanation };
    cx.episode((first.key.kind.as_str(), &first.key.id), finding, first.position)
}
