//! Which items are which records' money: by a person, by Circle's id, by reference, and then by party.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::references::{self, Usage};
use super::sides::{Item, Order, Window, lower};
use crate::books::sole;
use crate::model::{Amount, Id, Policy};
use crate::reconcile::checks::day_part;
use crate::reconcile::findings::Basis;
use crate::reconcile::matcher::{Offer, Offers, Seeker};
use crate::sources::records::Direction;

/// More candidates than this for one item are no help to a person.
const MAX_SUGGESTED: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub order: usize,
    pub item: usize,
    pub basis: Basis,
}

pub struct Matching<'m> {
    /// Both sides are in an order that depends only on themselves.
    pub orders: &'m [Order],
    pub items: &'m [Item],
    policy: &'m Policy,
    pub links: Vec<Pair>,
    pub suggestions: Vec<Pair>,
    /// The cancelled records that an item names, where it also names a live one.
    pub passed_over: Vec<Pair>,
    /// Whether nothing but its amount is left to pair each by.
    pub is_order_open: Vec<bool>,
    pub is_item_open: Vec<bool>,
    /// The keys by party under which each was still open. Only through these can a stranger bear on it.
    pub sought: Vec<Vec<(i64, Window)>>,
    pub offered: Vec<Vec<i64>>,
}

/// The records that an item names.
struct Naming {
    basis: Basis,
    orders: Vec<usize>,
    /// They are named only by a word or a number that may be there by chance.
    is_doubtful: bool,
}

impl<'m> Matching<'m> {
    /// `is_crowded` says which keys too many records seek. `has_parties` says whether any record of an item's kind has a party.
    pub fn new(
        orders: &'m [Order],
        items: &'m [Item],
        policy: &'m Policy,
        is_crowded: impl Fn(i64) -> bool,
        has_parties: impl Fn(&Item) -> bool,
    ) -> Self {
        let mut matching = Self {
            orders,
            items,
            policy,
            links: Vec::new(),
            suggestions: Vec::new(),
            passed_over: Vec::new(),
            is_order_open: vec![true; orders.len()],
            is_item_open: vec![true; items.len()],
            sought: vec![Vec::new(); orders.len()],
            offered: vec![Vec::new(); items.len()],
        };
        matching.by_name(is_crowded);
        let mut awaits_own = Vec::from_iter(orders.iter().map(|order| order.circle_id.is_some()));
        for pair in matching.links.iter().chain(&matching.suggestions) {
            matching.is_order_open[pair.order] &= !items[pair.item].counts();
            awaits_own[pair.order] &= pair.basis != Basis::Id;
        }
        for is_on_time in [true, false] {
            matching.by_party(is_on_time, &awaits_own, &has_parties);
        }
        matching
    }

