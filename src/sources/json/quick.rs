//! A quick way through ordinary JSON. At anything unusual or wrong it gives up, and serde decides.
//!
//! A notification is JSON inside a JSON string, so it has an escaped quote every few bytes. A
//! general parser stops at each of them, which is most of the time that it takes.

use std::borrow::Cow;

use super::Json;

/// Bounds the recursion. Circle's deepest is about 8.
const MAX_DEPTH: u32 = 16;
const ONES: u64 = u64::MAX / 0xff;
const HIGH_BITS: u64 = ONES << 7;

/// The high bit of each of the word's bytes that is below `limit`.
fn below(word: u64, limit: u8) -> u64 {
    !(((word & !HIGH_BITS) + ONES * u64::from(0x80 - limit)) | word) & HIGH_BITS
}

/// Inside a string, the offset of the next closing quote, control character, or escape other than
/// `\"`; or else the length of `bytes`. It looks at eight bytes at a time.
pub fn next_stop(bytes: &[u8], mut at: usize) -> usize {
    let mut carried = 0;
    loop {
        let rest = bytes.get(at..).unwrap_or_default();
        let word = u64::from_le_bytes(match rest.first_chunk() {
            Some(chunk) => *chunk,
            None => std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)),
        });
        let [quotes, backslashes] = [b'"', b'\\'].map(|byte| below(word ^ (ONES * u64::from(byte)), 1));
        let escaped = backslashes << 8 | carried;
        let stops = (quotes ^ escaped) | below(word, b' ');
        if stops != 0 {
            let first = stops.trailing_zeros();
            return at + first as usize / 8 - (escaped >> first & 1) as usize;
        }
        (at, carried) = (at + 8, backslashes >> 56);
    }
}

/// A well-formed string's content, if its only escapes are of quotes.
pub fn unquote(string: &str) -> Option<String> {
    let bytes = string.as_bytes();
    if next_stop(bytes, 1) + 1 != bytes.len() {
        return None;
    }
    let (mut text, mut length) = (vec![0; bytes.len()], 0);
    // Without a branch, which would be guessed wrong at every backslash.
    for &byte in bytes.get(1..bytes.len() - 1)? {
        text[length] = byte;
        length += usize::from(byte != b'\\');
    }
    text.truncate(length);
    String::from_utf8(text).ok()
}

pub fn members(source: &str) -> Option<Vec<(Cow<'_, str>, Json<'_>)>> {
    let (mut cursor, mut members) = (Cursor { source, at: 0 }, Vec::with_capacity(16));
    cursor.object(0, |name, value| members.push((Cow::Borrowed(name), Json(value))))?;
    cursor.peek().is_none().then_some(members)
}

