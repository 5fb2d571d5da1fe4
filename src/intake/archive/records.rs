//! A stream of JSON records: one a line, pretty-printed, run together, or in arrays of any size.

use super::scan::{record_length, rest_of_object};
use super::wrappers::{LISTS, unwrap};
use super::{Archive, Found, MAX_DEPTH};
use crate::event::Source;

/// An array whose elements are being read one by one.
#[derive(PartialEq)]
enum Open {
    Array,
    /// As in `{"Records": [`, so the rest of an object follows it.
    Member,
}

pub fn read(archive: &mut Archive<'_>) {
    // Between records: commas, the separator of JSON text sequences, and the BOM of a joined file.
    let between = |byte: &u8| byte.is_ascii_whitespace() || matches!(byte, b',' | 0x1e | 0xef | 0xbb | 0xbf);
    let (mut open, mut damaged) = (Vec::new(), false);
    while archive.wanted
        && let Some(first) = archive.window.seek(|bytes| bytes.iter().position(|byte| !between(byte)))
    {
        let (line, column) = (archive.window.line, archive.window.column);
        let ahead = archive.window.ahead();
        if let Some((length, kind)) = opening(ahead).filter(|_| open.len() < MAX_DEPTH as usize) {
            open.push(kind);
            archive.window.advance(length);
        } else if first == b']' && (damaged || !open.is_empty()) {
            let rest = (open.pop() == Some(Open::Member)).then(|| rest_of_object(&ahead[1..]).ok()).flatten();
            archive.window.advance(1 + rest.unwrap_or(0));
        } else {
            match record(ahead, archive.source) {
                Ok((length, found)) => {
                    archive.window.advance(length);
                    found.into_iter().for_each(|found| archive.give(line, found));
                }
                Err(cause) => {
                    let first_line = ahead.iter().take(80).take_while(|&&byte| byte != b'\n');
                    let one_line = first_line.filter(|byte| !byte.is_ascii_whitespace()).ne(b"{");
                    let too_deep = first == b'[' && open.len() == MAX_DEPTH as usize;
                    archive.give(
                        line,
                        Err(if too_deep { format!("arrays are nested more than {MAX_DEPTH} deep") } else { cause }),
                    );
                    damaged = true;
                    open.truncate(if too_deep { 0 } else { open.len() });
                    find_next_record(archive, column, one_line);
                }
            }
        }
    }
    if !open.is_empty() && !damaged && archive.window.error.is_none() && archive.wanted {
        archive.give(
            archive.window.line,
            Err("the file ends before its array is closed, so records may be missing".to_owned()),
        );
    }
}

/// The length of `[` or of `{"Records": [`, if that is what comes next.
fn opening(ahead: &[u8]) -> Option<(usize, Open)> {
    fn after<'a>(bytes: &'a [u8], token: &[u8]) -> Option<&'a [u8]> {
        bytes.trim_ascii_start().strip_prefix(token)
    }
    if let Some(rest) = ahead.strip_prefix(b"[") {
        return matches!(rest.trim_ascii_start().first(), None | Some(b'{' | b'[' | b']' | b'"'))
            .then_some((1, Open::Array));
    }
    let name = after(after(ahead, b"{")?, b"\"")?;
    let rest = LISTS.iter().find_map(|list| name.strip_prefix(list.as_bytes())?.strip_prefix(b"\""))?;
    Some((ahead.len() - after(after(rest, b":")?, b"[")?.len(), Open::Member))
}

/// The next record's length and what it holds, or why it is not well-formed.
fn record(ahead: &[u8], source: &Source) -> Result<(usize, Vec<Found>), String> {
    let length = record_length(ahead)?;
    Ok((length, unwrap(&ahead[..length], source)?))
}

pub fn starts_good_record(ahead: &[u8], source: &Source) -> bool {
    matches!(ahead.first(), Some(b'{' | b'"'))
        && record(ahead, source).is_ok_and(|(_, found)| found.iter().any(Result::is_ok))
}

/// Moves on from a broken record: to the next line that starts one no further in than it did, or
/// to the next notification, wherever that stands. Its brackets cannot be trusted to tell its end.
fn find_next_record(archive: &mut Archive<'_>, column: usize, one_line: bool) {
    archive.window.advance(1);
    while let Some(byte) = archive.window.seek(|bytes| memchr::memchr2(b'\n', b'{', bytes)) {
        let ahead = archive.window.ahead();
        let found = if byte == b'{' {
            starts_good_record(ahead, archive.source)
        } else {
            let indent = ahead[1..].iter().take(column + 1).take_while(|byte| matches!(byte, b' ' | b'\t')).count();
            let starts =
                |next: &u8| *next == b'{' || one_line && !next.is_ascii_whitespace() && !matches!(next, b'}' | b']');
            indent <= column && ahead.get(1 + indent).is_some_and(starts)
        };
        if found {
            return;
        }
        archive.window.advance(1);
    }
}
