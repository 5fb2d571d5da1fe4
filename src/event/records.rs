//! The body that holds rows of the company's own records, as they were read. The file is not kept.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use super::{ItemRef, StoredEvent};
use crate::sources::records::{Record, RecordKind};

const VERSION: u32 = 1;

/// No two of its rows are of one record.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Records {
    version: u32,
    pub records: Vec<Record>,
}

impl Records {
    pub fn new(records: Vec<Record>) -> Self {
        Self { version: VERSION, records }
    }

    pub fn of(event: &StoredEvent) -> Result<Self> {
        let body: Self = event.written()?;
        ensure!(body.version == VERSION, "only a newer tieout reads the records at position {}", event.position);
        Ok(body)
    }
}

/// A person's word that these items are, or are not, a record's money.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecordLink {
    pub record: String,
    pub kind: RecordKind,
    pub items: Vec<ItemRef>,
    pub linked: bool,
    /// Unmatching an item that was linked by hand then only takes that back, so that it can be suggested again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub releases: bool,
    /// What it was seen to leave over.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub difference: Option<crate::model::Money>,
}
