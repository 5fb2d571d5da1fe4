//! Version 2 notifications, which Circle signs itself: the envelope, and the key.
//!
//! The envelope names no client, and one key may sign for all of Circle's customers. Only the signed
//! `subscriptionId` shows whose a notification is.

use std::borrow::Cow;

use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1, ParsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::sns::Refusal;
use crate::model::Time;
use crate::sources::json::{self, Json, Object};

/// A DER signature on this curve is at most 72 bytes.
const MAX_SIGNATURE_CHARS: usize = 96;

pub struct Envelope<'o, 'a>(&'o Object<'a>);

impl<'o, 'a> Envelope<'o, 'a> {
    pub fn of(object: &'o Object<'a>) -> Option<Self> {
        (object.get("subscriptionId").is_some() && object.get("notificationId").is_some()).then_some(Self(object))
    }

    pub fn subscription(&self) -> Cow<'a, str> {
        self.0.text("subscriptionId").unwrap_or_default()
    }

    /// The same in each retry of a delivery.
    pub fn id(&self) -> Cow<'a, str> {
        self.0.text("notificationId").unwrap_or_default()
    }

    pub fn kind(&self) -> Cow<'a, str> {
        self.0.text("notificationType").unwrap_or_default()
    }

    pub fn timestamp(&self) -> Option<Time> {
        self.0.text("timestamp")?.parse().ok()
    }

    pub fn payload(&self) -> Cow<'a, str> {
        self.0.get("notification").map(Json::document).unwrap_or_default()
    }
}

/// What `X-Circle-Key-Id` and `X-Circle-Signature` say.
#[derive(Clone, Debug)]
pub struct Signature {
    /// A UUID in its usual form, so it is safe in a path.
    pub key_id: String,
    pub der: Vec<u8>,
}

impl Signature {
    pub fn new(key_id: &str, base64: &str) -> Result<Self, Refusal> {
        let key_id = uuid::Uuid::try_parse(key_id.trim()).map_err(|_| Refusal::UnknownKey)?.to_string();
        let base64 = Some(base64.trim()).filter(|text| text.len() <= MAX_SIGNATURE_CHARS);
        Ok(Self { key_id, der: base64.and_then(|text| STANDARD.decode(text).ok()).ok_or(Refusal::BadSignature)? })
    }

    pub fn base64(&self) -> String {
        STANDARD.encode(&self.der)
    }
}

pub struct PublicKey {
    pub pem: Vec<u8>,
    key: ParsedPublicKey,
}

impl PublicKey {
    /// From Circle's reply to a request for it.
    pub fn from_reply(body: &str) -> Option<Self> {
        let base64 = json::with_object(body, |reply| Some(reply.object("data")?.text("publicKey")?.into_owned()));
        let base64 = STANDARD.encode(STANDARD.decode(base64.ok()??.trim()).ok()?);
        let lines = base64.as_bytes().chunks(64).flat_map(|line| [line, b"\n"]);
        let parts = [&b"-----BEGIN PUBLIC KEY-----\n"[..]].into_iter().chain(lines);
        Self::from_pem(parts.chain([&b"-----END PUBLIC KEY-----\n"[..]]).collect::<Vec<_>>().concat())
    }

    pub fn from_pem(pem: Vec<u8>) -> Option<Self> {
        let (_, block) = x509_parser::pem::parse_x509_pem(&pem).ok()?;
        Some(Self { key: ParsedPublicKey::new(&ECDSA_P256_SHA256_ASN1, &block.contents).ok()?, pem })
    }

    /// The signature is over the body's very bytes.
    pub fn verify(&self, body: &[u8], signature: &Signature) -> Result<(), Refusal> {
        self.key.verify_sig(body, &signature.der).map_err(|_| Refusal::BadSignature)
    }
}
