//! A cell's text, made fit to compare or to print.

/// Lower case without accents, with one space for each run of anything but letters and digits.
pub fn plain(text: &str) -> String {
    let letters = text.chars().flat_map(char::to_lowercase).filter_map(|c| match c {
        'à'..='å' => Some('a'),
        'è'..='ë' => Some('e'),
        'ì'..='ï' => Some('i'),
        'ò'..='ö' => Some('o'),
        'ù'..='ü' => Some('u'),
        '\u{300}'..='\u{36f}' => None,
        c => Some(if c.is_alphanumeric() { c } else { ' ' }),
    });
    letters.collect::<String>().split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The list is written as [`plain`] leaves text, and split at `|`.
pub fn is_in(list: &str, plain: &str) -> bool {
    list.split('|').any(|entry| entry == plain)
}

/// The parts, single-spaced, without control characters, cut at `most` characters.
pub fn single_spaced<'a>(parts: impl IntoIterator<Item = &'a str>, most: usize) -> String {
    let words = parts.into_iter().flat_map(|part| part.split(|c: char| c.is_whitespace() || c.is_control()));
    let mut text: String = words
        .filter(|word| !word.chars().all(is_invisible))
        .flat_map(|word| std::iter::once(' ').chain(word.chars().filter(|&c| !is_invisible(c))))
        .skip(1)
        .take(most)
        .collect();
    text.truncate(text.trim_end().len());
    text
}

/// These would hide a reference from a search, or reorder what a terminal shows.
pub(super) fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{2069}' | '\u{feff}')
}
