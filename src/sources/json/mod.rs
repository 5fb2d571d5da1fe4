//! JSON from outside, read one level at a time and without losing the text of a number.
//!
//! Nesting costs no more than a few frames of stack. Trailing commas, lone surrogates and
//! Windows-1252 bytes are all accepted, because real archives have them.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

pub use super::text::unmarked as decode;

/// The text of one well-formed JSON value.
#[derive(Clone, Copy, Debug)]
pub struct Json<'a>(&'a str);

/// An object's members, their values not yet read.
#[derive(Debug)]
pub struct Object<'a> {
    source: &'a str,
    members: Vec<(Cow<'a, str>, Json<'a>)>,
}

/// Calls `read` with the object that `text` holds. Any trailing commas become spaces first.
pub fn with_object<T>(text: &str, read: impl FnOnce(&Object<'_>) -> T) -> Result<T, serde_json::Error> {
    Object::parse_leniently(text, &mut String::new()).map(|object| read(&object))
}

/// Every other byte stays where it was, which erasure relies on.
fn without_trailing_commas(text: &str) -> Option<String> {
    let mut mended = text.to_owned();
    json_strip_comments::strip(&mut mended).ok()?;
    // That blanks comments too. They stay an error, since erasure could not see into them.
    text.bytes().zip(mended.bytes()).all(|(old, new)| old == new || old == b',').then_some(mended)
}

#[derive(Debug, PartialEq, Eq)]
pub enum Unclosed {
    AtLineEnd,
    AtInputEnd,
}

/// The offset just past the string whose opening quote is at `start`.
pub fn string_end(bytes: &[u8], start: usize) -> Result<usize, Unclosed> {
    let mut at = start + 1;
    while at < bytes.len() {
        match bytes[at..] {
            [b'"', ..] => return Ok(at + 1),
            [b'\n', ..] => return Err(Unclosed::AtLineEnd),
            [b'\\', b'\\' | b'"', ..] => at += 2,
            _ => at += 1,
        }
    }
    Err(Unclosed::AtInputEnd)
}

impl<'a> Object<'a> {
    pub fn parse(source: &'a str) -> Result<Self, serde_json::Error> {
        serde_json::from_str(source).map(|Members(members)| Self { source, members })
    }

    /// Any trailing commas become spaces first, in a copy that `mended` then holds.
    pub fn parse_leniently(source: &'a str, mended: &'a mut String) -> Result<Self, serde_json::Error> {
        Self::parse(source).or_else(|error| {
            *mended = without_trailing_commas(source).ok_or(error)?;
            Self::parse(mended)
        })
    }

    pub fn source(&self) -> &'a str {
        self.source
    }

    /// The member of that name. `null` and `""` count as absent, and the last of two wins.
    pub fn get(&self, name: &str) -> Option<Json<'a>> {
        let (_, value) = self.members.iter().rev().find(|(key, _)| key == name)?;
        Some(*value).filter(|value| !matches!(value.0, "null" | "\"\""))
    }

    /// The first of several spellings that is present.
    pub fn any(&self, names: &[&str]) -> Option<Json<'a>> {
        names.iter().find_map(|name| self.get(name))
    }

    pub fn text(&self, name: &str) -> Option<Cow<'a, str>> {
        self.get(name)?.text()
    }

    pub fn object(&self, name: &str) -> Option<Object<'a>> {
        self.get(name)?.object()
    }

    pub fn members(&self) -> impl Iterator<Item = (&str, Json<'a>)> {
        self.members.iter().map(|(name, value)| (name.as_ref(), *value))
    }
}

