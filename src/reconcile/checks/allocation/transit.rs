//! When each wire was in transit, so that a reconciliation need not read those that had cleared.

use std::collections::{BTreeMap, BTreeSet};

use super::AtBank;
use crate::books::Cause;
use crate::db::row;
use crate::model::{Account, Amount, Currency, Id, Posting, Time};

row! {
    /// Outside these times, a wire and its part of the bank's line leave nothing in transit.
    pub struct Passage in "passages" {
        /// That of a wire, or of a line that has none.
        id: String,
        since: Time,
        /// It is the latest of times while they do not cancel.
        until: Time,
    }
}

#[derive(Default)]
struct Changes<'c> {
    times: BTreeSet<Time>,
    sums: BTreeMap<(&'c Id, Currency), Amount>,
}

/// The bank accounts whose transit a posting changes, each with its change.
pub fn changes(posting: &Posting) -> impl Iterator<Item = (&Id, Amount)> {
    posting.sides().into_iter().filter_map(|(account, change)| match account {
        Account::InTransit(bank) => Some((bank, change)),
        _ => None,
    })
}

/// From all of a subject's postings, and all that the banks say of it.
pub fn passages(postings: &BTreeSet<(Cause, Posting)>, banked: &[AtBank]) -> Vec<Passage> {
    let mut all = BTreeMap::<Id, Changes<'_>>::new();
    let mut note = |id: Id, bank, currency, change, at| {
        let changes = all.entry(id).or_default();
        changes.times.insert(at);
        *changes.sums.entry((bank, currency)).or_default() += change;
    };
    for (cause, posting) in postings {
        for (bank, change) in changes(posting) {
            note(cause.columns().1, bank, posting.money.currency, change, posting.at);
        }
    }
    for it in banked {
        if let AtBank::Cleared { wire, bank, at, part } = it {
            note(wire.id.clone(), bank, part.currency, -part.amount, *at);
        }
    }
    // A matched line is shared out among its wires.
    for it in banked {
        if let AtBank::Line { id, is_matched: true, .. } = it {
            all.remove(id);
        }
    }
    let passage = |(id, changes): (Id, Changes<'_>)| {
        let has_cleared = changes.sums.values().all(|sum| sum.is_zero());
        let until = if has_cleared { *changes.times.last()? } else { Time::MAX };
        Some(Passage { id: id.into(), since: *changes.times.first()?, until })
    };
    all.into_iter().filter_map(passage).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{DAY, Key, Kind, Money, Rule};

    #[test]
    fn a_wire_is_in_transit_until_a_line_takes_all_of_it() {
        let usd = |cents| Money::new(Amount::from_cents(cents), Currency::USD);
        let sent: Time = "2026-03-02T10:00:00Z".parse().unwrap();
        let wire = Key::new(Kind::Payout, &"wire".into());
        let posting = Posting::new(Rule::OwnWire, Account::InTransit("main".into()), Account::Opening, usd(100), sent);
        let postings = BTreeSet::from([(Cause::Resource(wire.clone()), posting.unwrap())]);
        let times = |cents: Option<i64>| {
            let cleared = |cents| AtBank::Cleared {
                wire: wire.clone(),
                bank: "main".into(),
                at: sent.plus(DAY),
                part: usd(cents),
            };
            let found = passages(&postings, &Vec::from_iter(cents.map(cleared)));
            Vec::from_iter(found.into_iter().map(|it| (it.since, it.until)))
        };
        assert_eq!(times(None), [(sent, Time::MAX)]);
        assert_eq!(times(Some(100)), [(sent, sent.plus(DAY))]);
        assert_eq!(times(Some(85)), [(sent, Time::MAX)]);
    }
}
