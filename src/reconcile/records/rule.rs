//! Which items are which records' money: by a person, by Circle's id, by reference, and then by party.

use std::ops::Range;

use foldhash::HashMap;

use super::Terms;
use super::keys::{self, Key, Likeness};
use super::sides::{Item, Order};
use crate::model::Amount;
use crate::reconcile::findings::Basis;

/// A name that more records share than this names none of them.
const MAX_SHARING: usize = 1_000;
/// More candidates than this for one item are no help to a person.
const MAX_SUGGESTED: usize = 10;

#[derive(Clone, Copy)]
pub struct Pair {
    pub order: usize,
    pub item: usize,
    pub basis: Basis,
}

pub struct Matching {
    pub links: Vec<Pair>,
    pub suggestions: Vec<Pair>,
    /// The keys under which each was still open. Only through these can a stranger bear on it.
    pub sought: Vec<Vec<Key>>,
    pub offered: Vec<Vec<Key>>,
}

/// Both sides are in an order that depends only on themselves.
pub fn matching(orders: &[Order], items: &[Item], terms: &Terms) -> Matching {
    let mut it = Matching {
        links: Vec::new(),
        suggestions: Vec::new(),
        sought: orders.iter().map(keys::names_sought).collect(),
        offered: items.iter().map(keys::names_offered).collect(),
    };
    let is_named = it.by_name(orders, items, terms);
    // An item that names a record is no other's, even while it is not clear which.
    let (mut is_open, mut is_free) = (vec![true; orders.len()], Vec::from_iter(is_named.iter().map(|named| !named)));
    let mut awaits_own = Vec::from_iter(orders.iter().map(|order| order.circle_id.is_some()));
    for pair in it.links.iter().chain(&it.suggestions) {
        is_open[pair.order] &= !items[pair.item].counts();
        awaits_own[pair.order] &= pair.basis != Basis::Id;
    }
    for likeness in Likeness::ALL {
        let sought = (0..orders.len()).filter(|at| is_open[*at]);
        let sought = Vec::from_iter(sought.filter_map(|at| Some((likeness.sought(&orders[at], terms)?, at))));
        let offered = (0..items.len()).filter(|at| is_free[*at]);
        let offered = offered.flat_map(|at| likeness.offered(&items[at], terms).into_iter().map(move |key| (key, at)));
        let mut offered = Vec::from_iter(offered);
        offered.sort_unstable();
        sought.iter().for_each(|(key, at)| it.sought[*at].push(*key));
        offered.iter().for_each(|(key, at)| it.offered[*at].push(*key));
        for (order, item) in sole_pairs(&sought, &offered, items.len()) {
            if orders[order].decision(&items[item]).is_none() {
                let basis = if likeness == Likeness::Amount { Basis::Amount } else { Basis::Party };
                // A record that gives Circle's id for its money is not paid by something else.
                let is_match = likeness == Likeness::Party && !awaits_own[order];
                if is_match { &mut it.links } else { &mut it.suggestions }.push(Pair { order, item, basis });
                (is_open[order], is_free[item]) = (false, false);
            }
        }
        if likeness == Likeness::Party {
            // Where there are several each way, a person chooses among them.
            let rest = sought.iter().filter(|(_, order)| is_open[*order] && !orders[*order].cancelled);
            let rest = rest.map(|(key, order)| (*order, &offered[candidates(key, &offered)]));
            let rest = rest.filter(|(_, all)| all.len() <= MAX_SUGGESTED);
            let rest = rest
                .flat_map(|(order, all)| all.iter().map(move |&(_, item)| Pair { order, item, basis: Basis::Party }));
            for pair in Vec::from_iter(rest.filter(|it| orders[it.order].decision(&items[it.item]).is_none())) {
                (is_open[pair.order], is_free[pair.item]) = (false, false);
                it.suggestions.push(pair);
            }
        }
    }
    it
}

/// `offered` is sorted.
fn candidates(key: &Key, offered: &[(Key, usize)]) -> Range<usize> {
    offered.partition_point(|(it, _)| (it.digest, it.first) < (key.digest, key.first))
        ..offered.partition_point(|(it, _)| (it.digest, it.first) <= (key.digest, key.last))
}

/// The records and items that are each other's only candidate.
fn sole_pairs(sought: &[(Key, usize)], offered: &[(Key, usize)], items: usize) -> Vec<(usize, usize)> {
    let (mut steps, mut sole) = (vec![0i64; offered.len() + 1], Vec::new());
    for (key, order) in sought {
        let Range { start, end } = candidates(key, offered);
        steps[start] += 1;
        steps[end] -= 1;
        sole.extend((end == start + 1).then(|| (*order, offered[start].1)));
    }
    let (mut suitors, mut running) = (vec![0; items], 0);
    for ((_, item), step) in offered.iter().zip(steps) {
        running += step;
        suitors[*item] += running;
    }
    sole.retain(|(_, item)| suitors[*item] == 1);
    sole
}