impl<'a> Json<'a> {
    pub fn raw(self) -> &'a str {
        self.0
    }

    /// A string's content, or a number or boolean as it was written.
    pub fn text(self) -> Option<Cow<'a, str>> {
        match self.0.as_bytes().first()? {
            b'{' | b'[' | b'n' => None,
            b'"' => serde_json::from_str(self.0).ok().map(|Text(text)| text),
            _ => Some(Cow::Borrowed(self.0)),
        }
    }

    pub fn object(self) -> Option<Object<'a>> {
        self.0.starts_with('{').then(|| Object::parse(self.0).ok())?
    }

    pub fn array(self) -> Option<Vec<Json<'a>>> {
        let values: Vec<&RawValue> = self.0.starts_with('[').then(|| serde_json::from_str(self.0).ok())??;
        Some(values.into_iter().map(|value| Json(value.get())).collect())
    }

    /// An array's elements, or else the value alone.
    pub fn one_or_many(self) -> Vec<Self> {
        self.array().unwrap_or_else(|| vec![self])
    }

    /// The JSON document that it is, or that it holds as a string.
    pub fn document(self) -> Cow<'a, str> {
        self.text().unwrap_or(Cow::Borrowed(self.0))
    }
}

/// A string read as bytes, which lets a lone surrogate through as U+FFFD.
struct Text<'a>(Cow<'a, str>);

impl<'de> Deserialize<'de> for Text<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextVisitor;
        impl<'de> Visitor<'de> for TextVisitor {
            type Value = Text<'de>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string")
            }
            fn visit_borrowed_bytes<E>(self, bytes: &'de [u8]) -> Result<Text<'de>, E> {
                Ok(Text(lossy(bytes)))
            }
            fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Text<'de>, E> {
                Ok(Text(Cow::Owned(lossy(bytes).into_owned())))
            }
        }
        deserializer.deserialize_bytes(TextVisitor)
    }
}

fn lossy(bytes: &[u8]) -> Cow<'_, str> {
    // The strict check is several times faster on valid text.
    std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

struct Members<'a>(Vec<(Cow<'a, str>, Json<'a>)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct MembersVisitor;
        impl<'de> Visitor<'de> for MembersVisitor {
            type Value = Members<'de>;
            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a JSON object")
            }
            fn visit_map<M: MapAccess<'de>>(self, mut map: M) -> Result<Members<'de>, M::Error> {
                let mut members = Vec::with_capacity(16);
                while let Some((Text(name), value)) = map.next_entry::<Text<'de>, &RawValue>()? {
                    members.push((name, Json(value.get())));
                }
                Ok(Members(members))
            }
        }
        deserializer.deserialize_map(MembersVisitor)
    }
}

/// The cause of a syntax error, without serde's line and column, which count from the record.
pub fn cause(error: &serde_json::Error) -> String {
    let text = error.to_string();
    text.rsplit_once(" at line ").map_or(text.as_str(), |(cause, _)| cause).to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn member(text: &str, name: &str) -> Option<String> {
        with_object(text, |object| object.text(name).map(Cow::into_owned)).unwrap()
    }

    #[test]
    fn numbers_keep_their_text() {
        assert_eq!(member(r#"{"a": 0.100000000000000001}"#, "a").unwrap(), "0.100000000000000001");
    }

    #[test]
    fn trailing_commas_go_and_commas_in_text_stay() {
        assert_eq!(member(r#"{"b": [1, ], "a": "x\",}\\", }"#, "a").unwrap(), r#"x",}\"#);
    }

    #[test]
    fn a_comment_is_not_json() {
        for text in [r#"{"a": 1, /* b */}"#, r#"{"a": 1,} // b"#, r#"{"a": 1} #"#] {
            assert!(with_object(text, |_| ()).is_err(), "{text}");
        }
    }

    #[test]
    fn a_string_ends_at_its_first_bare_quote_and_on_its_own_line() {
        assert_eq!(string_end(br#"x"a\"b\\"c""#, 1), Ok(9));
        assert_eq!(string_end(b"\"a\\\n\"", 0), Err(Unclosed::AtLineEnd));
        assert_eq!(string_end(br#""a\""#, 0), Err(Unclosed::AtInputEnd));
    }

    #[test]
    fn null_and_the_empty_string_are_absent() {
        assert_eq!(member(r#"{"a": null}"#, "a"), None);
        assert_eq!(member(r#"{"a": ""}"#, "a"), None);
    }

    #[test]
    fn a_lone_surrogate_or_deep_nesting_costs_nothing_else() {
        let deep = format!(r#"{{"d": {}{}, "a": "x\ud800"}}"#, "[".repeat(100_000), "]".repeat(100_000));
        assert!(member(&deep, "a").unwrap().starts_with("x\u{fffd}"));
    }
}
