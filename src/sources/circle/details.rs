//! A person's emails, phones, names and streets, and where those stand in free text.

use std::collections::BTreeSet;

use super::ERASED;
use crate::sources::names::{Names, Whose};

/// A shorter name would turn up by chance in other words.
const MIN_NAME_BYTES: usize = 5;
/// A number is known by its last digits, since its country code is often left off.
const PHONE_DIGITS: std::ops::RangeInclusive<usize> = 7..=10;

#[derive(Clone, Debug, Default)]
pub struct Details {
    /// In lower case.
    pub emails: BTreeSet<String>,
    pub phones: BTreeSet<String>,
    pub names: Names,
    /// They are sought as names are.
    pub streets: Names,
}

fn is_in_phone(c: char) -> bool {
    c.is_ascii_digit() || "+-(). ".contains(c)
}

/// Its digits, if the text could be a phone number.
pub fn phone_digits(text: &str) -> Option<String> {
    let digits: String = text.chars().filter(char::is_ascii_digit).collect();
    (digits.len() >= *PHONE_DIGITS.start() && text.chars().all(is_in_phone)).then_some(digits)
}

fn phone(text: &str) -> Option<String> {
    phone_digits(text).map(|digits| digits[digits.len().saturating_sub(*PHONE_DIGITS.end())..].to_owned())
}

impl Details {
    pub fn len(&self) -> usize {
        self.emails.len() + self.phones.len() + self.names.written.len() + self.streets.written.len()
    }

    pub fn add_email(&mut self, text: &str) {
        self.emails.insert(text.trim().to_lowercase());
    }

    pub fn add_phone(&mut self, text: &str) {
        self.phones.extend(phone(text));
    }

    pub fn add_name(&mut self, text: &str) {
        if text.trim().len() >= MIN_NAME_BYTES && !text.contains(ERASED) && !text.contains('@') {
            self.names.add(text);
        }
    }

    pub fn add_street(&mut self, text: &str) {
        if text.trim().len() >= MIN_NAME_BYTES && !text.contains(ERASED) {
            self.streets.add(text);
        }
    }

    /// What someone typed, which may be any of them.
    pub fn add_any(&mut self, text: &str) {
        match phone(text) {
            Some(_) => self.add_phone(text),
            None if text.contains('@') => self.add_email(text),
            None => self.names.add(text),
        }
    }

    /// Whether a field that holds one person's name or address holds theirs, and could be nobody else's.
    pub fn is_their_name(&self, field: &str) -> bool {
        self.has_email_in(field) || self.names.is_one(field) && !self.names.is_shared(field)
    }

    pub fn has_email(&self, text: &str) -> bool {
        self.emails.contains(&text.trim().to_lowercase())
    }

    pub fn has_phone(&self, text: &str) -> bool {
        phone(text).is_some_and(|digits| self.phones.contains(&digits))
    }

    /// Shops fill in one phone number for many customers, so an email, where there is one, decides.
    pub fn are_of(&self, email: Option<&str>, phone: Option<&str>) -> bool {
        email.map_or(phone.is_some_and(|phone| self.has_phone(phone)), |email| self.has_email(email))
    }

    /// ASCII text has none of their details unless its letters and digits include those of one of these.
    pub fn clues(&self) -> impl Iterator<Item = &String> {
        self.emails.iter().chain(&self.phones).chain(self.names.clues()).chain(self.streets.clues())
    }

    /// Whether one of the email addresses stands in the text, and not as the end or start of another.
    pub fn has_email_in(&self, text: &str) -> bool {
        text.contains('@') && self.without_emails(text) != text
    }

    fn without_emails(&self, text: &str) -> String {
        let is_part = |c: char| c.is_alphanumeric() || "@._%+-".contains(c);
        let word = |word: &str| {
            let email = word.trim_end_matches(|c| !is_part(c)).trim_end_matches('.');
            if email.contains('@') && self.has_email(email) { word.replacen(email, ERASED, 1) } else { word.to_owned() }
        };
        text.split_inclusive(|c| !is_part(c)).map(word).collect()
    }

    /// Free text without any of these.
    pub fn scrub(&self, text: &str) -> String {
        let mut text = self.without_phones(&self.without_emails(text));
        for names in [&self.names, &self.streets] {
            let mut scrubbed = String::new();
            let mut from = 0;
            for (place, _) in names.find(&text).into_iter().filter(|(_, whose)| *whose == Whose::Theirs) {
                scrubbed.extend([&text[from..place.start], ERASED]);
                from = place.end;
            }
            text = scrubbed + &text[from..];
        }
        text
    }

    /// Whether their name or their email stands in a text, or may.
    pub fn may_be_in(&self, text: &str) -> bool {
        self.has_email_in(text) || self.names.find(text).iter().any(|(_, whose)| *whose != Whose::Another)
    }

    fn without_phones(&self, text: &str) -> String {
        let mut scrubbed = String::new();
        let mut rest = text;
        let mut is_inside = false;
        while let Some(first) = rest.chars().next() {
            let found = if is_inside || self.phones.is_empty() { None } else { self.phone_at(rest) };
            let (taken, after) = rest.split_at(found.unwrap_or(first.len_utf8()));
            scrubbed.push_str(if found.is_some() { ERASED } else { taken });
            rest = after;
            is_inside = first.is_alphanumeric();
        }
        scrubbed
    }

    /// The bytes of the longest of their phone numbers that the text starts with.
    fn phone_at(&self, text: &str) -> Option<usize> {
        let starts_number = text.starts_with(|c: char| c.is_ascii_digit() || "+(".contains(c));
        let number = text.bytes().take(24).take_while(|byte| starts_number && is_in_phone(char::from(*byte)));
        let ends = number.zip(1..).filter(|(byte, _)| byte.is_ascii_digit()).map(|(_, end)| end);
        ends.filter(|end| self.has_phone(&text[..*end]) && !text[*end..].starts_with(char::is_alphanumeric)).max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn free_text_loses_their_details_however_written_and_nothing_like_them() {
        let mut jose = Details::default();
        ["jo@x.io", "+1 555 123 0009", "José Núñez", "9 Fir Street"].iter().for_each(|text| jose.add_any(text));
        assert_eq!(
            jose.scrub("JOSÉ NÚÑEZ of 9 fir street, Jo@x.io, rang from (555) 123-0009."),
            "[erased] of [erased], [erased], rang from [erased]."
        );
        let others = "José Núñeza of 19 Fir Street, mojo@x.io, paid 555 123 00091";
        assert_eq!(jose.scrub(others), others);
    }
}
