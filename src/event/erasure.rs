//! The body that vouches for other bodies' redacted replacements. It holds none of the person's details.

use serde::{Deserialize, Serialize};

use super::Digest;
use crate::model::Id;
use crate::sources::records::RecordKind;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Erasure {
    pub version: u32,
    pub reason: String,
    #[serde(flatten)]
    pub erased: Erased,
    pub replaced: Vec<Replaced>,
}

/// What keeps a later import from bringing the person back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Erased {
    /// Whatever arrives about these from now on is redacted before it is stored.
    pub resources: Vec<Id>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stand_ins: Vec<StandIn>,
    /// Each record whose link rested on an erased text, with its items.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub named_by: Vec<(RecordKind, String, Vec<String>)>,
}

/// What takes the place of a customer's name, a party or a reference in any record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StandIn {
    /// Of the text that it replaces, with the client's id.
    #[serde(with = "hex")]
    pub digest: Digest,
    pub text: String,
}

/// The database's guard on the log looks for this very text, so its members keep their order.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Replaced {
    pub position: i64,
    /// Of the replacement, with a salt of its own.
    #[serde(with = "hex")]
    pub digest: Digest,
}
