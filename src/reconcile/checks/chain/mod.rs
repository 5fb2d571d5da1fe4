//! Circle's word against the chain, and the company's own wallets.
//!
//! Facts are judged in groups. Each group settles what it can, and passes the rest on to a later kind of group: an item to its
//! transaction, a transfer that no item names to those of its address and amount, and so on.

mod addresses;
mod balances;
mod claim;
mod judged;
mod pairing;
#[cfg(test)]
mod tests;
mod uncredited;

use std::collections::BTreeSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use self::claim::{Claim, Place};
pub use self::claim::{MARGIN, Question, window};
use self::judged::Judged;
use self::uncredited::{Credit, Uncredited};
use super::{Check, day_part};
use crate::model::{DAY, Id, Key, Kind, Money, Time, chain};
use crate::reconcile::facts::{
    ChainSearch, ChainTransaction, ChainTransfer, Change, Fact, FactKind, ResourceRow, StatementLine, WalletEntry,
};
use crate::reconcile::runner::{ALL, Context, Filing, shelves};
use crate::reconcile::terms::Terms;

pub const CHECK: Check = Check {
    name: "chain",
    reads: &[
        FactKind::Resource,
        FactKind::Line,
        FactKind::HandLink,
        FactKind::Transfer,
        FactKind::Transaction,
        FactKind::Search,
        FactKind::ChainBalance,
    ],
    terms,
    file,
    judge,
};

/// The kind of resource that a break on an own wallet is on.
pub const OWN_WALLET: &str = "own_wallet";
/// So many groups are read together.
const AT_ONCE: usize = 4_000;

/// They are judged in this order.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Group {
    /// All that says where one of Circle's items went.
    Item(Id),
    Transaction(Id),
    /// A chain, a recipient and an amount.
    Alike(Id, Id, Money),
    Address(Id),
    Amount(Money),
    /// What one transaction brought that Circle has not credited.
    Loss(Id),
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
enum Member {
    Claim(Box<Claim>),
    /// Circle's statement at this position gives the item this hash.
    StatedHash(Id, i64),
    /// The action at this position links the item to this transfer.
    ByHand(Kind, Id, i64),
    Transfer(Box<ChainTransfer>),
    Transaction(ChainTransaction),
    Search(ChainSearch),
    /// The address is one of the company's deposit addresses from this time on.
    Deposit {
        since: Time,
        is_exact: bool,
        chain: Option<Id>,
    },
    Uncredited(Box<Uncredited>),
    Credit(Credit),
}

shelves! {
    Members(Group) of Member;
    /// What a group passed on when it was last judged, and what it told the later checks.
    Passed(Group) of (Group, Member);
    Told(Group) of WalletEntry;
    /// The chain and the address of a recipient or an intent.
    Places(Id) of Place;
    /// The items that go through one of those, by day.
    Users(Id) of Id;
}

fn terms(terms: &Terms) -> Option<String> {
    let external = &terms.policy.external_wallets;
    match terms.policy.wallets.is_empty() {
        true => terms.has_chain.then(|| format!("{external:?}")),
        false => terms.of_allocation(),
    }
}

fn file(fact: Fact<'_>, filing: &mut Filing<'_>) {
    let (group, member) = match fact {
        Fact::Resource(row, entry) => {
            file_addresses(row, filing);
            let Some(claim) = Claim::of(row, entry, &filing.terms.policy) else { return };
            if let Some(relative) = &claim.through {
                filing.add(Users(relative.clone()), day_part(claim.created.date()), row.id.into());
            }
            (Group::Item(row.id.into()), Member::Claim(Box::new(claim)))
        }
        Fact::Line(line) if line.from_circle => return file_stated_hash(line, filing),
        Fact::HandLink(link) if chain::hash_in(&link.line).is_some() => {
            let Some((id, kind)) = link.id.as_deref().zip(link.kind) else { return };
            (Group::Item(id.into()), Member::ByHand(kind, link.line.as_str().into(), link.position))
        }
        Fact::Transfer(transfer) => {
            balances::file_transfer(transfer, filing);
            (Group::Transaction(transfer.hash.as_str().into()), Member::Transfer(Box::new(transfer.clone())))
        }
        Fact::Transaction(it) => (Group::Transaction(it.hash.as_str().into()), Member::Transaction(it.clone())),
        Fact::Search(search) => {
            let address = Id::from(&search.address);
            let group = match search.amount {
                Some(amount) => {
                    Group::Alike(search.chain.as_str().into(), address, Money::new(amount, search.currency))
                }
                None => Group::Address(address),
            };
            (group, Member::Search(search.clone()))
        }
        Fact::ChainBalance(balance) => return balances::file_balance(balance, filing),
        _ => return,
    };
    filing.add(Members(group), 0, member);
}

fn file_addresses(row: &ResourceRow<'_>, filing: &mut Filing<'_>) {
    let chain = row.chain.map(chain::code);
    if matches!(row.kind, Kind::Recipient | Kind::Intent) {
        let place = Place { chain: chain.clone(), address: row.destination.and_then(chain::address) };
        filing.add(Places(row.id.into()), 0, place);
    }
    let Some((address, created)) = row.deposit_address().and_then(chain::address).zip(row.created_at) else { return };
    // One address may take any number of payments, so those give only their day.
    let is_exact = row.kind == Kind::Intent;
    let since = if is_exact { created } else { created.floor(DAY) };
    filing.add(Members(Group::Address(address)), 0, Member::Deposit { since, is_exact, chain });
}

