//! The forms of an upload: the one that chooses a file, and the one that reads it again or stores it.
//!
//! The second carries the file itself, so that nothing is kept until the person says so.

use std::io::{Read, Write};

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use flate2::Compression;
use maud::{Markup, html};

use crate::app::files::max_bytes;
use crate::model::file_layout::Choice;
use crate::model::{FileKind, FileLayout, invalid};
use crate::sources::table::ColumnUse;
use crate::web::pages::words::label;
use crate::web::visit::{Fields, Visit};

/// The field that carries the file.
pub const CARRIED: &str = "previewed";
/// The field that has the choices of the preview, so that a change made since is previewed before it is stored.
pub const SEEN: &str = "seen";

pub fn pack(file: &[u8]) -> Result<String> {
    let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(file)?;
    Ok(STANDARD.encode(packed.finish()?))
}

pub fn unpack(kind: FileKind, carried: &str) -> Result<Vec<u8>> {
    let damaged = || invalid!("the upload was damaged on its way; choose the file again");
    let packed = STANDARD.decode(carried).map_err(|_| damaged())?;
    let mut file = Vec::new();
    let unpacked = flate2::read::ZlibDecoder::new(packed.as_slice());
    unpacked.take(max_bytes(kind) as u64 + 1).read_to_end(&mut file).map_err(|_| damaged())?;
    Ok(file)
}

/// The fields that decide how a file is read, in one order whatever the form's.
pub fn choices_in(fields: &Fields) -> String {
    let mut choices = fields.without(&["name", "dry_run", "save_layout", CARRIED, SEEN]);
    choices.0.sort();
    // A field that is empty is not sent on, so this one never is.
    format!("?{}", choices.encoded())
}

pub fn action(visit: &Visit, kind: FileKind) -> String {
    match kind {
        FileKind::Statements => visit.href("/statements", &[]),
        _ => visit.href(&format!("/upload/{kind}"), &[]),
    }
}

/// `layouts` are the names of those that suit the kind.
pub fn first(visit: &Visit, kind: FileKind, layouts: &[String]) -> Markup {
    let about = match kind {
        FileKind::Statements => "Your bank's or Circle's, as camt, MT940, BAI2, OFX, CSV, a workbook or a zip",
        FileKind::Records => "Orders, invoices or instructions, as CSV, a workbook or JSON",
        FileKind::Rates => "The ECB's file, or a table of date, from, to and rate",
        FileKind::Wallets => "A block explorer's CSV of one of your own wallets' token transfers",
        FileKind::TrialBalance => "Its trial balance, which is not stored, as CSV or a workbook",
    };
    html! { section.panel {
        @if kind == FileKind::Statements { h2 { "Upload a statement" } }
        form action=(action(visit, kind)) method="post" enctype="multipart/form-data" {
            input type="hidden" name="dry_run" value="true";
            div.row {
                label.wide { (about) ", up to " (max_bytes(kind) >> 20) " MiB" input type="file" name="file" required; }
                (period(visit, kind))
                @if !layouts.is_empty() { (select(visit, "layout", "None", layouts.iter().map(|it| (it.clone(), it.clone())))) }
                @if kind == FileKind::Records { @for choice in kind.choices().filter(|it| it.name == "kind") { (field(visit, choice, None)) } }
                button.primary { "Upload" }
            }
        }
    } }
}

fn period(visit: &Visit, kind: FileKind) -> Markup {
    html! { @if kind == FileKind::TrialBalance { (visit.field("Month", "month", "month")) (visit.field("Values in", "in", "text")) } }
}

/// Each option is a value and its text. A value that was typed elsewhere is kept among them.
fn select(visit: &Visit, name: &str, none: &str, options: impl Iterator<Item = (String, String)>) -> Markup {
    let given = visit.query.get(name);
    let mut options = Vec::from_iter(options);
    let unlisted = given.filter(|given| options.iter().all(|(value, _)| value != given));
    options.extend(unlisted.map(|given| (given.to_owned(), given.to_owned())));
    html! { label title=[Choice::named(name).map(|it| it.help)] { (label(name).unwrap_or_default()) select name=(name) {
        option value="" { (none) }
        @for (value, text) in &options { option value=(value) selected[given == Some(value)] { (text) } }
    } } }
}

