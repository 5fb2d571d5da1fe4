//! What a record seeks and an item offers. The rule and the neighbourhood both go by these, so they cannot disagree.

use std::ops::Range;

use chrono::{Datelike, NaiveDate};
use sha2::{Digest, Sha256};

use super::Terms;
use super::sides::{Item, Order};
use crate::model::Money;
use crate::sources::records::RecordKind;

/// A digest, and the days on which it holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub digest: i64,
    pub first: i32,
    pub last: i32,
}

/// The ways to pair what no id or reference does, the surest first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    /// The party and the amount, about when it was expected. Only this is a match.
    Party,
    /// The same, but early or late.
    PartyLate,
    Amount,
}

impl Likeness {
    pub const ALL: [Self; 3] = [Self::Party, Self::PartyLate, Self::Amount];

    /// How many days before a record's date, and after it is due. The first keeps weekly orders apart.
    fn slack(self) -> (i32, i32) {
        if self == Self::Party { (2, 3) } else { (7, 30) }
    }

    pub fn days(self, order: &Order, terms: &Terms) -> (i32, i32) {
        let (before, after) = self.slack();
        (number(order.date) - before, number(order.due_day(terms).max(order.date)) + after)
    }

    fn digest(self, kind: RecordKind, money: Money, party: &str) -> i64 {
        digest(&["like", &(self as u8).to_string(), kind.into(), &money.to_string(), &party.to_lowercase()])
    }

    pub fn sought(self, order: &Order, terms: &Terms) -> Option<Key> {
        let party = if self == Self::Amount { Some("") } else { order.party.as_deref() }?;
        let (first, last) = self.days(order, terms);
        let key = Key { digest: self.digest(order.kind, order.money(), party), first, last };
        Some(key).filter(|_| self == Self::Party || !order.cancelled)
    }

    pub fn offered(self, item: &Item, terms: &Terms) -> Vec<Key> {
        let parties = if self == Self::Amount { vec![""] } else { item.parties.iter().map(String::as_str).collect() };
        let day = day(item, terms);
        let key = |money, party| Key { digest: self.digest(item.record_kind(), money, party), first: day, last: day };
        let moneys = item.moneys().filter(|_| item.counts());
        sorted(moneys.flat_map(|money| parties.iter().map(move |party| key(money, party))).collect())
    }
}

fn number(day: NaiveDate) -> i32 {
    day.num_days_from_ce()
}

pub fn day(item: &Item, terms: &Terms) -> i32 {
    number(item.at.day_in(terms.zone))
}

fn digest(parts: &[&str]) -> i64 {
    let digest = parts.iter().fold(Sha256::new(), |all, part| all.chain_update(part).chain_update([0])).finalize();
    i64::from_be_bytes(std::array::from_fn(|at| digest[at]))
}

fn always(parts: &[&str]) -> Key {
    Key { digest: digest(parts), first: 0, last: i32::MAX }
}

pub fn sorted(mut keys: Vec<Key>) -> Vec<Key> {
    keys.sort_unstable();
    keys.dedup();
    keys
}

fn words(lower: &str) -> Vec<&str> {
    lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect()
}

/// Its ids, and its reference by the two words in a row that have the most digits, which few others share.
pub fn names_sought(order: &Order) -> Vec<Key> {
    let ids = order.circle_id.iter().chain(&order.named_by).chain(order.decisions.iter().map(|it| &it.item));
    let mut keys = Vec::from_iter(ids.map(|id| always(&["id", &id.to_lowercase()])));
    let lower = order.sought().to_lowercase();
    let words = words(&lower);
    let digits = |pair: &&[&str]| pair.iter().flat_map(|word| word.bytes()).filter(u8::is_ascii_digit).count();
    let pair = words.windows(2).max_by_key(digits).unwrap_or(&words);
    keys.extend((!pair.is_empty()).then(|| always(&["words", order.kind.into(), &pair.join(" ")])));
    sorted(keys)
}

pub fn names_offered(item: &Item) -> Vec<Key> {
    let mut keys = Vec::from_iter(item.ids.iter().map(|id| always(&["id", &id.to_lowercase()])));
    for lower in item.texts.iter().map(|text| text.to_lowercase()) {
        let words = words(&lower);
        let runs = words.windows(1).chain(words.windows(2));
        keys.extend(runs.map(|run| always(&["words", item.record_kind().into(), &run.join(" ")])));
    }
    sorted(keys)
}

/// Where a reference stands as a whole word. `A-1` is not in `A-10` or `A-1-2`, nor `50` in `10.50`. Both are in lower case.
pub fn places(reference: &str, text: &str) -> Vec<Range<usize>> {
    fn runs_on(edge: Option<char>, mut beyond: impl Iterator<Item = char>, joins_any: bool) -> bool {
        match beyond.next() {
            Some('-' | '.' | '_') => {
                beyond.next().is_some_and(|c| c.is_ascii_digit())
                    && (joins_any || edge.is_some_and(|c| c.is_ascii_digit()))
            }
            next => next.is_some_and(char::is_alphanumeric),
        }
    }
    let found = text.match_indices(reference).map(|(at, _)| at..at + reference.len());
    let is_whole = |place: &Range<usize>| {
        !runs_on(reference.chars().next(), text[..place.start].chars().rev(), false)
            && !runs_on(None, text[place.end..].chars(), true)
    };
    found.filter(is_whole).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_reference_is_found_only_whole() {
        for (reference, text, is_found) in [
            ("a-1", "order #a-1, thanks", true),
            ("a-1", "a-1.", true),
            ("1001", "ord-1001", true),
            ("a-2", "a-1/a-2", true),
            ("a-1", "a-10", false),
            ("a-1", "ba-1", false),
            ("a-1", "a-1-2", false),
            ("50", "10.50", false),
        ] {
            assert_eq!(!super::places(reference, text).is_empty(), is_found, "{reference} in {text}");
        }
    }
}
