//! What is left when two statements of one account have had their lines paired.

use chrono::NaiveDate;
use foldhash::HashSet;

use super::overlap::{self, Overlap};
use super::{Arrival, Entry, Listing, Outline, StatementId};
use crate::model::{Amount, Money};

/// The new statement and another cannot both be right about a day. The lines of both are counted.
#[derive(Debug, PartialEq)]
pub struct Conflict {
    pub other: StatementId,
    pub day: NaiveDate,
    pub difference: Difference,
}

#[derive(Debug, PartialEq)]
pub enum Difference {
    /// The lines that only the new statement has, and those that only the other has.
    Lines { ours: Vec<Money>, theirs: Vec<Money> },
    /// They list the same lines, and end the day at these balances.
    Balances { ours: Amount, theirs: Amount },
    /// The first release gave each of these lines two ids.
    Doubled(Vec<Money>),
}

/// A provisional line that the statement of its day does not have. It counts again if that is retracted.
#[derive(Debug, PartialEq)]
pub struct Replacement {
    pub line: String,
    /// The interim report.
    pub of: StatementId,
    pub by: StatementId,
}

pub(super) fn compare(new: &Listing, paired: &[Option<&str>], held: &Listing, arrival: &mut Arrival) {
    let (ours, theirs) = (&new.outline, &held.outline);
    let days = new.common_days(held);
    let Some(near) = theirs.reach().filter(|_| !days.is_empty()).map(|reach| new.range(reach)) else { return };
    let our_ids: HashSet<&str> = near.flat_map(|at| [paired[at], Some(&new.entries[at].id)]).flatten().collect();
    let their_ids: HashSet<&str> = held.near(new).iter().map(|entry| entry.id.as_str()).collect();
    let (mut conflicts, mut first_balances) = (Vec::new(), None);
    for day in days {
        let overlap = overlap::overlap(new, held, day);
        let (mut only_ours, mut doubled) = (Vec::new(), Vec::new());
        for at in new.range((day, day)).filter(|&at| !their_ids.contains(new.entries[at].id.as_str())) {
            let is_doubled = paired[at].is_some_and(|id| their_ids.contains(id));
            (if is_doubled { &mut doubled } else { &mut only_ours }).push(&new.entries[at]);
        }
        let only_theirs: Vec<_> = held.on(day).iter().filter(|entry| !our_ids.contains(entry.id.as_str())).collect();
        if !doubled.is_empty() {
            conflicts.push((day, Difference::Doubled(doubled.iter().map(|entry| entry.money).collect())));
        }
        if overlap <= Overlap::Unlikely {
            continue;
        }
        // A later download of a stated period is newer than any interim report before it.
        let is_later_and_stated = ours.has_morning(day)
            && ours.page.is_none()
            && ours.layout.is_some()
            && ours.sure_from == ours.covers.map(|days| days.0);
        if !ours.has_fixed_ids {
            arrival.replacements.extend(replaced(&only_ours, ours, theirs).filter(|_| theirs.has_whole(day)));
            arrival
                .replacements
                .extend(replaced(&only_theirs, theirs, ours).filter(|_| ours.has_whole(day) || is_later_and_stated));
        }
        let firm = |entries: &[&Entry]| -> Vec<Money> {
            entries.iter().filter(|entry| !entry.is_provisional).map(|entry| entry.money).collect()
        };
        let (one, other) = (firm(&only_ours), firm(&only_theirs));
        let lacks = |only: &[Money], lacking: &Outline| !only.is_empty() && lacking.has_whole(day);
        let both_lack = overlap >= Overlap::Nested && !one.is_empty() && !other.is_empty();
        if lacks(&one, theirs) || lacks(&other, ours) || both_lack {
            conflicts.push((day, Difference::Lines { ours: one, theirs: other }));
        } else if ours.has_evening(day) && theirs.has_evening(day) {
            first_balances =
                first_balances.or(new.ends(day).zip(held.ends(day)).map(|(one, other)| (day, one.1, other.1)));
        }
    }
    // A line that differs moves every balance after it, and is said once.
    if let Some((day, ours, theirs)) = first_balances.filter(|(_, ours, theirs)| ours != theirs && conflicts.is_empty())
    {
        conflicts.push((day, Difference::Balances { ours, theirs }));
    }
    arrival.conflicts.extend(conflicts.into_iter().map(|(day, difference)| Conflict {
        other: theirs.id,
        day,
        difference,
    }));
}

fn replaced(entries: &[&Entry], of: &Outline, by: &Outline) -> impl Iterator<Item = Replacement> {
    let provisional = entries.iter().filter(|entry| entry.is_provisional);
    provisional.map(|entry| Replacement { line: entry.id.clone(), of: of.id, by: by.id })
}