/// A line has its item's id as its reference, or among its details.
fn file_stated_hash(line: &StatementLine, filing: &mut Filing<'_>) {
    let words = || [&line.text].into_iter().chain(&line.other_text).flat_map(|text| text.split(' '));
    let hashes = BTreeSet::from_iter(words().filter_map(chain::hash));
    let Some(hash) = crate::books::sole(hashes) else { return };
    let ids = words().filter(|word| uuid::Uuid::try_parse(word).is_ok()).chain(line.reference.as_deref());
    for id in BTreeSet::from_iter(ids) {
        filing.add(Members(Group::Item(id.into())), 0, Member::StatedHash(hash.clone(), line.position));
    }
}

fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let mut due = BTreeSet::new();
    let places = cx.changed::<Places>()?;
    cx.expect(places.iter().map(|(Places(id), _)| (Users(id.clone()), ALL)))?;
    for (Places(id), _) in places {
        due.extend(cx.items(&Users(id), ALL)?.into_iter().map(Group::Item));
    }
    loop {
        due.extend(cx.changed()?.into_iter().map(|(Members(group), _)| group));
        let Some(kind) = due.first().map(std::mem::discriminant) else { return balances::judge(cx) };
        let groups = Vec::from_iter(due.extract_if(.., |group| std::mem::discriminant(group) == kind));
        for groups in groups.chunks(AT_ONCE) {
            judge_groups(cx, groups)?;
            cx.rest()?;
        }
    }
}

fn judge_groups(cx: &mut Context<'_, '_>, groups: &[Group]) -> Result<()> {
    cx.expect(groups.iter().map(|group| (Members(group.clone()), 0..=0)))?;
    cx.expect(groups.iter().map(|group| (Passed(group.clone()), 0..=0)))?;
    let has_wallets = !cx.terms.policy.wallets.is_empty();
    cx.expect(groups.iter().filter(|_| has_wallets).map(|group| (Told(group.clone()), 0..=0)))?;
    let parts = groups.iter().map(|group| cx.get(&Members(group.clone()), 0)).collect::<Result<Vec<_>>>()?;
    let claims = parts.iter().flat_map(|part| part.distinct()).filter_map(Member::claim);
    cx.expect(claims.filter_map(|claim| claim.through.clone()).map(|id| (Places(id), 0..=0)))?;
    let mut edits = Vec::new();
    for (group, part) in groups.iter().zip(&parts) {
        let members = Vec::from_iter(part.distinct());
        let mut judged = Judged::new(cx.client, &cx.terms.policy);
        match group {
            Group::Item(_) => {
                for claim in members.iter().filter_map(|member| member.claim()) {
                    let places = claim.through.clone().map(|id| cx.items(&Places(id), 0..=0)).transpose()?;
                    judged.route(claim.completed_by(places.unwrap_or_default().first(), &members));
                }
            }
            Group::Transaction(_) => pairing::by_hash(&mut judged, &members),
            Group::Alike(..) => pairing::by_time(&mut judged, &members),
            Group::Address(address) => addresses::judge(&mut judged, address, &members),
            Group::Amount(_) => uncredited::suggest(&mut judged, &members),
            Group::Loss(hash) => uncredited::report(&mut judged, hash, &members),
        }
        let Judged { passed, states, links, episodes, addresses, entries, .. } = judged;
        cx.report(group, states)?;
        cx.report(group, links)?;
        cx.report(group, episodes.into_iter().map(crate::reconcile::Episode::dated))?;
        if matches!(group, Group::Address(_)) {
            cx.report(group, addresses)?;
        }
        edits.extend(cx.replace(Passed(group.clone()), passed)?);
        if has_wallets {
            tell(cx, group.clone(), entries)?;
        }
    }
    // They are made together, so that the groups which they change are read together.
    for (change, (group, member)) in edits {
        cx.edit(Members(group), 0, member, change);
    }
    Ok(())
}

fn tell(cx: &mut Context<'_, '_>, group: Group, entries: Vec<WalletEntry>) -> Result<()> {
    let changes: Vec<(Change, WalletEntry)> = cx.replace(Told(group), entries)?;
    changes.iter().for_each(|(change, entry)| cx.tell(*change, Fact::WalletEntry(entry)));
    Ok(())
}

impl Member {
    fn claim(&self) -> Option<&Claim> {
        if let Self::Claim(claim) = self { Some(claim) } else { None }
    }

    fn transfer(&self) -> Option<&ChainTransfer> {
        if let Self::Transfer(transfer) = self { Some(transfer) } else { None }
    }

    fn search(&self) -> Option<&ChainSearch> {
        if let Self::Search(search) = self { Some(search) } else { None }
    }
}

/// The id of the break on one of Circle's items that is still pending.
fn stuck(client: &str, key: &Key, money: Money) -> String {
    crate::model::break_id(client, crate::model::BreakKind::Stuck, key.kind.as_str(), &key.id, Some(money.currency))
}
