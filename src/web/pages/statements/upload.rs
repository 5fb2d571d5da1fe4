//! Uploading a statement: what was read, and then what it changed.
//!
//! The preview carries the file in its own form, so that nothing is kept until the person says so.

use anyhow::Context;
use axum::body::Body;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use maud::{Markup, html};

use crate::app::statements::{Fate, Outcome};
use crate::model::invalid;
use crate::reports::{Table, cells};
use crate::sources::bank::MAX_FILE_BYTES;
use crate::web::api::statements::Statement;
use crate::web::pages::frame::layout;
use crate::web::problem::{Answer, Problem};
use crate::web::visit::{Fields, Visit, read_with_file};

/// The file in base64, and the other fields.
const MAX_FORM_BYTES: usize = MAX_FILE_BYTES / 3 * 4 + (64 << 10);
const PREVIEWED_LINES: usize = 50;
const STATEMENT_COLUMNS: &str =
    "format of account first_day last_day currency lines new credits debits opening closing";

pub fn form(visit: &Visit) -> Markup {
    html! { section.panel {
        h2 { "Upload a statement" }
        form action=(visit.href("/statements", &[])) method="post" enctype="multipart/form-data" {
            input type="hidden" name="dry_run" value="true";
            div.row {
                label.wide {
                    "Your bank's or Circle's, as camt, MT940, BAI2, OFX, CSV, a workbook or a zip, up to " (MAX_FILE_BYTES >> 20) " MiB"
                    input type="file" name="file" required;
                }
                button.primary { "Upload" }
            }
            (options(visit, false))
        }
    } }
}

fn options(visit: &Visit, is_open: bool) -> Markup {
    html! { details open[is_open] {
        summary { "If the file leaves something unsaid" }
        div.row {
            (visit.choice("Date order", "date_order", "From the file", &["dmy", "mdy", "ymd"]))
            (visit.choice("Decimal mark", "decimal", "From the file", &["point", "comma"]))
            @for (label, name) in [
                ("Currency", "currency"), ("Account", "account"), ("Wallet, if it is Circle's", "wallet"), ("Encoding", "encoding"),
                ("Separator", "separator"), ("Date column", "date_column"), ("Amount column", "amount_column"),
                ("Debit column", "debit_column"), ("Credit column", "credit_column"),
            ] { (visit.field(label, name, "text")) }
        }
    } }
}

/// The file, whether chosen or carried over from the preview, and the other fields.
async fn read_form(headers: &HeaderMap, body: Body) -> Result<(Fields, Vec<u8>), Problem> {
    let (fields, file) = read_with_file(headers, body, MAX_FORM_BYTES).await?;
    if let Some(file) = file {
        return Ok((fields.with("name", &file.name), file.content));
    }
    let carried = STANDARD.decode(fields.get("previewed").context(invalid!("choose a file"))?);
    let file = carried.map_err(|_| invalid!("the upload was damaged on its way; choose the file again"))?;
    Ok((fields.without(&["previewed"]), file))
}

pub async fn upload(visit: Visit, headers: HeaderMap, body: Body) -> Answer {
    let (fields, file) = read_form(&headers, body).await?;
    let given: Statement = fields.parse()?;
    // A preview that is refused keeps the file, so that it can be read again with other options.
    let outcome = match (given.dry_run, given.import(&visit, &file).await?) {
        (false, Err(refusal)) => return Err(refusal.into()),
        (_, outcome) => outcome,
    };
    // The form's fields show what the query has.
    let visit = Visit { query: fields, ..visit };
    let (mut snapshot, name) = (visit.snapshot().await?, visit.query.get("name").unwrap_or("upload"));
    let carried = |fields: Markup| {
        html! {
            form action=(visit.href("/statements", &[])) method="post" enctype="multipart/form-data" {
                input type="hidden" name="name" value=(name);
                input type="hidden" name="previewed" value=(STANDARD.encode(&file));
                (fields)
            }
        }
    };
    let again = |is_open| {
        carried(html! {
            input type="hidden" name="dry_run" value="true";
            (options(&visit, is_open))
            div.row { button { "Read it again" } a.button href=(visit.href("/statements", &[])) { "Cancel" } }
        })
    };
    let content = match &outcome {
        Err(refusal) => {
            html! { (visit.notice("bad", &[format!("{refusal}."), "Nothing was stored.".to_owned()])) section.panel { (again(true)) } }
        }
        Ok(outcome) => html! {
            (visit.notice(if outcome.fate == Fate::New { "good" } else { "plain" }, &[headline(outcome)]))
            (visit.notice("warn", &outcome.warnings))
            @if let Some(position) = outcome.position {
                (super::counts(&visit, &super::summary(&visit, &mut snapshot, position).await?, position))
            }
            (visit.grid(&outcome.table, &layout(STATEMENT_COLUMNS, "It has no statements."))?)
            @if outcome.fate == Fate::Previewed {
                // It has the options that were previewed, whatever has been typed below since.
                (carried(html! {
                    @for (name, value) in &visit.query.without(&["name", "dry_run"]).0 { input type="hidden" name=(name) value=(value); }
                    div.row { button.primary { "Store it" } }
                }))
                (first_lines(&visit, outcome)?)
                section.panel { (again(false)) }
            } @else {
                div.row {
                    @if let (Fate::Repeated, Some(position)) = (outcome.fate, outcome.position) {
                        a.button href=(super::lines_href(&visit, position, "lines") + "#take-out") { "Take the first one out" }
                    }
                    a.button href=(visit.href("/breaks", &[])) { "Breaks" }
                    a.button href=(visit.href("/statements", &[])) { "All files" }
                }
            }
        },
    };
    let page = visit.page("Statements", name, &snapshot.heads, html! { div.title { h1 { (name) } } (content) })?;
    Ok((if outcome.is_ok() { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY }, page).into_response())
}

fn headline(outcome: &Outcome) -> String {
    let count: usize = outcome.statements.iter().map(|statement| statement.lines.len()).sum();
    let lines = format!("{count} line{}", if count == 1 { "" } else { "s" });
    match outcome.fate {
        Fate::Previewed => format!("Read {lines}. Nothing is stored yet: check the dates, signs and currency first."),
        Fate::New => format!("Imported {lines}. Any that should match and does not is now among the breaks."),
        Fate::Repeated => format!("Nothing was added: {}", outcome.advice.as_deref().unwrap_or_default()),
    }
}

fn first_lines(visit: &Visit, outcome: &Outcome) -> anyhow::Result<Markup> {
    let lines = || outcome.statements.iter().flat_map(|statement| &statement.lines);
    let mut table = Table::new(&["line", "date", "currency", "amount", "text"]);
    for line in lines().take(PREVIEWED_LINES) {
        table.rows.push(cells![
            line.number as i64,
            line.date,
            line.money.currency,
            line.money.amount,
            line.text.as_str()
        ]);
    }
    Ok(html! {
        h2 { @if lines().count() > PREVIEWED_LINES { "The first " (PREVIEWED_LINES) " lines" } @else { "Its lines" } }
        (visit.grid(&table, &layout("line date currency amount text", "It has no lines."))?)
    })
}
