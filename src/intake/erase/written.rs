//! A person in what people and tieout have written: actions and their attachments, closes and reports.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::StandIns;
use super::identify::Identified;
use crate::event::EventKind;
use crate::model::{Account, BreakKind};
use crate::sources::circle::{Details, ERASED};
use crate::sources::text;

/// Any other kind of file may hold a name in a picture, or packed, where no search finds it.
const PLAIN_TEXT: [&str; 5] = ["txt", "csv", "tsv", "md", "json"];

pub fn redact(kind: EventKind, body: &mut Value, who: &Identified, stand_ins: &mut StandIns) {
    let details = &who.person.details;
    replace_customers(body, who, stand_ins);
    if matches!(kind, EventKind::Close | EventKind::Report) {
        return scrub_prose(body, details);
    }
    for pointer in ["/reason", "/document", "/attachment/name"] {
        if let Some(Value::String(text)) = body.pointer_mut(pointer) {
            *text = details.scrub(text);
        }
    }
    for asked in body.get_mut("who").and_then(Value::as_array_mut).into_iter().flatten() {
        if asked.as_str().is_some_and(|text| who.is_customer(text) || details.scrub(text) != text) {
            *asked = ERASED.into();
        }
    }
    if let Some(text) = attached_text(body).filter(|text| details.scrub(text) != *text) {
        body["attachment"]["content"] = STANDARD.encode(details.scrub(&text)).into();
    }
}

pub fn has_attachment(body: &Value) -> bool {
    body["attachment"]["content"].as_str().is_some_and(|content| !content.is_empty())
}

/// There is none for an attachment that cannot be searched.
pub fn attached_text(body: &Value) -> Option<String> {
    let (_, ending) = body["attachment"]["name"].as_str()?.rsplit_once('.')?;
    let bytes = STANDARD.decode(body["attachment"]["content"].as_str()?).ok()?;
    let text =
        PLAIN_TEXT.contains(&ending.to_lowercase().as_str()).then(|| text::decode(&bytes, None).text.into_owned());
    text.filter(|text| !text.contains('\0'))
}

pub fn remove_attachment(body: &mut Value) {
    body["attachment"] = json!({"name": ERASED, "content": ""});
}

/// Replaces them as the customer of an entry or of a break.
fn replace_customers(body: &mut Value, who: &Identified, stand_ins: &mut StandIns) {
    if body["kind"] == <&str>::from(BreakKind::Overdrawn)
        && let Some(name) = body["resource"].as_str().filter(|name| who.is_customer(name))
    {
        body["resource"] = stand_ins.replace(name).into();
    }
    match body {
        Value::String(account) => {
            if let Some(name) = account.strip_prefix(Account::CUSTOMER).filter(|name| who.is_customer(name)) {
                *account = format!("{}{}", Account::CUSTOMER, stand_ins.replace(name));
            }
        }
        Value::Array(items) => items.iter_mut().for_each(|it| replace_customers(it, who, stand_ins)),
        Value::Object(fields) => fields.values_mut().for_each(|it| replace_customers(it, who, stand_ins)),
        _ => {}
    }
}

/// A sign-off quotes bank lines and explanations. Its ids and accounts are single words, and those who signed it stay.
fn scrub_prose(body: &mut Value, details: &Details) {
    match body {
        Value::String(text) if text.contains([' ', '@']) && !text.starts_with(Account::CUSTOMER) => {
            *text = details.scrub(text)
        }
        Value::Array(items) => items.iter_mut().for_each(|it| scrub_prose(it, details)),
        Value::Object(fields) => {
            fields.iter_mut().filter(|(name, _)| !name.ends_with("_by")).for_each(|(_, it)| scrub_prose(it, details))
        }
        _ => {}
    }
}
