//! The header and the digests. The header is stored as the bytes that were hashed.

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use smol_str::SmolStr;
use strum::{Display, EnumString, IntoStaticStr};
use uuid::Uuid;

use crate::model::Author;
use crate::model::{Damage, Id, Time};
use crate::sources::circle::sns::Environment;

pub type Digest = [u8; 32];
pub type Salt = [u8; 16];

/// What stands for the hash before a stream's first event.
pub const GENESIS: Digest = [0; 32];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, Display, EnumString, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum EventKind {
    Notification,
    Certificate,
    Rates,
    Api,
    Statement,
    Action,
    Retraction,
    Erasure,
    Report,
    Close,
    Records,
    Repeats,
    Chain,
}

impl EventKind {
    /// Whether Circle or SNS wrote its body.
    pub fn is_circles(self) -> bool {
        matches!(self, Self::Notification | Self::Api | Self::Certificate)
    }

    pub fn damaged_at(self, position: i64) -> Damage {
        Damage(format!("the {self} at position {position} is not as tieout wrote it; run `tieout verify`"))
    }

    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, Display, EnumString, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Trust {
    Signed,
    Imported,
    Api,
    Manual,
}

impl Trust {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// Where a body came from, and how it is to be read. It holds no customer data.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Origin {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<SmolStr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// The file's encoding, when the body had to be converted to UTF-8.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<SmolStr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub options: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub query: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fetched: Option<Time>,
    /// The two HTTP headers that sign a version 2 notification.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key_id: Option<SmolStr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signature: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Header {
    pub version: u32,
    pub client: Id,
    pub position: i64,
    pub kind: EventKind,
    pub trust: Trust,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub environment: Option<Environment>,
    pub recorded: Time,
    pub batch: Uuid,
    pub author: Id,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub verified_by: Option<Id>,
    pub origin: Origin,
    #[serde(with = "hex")]
    pub key: Digest,
    #[serde(with = "hex")]
    pub digest: Digest,
}

impl Header {
    pub const VERSION: u32 = 1;

    pub fn author(self) -> Author {
        Author { name: self.author, verified_by: self.verified_by }
    }
}

pub fn chain(previous: &Digest, header: &[u8]) -> Digest {
    Sha256::new().chain_update(previous).chain_update(header).finalize().into()
}

/// Salted, so that once a body and its salt are erased the digest cannot confirm a guess at it.
pub fn body_digest(salt: &[u8], body: &[u8]) -> Digest {
    Sha256::new().chain_update(salt).chain_update(body).finalize().into()
}

/// A repeat key. Each part is preceded by its length, so that no two lists of parts run together.
pub fn digest_of(parts: &[&[u8]]) -> Digest {
    let feed = |digest: Sha256, part: &&[u8]| digest.chain_update((part.len() as u64).to_be_bytes()).chain_update(part);
    parts.iter().fold(Sha256::new(), feed).finalize().into()
}
