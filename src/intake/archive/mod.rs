//! Finds the notifications in a file of any of the shapes that people keep them in.
//!
//! A file is streamed through a window, so its size costs no memory. A broken record is reported
//! and passed over, and reading goes on at the next good one.

mod csv;
mod gzip;
mod records;
mod scan;
mod window;
mod wrappers;

use std::io::Read;

use crate::event::{Message, NewEvent, Source};
pub(super) use scan::record_length;
use window::Window;

/// SNS allows 256 KiB, which escaping can multiply by six.
pub const MAX_RECORD_BYTES: usize = 2 << 20;
/// Circle's deepest is about 8.
const MAX_DEPTH: u32 = 64;

/// A notification, or why a record is not one.
type Found = Result<(NewEvent, Message), String>;

pub struct Record {
    /// Where it starts, counting from 1.
    pub line: u64,
    pub found: Found,
}

/// One file being read.
struct Archive<'a> {
    window: Window,
    source: &'a Source,
    sink: &'a mut dyn FnMut(Record) -> bool,
    wanted: bool,
}

impl Archive<'_> {
    fn give(&mut self, line: u64, mut found: Found) {
        if let Ok((event, _)) = &mut found {
            event.origin.encoding = self.window.encoding.map(Into::into);
        }
        self.wanted &= (self.sink)(Record { line, found });
    }
}

/// Gives `sink` each record until it returns false. Fails only if the file is no archive at all.
pub fn read(
    file: impl Read + 'static,
    source: &Source,
    sink: &mut dyn FnMut(Record) -> bool,
) -> Result<(), &'static str> {
    let mut archive = Archive { window: Window::open(file), source, sink, wanted: true };
    let start = archive.window.ahead();
    if start.starts_with(b"PK\x03\x04") {
        return Err("it is a zip file or a workbook; unpack it, or save it as CSV");
    }
    let holds_record = |at: usize| records::starts_good_record(&start[at..], source);
    let line_starts = memchr::memchr_iter(b'\n', start).map(|at| at + 1);
    let is_json = matches!(start.trim_ascii_start().first(), None | Some(b'{' | b'['))
        || std::iter::once(0).chain(line_starts).any(holds_record);
    match (!is_json).then(|| csv::Dialect::of(start, source)).flatten() {
        Some(dialect) => csv::read(&mut archive, dialect),
        None if is_json || memchr::memchr_iter(b'{', start).any(holds_record) => records::read(&mut archive),
        None => return Err("it holds no notification: it is not JSON, and if it is a table, no row has one"),
    }
    if let Some(error) = archive.window.error.take() {
        archive.give(archive.window.line, Err(format!("the file cannot be read past here: {error}")));
    }
    Ok(())
}

#[cfg(test)]
mod fuzz;
#[cfg(test)]
mod tests;
