//! A person's emails, phones, names and streets, and where those stand in free text.

use std::collections::BTreeSet;

use super::ERASED;

/// A shorter name would turn up by chance in other words.
const MIN_WORD_CHARS: usize = 5;
/// A number is known by its last digits, since its country code is often left off.
const PHONE_DIGITS: std::ops::RangeInclusive<usize> = 7..=10;

/// All in lower case.
#[derive(Debug, Default)]
pub struct Details {
    pub emails: BTreeSet<String>,
    phones: BTreeSet<String>,
    /// Names and streets.
    words: BTreeSet<String>,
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
        self.emails.len() + self.phones.len() + self.words.len()
    }

    /// Their names and streets.
    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.words.iter().map(String::as_str)
    }

    pub fn add_email(&mut self, text: &str) {
        self.emails.insert(text.trim().to_lowercase());
    }

    pub fn add_phone(&mut self, text: &str) {
        self.phones.extend(phone(text));
    }

    pub fn add_words(&mut self, text: &str) {
        self.words
            .extend(Some(text.trim().to_lowercase()).filter(|it| it.chars().count() >= MIN_WORD_CHARS && it != ERASED));
    }

    /// What someone typed, which may be any of them.
    pub fn add_any(&mut self, text: &str) {
        match phone(text) {
            Some(digits) => self.phones.insert(digits),
            None if text.contains('@') => self.emails.insert(text.trim().to_lowercase()),
            None => self.words.insert(text.trim().to_lowercase()),
        };
    }

    pub fn has_email(&self, text: &str) -> bool {
        self.emails.contains(&text.trim().to_lowercase())
    }

    pub fn has_phone(&self, text: &str) -> bool {
        phone(text).is_some_and(|digits| self.phones.contains(&digits))
    }

    pub fn has_words(&self, text: &str) -> bool {
        self.words.contains(&text.trim().to_lowercase())
    }

    /// Shops fill in one phone number for many customers, so an email, where there is one, decides.
    pub fn are_of(&self, email: Option<&str>, phone: Option<&str>) -> bool {
        email.map_or(phone.is_some_and(|phone| self.has_phone(phone)), |email| self.has_email(email))
    }

    /// Parts that no escaping or case changes. A body with none of them is not worth parsing.
    pub fn clues(&self) -> impl Iterator<Item = &str> {
        // The empty text is in every body.
        fn surest(text: &str) -> &str {
            let longest = text.split(|c: char| !c.is_ascii() || "/@\"\\".contains(c)).max_by_key(|part| part.len());
            longest.filter(|part| part.len() >= 3).unwrap_or_default()
        }
        let endings = self.phones.iter().map(|digits| &digits[digits.len() - 4..]);
        self.emails.iter().chain(&self.words).map(|text| surest(text)).chain(endings)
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

    /// Free text without any of these, where they stand as whole words.
    pub fn scrub(&self, text: &str) -> String {
        let (text, mut scrubbed) = (self.without_emails(text), String::new());
        let (mut rest, mut is_inside) = (text.as_str(), false);
        while let Some(first) = rest.chars().next() {
            let found = if is_inside { None } else { self.length_at(rest) };
            let (taken, after) = rest.split_at(found.unwrap_or(first.len_utf8()));
            scrubbed.push_str(if found.is_some() { ERASED } else { taken });
            (rest, is_inside) = (after, first.is_alphanumeric());
        }
        scrubbed
    }

    /// The bytes of the longest name, street or phone number that the text starts with.
    fn length_at(&self, text: &str) -> Option<usize> {
        let words = self.words.iter().filter_map(|words| {
            let mut wanted = words.chars();
            let same =
                text.chars().map_while(|c| c.to_lowercase().all(|c| wanted.next() == Some(c)).then_some(c.len_utf8()));
            let length = same.sum();
            (text[..length].to_lowercase() == *words).then_some(length)
        });
        let starts_number = text.starts_with(|c: char| c.is_ascii_digit() || "+(".contains(c));
        let number = text.bytes().take(24).take_while(|byte| starts_number && is_in_phone(char::from(*byte)));
        let ends = number.zip(1..).filter(|(byte, _)| byte.is_ascii_digit()).map(|(_, end)| end);
        let phones = ends.filter(|end| self.has_phone(&text[..*end]));
        words.chain(phones).filter(|end| *end > 0 && !text[*end..].starts_with(char::is_alphanumeric)).max()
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
