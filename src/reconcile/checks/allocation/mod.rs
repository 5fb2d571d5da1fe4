//! Whose money each movement was: a customer's, the company's own bank account's or wallet's, or nobody's that is known.
//!
//! The books post a movement against an outer account, such as `income:payments`. This moves it on from there. When a link
//! changes, it posts the difference on the movement's own date.

mod movement;
mod rule;
mod transit;
mod wallets;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use self::movement::Movement;
use super::Check;
use crate::books::Cause;
use crate::model::{Account, Amount, Currency, Customer, Effect, Id, Key, Kind, Money, Posting, Rule, Time};
use crate::reconcile::facts::WalletEntry;
use crate::reconcile::facts::{Fact, FactKind};
use crate::reconcile::runner::{Context, Filing, Shelf, shelves};
use crate::reconcile::terms::Terms;

pub const CHECK: Check = Check {
    name: "allocation",
    reads: &[FactKind::Resource, FactKind::Posting, FactKind::WalletEntry],
    terms: Terms::of_allocation,
    file,
    judge,
};

/// So many subjects are read together.
const AT_ONCE: usize = 4_000;

/// The digest of a resource's or a bank line's id. It is that by which records seek an item.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Subject(pub i64);

impl Subject {
    pub fn of(id: &str) -> Self {
        Self(super::records::item_key(id))
    }
}

/// One record's part of an item.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Share {
    pub item: Key,
    pub customer: Option<Customer>,
    pub share: Amount,
    pub commission: Amount,
}

/// What a statement of one of the company's own bank accounts says.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum AtBank {
    /// A line that is a wire's, or is waiting for one. Money into the account is positive.
    Line { id: Id, bank: Id, at: Time, money: Money, is_matched: bool },
    /// A line is matched to this wire. Its wires' parts add up to it.
    Cleared { wire: Key, bank: Id, at: Time, part: Money },
}

shelves! {
    Movements(Subject) of Movement;
    /// The refunds, chargebacks and returns of a subject.
    Followers(Subject) of Subject;
    Shares(Subject) of Share;
    Banked(Subject) of AtBank;
    InWallets(Subject) of WalletEntry;
    /// What stands in the journal.
    Posted(Subject) of (Cause, Posting);
}

/// For the check of records: makes these all the shares of these subjects.
pub fn hand_shares(
    cx: &mut Context<'_, '_>,
    subjects: impl Iterator<Item = Subject>,
    shares: Vec<Share>,
) -> Result<()> {
    hand(cx, Shares, subjects, shares.into_iter().map(|it| (Subject::of(&it.item.id), it)))
}

/// The same for the check of bank statements.
pub fn hand_banked(cx: &mut Context<'_, '_>, subjects: impl Iterator<Item = Subject>, all: Vec<AtBank>) -> Result<()> {
    let subject = |it: &AtBank| match it {
        AtBank::Line { id, .. } | AtBank::Cleared { wire: Key { id, .. }, .. } => Subject::of(id),
    };
    hand(cx, Banked, subjects, all.into_iter().map(|it| (subject(&it), it)))
}

fn hand<S: Shelf>(
    cx: &mut Context<'_, '_>,
    shelf: fn(Subject) -> S,
    subjects: impl Iterator<Item = Subject>,
    items: impl Iterator<Item = (Subject, S::Item)>,
) -> Result<()> {
    let mut all = BTreeMap::from_iter(subjects.map(|subject| (shelf(subject), Vec::new())));
    items.for_each(|(subject, item)| all.entry(shelf(subject)).or_default().push(item));
    cx.hand_to_allocation(all)
}

fn file(fact: Fact<'_>, filing: &mut Filing<'_>) {
    match fact {
        Fact::Resource(row, entry) => {
            let Some(movement) = Movement::of(row, entry, &filing.terms.policy) else { return };
            let subject = Subject::of(row.id);
            if let Some(original) = &movement.original {
                filing.add(Followers(Subject::of(&original.id)), 0, subject);
            }
            filing.add(Movements(subject), 0, movement);
        }
        Fact::WalletEntry(entry) => filing.add(InWallets(Subject::of(&wallets::key(entry).id)), 0, entry.clone()),
        // It knows what it has posted, unless it has started again.
        Fact::Posting(row) if filing.is_replay && row.posting.rule.is_allocation() => {
            filing.add(Posted(Subject::of(&row.cause.columns().1)), 0, (row.cause.clone(), row.posting.clone()));
        }
        _ => {}
    }
}

fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let mut due = Vec::from_iter(cx.changed()?.into_iter().map(|(Movements(subject), _)| subject));
    due.extend(cx.changed()?.into_iter().map(|(Shares(subject), _)| subject));
    let rebanked = BTreeSet::from_iter(cx.changed()?.into_iter().map(|(Banked(subject), _)| subject));
    due.extend(&rebanked);
    due.extend(cx.changed()?.into_iter().map(|(InWallets(subject), _)| subject));
    due.extend(cx.changed()?.into_iter().map(|(Posted(subject), _)| subject));
    let mut next = 0;
    let mut seen = BTreeSet::new();
    while next < due.len() {
        let last = due.len().min(next + AT_ONCE);
        let subjects = Vec::from_iter(due[next..last].iter().copied().filter(|it| seen.insert(*it)));
        next = last;
        cx.expect(subjects.iter().map(|it| (Movements(*it), 0..=0)))?;
        cx.expect(subjects.iter().map(|it| (Followers(*it), 0..=0)))?;
        cx.expect(subjects.iter().map(|it| (Shares(*it), 0..=0)))?;
        cx.expect(subjects.iter().map(|it| (Banked(*it), 0..=0)))?;
        cx.expect(subjects.iter().map(|it| (InWallets(*it), 0..=0)))?;
        cx.expect(subjects.iter().map(|it| (Posted(*it), 0..=0)))?;
        for subject in subjects {
            due.extend(cx.get(&Followers(subject), 0)?.distinct());
            allocate(cx, subject, rebanked.contains(&subject))?;
        }
        cx.rest()?;
    }
    Ok(())
}

