//! Pairs a new statement's lines with those that the ledger has, on the surest evidence first.

use std::collections::{BTreeMap, VecDeque};

use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};

use super::overlap::{self, Overlap, Relation};
use super::{Entry, Listing};

/// How far a bank moves a line's date between two files, as when it books a pending one.
pub const MAX_DAYS_MOVED: u64 = 7;
/// How many lines of the same day and amount are tried for each, so that thousands of them cost no more than their sorting.
const MAX_TRIED: usize = 32;
/// Of a word with letters and digits that names one payment, as a tracking reference does.
const MIN_CODE_CHARS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    FixedId,
    Reference,
    Balance,
    Text,
    Code,
    Count,
}

/// For each of the new lines, the id of the line that it is.
pub(super) fn pair<'h>(new: &Listing, near: &[(&'h Listing, Relation)]) -> Vec<Option<&'h str>> {
    let mut pairing =
        Pairing { new, paired: vec![None; new.entries.len()], taken: HashSet::default(), firm: HashSet::default() };
    let mut same = Vec::new();
    for &(held, relation) in near {
        let days: BTreeMap<_, _> = match relation {
            Relation::Same => {
                new.common_days(held).into_iter().map(|day| (day, overlap::overlap(new, held, day))).collect()
            }
            _ => BTreeMap::new(),
        };
        // A third file may share a line with this one, and must not pass it on to a line that is known to differ.
        let is_apart = |it: &&Entry| relation == Relation::Different || days.get(&it.date) == Some(&Overlap::None);
        if !held.outline.is_retracted {
            pairing.taken.extend(held.near(new).iter().filter(is_apart).map(|entry| entry.id.as_str()));
            pairing.firm.extend(held.near(new).iter().filter(|it| !it.is_provisional).map(|it| it.id.as_str()));
        }
        same.extend((relation == Relation::Same).then_some((held, days)));
    }
    for is_retracted in [false, true] {
        let same = || same.iter().filter(|(held, _)| held.outline.is_retracted == is_retracted);
        for evidence in
            [Evidence::FixedId, Evidence::Reference, Evidence::Balance, Evidence::Text, Evidence::Code, Evidence::Count]
        {
            for (held, days) in same() {
                days.iter().for_each(|(&day, &overlap)| pairing.within_day(held, day, overlap, evidence));
            }
        }
        same().for_each(|(held, _)| pairing.across_days(held));
    }
    pairing.paired
}

struct Pairing<'n, 'h> {
    new: &'n Listing,
    paired: Vec<Option<&'h str>>,
    /// The ids that no further line may have.
    taken: HashSet<&'h str>,
    /// Those that a statement has confirmed. An interim report no longer speaks for them.
    firm: HashSet<&'h str>,
}

