//! Erasing a person from a statement: from the text of its lines, and from its file. No figure or id changes.

use anyhow::Result;

use crate::event::{StatementOptions, StoredEvent, read_statement};
use crate::model::Currency;
use crate::sources::bank;
use crate::sources::circle::Details;

/// What stands for a file that could not be redacted with certainty.
const NO_FILE: &str = "[erased] The file named a person who has been erased. The lines read from it are kept.\n";

#[derive(Default)]
pub struct Redacted {
    /// `None` if nothing in it names them.
    pub body: Option<Vec<u8>>,
    pub lines: usize,
    /// Where they are still named, or may be.
    pub left: Option<&'static str>,
}

pub fn redact(event: &StoredEvent, details: &Details) -> Result<Redacted> {
    let options = StatementOptions::of(event)?.parsing;
    let scrub = |text: &str| details.scrub(text);
    let file = event.received();
    let text = bank::text_of(file, &options);
    let scrubbed = text.as_deref().map(scrub);
    let Ok(mut frozen) = read_statement(event)? else {
        return Ok(Redacted { left: (scrubbed != text).then_some("file"), ..Redacted::default() });
    };
    let mut is_named = scrubbed != text;
    let mut lines = 0;
    let mut left = None;
    for line in frozen.statements.iter_mut().flat_map(|statement| &mut statement.lines) {
        let mut is_changed = false;
        for text in line.reference.iter_mut().chain([&mut line.text]) {
            let scrubbed = scrub(text);
            is_changed |= scrubbed != *text;
            left = left.or(details.may_be_in(&scrubbed).then_some("lines"));
            *text = scrubbed;
        }
        lines += usize::from(is_changed);
    }
    is_named |= lines > 0;
    // A packed file may name them outside any line: in a title, or in a row that was pending.
    if text.is_none() && !is_named {
        is_named = bank::packed_texts(file, &options).iter().any(|text| scrub(text) != *text);
    }
    // An account's name is part of what its lines are known by.
    left =
        left.or(frozen.statements.iter().any(|statement| details.may_be_in(&statement.account)).then_some("account"));
    left = left.or(scrubbed.as_deref().is_some_and(|text| details.may_be_in(text)).then_some("file"));

    // The file is kept only if it still reads, and names them no more: a format may escape or split a name.
    // Earlier releases read a table that names no currency as dollars.
    let options = bank::Options { currency: options.currency.or(Some(Currency::USD)), ..options };
    let is_clean = |text: &String| {
        let lines = bank::parse(text.as_bytes(), &options).map(|it| it.statements.into_iter().flat_map(|it| it.lines));
        lines.is_ok_and(|mut lines| lines.all(|line| scrub(&line.text) == line.text))
    };
    // The mark outranks whatever encoding the file or its flags name.
    let kept = || scrubbed.map(|text| format!("\u{feff}{text}")).filter(is_clean);
    let body = is_named.then(|| frozen.body(kept().as_deref().unwrap_or(NO_FILE).as_bytes()));
    Ok(Redacted { body: body.transpose()?, lines, left })
}
