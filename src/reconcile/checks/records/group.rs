//! What changed, with all that shares a key with it, or did.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::by_amount::{self, Hint};
use super::references::is_crowded;
use super::rule::Matching;
use super::sides::{Item, Order, Window, lower};
use super::unrecorded::{self, Coverage, Unlinked};
use super::{Addressed, Nodes, Offers, Seekers, Sent, Users, Waiting, findings, references};
use crate::model::{Id, Kind, Money};
use crate::reconcile::checks::day_part;
use crate::reconcile::facts::{Change, Decision, StoredRecord};
use crate::reconcile::runner::{ALL, Context, digest};
use crate::sources::records::RecordKind;

/// The groups of so many changed records and items are judged together.
const AT_ONCE: usize = 4_000;

/// The digest of a record's id, or of one of Circle's. Its last bit says which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Node(i64);

impl Node {
    pub fn of_record(id: &str) -> Self {
        Self(digest(&id) | 1)
    }

    pub fn of_item(id: &str) -> Self {
        Self(digest(&("id", lower(id))) & !1)
    }

    /// The key by which a record seeks the item that has this id.
    pub fn key(self) -> i64 {
        self.0
    }

    pub fn is_record(self) -> bool {
        self.0 & 1 == 1
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Seeker {
    pub window: Window,
    pub node: Node,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Filed {
    Record(Box<StoredRecord>),
    Decision(Box<Decision>),
    Item(Box<Item>),
    /// A recipient's or an intent's.
    Address(Id),
    /// A refund or a cancel of this payment.
    Follower(Node),
    Placed(Placed),
    Hint(Hint),
}

/// An entry that the last matching put on another shelf for a node. It is kept with the node, so that it can be taken back.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Placed {
    /// A key by party, and the days on which it is sought.
    Seeker(i64, Window),
    /// A key by party, and the day on which it is offered.
    Offer(i64, i64),
    Waiting(Box<(RecordKind, Money, by_amount::Entry)>),
    Unlinked(Box<(RecordKind, Unlinked)>),
}

impl Placed {
    fn file(&self, cx: &mut Context<'_, '_>, node: Node, change: Change) {
        match self {
            &Self::Seeker(key, window) => cx.edit(Seekers(key), 0, Seeker { window, node }, change),
            &Self::Offer(key, day) => cx.edit(Offers(key), day, node, change),
            Self::Waiting(it) => cx.edit(Waiting(it.0, it.1), it.2.part(), it.2, change),
            Self::Unlinked(it) => cx.edit(super::Unlinked(it.0), it.1.part(), it.1.clone(), change),
        }
        cx.edit(Nodes(node), 0, Filed::Placed(self.clone()), change);
    }
}

/// The records and items that the facts which came or went can bear on directly.
pub fn changed(cx: &mut Context<'_, '_>) -> Result<Vec<Node>> {
    let mut nodes = Vec::from_iter(cx.changed()?.into_iter().map(|(Nodes(node), _)| node));
    // An item may have lost the key that linked it.
    for offers in cx.changed::<Offers>()?.chunks(AT_ONCE) {
        let keys = Vec::from_iter(offers.iter().map(|(Offers(key), day)| (*key, *day)));
        nodes.append(&mut seekers_of(cx, &keys, &mut HashSet::default())?);
        cx.rest()?;
    }
    // So may a record. And a key that has just become crowded, or is no longer, bears on all that have it.
    let (gone, came) = cx.notices::<(i64, Seeker)>();
    let mut growth = BTreeMap::<i64, isize>::new();
    gone.iter().for_each(|(key, _)| *growth.entry(*key).or_default() -= 1);
    came.iter().for_each(|(key, _)| *growth.entry(*key).or_default() += 1);
    let mut lost = Vec::from_iter(gone.iter().map(|(key, seeker)| (*key, seeker.window)));
    for keys in Vec::from_iter(growth).chunks(AT_ONCE) {
        cx.expect(keys.iter().map(|(key, _)| (Seekers(*key), 0..=0)))?;
        for (key, growth) in keys {
            let seekers = cx.get(&Seekers(*key), 0)?;
            let count = seekers.distinct().len();
            if is_crowded(*key, count) != is_crowded(*key, count.saturating_add_signed(-growth)) {
                nodes.extend(seekers.distinct().map(|it| it.node));
                lost.push((*key, Window::ALWAYS));
            }
        }
        cx.rest()?;
    }
    for lost in lost.chunks(AT_ONCE) {
        nodes.extend(lost.iter().map(|(key, _)| Node(*key)).filter(|node| !node.is_record()));
        nodes.append(&mut offers_of(cx, lost.to_vec())?);
        cx.rest()?;
    }
    let (gone, came) = cx.notices::<Addressed>();
    let addressed = BTreeSet::from_iter(gone.into_iter().chain(came).map(|Addressed(node, _)| Users(node)));
    cx.expect(addressed.iter().map(|shelf| (shelf.clone(), ALL)))?;
    for shelf in &addressed {
        nodes.append(&mut cx.items(shelf, ALL)?);
    }
    let sent = Vec::from_iter(
        cx.changed::<Sent>()?.into_iter().map(|(shelf, day)| (shelf, day..=day + unrecorded::TWIN_DAYS)),
    );
    cx.expect(sent.iter().cloned())?;
    for (shelf, days) in sent {
        nodes.extend(cx.items(&shelf, days)?.iter().map(|(_, id)| Node::of_item(id)));
    }
    Ok(nodes)
}

/// The records that seek these keys on these days. A key that is too crowded to match on is noted, and leads nowhere.
fn seekers_of(cx: &mut Context<'_, '_>, keys: &[(i64, i64)], crowded: &mut HashSet<i64>) -> Result<Vec<Node>> {
    cx.expect(keys.iter().map(|(key, _)| (Seekers(*key), 0..=0)))?;
    let mut nodes = Vec::new();
    for same in keys.chunk_by(|a, b| a.0 == b.0) {
        let seekers = cx.get(&Seekers(same[0].0), 0)?;
        if is_crowded(same[0].0, seekers.distinct().len()) {
            crowded.insert(same[0].0);
            continue;
        }
        let is_in_time = |it: &&Seeker| {
            same[same.partition_point(|(_, day)| *day < it.window.first)..]
                .first()
                .is_some_and(|(_, day)| *day <= it.window.last)
        };
        nodes.extend(seekers.distinct().filter(is_in_time).map(|it| it.node));
    }
    Ok(nodes)
}

/// The items that offer these keys. Days that overlap are asked for once.
fn offers_of(cx: &mut Context<'_, '_>, mut keys: Vec<(i64, Window)>) -> Result<Vec<Node>> {
    keys.sort_unstable();
    keys.dedup_by(|(key, next), (kept_key, kept)| {
        let overlaps = key == kept_key && next.first <= kept.last;
        if overlaps {
            kept.last = kept.last.max(next.last);
        }
        overlaps
    });
    cx.expect(keys.iter().map(|(key, days)| (Offers(*key), days.first..=days.last)))?;
    let mut nodes = Vec::new();
    for (key, days) in keys {
        nodes.append(&mut cx.items(&Offers(key), days.first..=days.last)?);
    }
    Ok(nodes)
}

/// Records and items that nothing outside can bear on.
#[derive(Default)]
pub struct Group {
    /// Each member, with what the last matching placed for it. One that is gone is here too.
    pub nodes: HashMap<Node, Vec<Placed>>,
    pub orders: Vec<Order>,
    pub items: Vec<Item>,
    pub hints: BTreeSet<Hint>,
    crowded: HashSet<i64>,

    /// The keys whose other side has been looked for, and those whose has not.
    followed: HashSet<(i64, Window, bool)>,
    sought: Vec<(i64, Window)>,
    offered: Vec<(i64, i64)>,
}

impl Group {
    fn seek(&mut self, key: i64, window: Window) {
        self.sought.extend(self.followed.insert((key, window, true)).then_some((key, window)));
    }

    fn offer(&mut self, key: i64, day: i64) {
        self.offered.extend(self.followed.insert((key, Window { first: day, last: day }, false)).then_some((key, day)));
    }

    fn follow(&mut self, placed: &Placed) {
        match *placed {
            Placed::Seeker(key, window) => self.seek(key, window),
            Placed::Offer(key, day) => self.offer(key, day),
            _ => {}
        }
    }

    /// Takes in these nodes, and all that their keys lead to.
    fn widen(&mut self, cx: &mut Context<'_, '_>, mut nodes: Vec<Node>) -> Result<()> {
        loop {
            nodes.retain(|node| !self.nodes.contains_key(node) && self.nodes.insert(*node, Vec::new()).is_none());
            if nodes.is_empty() && self.sought.is_empty() && self.offered.is_empty() {
                return Ok(());
            }
            nodes = self.add(cx, &nodes)?;
            self.offered.sort_unstable();
            nodes.append(&mut seekers_of(cx, &std::mem::take(&mut self.offered), &mut self.crowded)?);
            let mut sought = std::mem::take(&mut self.sought);

            cx.expect(sought.iter().map(|(key, _)| (Seekers(*key), 0..=0)))?;
            for (key, _) in &sought {
                self.crowded.extend(is_crowded(*key, cx.get(&Seekers(*key), 0)?.distinct().len()).then_some(*key));
            }
            sought.retain(|(key, _)| !self.crowded.contains(key));
            nodes.append(&mut offers_of(cx, sought)?);
        }
    }

    /// Gives the nodes that these name outright.
    fn add(&mut self, cx: &mut Context<'_, '_>, nodes: &[Node]) -> Result<Vec<Node>> {
        cx.expect(nodes.iter().map(|node| (Nodes(*node), 0..=0)))?;
        let mut named = Vec::new();
        let mut items = Vec::new();
        for node in nodes {
            let filed = cx.get(&Nodes(*node), 0)?;
            for it in filed.distinct() {
                match it {
                    Filed::Record(record) => {
                        let decisions = filed.distinct().filter_map(|it| match it {
                            Filed::Decision(decision) if decision.kind == record.kind => {
                                Some(Decision::clone(decision))
                            }
                            _ => None,
                        });
                        let order = Order { record: StoredRecord::clone(record), decisions: decisions.collect() };
                        references::sought(&order, &cx.terms.policy)
                            .into_iter()
                            .for_each(|(key, window)| self.seek(key, window));
                        let ids = order
                            .circle_id
                            .iter()
                            .chain(&order.named_by)
                            .chain(order.decisions.iter().map(|it| &it.item));
                        named.extend(ids.map(|id| Node::of_item(id)));
                        self.orders.push(order);
                    }
                    Filed::Item(item) => items.push(Item::clone(item)),
                    Filed::Follower(follower) => named.push(*follower),
                    Filed::Placed(placed) => {
                        self.follow(placed);
                        self.nodes.entry(*node).or_default().push(placed.clone());
                    }
                    Filed::Hint(hint) => {
                        named.extend([hint.order, hint.item]);
                        self.hints.insert(*hint);
                    }
                    Filed::Decision(_) | Filed::Address(_) => {}
                }
            }
        }
        let relatives = items.iter().flat_map(|item| item.original.iter().chain(&item.through));
        cx.expect(relatives.map(|id| (Nodes(Node::of_item(id)), 0..=0)))?;
        for mut item in items {
            complete(cx, &mut item)?;
            references::offered(&item).into_iter().for_each(|key| self.offer(key, day_part(item.day)));

            self.items.push(item);
        }
        Ok(named)
    }
}

/// Adds what an item's relatives say of it.
fn complete(cx: &mut Context<'_, '_>, item: &mut Item) -> Result<()> {
    for id in [item.original.clone(), item.through.clone()].into_iter().flatten() {
        for filed in cx.get(&Nodes(Node::of_item(&id)), 0)?.distinct() {
            match filed {
                Filed::Item(payment)
                    if payment.kind == Kind::Payment && item.original.as_ref() == Some(&payment.id) =>
                {
                    item.texts.extend(payment.description.clone());
                    item.payers.clone_from(&payment.parties);
                }
                Filed::Address(address) => {
                    item.parties.push(lower(address));
                    item.through = None;
                }
                _ => {}
            }
        }
    }
    Ok(())
}

pub fn judge_each(cx: &mut Context<'_, '_>, mut nodes: Vec<Node>) -> Result<()> {
    nodes.sort_unstable();
    nodes.dedup();
    let mut is_judged = vec![false; nodes.len()];
    let mut next = 0;
    while next < nodes.len() {
        let waiting = Vec::from_iter((next..nodes.len()).filter(|at| !is_judged[*at]).take(AT_ONCE));
        next = waiting.last().map_or(nodes.len(), |last| last + 1);
        for node in judge(cx, waiting.into_iter().map(|at| nodes[at]).collect())?.into_keys() {
            nodes.binary_search(&node).into_iter().for_each(|at| is_judged[at] = true);
        }
        cx.rest()?;
    }
    Ok(())
}

/// Widens a group until nothing outside can bear on its matching, and reports that. Gives its members.
fn judge(cx: &mut Context<'_, '_>, nodes: Vec<Node>) -> Result<HashMap<Node, Vec<Placed>>> {
    let mut group = Group::default();
    group.widen(cx, nodes)?;
    let coverage = Coverage::read(cx)?;
    loop {
        let mut orders = std::mem::take(&mut group.orders);
        let mut items = std::mem::take(&mut group.items);
        orders.sort_by(|a, b| (a.date, &a.id, a.kind).cmp(&(b.date, &b.id, b.kind)));
        items.sort_unstable();
        let has_parties = |item: &Item| item.record_kinds().any(|kind| coverage.has_parties(kind));
        let mut matching =
            Matching::new(&orders, &items, &cx.terms.policy, |key| group.crowded.contains(&key), has_parties);
        let mut placed = placed_by_party(&matching);
        placed.iter().for_each(|(_, it)| group.follow(it));
        let size = group.nodes.len();
        group.widen(cx, Vec::new())?;
        if group.nodes.len() > size {
            group.orders.append(&mut orders);
            group.items.append(&mut items);
            continue;
        }
        by_amount::place(&matching, &cx.terms.policy, &mut placed);
        by_amount::suggest(&mut matching, &group.hints);
        findings::report(cx, &matching, &coverage, &group, &mut placed)?;
        let old = BTreeSet::from_iter(group.nodes.iter().flat_map(|(node, all)| all.iter().map(|it| (*node, it))));
        let new = BTreeSet::from_iter(placed.iter().map(|(node, it)| (*node, it)));
        old.difference(&new).for_each(|(node, it)| it.file(cx, *node, Change::Goes));
        new.difference(&old).for_each(|(node, it)| it.file(cx, *node, Change::Comes));
        return Ok(group.nodes);
    }
}

fn placed_by_party(matching: &Matching<'_>) -> Vec<(Node, Placed)> {
    let mut placed = Vec::new();
    for (order, keys) in matching.orders.iter().zip(&matching.sought) {
        placed.extend(keys.iter().map(|(key, window)| (Node::of_record(&order.id), Placed::Seeker(*key, *window))));
    }
    for (item, keys) in matching.items.iter().zip(&matching.offered) {
        placed.extend(keys.iter().map(|key| (Node::of_item(&item.id), Placed::Offer(*key, day_part(item.day)))));
    }
    placed
}