/// `saved` is what the layout has for it.
fn field(visit: &Visit, choice: &Choice, saved: Option<String>) -> Markup {
    let values = choice.values();
    if values.is_empty() {
        return html! { label title=(choice.help) {
            (label(choice.name).unwrap_or_default())
            input name=(choice.name) value=[visit.query.get(choice.name)] placeholder=[saved] size="14";
        } };
    }
    let none = saved.map_or("From the file".to_owned(), |saved| format!("From the layout: {saved}"));
    select(visit, choice.name, &none, values.into_iter().map(|it| (it.to_owned(), it.to_owned())))
}

/// The form below a preview or a refusal. Its fields show what the visit's query has.
pub struct Again<'a> {
    pub kind: FileKind,
    pub name: &'a str,
    pub packed: String,
    pub layouts: &'a [String],
    /// The choices that the file was read with.
    pub layout: &'a FileLayout,
    pub headings: &'a [String],
    pub columns: &'a [ColumnUse],
    /// The refusal, whose flags are offered first.
    pub refusal: Option<&'a str>,
}

impl Again<'_> {
    /// `shown` stands between the button that stores the file and the choices.
    pub fn render(&self, visit: &Visit, shown: Markup) -> Markup {
        let is_asked_for =
            |choice: &&Choice| self.refusal.is_some_and(|text| text.contains(&format!("--{}", choice.long())));
        let others = || self.kind.choices().filter(|choice| !is_asked_for(choice));
        let is_in_use = |choice: &&Choice| self.layout.get(choice.name).is_some() || self.read_as(choice).is_some();
        let store = match self.kind {
            FileKind::TrialBalance => "Save the layout",
            _ => "Store it",
        };
        html! { form action=(action(visit, self.kind)) method="post" enctype="multipart/form-data" {
            input type="hidden" name="name" value=(self.name);
            input type="hidden" name=(CARRIED) value=(self.packed);
            input type="hidden" name=(SEEN) value=(choices_in(&visit.query));
            // Enter presses a form's first button, and must not store anything.
            div hidden { button name="dry_run" value="true" {} }
            (shown)
            section.panel {
                h2 { "How it is read" }
                div.row {
                    @for choice in self.kind.choices().filter(is_asked_for) { (self.field(visit, choice)) }
                    @for choice in others().filter(is_in_use) { (self.field(visit, choice)) }
                    (period(visit, self.kind))
                    @if !self.layouts.is_empty() { (select(visit, "layout", "None", self.layouts.iter().map(|it| (it.clone(), it.clone())))) }
                }
                details {
                    summary { "Other choices" }
                    div.row { @for choice in others().filter(|it| !is_in_use(it)) { (self.field(visit, choice)) } }
                }
                div.row {
                    button.primary[self.refusal.is_some()] name="dry_run" value="true" { "Read it again" }
                    a.button href=(action(visit, self.kind)) { "Cancel" }
                }
            }
            // The layout's name may be what was refused.
            @if self.refusal.is_none() || visit.query.get("save_layout").is_some() { div.row {
                label { "Keep these choices as a layout named" input name="save_layout" value=[visit.query.get("save_layout")] maxlength="64" size="24"; }
                button.primary { (store) }
            } }
        } }
    }

    fn read_as(&self, choice: &Choice) -> Option<&ColumnUse> {
        self.columns.iter().find(|it| choice.name.strip_suffix("_column") == Some(&it.role))
    }

    fn field(&self, visit: &Visit, choice: &Choice) -> Markup {
        let saved = self.layout.get(choice.name).filter(|_| visit.query.get(choice.name).is_none());
        if !choice.is_column() || self.headings.is_empty() {
            return field(visit, choice, saved);
        }
        let option = |(at, heading): (usize, &String)| {
            let is_unique = !heading.is_empty() && self.headings.iter().filter(|other| *other == heading).count() == 1;
            (if is_unique { heading.clone() } else { (at + 1).to_string() }, format!("{}: {heading}", at + 1))
        };
        let none = match self.read_as(choice).filter(|_| visit.query.get(choice.name).is_none()) {
            Some(found) => format!("As found: {}", found.heading),
            None => saved.map_or("From the file".to_owned(), |saved| format!("From the layout: {saved}")),
        };
        let no_column = ("none".to_owned(), "No column".to_owned());
        select(visit, choice.name, &none, self.headings.iter().enumerate().map(option).chain([no_column]))
    }
}
