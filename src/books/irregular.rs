//! Which postings ageing must read. An ordinary payment's one item says all that it did to the unsettled
//! account, so its postings need not be read once it is settled. Any other's are read until they have cancelled.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::entry::Outcome;
use super::{Entry, Item};
use crate::model::{Account, Amount, Currency, Key, Time};

/// What has changed since the books were loaded.
#[derive(Default)]
pub struct Irregulars {
    pub instants: BTreeSet<(Key, Time)>,
    /// From what time on each has nothing unsettled, and the position from which that is known.
    pub ends: HashMap<Key, (Time, i64)>,
}

impl Irregulars {
    pub(super) fn note(&mut self, key: &Key, old: &Entry, new: &Outcome, position: i64) {
        let account = Account::Unsettled(new.figures.wallet.clone());
        let changes = new.postings.iter().filter_map(|it| Some((it.at, it.change_to(&account)?)));
        let changes = Vec::from_iter(changes.map(|(at, change)| (at, change.currency, change.amount)));
        let instants = instants(old, new, &changes);
        // One that had ended had no items, and may now have begun again.
        if !instants.is_empty() || old.items.is_empty() && !old.posted_at.is_empty() {
            self.instants.extend(instants.into_iter().map(|at| (key.clone(), at)));
            self.ends.insert(key.clone(), (end(new, &changes), position));
        }
    }
}

type Change = (Time, Currency, Amount);

fn instants(old: &Entry, new: &Outcome, changes: &[Change]) -> Vec<Time> {
    let parts = |items: &[Item]| items.iter().map(|item| (item.at, item.currency, item.totals)).collect::<Vec<_>>();
    let has_changed =
        !old.items.is_empty() && (parts(&old.items), &old.figures.wallet) != (parts(&new.items), &new.figures.wallet);
    let mut rest: BTreeMap<_, Amount> = BTreeMap::new();
    for (at, currency, amount) in changes {
        *rest.entry((*at, *currency)).or_default() += *amount;
    }
    for item in &new.items {
        *rest.entry((item.at, item.currency)).or_default() -= item.totals.net();
    }
    rest.retain(|_, amount| has_changed || !amount.is_zero());
    rest.into_keys().map(|(at, _)| at).chain(old.items.iter().filter(|_| has_changed).map(|item| item.at)).collect()
}

/// Never, unless it has no items and its postings cancel.
fn end(new: &Outcome, changes: &[Change]) -> Time {
    let mut sums: BTreeMap<Currency, Amount> = BTreeMap::new();
    for (_, currency, amount) in changes {
        *sums.entry(*currency).or_default() += *amount;
    }
    let has_ended = new.items.is_empty() && sums.values().all(|sum| sum.is_zero());
    if has_ended { changes.iter().map(|(at, ..)| *at).max().unwrap_or(Time::MIN) } else { Time::MAX }
}
