//! The company's own records against the money that moved.
//!
//! What shares an id, a reference or a party is judged as a group. Two things are too widely shared for that, and are judged
//! apart, from short entries: suggestions by amount alone, and how many items of a stretch of days have no record.

mod amended;
mod by_amount;
mod findings;
mod group;
mod references;
mod rule;
mod sides;
#[cfg(test)]
mod tests;
mod unrecorded;

use std::collections::BTreeSet;

use anyhow::Result;
use chrono::NaiveDate;

use self::group::{Filed, Node, Seeker};
use self::sides::{Item, Window};
pub use self::unrecorded::is_money_out;
use super::{Check, day_part};
use crate::model::{Id, Kind, Money, Time};
use crate::reconcile::facts::WalletEntry;
use crate::reconcile::facts::{Fact, FactKind, ResourceRow};
use crate::reconcile::runner::{Context, Filing, digest, shelves};
use crate::sources::records::RecordKind;

pub const CHECK: Check = Check {
    name: "records",
    reads: &[FactKind::Resource, FactKind::Record, FactKind::Decision, FactKind::WalletEntry],
    terms: |terms| {
        let policy = &terms.policy;
        terms.has_records.then(|| {
            format!("{:?} {} {:?} {:?}", policy.records, policy.zone(), policy.external_wallets, terms.of_allocation())
        })
    },
    file,
    judge,
};

shelves! {
    /// All that is filed under one record's id, or one item's.
    Nodes(Node) of Filed;
    /// The records that seek a key.
    Seekers(i64) of Seeker;
    /// The items that offer a key, by day.
    Offers(i64) of Node;
    /// The items that go through a recipient or an intent, by day.
    Users(Node) of Node;
    /// The money of one amount that left for one recipient, by day.
    Sent(i64) of (Time, Id);
    /// The dates of a kind's records, each with whether one has a party.
    Dates(RecordKind) of (NaiveDate, bool);

    /// Those dates as they were when the check last ran.
    JudgedDates(RecordKind) of (NaiveDate, bool);
    /// What nothing but its amount could pair.
    Waiting(RecordKind, Money) of by_amount::Entry;
    /// The items that are linked to no record, by hour.
    Unlinked(RecordKind) of unrecorded::Unlinked;
}

/// The digest by which an item is known.
pub fn item_key(id: &str) -> i64 {
    Node::of_item(id).key()
}

/// The kind of resource that a break on a record is on. A payment and a refund may share an id.
fn resource_kind(kind: RecordKind) -> String {
    format!("{kind}_record")
}

/// A recipient or an intent has gained or lost its address.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Addressed(Node, Id);

fn file(fact: Fact<'_>, filing: &mut Filing<'_>) {
    let policy = &filing.terms.policy;
    match fact {
        Fact::Record(record) => {
            let node = Node::of_record(&record.id);
            for (key, window) in references::sought(record, policy) {
                seek(filing, key, Seeker { node, window });
            }
            filing.add(Dates(record.kind), 0, (record.date, record.party.is_some()));
            filing.add(Nodes(node), 0, Filed::Record(Box::new(record.clone())));
        }
        Fact::Decision(decision) => {
            let node = Node::of_record(&decision.id);
            seek(filing, Node::of_item(&decision.item).key(), Seeker { node, window: Window::ALWAYS });
            filing.add(Nodes(node), 0, Filed::Decision(Box::new(decision.clone())));
        }
        Fact::Resource(row, entry) => match Item::of(row, entry, policy) {
            Some(item) => file_item(item, filing),
            None => file_address(row, filing),
        },
        Fact::WalletEntry(WalletEntry::Transfer(transfer)) => {
            Item::of_own_wallet(transfer, policy).into_iter().for_each(|item| file_item(item, filing))
        }
        _ => {}
    }
}

fn seek(filing: &mut Filing<'_>, key: i64, seeker: Seeker) {
    filing.add(Seekers(key), 0, seeker);
    filing.notify((key, seeker));
}

fn file_item(item: Item, filing: &mut Filing<'_>) {
    let node = Node::of_item(&item.id);
    let day = day_part(item.day);
    for key in references::offered(&item).into_iter().filter(|key| *key != node.key()) {
        filing.add(Offers(key), day, node);
    }
    if let Some(payment) = &item.original {
        filing.add(Nodes(Node::of_item(payment)), 0, Filed::Follower(node));
    }
    if let Some(id) = &item.through {
        filing.add(Users(Node::of_item(id)), day, node);
    }
    if let Some(key) = item.sent_key() {
        filing.add(Sent(key), day, (item.at, item.id.clone()));
    }
    filing.add(Nodes(node), 0, Filed::Item(Box::new(item)));
}

fn file_address(row: &ResourceRow<'_>, filing: &mut Filing<'_>) {
    let Some(address) = row.destination.filter(|_| matches!(row.kind, Kind::Recipient | Kind::Intent)) else { return };
    let node = Node::of_item(row.id);
    filing.add(Nodes(node), 0, Filed::Address(address.into()));
    filing.notify(Addressed(node, address.into()));
}

impl Item {
    fn sent_key(&self) -> Option<i64> {
        Some(digest(&(self.recipient.as_ref().filter(|_| self.counts())?, self.money())))
    }
}

fn judge(cx: &mut Context<'_, '_>) -> Result<()> {
    let mut changed = group::changed(cx)?;
    let mut stretches = BTreeSet::new();
    unrecorded::follow_dates(cx, &mut changed, &mut stretches)?;
    group::judge_each(cx, changed)?;
    let suggested = by_amount::update(cx)?;
    group::judge_each(cx, suggested)?;
    unrecorded::report(cx, stretches)
}