struct Cursor<'a> {
    source: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    fn rest(&self) -> &'a [u8] {
        self.source.as_bytes().get(self.at..).unwrap_or_default()
    }

    /// The next byte after any white space.
    fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.source.as_bytes().get(self.at)? {
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    fn take(&mut self, byte: u8) -> Option<()> {
        (self.peek()? == byte).then(|| self.at += 1)
    }

    /// What lies between two brackets, with commas between.
    fn list(&mut self, [open, close]: [u8; 2], mut element: impl FnMut(&mut Self) -> Option<()>) -> Option<()> {
        self.take(open)?;
        if self.peek()? != close {
            element(self)?;
            while self.take(b',').is_some() {
                element(self)?;
            }
        }
        self.take(close)
    }

    fn object(&mut self, depth: u32, mut member: impl FnMut(&'a str, &'a str)) -> Option<()> {
        self.list(*b"{}", |cursor| {
            cursor.take(b'"')?;
            let length = cursor.rest().iter().position(|byte| matches!(byte, b'"' | b'\\' | ..b' '))?;
            let name = cursor.source.get(cursor.at..cursor.at + length)?;
            cursor.at += length;
            cursor.word(b"\"")?;
            cursor.take(b':')?;
            member(name, cursor.value(depth + 1)?);
            Some(())
        })
    }

    fn value(&mut self, depth: u32) -> Option<&'a str> {
        let (first, start) = (self.peek()?, self.at);
        match first {
            b'"' => self.string(),
            b'{' if depth < MAX_DEPTH => self.object(depth, |_, _| ()),
            b'[' if depth < MAX_DEPTH => self.list(*b"[]", |cursor| cursor.value(depth + 1).map(drop)),
            b't' => self.word(b"true"),
            b'f' => self.word(b"false"),
            b'n' => self.word(b"null"),
            _ => self.number(),
        }?;
        self.source.get(start..self.at)
    }

    fn string(&mut self) -> Option<()> {
        self.at += 1;
        loop {
            self.at = next_stop(self.source.as_bytes(), self.at);
            match self.rest() {
                [b'\\', b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => self.at += 2,
                _ => return self.word(b"\""),
            }
        }
    }

    fn word(&mut self, word: &[u8]) -> Option<()> {
        self.rest().starts_with(word).then(|| self.at += word.len())
    }

    /// Without a sign or an exponent.
    fn number(&mut self) -> Option<()> {
        self.word(b"0").or_else(|| self.digits())?;
        self.word(b".").map_or(Some(()), |()| self.digits())
    }

    fn digits(&mut self) -> Option<()> {
        let count = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| self.at += count)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Members, Text, Unclosed, string_end};
    use super::*;

    /// Sound documents with a few bytes changed, so that every rule is met at every offset in a word.
    fn damaged() -> impl Iterator<Item = String> {
        const SOUND: &str = r#" {"a":"{\"b\":\"c\",\"é\":[1]}", "n" : [0, 12.50,true,{"x":null,"y":[]}],"e":"\\\"\n\/","f":false,"o":{}}"#;
        let (pieces, mut rng) =
            (Vec::from_iter("\"\"\"\\\\\\{}[],:01.-eun \n\t\0\x1f\x7fé¢ܜ".chars()), fastrand::Rng::with_seed(1));
        (0..60_000).map(move |_| {
            let mut text = Vec::from_iter(SOUND.chars());
            for _ in 0..rng.u8(0..4) {
                let at = rng.usize(..text.len());
                text.splice(at..at + rng.usize(0..2), rng.choice(&pieces).copied().filter(|_| rng.u8(0..4) > 0));
            }
            String::from_iter(text)
        })
    }

    #[test]
    fn whatever_it_reads_serde_reads_alike() {
        let mut read = 0;
        for text in damaged() {
            let Some(quick) = members(&text) else { continue };
            let Members(slow) = serde_json::from_str(&text).unwrap_or_else(|error| panic!("{text}: {error}"));
            assert_eq!(format!("{quick:?}"), format!("{slow:?}"));
            for (_, Json(string)) in quick.into_iter().filter(|(_, value)| value.0.starts_with('"')) {
                let Text(slow) = serde_json::from_str(string).unwrap();
                assert!(unquote(string).is_none_or(|quick| quick == slow), "{string}");
            }
            read += 1;
        }
        assert!(read > 15_000, "{read}");
        assert_eq!(unquote(r#""a\"b""#).unwrap(), "a\"b");
    }

    #[test]
    fn a_string_ends_where_a_walk_byte_by_byte_says() {
        for text in damaged().take(5_000) {
            let bytes = text.as_bytes();
            for start in memchr::memchr_iter(b'"', bytes) {
                let mut is_escaped = false;
                let end = (start + 1..bytes.len()).find_map(|at| match (bytes[at], std::mem::take(&mut is_escaped)) {
                    (b'\n', _) => Some(Err(Unclosed::AtLineEnd)),
                    (b'"', false) => Some(Ok(at + 1)),
                    (byte, was_escaped) => {
                        is_escaped = byte == b'\\' && !was_escaped;
                        None
                    }
                });
                assert_eq!(string_end(bytes, start), end.unwrap_or(Err(Unclosed::AtInputEnd)), "{text} from {start}");
            }
        }
    }
}
