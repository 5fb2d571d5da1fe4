//! Which members of Circle's JSON describe a person, and a message without them.
//!
//! Only the values of those members change. Every other byte stays as it was, and no rule of the
//! books reads any that is replaced.

use std::collections::BTreeSet;

use super::Id;
use crate::json::{self, Json, Object};

pub const ERASED: &str = "[erased]";

const EMAILS_AND_PHONES: [&str; 4] = ["email", "beneficiaryEmail", "phoneNumber", "phone"];
const NAMES: [&str; 4] = ["name", "firstName", "lastName", "accountName"];
/// An address, what traces a browser or a taxpayer, and free text that may hold any of these.
const OTHERS: [&str; 12] = [
    "line1",
    "line2",
    "city",
    "district",
    "postalCode",
    "ipAddress",
    "sessionId",
    "taxId",
    "dateOfBirth",
    "iban",
    "description",
    "nickname",
];
/// Deeper than any message that the readers look into.
const MAX_DEPTH: u32 = 64;

#[derive(Debug, Default)]
pub struct Person {
    /// Their payments, refunds, cards and so on.
    pub resources: BTreeSet<Id>,
    /// Their email addresses, in lower case, and phone numbers.
    pub contacts: BTreeSet<String>,
}

fn is_one_of(name: &str, names: &[&str]) -> bool {
    names.iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// Matching reads these, so they stay whatever they hold.
fn is_reference(name: &str) -> bool {
    matches!(name, "id" | "address") || ["Id", "Ref", "Hash"].iter().any(|ending| name.ends_with(ending))
}

impl Person {
    /// The text without their details, or `None` if it has none. It may be an envelope around a message.
    pub fn redact(&self, text: &str) -> Option<String> {
        self.document(text, false, 0).unwrap_or_else(|| self.is_named_in(text).then(|| ERASED.to_owned()))
    }

    /// The outer `None` is for text that is not a JSON object.
    fn document(&self, text: &str, theirs: bool, depth: u32) -> Option<Option<String>> {
        let redact = |object: &Object<'_>| {
            let mut edits = Vec::new();
            self.object(object, theirs, depth, &mut edits);
            // The object may be a mended copy of the text, but its offsets are the same.
            let (start, mut from, mut redacted) = (object.source().as_ptr().addr(), 0, String::new());
            for (old, new) in &edits {
                let at = old.as_ptr().addr() - start;
                redacted.extend([&text[from..at], new]);
                from = at + old.len();
            }
            (!edits.is_empty()).then(|| redacted + &text[from..])
        };
        json::with_object(text, redact).ok()
    }

    fn object<'a>(&self, object: &Object<'a>, theirs: bool, depth: u32, edits: &mut Vec<(&'a str, String)>) {
        let theirs = theirs || self.owns(object);
        for (name, value) in object.members() {
            let is_personal = [&EMAILS_AND_PHONES[..], &NAMES, &OTHERS].iter().any(|names| is_one_of(name, names));
            if is_personal || !is_reference(name) || value.text().is_none() {
                self.value(value, theirs, theirs && is_personal, depth + 1, edits);
            }
        }
    }

    fn value<'a>(&self, value: Json<'a>, theirs: bool, erase: bool, depth: u32, edits: &mut Vec<(&'a str, String)>) {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let raw = value.raw();
        if matches!(raw, "null" | "\"\"") || raw.trim_matches('"') == ERASED {
            return;
        }
        if erase || depth > MAX_DEPTH && (theirs || self.is_named_in(raw)) {
            edits.push((raw, quoted(ERASED)));
        } else if depth > MAX_DEPTH {
        } else if let Some(object) = value.object() {
            self.object(&object, theirs, depth, edits);
        } else if let Some(elements) = value.array() {
            elements.into_iter().for_each(|element| self.value(element, theirs, false, depth + 1, edits));
        } else if let Some(text) = value.text() {
            let inner = text.trim_start().starts_with('{').then(|| self.document(&text, theirs, depth)).flatten();
            let redacted = inner.unwrap_or_else(|| self.is_named_in(&text).then(|| ERASED.to_owned()));
            edits.extend(redacted.map(|redacted| (raw, quoted(&redacted))));
        }
    }

    fn owns(&self, object: &Object<'_>) -> bool {
        let is_theirs = |object: &Object<'_>, name| object.text(name).is_some_and(|id| self.resources.contains(&*id));
        let has_contact = |object: &Object<'_>| {
            let given = object.members().filter(|(name, _)| is_one_of(name, &EMAILS_AND_PHONES));
            given.filter_map(|(_, value)| value.text()).any(|text| self.contacts.contains(&text.trim().to_lowercase()))
        };
        ["id", "originalPaymentId", "paymentId", "payoutId"].into_iter().any(|name| is_theirs(object, name))
            || object.object("originalPayment").is_some_and(|original| is_theirs(&original, "id"))
            || has_contact(object)
            || object.object("metadata").is_some_and(|metadata| has_contact(&metadata))
    }

    /// Whether one of their email addresses stands in the text, and not as the end or start of another.
    pub fn is_named_in(&self, text: &str) -> bool {
        text.contains('@') && self.without_emails(text) != text
    }

    pub fn without_emails(&self, text: &str) -> String {
        let is_part = |c: char| c.is_alphanumeric() || "@._%+-".contains(c);
        let word = |word: &str| {
            let email = word.trim_end_matches(|c| !is_part(c)).trim_end_matches('.');
            let is_theirs = email.contains('@') && self.contacts.contains(&email.to_lowercase());
            if is_theirs { word.replacen(email, ERASED, 1) } else { word.to_owned() }
        };
        text.split_inclusive(|c| !is_part(c)).map(word).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn jo() -> Person {
        Person { resources: ["p1".into()].into(), contacts: ["jo@x.io".to_owned()].into() }
    }

    #[test]
    fn only_their_details_change_in_a_list_of_several_people() {
        let list = r#"{"data": [{"id": "p1", "amount": 1.10, "billingDetails": {"name": "Jo", "country": "US",},},
            {"id": "p2", "metadata": {"email": "mojo@x.io"}, "description": "gift from JO@x.io."},
            {"id": "p3", "trackingRef": "jo@x.io", "metadata": {"email": "Jo\u0040x.io", "phoneNumber": "+1555"}}]}"#;
        let expected = list
            .replace(r#""Jo""#, r#""[erased]""#)
            .replace("gift from JO@x.io.", ERASED)
            .replace(r"Jo\u0040x.io", ERASED)
            .replace("+1555", ERASED);
        assert_eq!(jo().redact(list), Some(expected.clone()));
        assert_eq!(jo().redact(&expected), None);
    }

    #[test]
    fn the_message_inside_an_envelope_is_redacted() {
        let envelope = |name: &str| {
            let refund = serde_json::json!({"payment": {"id": "r1", "originalPayment": {"id": "p1"}, "name": name}});
            serde_json::json!({"MessageId": "m", "Message": refund.to_string()}).to_string()
        };
        assert_eq!(jo().redact(&envelope("Jö \"J\"")), Some(envelope(ERASED)));
    }
}
