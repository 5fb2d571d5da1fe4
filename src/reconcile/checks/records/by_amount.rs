//! Suggests a record and an item that nothing but their amount pairs, where each is the other's only candidate.

use std::collections::BTreeSet;

use anyhow::Result;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::group::{Filed, Node, Placed};
use super::rule::{Matching, Pair};
use super::sides::Window;
use super::{Nodes, Waiting};
use crate::books::sole;
use crate::model::{Kind, Policy};
use crate::reconcile::checks::day_part;
use crate::reconcile::facts::Change;
use crate::reconcile::findings::Basis;
use crate::reconcile::matcher::{Offer, Offers, Seeker};
use crate::reconcile::runner::{ALL, Context};
use crate::sources::records::RecordKind;

const DAYS_A_PART: i64 = 8;

/// The part that has the pairs themselves.
const PAIRS: i64 = i64::MIN;

const AMOUNTS_AT_ONCE: usize = 4_000;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Hint {
    pub order: Node,
    pub item: Node,
    order_kind: RecordKind,
    item_kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Entry {
    Order(Window, Node),
    Item(i64, Node, Kind),
    Pair(Hint),
}

impl Entry {
    pub fn part(self) -> i64 {
        match self {
            Self::Order(Window { first: day, .. }, _) | Self::Item(day, ..) => day / DAYS_A_PART,
            Self::Pair(_) => PAIRS,
        }
    }
}

/// Adds an entry for each record and item that is still open.
pub fn place(matching: &Matching<'_>, policy: &Policy, placed: &mut Vec<(Node, Placed)>) {
    for (order, _) in
        matching.orders.iter().zip(&matching.is_order_open).filter(|(it, is_open)| **is_open && !it.cancelled)
    {
        let node = Node::of_record(&order.id);
        placed.push((
            node,
            Placed::Waiting(Box::new((order.kind, order.money(), Entry::Order(order.possible_days(policy), node)))),
        ));
    }
    for (item, _) in matching.items.iter().zip(&matching.is_item_open).filter(|(it, is_open)| **is_open && it.counts())
    {
        let node = Node::of_item(&item.id);
        let entry = Entry::Item(day_part(item.day), node, item.kind);
        for kind in item.record_kinds() {
            placed.extend(item.moneys().map(|money| (node, Placed::Waiting(Box::new((kind, money, entry))))));
        }
    }
}

/// Adds to a matching the pairs that `update` has found.
pub fn suggest(matching: &mut Matching<'_>, hints: &BTreeSet<Hint>) {
    if hints.is_empty() {
        return;
    }
    let orders =
        HashMap::from_iter(matching.orders.iter().zip(0..).map(|(it, at)| ((Node::of_record(&it.id), it.kind), at)));
    let items =
        HashMap::from_iter(matching.items.iter().zip(0..).map(|(it, at)| ((Node::of_item(&it.id), it.kind), at)));
    let pairs = hints
        .iter()
        .filter_map(|it| Some((*items.get(&(it.item, it.item_kind))?, *orders.get(&(it.order, it.order_kind))?)));
    let pairs: Vec<(usize, usize)> = Vec::from_iter(BTreeSet::from_iter(pairs));
    // An item that changed currency on the way may have a candidate in each.
    for &(item, order) in pairs.chunk_by(|a, b| a.0 == b.0).filter_map(sole) {
        let goes_same_way = matching.orders[order].way().is_none_or(|way| matching.items[item].goes(way));
        if goes_same_way && matching.is_order_open[order] && matching.is_item_open[item] {
            matching.close(Pair { order, item, basis: Basis::Amount }, false);
        }
    }
}

/// Pairs each amount again whose entries have changed. Gives the nodes that have gained or lost a hint.
pub(super) fn update(cx: &mut Context<'_, '_>) -> Result<Vec<Node>> {
    let mut amounts = Vec::from_iter(cx.changed::<Waiting>()?.into_iter().map(|(shelf, _)| shelf));
    amounts.dedup();
    let mut nodes = Vec::new();
    for amounts in amounts.chunks(AMOUNTS_AT_ONCE) {
        cx.expect(amounts.iter().map(|shelf| (shelf.clone(), ALL)))?;
        for shelf in amounts {
            let entries = cx.items(shelf, ALL)?;
            let old = BTreeSet::from_iter(
                entries.iter().map_while(|it| if let Entry::Pair(hint) = it { Some(*hint) } else { None }),
            );
            let new = pairs(shelf.0, &entries);
            for (hint, change) in old
                .difference(&new)
                .map(|it| (it, Change::Goes))
                .chain(new.difference(&old).map(|it| (it, Change::Comes)))
            {
                for node in [hint.order, hint.item] {
                    cx.edit(Nodes(node), 0, Filed::Hint(*hint), change);
                    nodes.push(node);
                }
            }
            if old != new {
                cx.set(shelf.clone(), PAIRS, new.into_iter().map(Entry::Pair))?;
            }
        }
        cx.rest()?;
    }
    Ok(nodes)
}

fn pairs(order_kind: RecordKind, entries: &[Entry]) -> BTreeSet<Hint> {
    let mut seekers = Vec::new();
    let mut offers = Vec::new();
    for (place, entry) in entries.iter().enumerate() {
        match *entry {
            Entry::Order(Window { first, last }, _) => seekers.push(Seeker { key: (), first, last, place }),
            Entry::Item(at, ..) => offers.push(Offer { key: (), at, place }),
            Entry::Pair(_) => {}
        }
    }
    let hint = |(order, item): (usize, usize)| match (entries[order], entries[item]) {
        (Entry::Order(_, order), Entry::Item(_, item, item_kind)) => Some(Hint { order, item, order_kind, item_kind }),
        _ => None,
    };
    Offers::new(offers).one_to_one(&seekers).into_iter().filter_map(hint).collect()
}
