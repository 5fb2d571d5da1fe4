//! Where a JSON record ends, found without parsing it, and within the limits on size and depth.

use super::{MAX_DEPTH, MAX_RECORD_BYTES};
use crate::sources::json::{Unclosed, string_end};

const CUT_SHORT: &str = "the record is cut short";

pub fn too_large() -> String {
    format!("the record is larger than {} MiB", MAX_RECORD_BYTES >> 20)
}

/// The length of the object or string at the start of `ahead`.
pub fn record_length(ahead: &[u8]) -> Result<usize, String> {
    if !matches!(ahead.first(), Some(b'{' | b'"')) {
        let start = &ahead[..ahead.len().min(20)];
        let line = start.split(|&byte| byte == b'\n' || byte == b'\r').next().unwrap_or_default();
        return Err(format!("`{}` is not a JSON object", String::from_utf8_lossy(line)));
    }
    close(ahead, 0)
}

/// The length up to and with the brace that closes an object we are already inside.
pub fn rest_of_object(ahead: &[u8]) -> Result<usize, String> {
    close(ahead, 1)
}

fn close(ahead: &[u8], mut depth: u32) -> Result<usize, String> {
    let bytes = &ahead[..ahead.len().min(MAX_RECORD_BYTES)];
    let ran_out =
        || if ahead.len() > MAX_RECORD_BYTES { too_large() } else { format!("{CUT_SHORT} by the end of the file") };
    // One bit for each open bracket, set for an array.
    let (mut arrays, mut at, mut last) = (0u128, 0, b':');
    while let Some(&byte) = bytes.get(at) {
        at += 1;
        match byte {
            b'"' => match string_end(bytes, at - 1) {
                Ok(end) => at = end,
                Err(Unclosed::AtLineEnd) => return Err(format!("{CUT_SHORT}: a string is not closed on its line")),
                Err(Unclosed::AtInputEnd) => return Err(ran_out()),
            },
            b'{' | b'[' => {
                if !(last == b':' || arrays & 1 == 1 && matches!(last, b'[' | b',')) {
                    return Err(format!("{CUT_SHORT} or malformed: `{}` stands where no value can", char::from(byte)));
                }
                (arrays, depth) = (arrays << 1 | u128::from(byte == b'['), depth + 1);
                if depth > MAX_DEPTH {
                    return Err(format!("the record is nested more than {MAX_DEPTH} deep"));
                }
            }
            b'}' | b']' => (arrays, depth) = (arrays >> 1, depth.saturating_sub(1)),
            // Else, after damage, each brace inside a long string would begin a search to that string's end.
            b'\\' => return Err(format!("{CUT_SHORT} or malformed: `\\` stands outside a string")),
            _ if byte.is_ascii_whitespace() => continue,
            _ => {}
        }
        if depth == 0 {
            return Ok(at);
        }
        last = byte;
    }
    Err(ran_out())
}
