//! Why a file was not read: the line, the value, the cause and what to do.

use std::fmt::Display;

use super::{MAX_FILE_BYTES, MAX_LINES, narrative};

pub(super) type Result<T> = std::result::Result<T, StatementError>;

pub(super) const ASK_THE_BANK: &str = "download the statement from the bank as camt.053, MT940, BAI2 or CSV";
pub(super) const CUT_SHORT: &str = "the file may be cut short, so download it again";
/// Enough to find the value in the file, without filling the screen.
const MAX_QUOTED_CHARS: usize = 80;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StatementError {
    #[error("the file is empty")]
    Empty,
    #[error("the file is larger than {} MiB; download a shorter period", MAX_FILE_BYTES >> 20)]
    TooLarge,
    #[error("the file has more than {MAX_LINES} entries or rows; download a shorter period")]
    TooManyLines,
    #[error("the file is {kind}, which tieout does not read as a statement; {advice}")]
    OtherKind { kind: &'static str, advice: &'static str },
    #[error("{0}")]
    File(String),
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: String },
}

impl StatementError {
    pub(super) fn at(line: usize, problem: impl Display) -> Self {
        Self::Line { line, problem: problem.to_string() }
    }

    /// Reads as `line 7: the amount "1.2.3" is not a number`.
    pub(super) fn value(line: usize, what: &str, value: &str, cause: impl Display) -> Self {
        Self::at(line, format_args!("{what} {} {cause}", quoted(value)))
    }
}

/// A value from the file, made safe to print.
pub(super) fn quoted(value: &str) -> String {
    let mut text = narrative::join([value]);
    if let Some((end, _)) = text.char_indices().nth(MAX_QUOTED_CHARS) {
        text.truncate(end);
        text.push('…');
    }
    format!("\"{text}\"")
}
