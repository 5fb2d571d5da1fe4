//! The one rule for finding a person's name, in a field of its own or in free text.
//!
//! A name is found in any letter case, without its accents, with the surname first, or wrapped in mid-word. It is not found
//! as a part of someone else's.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::model::{unaccented, unaccented_char};

/// Between two letters of a name there may be a line break, or a comma and a space. More is a gap between other words.
const MAX_GAP_CHARS: usize = 3;
/// Someone else's name that overlaps an occurrence starts at most so far before it.
const MAX_NAME_BYTES: usize = 100;
const TITLES: &str = "mr mrs ms miss mx dr prof herr frau mme sr sra";
/// These make a company, or a relative, of the name before them.
const SUFFIXES: &str = "ltd limited llc llp inc corp gmbh plc pty sarl bv ag jr junior";
/// Common given names that are no everyday words. One of them next to a name makes a longer name of it.
const GIVEN_NAMES: &str = "adam alan alex alice amy ana andrew ann anna anne anthony barbara ben betty carlos carol catherine \
    charles chris christopher daniel david elizabeth ellen emily emma eva george hans helen henry jack james jane jean jennifer \
    jessica jo joan john jose joseph juan julia julie karen karl kate laura leigh linda lisa louise luis margaret maria marie \
    martin mary matthew michael nancy patricia paul peter pierre richard robert ruth sally sara sarah sophie steven sue susan \
    thomas william";

fn is_in(list: &str, word: &str) -> bool {
    list.split_whitespace().any(|listed| listed == word)
}

