//! Why a table was not read: the line, the value, the cause and what to do.

use std::fmt::Display;

use super::{MAX_CELLS, MAX_ROWS, words};

pub(super) type Result<T> = std::result::Result<T, TableError>;

pub const CUT_SHORT: &str = "the file may be cut short, so download it again";
/// Enough to find the value in the file, without filling the screen.
const MAX_QUOTED_CHARS: usize = 80;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TableError {
    #[error("the file has more than {MAX_ROWS} rows; download a shorter period")]
    TooManyRows,
    #[error("the file has more than {MAX_CELLS} cells; download a shorter period")]
    TooManyCells,
    #[error("{0}")]
    File(String),
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: String },
}

impl TableError {
    pub fn at(line: usize, problem: impl Display) -> Self {
        Self::Line { line, problem: problem.to_string() }
    }

    /// Reads as `line 7: the amount "1.2.3" is not a number`.
    pub fn value(line: usize, what: &str, value: &str, cause: impl Display) -> Self {
        Self::at(line, format_args!("{what} {} {cause}", quoted(value)))
    }
}

/// A value from the file, made safe to print.
pub fn quoted(value: &str) -> String {
    let mut text = words::single_spaced([value], MAX_QUOTED_CHARS + 2);
    if let Some((end, _)) = text.char_indices().nth(MAX_QUOTED_CHARS) {
        text.truncate(end);
        text.push('…');
    }
    format!("\"{text}\"")
}
