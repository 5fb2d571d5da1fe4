//! AWS's signature over an envelope. It proves only that *some* AWS customer sent the message.

use aws_lc_rs::signature::{self, ParsedPublicKey};
use base64::Engine;

use super::Envelope;
use crate::model::{SECOND, Time};

/// Why a message is not taken. The name is a metric's label, so it holds nothing from the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Refusal {
    #[error("it is neither an SNS envelope with the members that AWS signs, nor a version 2 notification")]
    Malformed,
    #[error("it has no SNS envelope, and so no signature; turn raw message delivery off")]
    Unsigned,
    #[error("its topic is not Circle's for this environment")]
    ForeignTopic,
    #[error("it is for another Circle client")]
    ForeignClient,
    #[error("it names a URL that is not SNS's own in the topic's region")]
    ForeignUrl,
    #[error("SNS has no such certificate")]
    UnknownCertificate,
    #[error("its certificate was not valid at the message's time")]
    ExpiredCertificate,
    #[error(
        "it is a version 2 notification without the X-Circle-Signature and X-Circle-Key-Id headers that came with \
         it; a proxy or a relay must pass both on, and an archive cannot be verified"
    )]
    NoSignatureHeaders,
    #[error("Circle has no key with the id in X-Circle-Key-Id")]
    UnknownKey,
    #[error("it is for a subscription that is not one of this account's")]
    ForeignSubscription,
    #[error("its signature does not match")]
    BadSignature,
}

pub struct Certificate {
    pub pem: Vec<u8>,
    /// For signature versions 1 and 2.
    keys: [ParsedPublicKey; 2],
    valid: std::ops::RangeInclusive<i64>,
}

impl Certificate {
    pub fn from_pem(pem: Vec<u8>) -> Option<Self> {
        let (_, block) = x509_parser::pem::parse_x509_pem(&pem).ok()?;
        let certificate = block.parse_x509().ok()?;
        // Circle's topic signs with SHA-1, and one of AWS's old keys has 1024 bits.
        let key = |algorithm| ParsedPublicKey::new(algorithm, &certificate.public_key().subject_public_key.data).ok();
        let keys = [
            key(&signature::RSA_PKCS1_1024_8192_SHA1_FOR_LEGACY_USE_ONLY)?,
            key(&signature::RSA_PKCS1_1024_8192_SHA256_FOR_LEGACY_USE_ONLY)?,
        ];
        let valid = certificate.validity().not_before.timestamp()..=certificate.validity().not_after.timestamp();
        Some(Self { pem, keys, valid })
    }
}

impl<'a> Envelope<'_, 'a> {
    /// A member's string, verbatim. An empty one is still there, and is signed.
    fn verbatim(&self, name: &str) -> Result<Option<std::borrow::Cow<'a, str>>, Refusal> {
        let value = self.object.members().filter(|(key, _)| *key == name).last().map(|(_, value)| value);
        let text = |value: crate::sources::json::Json<'a>| {
            value.text().filter(|_| value.raw().starts_with('"')).ok_or(Refusal::Malformed)
        };
        value.filter(|value| value.raw() != "null").map(text).transpose()
    }

    pub fn certificate_url(&self) -> Result<std::borrow::Cow<'a, str>, Refusal> {
        self.object.any(&["SigningCertURL", "SigningCertUrl"]).and_then(|url| url.text()).ok_or(Refusal::Unsigned)
    }

    pub fn subscribe_url(&self) -> Option<std::borrow::Cow<'a, str>> {
        self.object.text("SubscribeURL")
    }

    fn signed_text(&self) -> Result<String, Refusal> {
        let names: &[&str] = match (self.confirmation(), self.verbatim("Type")?.as_deref()) {
            (Some(_), _) => &["Message", "MessageId", "SubscribeURL", "Timestamp", "Token", "TopicArn", "Type"],
            (None, Some("Notification")) => &["Message", "MessageId", "Subject", "Timestamp", "TopicArn", "Type"],
            _ => return Err(Refusal::Malformed),
        };
        let mut text = String::with_capacity(self.message.len() + 256);
        for name in names {
            match self.verbatim(name)? {
                // A line break would let text move from one signed member to another.
                Some(value) if *name == "Message" || !value.contains(['\n', '\r']) => {
                    text.extend([name, "\n", &value, "\n"])
                }
                None if *name == "Subject" => {}
                _ => return Err(Refusal::Malformed),
            }
        }
        Ok(text)
    }

    /// The name of the digest, the text that was signed, and the signature.
    pub fn signed_parts(&self) -> Result<(&'static str, String, Vec<u8>), Refusal> {
        let digest = match self.object.text("SignatureVersion").as_deref() {
            Some("1") => "sha1",
            Some("2") => "sha256",
            _ => return Err(Refusal::Malformed),
        };
        let signature = self.object.text("Signature").ok_or(Refusal::Unsigned)?;
        let signature =
            base64::engine::general_purpose::STANDARD.decode(&*signature).map_err(|_| Refusal::BadSignature)?;
        Ok((digest, self.signed_text()?, signature))
    }

    /// The certificate is judged at the message's own time, so that an old event verifies for ever.
    pub fn verify(&self, certificate: &Certificate) -> Result<(), Refusal> {
        let (digest, text, signature) = self.signed_parts()?;
        let key = &certificate.keys[usize::from(digest == "sha256")];
        key.verify_sig(text.as_bytes(), &signature).map_err(|_| Refusal::BadSignature)?;
        let sent = self.timestamp().ok_or(Refusal::Malformed)?.since(Time::MIN) / SECOND;
        certificate.valid.contains(&sent).then_some(()).ok_or(Refusal::ExpiredCertificate)
    }
}