    fn by_name(&mut self, is_crowded: impl Fn(i64) -> bool) {
        let references = Vec::from_iter(self.orders.iter().map(|order| lower(order.sought())));
        let mut seekers = HashMap::<i64, Vec<usize>>::default();
        for (at, order) in self.orders.iter().enumerate() {
            let decided = order.decisions.iter().map(|it| super::group::Node::of_item(&it.item).key());
            let keys = references::sought(order, self.policy).into_iter().map(|(key, _)| key).chain(decided);
            keys.filter(|key| !is_crowded(*key)).for_each(|key| seekers.entry(key).or_default().push(at));
        }
        // Each item whose record is in doubt, with the likeliest and with all that a person could choose from.
        let mut choices = Vec::new();
        for (at, item) in self.items.iter().enumerate() {
            let mut near =
                Vec::from_iter(references::offered(item).iter().filter_map(|key| seekers.get(key)).flatten().copied());
            near.sort();
            near.dedup();
            let Naming { basis, orders: mut named, is_doubtful } = self.named_by(item, near, &references);
            // An item that names a record is no other's, even while it is not clear which.
            self.is_item_open[at] = named.is_empty();
            if basis != Basis::Person && named.iter().any(|order| !self.orders[*order].cancelled) {
                let cancelled = named.extract_if(.., |order| self.orders[*order].cancelled);
                self.passed_over.extend(cancelled.map(|order| Pair { order, item: at, basis }));
            }
            let pairs = || named.iter().map(|&order| Pair { order, item: at, basis });
            let is_clear = if named.len() == 1 { !is_doubtful } else { self.pays_all(item, &named) };
            if basis == Basis::Person || is_clear {
                self.links.extend(pairs());
            } else if item.counts() && !named.is_empty() {
                let likeliest = self.likeliest(item, &named).map(|order| Pair { order, item: at, basis });
                choices.push((likeliest, Vec::from_iter(pairs().take_while(|_| named.len() <= MAX_SUGGESTED))));
            }
        }
        let mut claims = vec![0; self.orders.len()];
        let paid = self.links.iter().filter(|pair| self.items[pair.item].counts());
        paid.chain(choices.iter().filter_map(|(likeliest, _)| likeliest.as_ref()))
            .for_each(|pair| claims[pair.order] += 1);
        for (likeliest, candidates) in choices {
            match likeliest.filter(|pair| claims[pair.order] == 1) {
                Some(pair) => self.links.push(pair),
                None => self.suggestions.extend(candidates),
            }
        }
    }