/// In small letters, without accents.
pub fn words_of(text: &str) -> Vec<String> {
    unaccented(text).split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// Whether some words add nothing to a name beside them: they are titles, or numbers.
pub fn are_incidental(text: &str) -> bool {
    words_of(text).iter().all(|word| is_in(TITLES, word) || word.contains(|c: char| c.is_ascii_digit()))
}

/// Whether it could be a person's name, and is not plainly a company's or an id.
pub fn is_personal(name: &str) -> bool {
    let words = words_of(name);
    (2..=5).contains(&words.len())
        && words.iter().all(|word| word.chars().all(char::is_alphabetic) && !is_in(SUFFIXES, word))
}

/// Its letters, from each of its words on and round again, with umlauts dropped or spelt out.
fn spellings(name: &str) -> BTreeSet<String> {
    let spelt_out = name.to_lowercase().replace('ä', "ae").replace('ö', "oe").replace('ü', "ue");
    let mut all = BTreeSet::new();
    for mut words in [words_of(name), words_of(&spelt_out)] {
        if words.len() > 2 && is_in(TITLES, &words[0]) {
            words.remove(0);
        }
        for _ in 0..words.len() {
            all.insert(words.concat());
            words.rotate_left(1);
        }
    }
    all
}

/// Chinese, Japanese and Korean put no space after a word.
fn joins_words(c: char) -> bool {
    c.is_alphabetic() && c < '\u{2e80}'
}

/// How many bytes at the start of the text have this spelling, if a word ends there.
fn length_at(text: &str, spelling: &str) -> Option<usize> {
    let ends_in_digit = spelling.ends_with(|c: char| c.is_ascii_digit());
    let mut rest = spelling;
    let mut gap = 0;
    for (at, c) in text.char_indices() {
        let letters = unaccented_char(c);
        if letters.is_empty() {
            continue;
        } else if rest.is_empty() {
            let word_goes_on = joins_words(c) || ends_in_digit && c.is_numeric();
            return (!word_goes_on).then_some(at);
        } else if c.is_alphanumeric() {
            let is_spelt_out = "äöüÄÖÜ".contains(c) && rest.get(1..2) == Some("e");
            rest = &rest.strip_prefix(letters.as_str())?[usize::from(is_spelt_out)..];
            gap = 0;
        } else if at == 0 || gap == MAX_GAP_CHARS {
            return None;
        } else {
            gap += 1;
        }
    }
    rest.is_empty().then_some(text.len())
}

/// Where any of the spellings stands, the longest at each place.
fn places<'t>(text: &'t str, spellings: &'t BTreeSet<String>) -> impl Iterator<Item = Range<usize>> + 't {
    let mut before = ' ';
    text.char_indices().filter_map(move |(at, c)| {
        // MT940 puts a field's number right before its text, so a digit may come before a letter.
        let is_inside = joins_words(before) || before.is_numeric() && c.is_numeric();
        before = c;
        if is_inside || !c.is_alphanumeric() {
            return None;
        }
        Some(at..at + spellings.iter().filter_map(|spelling| length_at(&text[at..], spelling)).max()?)
    })
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Whose {
    Theirs,
    /// It is a part of a longer name.
    Another,
    /// Only a person can tell, so it is left as it is, and reported.
    Unclear,
}

#[derive(Clone, Debug, Default)]
pub struct Names {
    /// As they were first written.
    pub written: BTreeSet<String>,
    spellings: BTreeSet<String>,
    /// Those of their names that someone else has too.
    shared: BTreeSet<String>,
    /// Other people's names that have a word in common with theirs.
    others: BTreeSet<String>,
    words: BTreeSet<String>,
}

impl Names {
    pub fn add(&mut self, name: &str) {
        let new = spellings(name);
        if !new.is_subset(&self.spellings) {
            self.written.insert(name.trim().to_owned());
            self.spellings.extend(new);
            self.words.extend(words_of(name));
        }
    }

    pub fn share(&mut self, name: &str) {
        self.shared.extend(spellings(name));
    }

    pub fn add_other(&mut self, name: &str) {
        if self.has_word_of(name) && !self.is_one(name) {
            self.others.extend(spellings(name));
        }
    }

    pub fn has_word_of(&self, name: &str) -> bool {
        words_of(name).iter().any(|word| self.words.contains(word))
    }

    /// Whether a name has every word of one of theirs, as `Ann M. Lee` and `Mary Ann Lee` have.
    pub fn are_within(&self, name: &str) -> bool {
        let words = words_of(name);
        self.written.iter().any(|own| words_of(own).iter().all(|word| words.contains(word)))
    }

    /// Whether a field that holds one name holds one of theirs, even one that is shared.
    pub fn is_one(&self, field: &str) -> bool {
        let is_whole =
            |place: Range<usize>| are_incidental(&field[..place.start]) && are_incidental(&field[place.end..]);
        places(field, &self.spellings).any(is_whole)
    }

    pub fn is_shared(&self, field: &str) -> bool {
        places(field, &self.shared).next().is_some()
    }

    /// ASCII text has none of their names unless one of these is among its letters and digits.
    pub fn clues(&self) -> impl Iterator<Item = &String> {
        self.spellings.iter()
    }

    /// Each occurrence in free text, in order.
    pub fn find(&self, text: &str) -> Vec<(Range<usize>, Whose)> {
        let mut found: Vec<(Range<usize>, Whose)> = Vec::new();
        for place in places(text, &self.spellings) {
            if found.last().is_none_or(|(last, whose)| last.end <= place.start || *whose != Whose::Theirs) {
                found.push((place.clone(), self.whose(text, place)));
            }
        }
        found
    }

    fn whose(&self, text: &str, place: Range<usize>) -> Whose {
        let start = text.floor_char_boundary(place.start.saturating_sub(MAX_NAME_BYTES));
        let near = &text[start..text.ceil_char_boundary(place.end + MAX_NAME_BYTES)];
        let (before, name, after) = (&near[..place.start - start], &text[place.clone()], &near[place.end - start..]);
        let reaches_past = |other: Range<usize>| {
            let other = other.start + start..other.end + start;
            other.start < place.end && place.start < other.end && (other.start < place.start || place.end < other.end)
        };
        let word_before = before.strip_suffix([' ', '-']).and_then(|it| it.rsplit(|c: char| !c.is_alphabetic()).next());
        let joined = after
            .strip_prefix('-')
            .filter(|_| name.contains(' '))
            .and_then(|it| it.split(|c: char| !c.is_alphanumeric()).next());
        let joined = joined.filter(|word| !word.is_empty() && word.chars().all(char::is_alphabetic));
        let rest = &after[joined.map_or(0, |word| word.len() + 1)..];
        let word_after = rest.strip_prefix(' ').and_then(|it| it.split(|c: char| !c.is_alphanumeric()).next());
        let is = |word: Option<&str>, list| word.is_some_and(|word| is_in(list, &unaccented(word)));
        let is_email = !name.contains(' ')
            && after.trim_start_matches(|c: char| c.is_alphanumeric() || "._+-".contains(c)).starts_with('@');
        let has_more_given_names = is(word_before, GIVEN_NAMES) || name.contains(',') && is(word_after, GIVEN_NAMES);
        if places(near, &self.others).any(reaches_past) || has_more_given_names || is(word_after, SUFFIXES) || is_email
        {
            Whose::Another
        } else if joined.is_some() || self.is_shared(name) {
            Whose::Unclear
        } else {
            Whose::Theirs
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(names: &Names, text: &str) -> Vec<(String, Whose)> {
        names.find(text).into_iter().map(|(place, whose)| (text[place].to_owned(), whose)).collect()
    }

    #[test]
    fn a_name_is_found_however_it_is_written() {
        let mut names = Names::default();
        ["Jörg Müller", "Łukasz O'Brien", "王小明"].iter().for_each(|name| names.add(name));
        for written in [
            "JOERG MUELLER",
            "Jorg Muller",
            "MÜLLER, JÖRG",
            "JOERG MUE\nLLER",
            "Jo\u{308}rg Müller",
            "jorg_muller",
            "OBRIEN LUKASZ",
            "王小明",
        ] {
            assert_eq!(found(&names, &format!("?32{written} rent")), [(written.to_owned(), Whose::Theirs)]);
            assert!(names.is_one(written) && names.is_one(&format!("Dr. {written} #17")), "{written}");
        }
        assert_eq!(found(&names, "Jörg Müllerson paid Hansjörg Müller for Jörg and Müller"), []);
    }

    #[test]
    fn a_part_of_someone_else_s_name_is_not_theirs() {
        let mut names = Names::default();
        names.add("Ann Lee");
        names.add_other("Zuleika Ann Lee");
        for (text, whose) in [
            ("FROM MARY ANN LEE", Whose::Another),
            ("Ann Lee-Park Ltd", Whose::Another),
            ("Lee, Ann Marie", Whose::Another),
            ("to ZULEIKA ANN LEE", Whose::Another),
            ("ann.lee@elsewhere.example", Whose::Another),
            ("ANN LEE-PARK", Whose::Unclear),
            ("REFUND-ANN LEE-INV17", Whose::Theirs),
            ("ann-lee-invoice.pdf", Whose::Theirs),
            ("PAYMENT ANN LEE RENT", Whose::Theirs),
        ] {
            assert_eq!(Vec::from_iter(found(&names, text).iter().map(|it| it.1)), [whose], "{text}");
            assert!(!names.is_one(text), "{text}");
        }
    }
}