/// Posts the difference between what a subject should have in the journal and what it has.
fn allocate(cx: &mut Context<'_, '_>, subject: Subject, is_rebanked: bool) -> Result<()> {
    let mut wanted = Vec::new();
    for movement in cx.get(&Movements(subject), 0)?.distinct() {
        let links = links_of(cx, movement)?;
        let postings = rule::allocate(movement, &links, cx.terms)?;
        wanted.extend(postings.into_iter().map(|it| (Cause::Resource(movement.key.clone()), it)));
    }
    let banked = Vec::from_iter(cx.get(&Banked(subject), 0)?.distinct().cloned());
    for it in &banked {
        let AtBank::Line { id, bank, at, money, .. } = it else { continue };
        let posting =
            Posting::new(Rule::BankLine, Account::Bank(bank.clone()), Account::InTransit(bank.clone()), *money, *at);
        wanted.extend(posting.map(|it| (Cause::Line(id.clone()), it)));
    }
    for entry in cx.get(&InWallets(subject), 0)?.distinct() {
        let key = wallets::key(entry);
        let postings = wallets::postings(entry, shares_of(cx, &key)?, cx.terms)?;
        wanted.extend(postings.into_iter().map(|it| (Cause::Resource(key.clone()), it)));
    }
    let wanted = netted(wanted.iter());
    let posted = netted(cx.get(&Posted(subject), 0)?.iter());
    for (cause, stale) in posted.difference(&wanted) {
        cx.post(cause.clone(), stale.reversed(Effect::Correction, stale.at));
    }
    for (cause, fresh) in wanted.difference(&posted) {
        cx.post(cause.clone(), fresh.clone());
    }
    // Most subjects are never in transit, and reporting nothing for one would still cost a read.
    let is_wire = wanted.iter().chain(&posted).any(|(_, it)| transit::changes(it).next().is_some());
    if is_wire || is_rebanked {
        cx.report(&subject, transit::passages(&wanted, &banked).into_iter().map(|it| (0, it)))?;
    }
    cx.set(Posted(subject), 0, wanted).map(drop)
}

/// Adds up the postings that differ only in their amounts or their direction.
fn netted<'p>(postings: impl Iterator<Item = &'p (Cause, Posting)>) -> BTreeSet<(Cause, Posting)> {
    let mut sums = BTreeMap::<(&Cause, Rule, &Account, &Account, Currency, Time), Amount>::new();
    for (cause, posting) in postings {
        let mut sides = posting.sides();
        sides.sort();
        let [(first, change), (second, _)] = sides;
        *sums.entry((cause, posting.rule, first, second, posting.money.currency, posting.at)).or_default() += change;
    }
    let net = sums.into_iter().filter_map(|((cause, rule, debit, credit, currency, at), amount)| {
        Some((cause.clone(), Posting::new(rule, debit.clone(), credit.clone(), Money::new(amount, currency), at)?))
    });
    net.collect()
}

fn shares_of(cx: &mut Context<'_, '_>, key: &Key) -> Result<Vec<Share>> {
    let mut shares = cx.items(&Shares(Subject::of(&key.id)), 0..=0)?;
    shares.retain(|it| it.item == *key);
    Ok(shares)
}

/// A refund, a chargeback or a return goes where its original went, unless its own record names a customer.
fn links_of(cx: &mut Context<'_, '_>, movement: &Movement) -> Result<rule::Links> {
    let subject = Subject::of(&movement.key.id);
    let shares = shares_of(cx, &movement.key)?;
    let wallet = cx.get(&InWallets(subject), 0)?.distinct().find_map(|it| match it {
        WalletEntry::Item { key, wallet, money } if *key == movement.key => Some((wallet.clone(), *money)),
        _ => None,
    });
    let cleared = cx.get(&Banked(subject), 0)?.distinct().find_map(|it| match it {
        AtBank::Cleared { wire, bank, at, .. } if *wire == movement.key => Some((bank.clone(), *at)),
        _ => None,
    });
    let declared = movement.bank_account.as_ref().and_then(|id| cx.terms.policy.bank_account_of(id));
    let mut links = rule::Links {
        bank: cleared.as_ref().map(|(bank, _)| bank.clone()).or(declared.map(|it| it.name())),
        cleared: cleared.map(|(_, at)| at),
        came_in: movement.is_in,
        wallet,
        shares,
    };
    let Some(key) = movement.original.as_ref().filter(|_| links.shares.iter().all(|it| it.customer.is_none())) else {
        return Ok(links);
    };
    let relatives = cx.get(&Movements(Subject::of(&key.id)), 0)?;
    // Only a cancel can undo a refund, so this goes at most two deep.
    let is_original = |it: &&Movement| {
        it.key == *key && (it.original.is_none() || movement.key.kind == Kind::Cancel && key.kind == Kind::Refund)
    };
    if let Some(original) = relatives.distinct().find(is_original) {
        let theirs = links_of(cx, original)?;
        if !theirs.shares.is_empty() {
            links.shares = Vec::from_iter(theirs.shares.into_iter().map(|it| Share { commission: Amount::ZERO, ..it }));
        }
        links.bank = links.bank.or(theirs.bank);
        links.came_in = theirs.came_in;
    }
    Ok(links)
}
