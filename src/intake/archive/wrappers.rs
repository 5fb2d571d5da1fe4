//! What Lambda, SQS, API Gateway, Firehose and webhook loggers put around a notification.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Found;
use crate::circle;
use crate::event::{Source, notification};
use crate::json::{self, Json, Object};
use crate::sns::Envelope;

/// Members that hold a list of records.
pub const LISTS: [&str; 5] = ["Records", "Messages", "records", "data", "requests"];
/// Members that hold one: Lambda's, SQS's two, webhook.site's, Firehose's, and a usual column name.
const HOLDERS: [&str; 6] = ["Sns", "body", "Body", "content", "data", "payload"];
/// A Lambda event of SQS messages that hold SNS envelopes has three.
const MAX_WRAPPERS: u32 = 6;

const NOT_A_NOTIFICATION: &str =
    "it is JSON, but not a notification: it has no `notificationType`, and is no SNS envelope with a `Message`";

/// The notifications in one record. Fails if the record is not well-formed JSON.
pub fn unwrap(record: &[u8], source: &Source) -> Result<Vec<Found>, String> {
    let mut found = Vec::new();
    if record.starts_with(b"\"") {
        let text: String = serde_json::from_slice(record).map_err(malformed)?;
        open(text.trim().as_bytes(), source, 1, &mut found)?;
    } else {
        open(record, source, 0, &mut found)?;
    }
    Ok(found)
}

fn malformed(error: serde_json::Error) -> String {
    format!("malformed JSON: {}", if error.is_data() { "expected an object".to_owned() } else { json::cause(&error) })
}

fn open(bytes: &[u8], source: &Source, depth: u32, found: &mut Vec<Found>) -> Result<(), String> {
    json::with_object(&json::decode(bytes), |object| {
        if Envelope::of(object).is_some() || circle::is_notification(object) {
            found.push(Ok(notification(object, bytes, source.clone())));
        } else if depth >= MAX_WRAPPERS {
            found.push(Err(format!("it is wrapped more than {MAX_WRAPPERS} deep")));
        } else {
            look_inside(object, source, depth + 1, found);
        }
    })
    .map_err(malformed)
}

fn look_inside(wrapper: &Object<'_>, source: &Source, depth: u32, found: &mut Vec<Found>) {
    let known =
        (LISTS.iter().find_map(|name| wrapper.get(name)?.array())).or_else(|| Some(vec![wrapper.any(&HOLDERS)?]));
    if let Some(values) = known {
        for value in values {
            if let Err(cause) = open_value(value, source, depth, found) {
                found.push(Err(cause));
            }
        }
        return;
    }
    // Circle checks an endpoint with HEAD requests, which loggers keep too.
    if wrapper
        .any(&["method", "httpMethod"])
        .and_then(Json::text)
        .is_some_and(|method| matches!(&*method, "HEAD" | "GET"))
    {
        return;
    }
    // A row of a table, dumped as JSON, may call its column anything.
    for (_, value) in wrapper.members() {
        let mut inside = Vec::new();
        if open_value(value, source, depth, &mut inside).is_ok() && inside.iter().any(Result::is_ok) {
            return found.append(&mut inside);
        }
    }
    found.push(Err(NOT_A_NOTIFICATION.to_owned()));
}

fn open_value(value: Json<'_>, source: &Source, depth: u32, found: &mut Vec<Found>) -> Result<(), String> {
    let document = value.document();
    let decoded = decode_cell(document.as_bytes());
    open(decoded.as_deref().unwrap_or(document.as_bytes()), source, depth, found)
}

/// A JSON object that was written in base64, or in hex as Postgres dumps a `bytea`.
pub fn decode_cell(text: &[u8]) -> Option<Vec<u8>> {
    let text = text.trim_ascii();
    let bytes = match text.strip_prefix(b"\\x").or_else(|| text.strip_prefix(b"\\\\x")) {
        Some(digits) => hex::decode(digits).ok()?,
        None => text.starts_with(b"e").then(|| STANDARD.decode(text).ok())??,
    };
    let rest = bytes.strip_prefix(b"{")?;
    rest.trim_ascii_start().starts_with(b"\"").then_some(bytes)
}
