//! Finds the bodies that may speak of a person, so that the rest need not be parsed.

use std::collections::BTreeSet;

use aho_corasick::AhoCorasick;
use anyhow::Result;

use crate::model::Id;
use crate::sources::circle::Details;

/// Only letters and digits are compared, since a name may be wrapped and a phone number may be spaced in any way.
#[derive(Default)]
pub struct Clues(BTreeSet<Vec<u8>>);

impl Clues {
    pub fn new<'c>(ids: impl Iterator<Item = &'c Id>, details: impl IntoIterator<Item = &'c Details>) -> Self {
        let details = details.into_iter().flat_map(Details::clues).map(String::as_str);
        let clues = ids.map(Id::as_str).chain(details);
        Self(clues.map(|clue| letters_and_digits(clue.as_bytes(), &mut Vec::new()).to_vec()).collect())
    }

    pub fn includes(&self, other: &Self) -> bool {
        self.0.is_superset(&other.0)
    }

    pub fn extend(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    pub fn finder(&self) -> Result<Finder> {
        // A prefilter skips ahead to a rare byte, and among letters and digits none is rare.
        let clues = AhoCorasick::builder().prefilter(false).build(&self.0)?;
        Ok(Finder { clues, room: Vec::new() })
    }
}

pub struct Finder {
    clues: AhoCorasick,
    room: Vec<u8>,
}

impl Finder {
    pub fn finds_any(&mut self, body: &[u8]) -> bool {
        // An escape such as `\n` or `\u00e9` has letters that are not in the text.
        let has_escape =
            memchr::memchr_iter(b'\\', body).any(|at| body.get(at + 1).is_some_and(u8::is_ascii_alphabetic));
        !body.is_ascii() || has_escape || self.clues.is_match(letters_and_digits(body, &mut self.room))
    }
}

/// Each letter and digit in lower case, and zero for any other ASCII.
const FOLDED: [u8; 256] = {
    let mut table = [0; 256];
    let mut at = 0;
    while at < table.len() {
        let byte = at as u8;
        if byte.is_ascii_alphanumeric() || !byte.is_ascii() {
            table[at] = byte.to_ascii_lowercase();
        }
        at += 1;
    }
    table
};

/// The whole log passes through this loop, so it has no branch that depends on the text.
fn letters_and_digits<'r>(text: &[u8], room: &'r mut Vec<u8>) -> &'r [u8] {
    room.resize(room.len().max(text.len()), 0);
    let room = room.as_mut_slice();
    let mut kept = 0;
    for byte in text {
        let folded = FOLDED[usize::from(*byte)];
        room[kept] = folded;
        kept += usize::from(folded != 0);
    }
    &room[..kept]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_is_passed_over_only_if_it_cannot_name_them() {
        let mut details = Details::default();
        ["Jörg Müller", "jo@example.com", "+1 617 555 0123"].iter().for_each(|text| details.add_any(text));
        let mut finder = Clues::new([&Id::from("pay-1")].into_iter(), [&details]).finder().unwrap();
        for body in [
            "MUELLER, JOERG",
            "JORG MUL LER",
            r"JO\nRG MULLER",
            r"J\u00f6rg",
            "JO@Example.com",
            "(617) 555-0123",
            "pay-1",
        ] {
            assert!(finder.finds_any(body.as_bytes()), "{body}");
        }
        for body in ["Anna Muller", "ann@example.com", "617 556 0123", r#"{\"id\":\"pay-2\"}"#] {
            assert!(!finder.finds_any(body.as_bytes()), "{body}");
        }
    }
}