impl Matching {
    /// Says of each item whether it names any record.
    fn by_name(&mut self, orders: &[Order], items: &[Item], terms: &Terms) -> Vec<bool> {
        let mut seekers: HashMap<i64, Vec<usize>> = HashMap::default();
        for (at, keys) in self.sought.iter().enumerate() {
            keys.iter().for_each(|key| seekers.entry(key.digest).or_default().push(at));
        }
        let (mut is_named, mut picks) = (Vec::new(), Vec::new());
        for (at, item) in items.iter().enumerate() {
            let sharing = self.offered[at].iter().filter_map(|key| seekers.get(&key.digest));
            let mut near = Vec::from_iter(sharing.filter(|all| all.len() <= MAX_SHARING).flatten().copied());
            near.sort_unstable();
            near.dedup();
            let (basis, mut named) = named_by(item, orders, near);
            is_named.push(!named.is_empty());
            if basis != Basis::Person && named.iter().any(|order| !orders[*order].cancelled) {
                named.retain(|order| !orders[*order].cancelled);
            }
            let pairs = Vec::from_iter(named.iter().map(|&order| Pair { order, item: at, basis }));
            if basis == Basis::Person || named.len() == 1 || pays_all(item, &named, orders) {
                self.links.extend(pairs);
            } else if item.counts() && !named.is_empty() {
                picks.push((pick(item, &named, orders, terms), pairs));
            }
        }
        let mut claims = vec![0; orders.len()];
        let paid = self.links.iter().filter(|pair| items[pair.item].counts()).map(|pair| pair.order);
        paid.chain(picks.iter().filter_map(|(pick, _)| *pick)).for_each(|order| claims[order] += 1);
        for (pick, pairs) in picks {
            match pick.filter(|order| claims[*order] == 1) {
                Some(order) => self.links.extend(pairs.iter().filter(|pair| pair.order == order)),
                None if pairs.len() <= MAX_SUGGESTED => self.suggestions.extend(pairs),
                None => {}
            }
        }
        is_named
    }
}

/// The records that an item names in the surest way that it names any.
fn named_by(item: &Item, orders: &[Order], mut near: Vec<usize>) -> (Basis, Vec<usize>) {
    let by_hand = Vec::from_iter(near.iter().copied().filter(|at| orders[*at].decision(item) == Some(true)));
    if !by_hand.is_empty() {
        return (Basis::Person, by_hand);
    }
    near.retain(|at| orders[*at].kind == item.record_kind() && orders[*at].decision(item).is_none());
    // Its own id comes first, since the others may be shared.
    for id in &item.ids {
        let has_id = |at: &usize| orders[*at].circle_id.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(id));
        let by_id = Vec::from_iter(near.iter().copied().filter(has_id));
        if !by_id.is_empty() {
            return (Basis::Id, by_id);
        }
    }
    let was_named = |at: &usize| orders[*at].named_by.iter().any(|id| item.ids.contains(id));
    let mut named = Vec::from_iter(near.iter().copied().filter(was_named));
    for text in item.texts.iter().map(|text| text.to_lowercase()) {
        let places = |&at: &usize| {
            keys::places(&orders[at].sought().to_lowercase(), &text).into_iter().map(move |it| (it.start, it.end, at))
        };
        let found = Vec::from_iter(near.iter().flat_map(places));
        let spans = std::collections::BTreeSet::from_iter(found.iter().map(|(start, end, _)| (*start, *end)));
        // `17` is not named by `A-17` where that is a record too.
        let is_part = |start, end| spans.iter().any(|&(a, b)| a <= start && end <= b && (a, b) != (start, end));
        named.extend(found.iter().filter(|(start, end, _)| !is_part(*start, *end)).map(|(.., at)| *at));
    }
    named.sort_unstable();
    named.dedup();
    (Basis::Reference, named)
}

fn pays_all(item: &Item, named: &[usize], orders: &[Order]) -> bool {
    item.moneys().any(|money| {
        named.iter().all(|at| orders[*at].currency == money.currency)
            && named.iter().map(|at| orders[*at].amount).sum::<Amount>() == money.amount
    })
}

/// Of several records that an item names, the only one of its amount, or else the only such of its days.
fn pick(item: &Item, named: &[usize], orders: &[Order], terms: &Terms) -> Option<usize> {
    let mut equal = named.to_vec();
    equal.retain(|at| item.moved_in(orders[*at].currency) == Some(orders[*at].amount));
    if equal.len() > 1 {
        equal.retain(|at| {
            let (first, last) = Likeness::Party.days(&orders[*at], terms);
            (first..=last).contains(&keys::day(item, terms))
        });
    }
    equal.first().copied().filter(|_| equal.len() == 1)
}
