//! Text from outside, made safe for where it is going.

use std::borrow::Cow;

use smol_str::SmolStr;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Text that Postgres can store: NUL becomes its visible symbol, and the length is bounded.
pub fn storable(text: &str, limit: usize) -> SmolStr {
    let text = if text.contains('\0') { Cow::Owned(text.replace('\0', "␀")) } else { Cow::Borrowed(text) };
    SmolStr::new(&text[..text.floor_char_boundary(limit)])
}

/// Text from outside, without the characters that would move a terminal's cursor or reorder a line.
pub fn printable(text: &str) -> String {
    let unsafe_char = |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| {
            if c.is_whitespace() {
                ' '
            } else if unsafe_char(c) {
                '\u{fffd}'
            } else {
                c
            }
        })
        .collect()
}

/// A word of a command, as a shell must be given it.
pub fn quoted(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_/.,=:+".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', "'\\''")) }
}

/// A character in small letters and without its accents. That leaves nothing of a mark, and may make two letters of one.
pub fn unaccented_char(c: char) -> SmolStr {
    if c.is_ascii() {
        return SmolStr::from_iter([c.to_ascii_lowercase()]);
    }
    let bare = std::iter::once(c).nfkd().filter(|c| !is_combining_mark(*c)).flat_map(char::to_lowercase);
    let spelt = bare.map(|c| match c {
        'ß' => SmolStr::new_inline("ss"),
        'æ' => SmolStr::new_inline("ae"),
        'œ' => SmolStr::new_inline("oe"),
        'þ' => SmolStr::new_inline("th"),
        'ø' => SmolStr::new_inline("o"),
        'ł' => SmolStr::new_inline("l"),
        'đ' | 'ð' => SmolStr::new_inline("d"),
        'ı' => SmolStr::new_inline("i"),
        'ς' => SmolStr::new_inline("σ"),
        c => SmolStr::from_iter([c]),
    });
    spelt.fold(String::new(), |all, letters| all + &letters).into()
}

pub fn unaccented(text: &str) -> String {
    text.chars().map(unaccented_char).fold(String::new(), |all, letters| all + &letters)
}
