//! The members of an SNS envelope, verbatim.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr};

use crate::model::Time;
use crate::sources::json::Object;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Environment {
    Sandbox,
    Production,
}

pub struct Envelope<'o, 'a> {
    pub(super) object: &'o Object<'a>,
    pub message: Cow<'a, str>,
}

impl<'o, 'a> Envelope<'o, 'a> {
    pub fn of(object: &'o Object<'a>) -> Option<Self> {
        object.any(&["Type", "MessageId", "TopicArn"])?;
        Some(Self { object, message: object.get("Message")?.document() })
    }

    pub fn message_id(&self) -> Option<Cow<'a, str>> {
        self.object.text("MessageId")
    }

    /// What tells two deliveries of one message apart. An archive that dropped `MessageId` leaves the time.
    pub fn identity(&self) -> Cow<'a, str> {
        self.message_id().or_else(|| self.object.text("Timestamp")).unwrap_or_default()
    }

    pub fn topic(&self) -> Option<Cow<'a, str>> {
        self.object.text("TopicArn")
    }

    pub fn timestamp(&self) -> Option<Time> {
        self.object.text("Timestamp")?.parse().ok()
    }

    /// The `Type` of a subscription or unsubscription confirmation, which carries no resource.
    pub fn confirmation(&self) -> Option<&'static str> {
        let kind = self.object.text("Type")?;
        ["SubscriptionConfirmation", "UnsubscribeConfirmation"].into_iter().find(|name| *name == kind)
    }

    /// Circle names its topics `sandbox_…` and `prod_…`.
    pub fn environment(&self) -> Option<Environment> {
        match self.topic()?.rsplit(':').next()?.split_once('_')?.0 {
            "sandbox" => Some(Environment::Sandbox),
            "prod" => Some(Environment::Production),
            _ => None,
        }
    }
}

/// The envelope's bytes with the value of `UnsubscribeURL` emptied. Whoever holds that URL can cut
/// the feed, and the signature does not cover it.
pub fn blank_unsubscribe_url(bytes: &[u8]) -> Vec<u8> {
    const NAME: &[u8] = b"\"Unsubscribe";
    let mut kept = Vec::with_capacity(bytes.len());
    let mut from = 0;
    for at in memchr::memmem::find_iter(bytes, NAME) {
        let rest = &bytes[at + NAME.len()..];
        // An escaped quote is inside the signed message, which must not change.
        if at < from
            || bytes[..at].ends_with(b"\\")
            || !rest.get(..4).is_some_and(|end| end.eq_ignore_ascii_case(b"URL\""))
        {
            continue;
        }
        let Some(value) = rest[4..].trim_ascii_start().strip_prefix(b":").map(<[u8]>::trim_ascii_start) else {
            continue;
        };
        let start = bytes.len() - value.len();
        if value.starts_with(b"\"")
            && let Ok(end) = crate::sources::json::string_end(bytes, start)
        {
            kept.extend_from_slice(&bytes[from..=start]);
            // If this value is what makes the body Windows-1252, the rest must still be read as that.
            kept.extend(str::from_utf8(&bytes[start..end]).is_err().then_some(0xff));
            from = end - 1;
        }
    }
    kept.extend_from_slice(&bytes[from..]);
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_url_is_blanked() {
        let blank = |text: &str| String::from_utf8(blank_unsubscribe_url(text.as_bytes())).unwrap();
        assert_eq!(blank(r#"{ "UnsubscribeURL" : "https://x/\"y", "a":1 }"#), r#"{ "UnsubscribeURL" : "", "a":1 }"#);
        assert_eq!(blank(r#"{"UnsubscribeUrl":"u"}"#), r#"{"UnsubscribeUrl":""}"#);
        let signed = r#"{"Type":"UnsubscribeConfirmation","Message":"{\"UnsubscribeURL\":\"u\"}"}"#;
        assert_eq!(blank(signed), signed);
        assert_eq!(blank_unsubscribe_url(b"{\"UnsubscribeURL\":\"u\xe9\"}"), b"{\"UnsubscribeURL\":\"\xff\"}");
    }
}
