//! Finds the bodies that may speak of a person, so that the rest need not be parsed.

use aho_corasick::AhoCorasick;
use anyhow::Result;

use crate::model::Id;
use crate::sources::circle::Details;

/// Only letters and digits are compared, since a name may be wrapped and a phone number may be spaced in any way.
pub struct Clues(AhoCorasick);

impl Clues {
    pub fn new<'c>(ids: impl Iterator<Item = &'c Id>, details: impl IntoIterator<Item = &'c Details>) -> Result<Self> {
        let details = details.into_iter().flat_map(Details::clues).map(String::as_str);
        let clues = ids.map(Id::as_str).chain(details).map(|clue| letters_and_digits(clue.as_bytes()));
        Ok(Self(AhoCorasick::builder().ascii_case_insensitive(true).build(clues)?))
    }

    pub fn are_in(&self, body: &[u8]) -> bool {
        // An escape such as `\n` or `\u00e9` has letters that are not in the text.
        let has_escape =
            memchr::memchr_iter(b'\\', body).any(|at| body.get(at + 1).is_some_and(u8::is_ascii_alphabetic));
        !body.is_ascii() || has_escape || self.0.is_match(&letters_and_digits(body))
    }
}

fn letters_and_digits(text: &[u8]) -> Vec<u8> {
    let mut kept = text.to_vec();
    kept.retain(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_body_is_passed_over_only_if_it_cannot_name_them() {
        let mut details = Details::default();
        ["Jörg Müller", "jo@example.com", "+1 617 555 0123"].iter().for_each(|text| details.add_any(text));
        let clues = Clues::new([&Id::from("pay-1")].into_iter(), [&details]).unwrap();
        for body in [
            "MUELLER, JOERG",
            "JORG MUL LER",
            r"JO\nRG MULLER",
            r"J\u00f6rg",
            "JO@Example.com",
            "(617) 555-0123",
            "pay-1",
        ] {
            assert!(clues.are_in(body.as_bytes()), "{body}");
        }
        for body in ["Anna Muller", "ann@example.com", "617 556 0123", r#"{\"id\":\"pay-2\"}"#] {
            assert!(!clues.are_in(body.as_bytes()), "{body}");
        }
    }
}
