//! Which members of Circle's JSON describe a person, and a message without them.
//!
//! Only the values of those members change. Every other byte stays as it was, and no rule of the
//! books reads any that is replaced.

use std::collections::BTreeSet;

use super::Details;
use crate::model::Id;
use crate::sources::json::{self, Json, Object};

pub const ERASED: &str = "[erased]";

const EMAILS: [&str; 2] = ["email", "beneficiaryEmail"];
const PHONES: [&str; 2] = ["phoneNumber", "phone"];
const FREE_TEXT: [&str; 2] = ["description", "nickname"];
const NAMES: [&str; 4] = ["name", "firstName", "lastName", "accountName"];
/// An address, and what traces a browser or a taxpayer.
const OTHERS: [&str; 10] =
    ["line1", "line2", "city", "district", "postalCode", "ipAddress", "sessionId", "taxId", "dateOfBirth", "iban"];
/// Deeper than any message that the readers look into.
const MAX_DEPTH: u32 = 64;

#[derive(Clone, Debug, Default)]
pub struct Person {
    /// Their payments, refunds, cards and so on.
    pub resources: BTreeSet<Id>,
    pub details: Details,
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
        self.document(text, false, 0).unwrap_or_else(|| self.details.has_email_in(text).then(|| ERASED.to_owned()))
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
            let is_personal =
                [&EMAILS[..], &PHONES, &NAMES, &OTHERS, &FREE_TEXT].iter().any(|names| is_one_of(name, names));
            if is_personal || !is_reference(name) || value.text().is_none() {
                let is_prose = is_one_of(name, &FREE_TEXT) || is_one_of(name, &NAMES);
                let text = value.text().filter(|_| is_prose && !theirs);
                // The rest of someone else's description may be what links it to their order.
                match text.map(|text| (self.details.scrub(&text), text)).filter(|(scrubbed, text)| scrubbed != text) {
                    Some((scrubbed, _)) => edits.push((value.raw(), serde_json::Value::from(scrubbed).to_string())),
                    None => self.value(value, theirs, theirs && is_personal, depth + 1, edits),
                }
            }
        }
    }

    fn value<'a>(&self, value: Json<'a>, theirs: bool, erase: bool, depth: u32, edits: &mut Vec<(&'a str, String)>) {
        let quoted = |text: &str| serde_json::Value::from(text).to_string();
        let raw = value.raw();
        if matches!(raw, "null" | "\"\"") || raw.trim_matches('"') == ERASED {
            return;
        }
        if erase || depth > MAX_DEPTH && (theirs || self.details.has_email_in(raw)) {
            edits.push((raw, quoted(ERASED)));
        } else if depth > MAX_DEPTH {
        } else if let Some(object) = value.object() {
            self.object(&object, theirs, depth, edits);
        } else if let Some(elements) = value.array() {
            elements.into_iter().for_each(|element| self.value(element, theirs, false, depth + 1, edits));
        } else if let Some(text) = value.text() {
            let inner = text.trim_start().starts_with('{').then(|| self.document(&text, theirs, depth)).flatten();
            let redacted = inner.unwrap_or_else(|| self.details.has_email_in(&text).then(|| ERASED.to_owned()));
            edits.extend(redacted.map(|redacted| (raw, quoted(&redacted))));
        }
    }

    fn owns(&self, object: &Object<'_>) -> bool {
        let is_theirs = |object: &Object<'_>, name| object.text(name).is_some_and(|id| self.resources.contains(&*id));
        let has_contact = |object: &Object<'_>| {
            let [email, phone] = [EMAILS, PHONES].map(|names| {
                object.members().filter(|(name, _)| is_one_of(name, &names)).find_map(|(_, value)| value.text())
            });
            self.details.are_of(email.as_deref(), phone.as_deref())
        };
        ["id", "originalPaymentId", "paymentId", "payoutId"].into_iter().any(|name| is_theirs(object, name))
            || object.object("originalPayment").is_some_and(|original| is_theirs(&original, "id"))
            || has_contact(object)
            || object.object("metadata").is_some_and(|metadata| has_contact(&metadata))
    }

    /// Notes the streets that a message gives for their resources. No reader keeps those.
    pub fn learn_addresses(&mut self, text: &str) {
        self.learn_within(text, false, 0);
    }

    fn learn_within(&mut self, text: &str, theirs: bool, depth: u32) {
        let _ = json::with_object(text, |object| {
            let theirs = theirs || self.owns(object);
            object.text("line1").filter(|_| theirs).into_iter().for_each(|street| self.details.add_street(&street));
            let inner = object.members().flat_map(|(_, value)| value.one_or_many()).map(Json::document);
            for inner in inner.filter(|inner| depth < MAX_DEPTH && inner.trim_start().starts_with('{')) {
                self.learn_within(&inner, theirs, depth + 1);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn jo() -> Person {
        let mut jo = Person { resources: ["p1".into()].into(), ..Person::default() };
        jo.details.add_email("jo@x.io");
        jo
    }

    #[test]
    fn only_their_details_change_in_a_list_of_several_people() {
        let list = r#"{"data": [{"id": "p1", "amount": 1.10, "billingDetails": {"name": "Jo", "country": "US",},},
            {"id": "p2", "metadata": {"email": "mojo@x.io"}, "description": "gift from JO@x.io."},
            {"id": "p3", "trackingRef": "jo@x.io", "metadata": {"email": "Jo\u0040x.io", "phoneNumber": "+1555"}}]}"#;
        let expected = list
            .replace(r#""Jo""#, r#""[erased]""#)
            .replace("JO@x.io", ERASED)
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
