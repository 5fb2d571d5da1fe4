//! The body that takes a batch out of the books.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Retraction {
    pub version: u32,
    pub batch: Uuid,
    pub reason: String,
}
