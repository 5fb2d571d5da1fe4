//! The body that vouches for other bodies' redacted replacements. It holds nothing about the person.

use serde::{Deserialize, Serialize};

use super::Digest;
use crate::model::Id;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Erasure {
    pub version: u32,
    pub reason: String,
    /// Whatever arrives about these from now on is redacted before it is stored.
    pub resources: Vec<Id>,
    pub replaced: Vec<Replaced>,
}

/// The database's guard on the log looks for this very text, so its members keep their order.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Replaced {
    pub position: i64,
    /// Of the replacement, with a salt of its own.
    #[serde(with = "hex")]
    pub digest: Digest,
}
