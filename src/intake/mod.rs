//! The ways into the log, one file each.

pub mod actions;
mod archive;
mod booking;
pub mod chain;
pub mod duplicates;
pub mod erase;
pub mod id_list;
pub mod import;
pub mod record_links;
pub mod records;
pub mod repeats;
pub mod retract;
mod similar_ids;
pub mod statements;
pub mod sync;
pub mod webhook;

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::model::require;

pub use archive::MAX_RECORD_BYTES;

/// A file, or standard input for `-`.
pub fn open(path: &Path) -> std::io::Result<Box<dyn Read>> {
    Ok(if import::is_stdin(path) { Box::new(std::io::stdin()) } else { Box::new(std::fs::File::open(path)?) })
}

/// Fails on the first path that is not there.
pub fn check_readable(paths: &[PathBuf]) -> Result<()> {
    let mut files = paths.iter().filter(|path| !import::is_stdin(path));
    files.try_for_each(|path| path.metadata().map(drop).with_context(|| format!("cannot read {}", path.display())))
}

/// A reason is read by people, in reports and trails.
const MAX_REASON_CHARS: usize = 2_000;

/// Checks free text that a person gives, before it is stored for ever.
pub fn checked_text(what: &str, text: &str) -> Result<String> {
    let text = text.trim();
    require!(!text.is_empty(), "the {what} is empty");
    require!(text.chars().count() <= MAX_REASON_CHARS, "the {what} is longer than {MAX_REASON_CHARS} characters");
    require!(!text.contains('\0'), "the {what} holds a NUL character");
    Ok(text.to_owned())
}
