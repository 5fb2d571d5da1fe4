//! The body that takes a batch out of the books.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Retraction {
    pub version: u32,
    pub batch: Uuid,
    pub reason: String,
    /// The position of the action that asked for it, if it waited for a second person.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub requested: Option<i64>,
}

impl Retraction {
    /// Those of version 1 are not listed among the actions.
    pub const VERSION: u32 = 2;
}
