//! What Lambda, SQS, API Gateway, Firehose and webhook loggers put around a notification.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Found;
use crate::event::{Source, notification};
use crate::sources::circle;
use crate::sources::circle::sns::Envelope;
use crate::sources::json::{self, Json, Object};

/// Members that hold a list of records.
pub const LISTS: [&str; 5] = ["Records", "Messages", "records", "data", "requests"];
/// Members that hold one: Lambda's, SQS's two, webhook.site's, Firehose's, and a usual column name.
const HOLDERS: [&str; 6] = ["Sns", "body", "Body", "content", "data", "payload"];
/// A Lambda event of SQS messages that hold SNS envelopes has three.
const MAX_WRAPPERS: u32 = 6;
/// Refusals named for one record, all of which have the same line. The rest are counted.
const MAX_REFUSALS: usize = 100;

const NOT_A_NOTIFICATION: &str =
    "it is JSON, but not a notification: it has no `notificationType`, and is no SNS envelope with a `Message`";

#[derive(Default)]
struct Contents {
    found: Vec<Found>,
    refused: usize,
}

impl Contents {
    fn add(&mut self, found: Found) {
        self.refused += usize::from(found.is_err());
        if found.is_ok() || self.refused <= MAX_REFUSALS {
            self.found.push(found);
        }
    }

    fn unnamed(&self) -> usize {
        self.refused.saturating_sub(MAX_REFUSALS)
    }
}

/// The notifications in one record. Fails if the record is not well-formed JSON.
pub fn unwrap(record: &[u8], source: &Source) -> Result<Vec<Found>, String> {
    let mut contents = Contents::default();
    if record.starts_with(b"\"") {
        let text: String = serde_json::from_slice(record).map_err(malformed)?;
        open(text.trim().as_bytes(), source, 1, &mut contents)?;
    } else {
        open(record, source, 0, &mut contents)?;
    }
    if let more @ 1.. = contents.unnamed() {
        contents.found.push(Err(format!("{more} more of its elements are not notifications either")));
    }
    Ok(contents.found)
}

fn malformed(error: serde_json::Error) -> String {
    format!("malformed JSON: {}", if error.is_data() { "expected an object".to_owned() } else { json::cause(&error) })
}

fn open(bytes: &[u8], source: &Source, depth: u32, contents: &mut Contents) -> Result<(), String> {
    json::with_object(&json::decode(bytes), |object| {
        if Envelope::of(object).is_some() || circle::is_notification(object) {
            contents.add(Ok(notification(object, bytes, source.clone())));
        } else if depth >= MAX_WRAPPERS {
            contents.add(Err(format!("it is wrapped more than {MAX_WRAPPERS} deep")));
        } else {
            look_inside(object, source, depth + 1, contents);
        }
    })
    .map_err(malformed)
}

fn look_inside(wrapper: &Object<'_>, source: &Source, depth: u32, contents: &mut Contents) {
    let known =
        (LISTS.iter().find_map(|name| wrapper.get(name)?.array())).or_else(|| Some(vec![wrapper.any(&HOLDERS)?]));
    if let Some(values) = known {
        for value in values {
            if let Err(cause) = open_value(value, source, depth, contents) {
                contents.add(Err(cause));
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
        let mut inside = Contents::default();
        if open_value(value, source, depth, &mut inside).is_ok() && inside.found.iter().any(Result::is_ok) {
            let unnamed = inside.unnamed();
            inside.found.into_iter().for_each(|found| contents.add(found));
            contents.refused += unnamed;
            return;
        }
    }
    contents.add(Err(NOT_A_NOTIFICATION.to_owned()));
}

fn open_value(value: Json<'_>, source: &Source, depth: u32, contents: &mut Contents) -> Result<(), String> {
    let document = value.document();
    let decoded = decode_cell(document.as_bytes());
    open(decoded.as_deref().unwrap_or(document.as_bytes()), source, depth, contents)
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