    /// Gives the records that an item names in the surest way that it names any.
    fn named_by(&self, item: &Item, mut near: Vec<usize>, references: &[Id]) -> Naming {
        let orders = self.orders;
        let surely = |basis, orders| Naming { basis, orders, is_doubtful: false };
        let by_hand = Vec::from_iter(near.iter().copied().filter(|at| orders[*at].decision(item) == Some(true)));
        if !by_hand.is_empty() {
            return surely(Basis::Person, by_hand);
        }
        near.retain(|at| {
            item.record_kinds().any(|kind| kind == orders[*at].kind) && orders[*at].decision(item).is_none()
        });
        // Its own id comes first, since the others may be shared.
        for id in &item.ids {
            let has_id = |at: &usize| orders[*at].circle_id.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(id));
            let by_id = Vec::from_iter(near.iter().copied().filter(has_id));
            if !by_id.is_empty() {
                return surely(Basis::Id, by_id);
            }
        }
        let was_named = |at: &usize| orders[*at].named_by.iter().any(|id| item.ids.iter().any(|own| own == id));
        let mut named = Vec::from_iter(near.iter().copied().filter(was_named));
        let mut doubtful = Vec::new();
        let mut by_reference = BTreeMap::<&str, Vec<usize>>::new();
        near.iter().for_each(|at| by_reference.entry(&references[*at]).or_default().push(*at));
        for text in &item.texts {
            let found = by_reference
                .keys()
                .flat_map(|it| references::places(it, text).into_iter().map(move |place| (place, *it)));
            let found = Vec::from_iter(found);
            for (place, reference) in &found {
                // `17` is not named by `A-17` where that is a record too.
                let is_part = found.iter().any(|(other, it)| {
                    other.start <= place.start && place.end <= other.end && other != place && !references::is_weak(it)
                });
                let sharing = by_reference[reference].iter().copied();
                let in_time = sharing.clone().filter(|at| orders[*at].possible_days(self.policy).holds(item.day));
                match references::is_weak(reference).then(|| references::usage(text, place.clone())) {
                    _ if is_part => {}
                    None => named.extend(sharing),
                    Some(Usage::Marked) => named.extend(in_time),
                    Some(Usage::Bare) => doubtful.extend(in_time),
                    Some(Usage::Year) => {}
                }
            }
        }
        let is_doubtful = named.is_empty();
        let mut named = if is_doubtful { doubtful } else { named };
        named.sort();
        named.dedup();
        if is_doubtful && !self.pays_all(item, &named) {
            named.retain(|at| self.has_amount_of(item, *at));
        }
        Naming { basis: Basis::Reference, orders: named, is_doubtful }
    }

    fn has_amount_of(&self, item: &Item, order: usize) -> bool {
        item.moved_in(self.orders[order].currency) == Some(self.orders[order].amount)
    }

    fn pays_all(&self, item: &Item, named: &[usize]) -> bool {
        let orders = || named.iter().map(|at| &self.orders[*at]);
        item.moneys().any(|money| {
            orders().all(|it| it.currency == money.currency)
                && orders().map(|it| it.amount).sum::<Amount>() == money.amount
        })
    }

    /// Of several records that an item names, the only one of its amount, or else the only such of its days.
    fn likeliest(&self, item: &Item, named: &[usize]) -> Option<usize> {
        let equal = || named.iter().copied().filter(|at| self.has_amount_of(item, *at));
        sole(equal()).or_else(|| sole(equal().filter(|at| self.orders[*at].usual_days(self.policy).holds(item.day))))
    }

    /// Pairs by party and amount. Only what comes about when it was expected is a match.
    fn by_party(&mut self, is_on_time: bool, awaits_own: &[bool], has_parties: impl Fn(&Item) -> bool) {
        let mut seekers = Vec::new();
        for (place, order) in self.orders.iter().enumerate() {
            let is_sought = self.is_order_open[place] && (is_on_time || !order.cancelled);
            let Some(party) = order.party.as_deref().filter(|_| is_sought) else { continue };
            let key = references::party_key(&(is_on_time, order.kind, order.money(), lower(party), order.direction));
            let window = if is_on_time { order.usual_days(self.policy) } else { order.possible_days(self.policy) };
            self.sought[place].push((key, window));
            seekers.push(Seeker { key, first: window.first, last: window.last, place });
        }
        let mut offers = Vec::new();
        for (place, item) in
            self.items.iter().enumerate().filter(|(at, it)| self.is_item_open[*at] && it.counts() && has_parties(it))
        {
            let mut keys = Vec::new();
            for kind in item.record_kinds() {
                let ways = [Direction::In, Direction::Out].into_iter();
                let ways = ways.filter(|way| kind.direction().is_none() && item.goes(*way));
                for (way, money) in ways.map(Some).chain([None]).flat_map(|way| item.moneys().map(move |it| (way, it)))
                {
                    let key = |party| references::party_key(&(is_on_time, kind, money, party, way));
                    keys.extend(item.parties.iter().map(key));
                }
            }
            keys.sort_unstable();
            keys.dedup();
            offers.extend(keys.iter().map(|&key| Offer { key, at: day_part(item.day), place }));
            self.offered[place].append(&mut keys);
        }
        let offers = Offers::new(offers);
        for (order, item) in offers.one_to_one(&seekers) {
            let record = &self.orders[order];
            let is_deposit_address = self.items[item].address == record.party.as_deref().map(lower);
            // A record that gives Circle's id for its money is not paid by something else.
            let is_match = is_on_time && !awaits_own[order] && (record.way().is_some() || is_deposit_address);
            self.close(Pair { order, item, basis: Basis::Party }, is_match);
        }
        // Where there are several each way, a person chooses among them.
        seekers.retain(|it| is_on_time && self.is_order_open[it.place] && !self.orders[it.place].cancelled);
        for seeker in seekers.iter().filter(|it| offers.candidates(it).len() <= MAX_SUGGESTED) {
            for offer in offers.candidates(seeker) {
                self.close(Pair { order: seeker.place, item: offer.place, basis: Basis::Party }, false);
            }
        }
    }

    /// Does nothing if a person has unmatched the two.
    pub fn close(&mut self, pair: Pair, is_match: bool) {
        if self.orders[pair.order].decision(&self.items[pair.item]).is_none() {
            if is_match { &mut self.links } else { &mut self.suggestions }.push(pair);
            self.is_order_open[pair.order] = false;
            self.is_item_open[pair.item] = false;
        }
    }
}
