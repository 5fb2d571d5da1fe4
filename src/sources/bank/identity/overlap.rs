//! Whether two statements are of one account, and whether they list the same part of a day.

use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};

use super::{Entry, Listing, Outline};
use crate::sources::bank::accounts::Likeness;

/// Shorter words are in many lines' text by chance.
const MIN_WORD_CHARS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    Same,
    Different,
    /// With how many lines they have alike.
    Unknown(usize),
}

/// By their names or, where a file names no account, by what they say about the days that both have.
pub(super) fn relation(new: &Listing, held: &Listing) -> Relation {
    let (ours, theirs) = (&new.outline, &held.outline);
    match ours.name.compare(&theirs.name) {
        _ if ours.currency != theirs.currency => return Relation::Different,
        Likeness::Same => return Relation::Same,
        Likeness::Different => return Relation::Different,
        Likeness::Unknown => {}
    }
    let (mut alike, mut unexplained, mut has_words, mut balances_differ) = (0, 0, false, false);
    for day in new.common_days(held) {
        let (one, other) = (new.on(day), held.on(day));
        let shares = |key: &dyn Fn(&Entry) -> Vec<String>| {
            let keys = |it: &Entry| key(it).into_iter().map(|key| (it.money, key)).collect::<Vec<_>>();
            let ours: HashSet<_> = one.iter().flat_map(keys).collect();
            other.iter().flat_map(keys).any(|key| ours.contains(&key))
        };
        if let Some((one, other)) = new.ends(day).zip(held.ends(day)) {
            let touches = [one.0, one.1].iter().any(|end| [other.0, other.1].contains(end));
            if touches || shares(&|it| it.balance.iter().map(ToString::to_string).collect()) {
                return Relation::Same;
            }
            balances_differ = true;
        } else if shares(&|it| it.reference.iter().cloned().collect()) {
            return Relation::Same;
        }
        has_words = has_words || shares(&|it| words(&it.text).chain([it.text.clone()]).collect());
        let mut surplus: HashMap<_, i64> = HashMap::default();
        for (entries, step) in [(one, 1), (other, -1)] {
            entries.iter().for_each(|entry| *surplus.entry(entry.money).or_default() += step);
        }
        let only = |side: i64| surplus.values().map(|count| (count * side).max(0) as usize).sum::<usize>();
        alike += one.len() - only(1);
        unexplained += only(1) * usize::from(theirs.has_whole(day)) + only(-1) * usize::from(ours.has_whole(day));
    }
    let is_one_export = ours.name.is_empty() && theirs.name.is_empty() && ours.is_written_like(theirs);
    if balances_differ || (alike == 0 && unexplained > 0) {
        Relation::Different
    } else if alike > 0 && is_one_export && 2 * alike >= unexplained || alike > unexplained && (alike > 1 || has_words)
    {
        Relation::Same
    } else {
        Relation::Unknown(alike)
    }
}

pub(super) fn words(text: &str) -> impl Iterator<Item = String> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| word.len() >= MIN_WORD_CHARS).map(str::to_uppercase)
}

/// How two statements of one account lie within a day, from the least in common to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Overlap {
    /// One follows the other, as pages do.
    None,
    /// They seem to list different parts of it, so only a reference or a balance joins two lines.
    Unlikely,
    /// Nothing shows where either starts or ends.
    Possible,
    /// One should have every line of the other.
    Nested,
    /// They run between the same two balances.
    Equal,
}

pub(super) fn overlap(new: &Listing, held: &Listing, day: NaiveDate) -> Overlap {
    let (ours, theirs) = (&new.outline, &held.outline);
    if follows(ours, theirs) || follows(theirs, ours) {
        return Overlap::None;
    }
    let (is_whole, is_other_whole) = (ours.has_whole(day), theirs.has_whole(day));
    match new.ends(day).zip(held.ends(day)) {
        Some((one, other)) if one == other => Overlap::Equal,
        Some((one, other)) if one.0 == other.0 || one.1 == other.1 => Overlap::Nested,
        Some((one, other)) if one.1 == other.0 || other.1 == one.0 => Overlap::None,
        // Some banks send several statements a day, each of which looks whole.
        Some(_) if is_whole && is_other_whole && (meets(ours, theirs) || meets(theirs, ours)) => Overlap::Unlikely,
        Some(_) if !is_whole && !is_other_whole => Overlap::Unlikely,
        None if ours.is_beside(theirs) && is_whole == is_other_whole => Overlap::Unlikely,
        _ if is_whole || is_other_whole => Overlap::Nested,
        _ if ours.has_morning(day) && theirs.has_morning(day) => Overlap::Nested,
        _ if ours.has_evening(day) && theirs.has_evening(day) => Overlap::Nested,
        _ => Overlap::Possible,
    }
}

/// One ends on the day on which the other starts.
fn meets(earlier: &Outline, later: &Outline) -> bool {
    earlier.span.zip(later.span).is_some_and(|(earlier, later)| earlier.1 == later.0)
}

pub(super) fn follows(earlier: &Outline, later: &Outline) -> bool {
    let is_later_page = earlier.page.zip(later.page).is_some_and(|(earlier, later)| earlier < later);
    // Lines that cancel out end where they start, and so would seem to follow a copy of themselves.
    let has_moved = |it: &Outline| it.is_empty || it.opening != it.closing;
    let carries_on = earlier.closing.is_some() && earlier.closing == later.opening;
    let is_single_day = |it: &Outline| it.span.is_some_and(|(first, last)| first == last);
    let is_sure = has_moved(earlier) && (has_moved(later) || !is_single_day(later));
    is_later_page && earlier.format == later.format || meets(earlier, later) && carries_on && is_sure
}