impl<'h> Pairing<'_, 'h> {
    fn is_free(&self, entry: &Entry) -> bool {
        let is_confirmed_elsewhere = entry.is_provisional && self.firm.contains(entry.id.as_str());
        !(is_confirmed_elsewhere || self.taken.contains(entry.id.as_str()))
    }

    /// Each line at `ours` takes the first of `theirs` that has its amount and one of its keys, and that `fits`.
    fn join(
        &mut self,
        ours: std::ops::Range<usize>,
        theirs: &'h [Entry],
        keys: impl Fn(&Entry) -> Vec<String>,
        fits: impl Fn(&Entry, &Entry) -> bool,
    ) {
        if self.paired[ours.clone()].iter().all(Option::is_some) {
            return;
        }
        let mut waiting: HashMap<_, VecDeque<&Entry>> = HashMap::default();
        for entry in theirs.iter().filter(|entry| self.is_free(entry)) {
            keys(entry).into_iter().for_each(|key| waiting.entry((entry.money, key)).or_default().push_back(entry));
        }
        for at in ours.filter(|_| !theirs.is_empty()) {
            let entry = &self.new.entries[at];
            let mut queues: Vec<_> = keys(entry).into_iter().map(|key| (entry.money, key)).collect();
            // The rarest key says most.
            queues.sort_by_key(|key| waiting.get(key).map(VecDeque::len));
            for key in queues {
                let Some(queue) = waiting.get_mut(&key).filter(|_| self.paired[at].is_none()) else { continue };
                while queue.pop_front_if(|other| !self.is_free(other)).is_some() {}
                let found = queue.iter().take(MAX_TRIED).position(|other| self.is_free(other) && fits(entry, other));
                if let Some(other) = found.and_then(|found| queue.remove(found)) {
                    self.paired[at] = Some(&other.id);
                    self.taken.insert(&other.id);
                }
            }
        }
    }

    fn within_day(&mut self, held: &'h Listing, day: NaiveDate, overlap: Overlap, evidence: Evidence) {
        let least = match evidence {
            Evidence::FixedId if self.new.outline.has_fixed_ids => Overlap::None,
            Evidence::FixedId => return,
            Evidence::Reference | Evidence::Balance => Overlap::Unlikely,
            Evidence::Text | Evidence::Code | Evidence::Count => Overlap::Possible,
        };
        let keys = |entry: &Entry| match evidence {
            Evidence::FixedId => vec![entry.id.clone()],
            Evidence::Reference => entry.reference.iter().cloned().collect(),
            Evidence::Balance => entry.balance.iter().map(ToString::to_string).collect(),
            Evidence::Text => {
                vec![entry.reference.as_ref().map_or(entry.text.clone(), |it| entry.text.replace(it, ""))]
            }
            Evidence::Code => codes(entry),
            Evidence::Count => vec![String::new()],
        };
        let is_written_alike = self.new.outline.is_written_like(&held.outline);
        let fits = |one: &Entry, other: &Entry| {
            // A bank may give a line another reference and text when it books it.
            let is_comparable = is_written_alike && one.is_provisional == other.is_provisional;
            let references_differ = one.reference.as_ref().zip(other.reference.as_ref()).is_some_and(|(a, b)| a != b);
            match evidence {
                // Twins that a second download lists in another order have each other's balances.
                Evidence::Balance => !is_comparable || !codes_differ(one, other),
                _ if !is_comparable || overlap == Overlap::Equal => true,
                Evidence::FixedId | Evidence::Reference => true,
                Evidence::Text => !references_differ || overlap == Overlap::Nested,
                Evidence::Code => !references_differ && !codes_differ(one, other),
                // Interim reports often list only what is new since the last.
                Evidence::Count => !references_differ && !codes_differ(one, other) && !one.is_provisional,
            }
        };
        if overlap >= least {
            self.join(self.new.range((day, day)), held.on(day), keys, fits);
        }
    }

    /// A line that one statement lacks on its day, and has on a day nearby.
    fn across_days(&mut self, held: &'h Listing) {
        let (ours, theirs) = (&self.new.outline, &held.outline);
        let (Some(our_reach), Some(their_reach)) = (ours.reach(), theirs.reach()) else { return };
        if overlap::follows(ours, theirs) || overlap::follows(theirs, ours) {
            return;
        }
        let is_near = |one: &Entry, other: &Entry| {
            (1..=MAX_DAYS_MOVED).contains(&(one.date - other.date).num_days().unsigned_abs())
        };
        let is_booked_later =
            |first: &Entry, then: &Entry| first.is_provisional && !then.is_provisional && first.date < then.date;
        let (range, entries) = (self.new.range(their_reach), &held.entries[held.range(our_reach)]);
        self.join(
            range.clone(),
            entries,
            |it| it.reference.iter().cloned().collect(),
            |one, other| {
                let is_lacking = ours.has_whole(other.date) || theirs.has_whole(one.date);
                is_near(one, other) && (is_lacking || is_booked_later(one, other) || is_booked_later(other, one))
            },
        );
        // Some formats give only the value date.
        self.join(
            range,
            entries,
            |it| vec![it.value_date.unwrap_or(it.date).to_string()],
            |one, other| is_near(one, other) && ours.has_morning(other.date) && theirs.has_morning(one.date),
        );
    }
}

fn codes(entry: &Entry) -> Vec<String> {
    let is_code = |word: &String| {
        word.len() >= MIN_CODE_CHARS && word.contains(char::is_numeric) && word.contains(char::is_alphabetic)
    };
    overlap::words(&entry.text).filter(is_code).take(MAX_TRIED).collect()
}

/// Each names a payment that the other does not. A note that was added to one names nothing in the other.
fn codes_differ(one: &Entry, other: &Entry) -> bool {
    let (one, other) = (codes(one), codes(other));
    one.iter().any(|code| !other.contains(code)) && other.iter().any(|code| !one.contains(code))
}
