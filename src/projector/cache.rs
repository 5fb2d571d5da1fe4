//! The families in memory, from when they are first needed until they are written.

use foldhash::{HashMap, HashSet};
use std::collections::BTreeSet;

use super::facts::Facts;
use super::journal::NewTotals;
use crate::books::Books;
use crate::db::Rows;
use crate::model::{Id, Key};

/// More lets a resource's later events find it in memory, so that its rows are written only once.
const MAX_BYTES: usize = 128 << 20;
/// What the families and the checks may take together. Where many checks are at work, the families give way, down to the least.
const SHARED_BYTES: usize = 176 << 20;
const MIN_BYTES: usize = 16 << 20;
/// What an ordinary entry takes, with its place in each map. Long texts and lists are counted apart.
const ENTRY_BYTES: usize = 2_600;

#[derive(Default)]
pub struct Cache {
    pub books: Books,
    /// Whether the tables are known to hold nothing of this client's resources.
    pub is_first: bool,
    pub has_openings: bool,
    /// The ids, and the draws and intents, that have been looked for.
    pub asked: HashSet<Id>,
    pub asked_families: HashSet<Key>,
    pub held: HashMap<Key, Held>,
    /// The versions of resources that stood at a mark, and have changed since.
    pub past: Rows,
    /// The draws that have been observed.
    pub draws: BTreeSet<Key>,
    pub stored_tallies: HashMap<Key, Vec<u8>>,
    pub totals: NewTotals,
    pub facts: Facts,
    pub backdated: super::reports::Backdated,

    /// The bytes of all that has been read or observed.
    pub bytes: usize,
}

impl Cache {
    /// For books that have reached this position.
    pub fn at(position: i64) -> Self {
        Self { is_first: position == 0, ..Self::default() }
    }

    pub fn is_full(&self, checks_bytes: usize) -> bool {
        let room = SHARED_BYTES.saturating_sub(checks_bytes).clamp(MIN_BYTES, MAX_BYTES);
        (self.books.size() + self.books.cleared.len()) * ENTRY_BYTES + self.bytes > room
    }
}

/// How an entry stands to its row.
#[derive(Default)]
pub struct Held {
    pub is_stored: bool,
    pub is_dirty: bool,
    /// The position from which a past state shows it as it is now.
    pub version: Option<i64>,
}
