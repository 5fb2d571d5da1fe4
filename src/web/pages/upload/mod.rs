//! Uploading a file of any kind: how it is read and what it would change, and then what it did.

pub mod form;
pub mod stored;

use anyhow::{Context, Result};
use axum::body::{Body, Bytes};
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use maud::{Markup, html};

use self::form::{Again, CARRIED, SEEN};
use super::frame::layout;
use super::statements;
use crate::app::files::{Outcome, max_bytes};
use crate::model::{FileKind, FileLayout, invalid};
use crate::render::html::Grid;
use crate::reports::{Cell, Snapshot};
use crate::sources::table;
use crate::web::api::files::{Taken, take};
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::{Fields, Visit, read_with_file};

/// The first of a file's refused rows are shown.
const MAX_REFUSED: usize = 200;
/// For the form's other fields, and for what packing adds to a file that is packed already.
const ROOM: usize = 2 << 20;

/// The entry of the menu that a kind of file belongs under.
fn section(kind: FileKind) -> &'static str {
    match kind {
        FileKind::Statements => "Statements",
        FileKind::Records => "Records",
        FileKind::Rates => "Rates",
        FileKind::TrialBalance => "Close",
        FileKind::Wallets => "Chain",
    }
}

pub async fn page(visit: Visit, Path(kind): Path<FileKind>) -> Answer {
    let title = match kind {
        FileKind::Statements => return Ok(reply::redirect(&form::action(&visit, kind))),
        _ if visit.query.get("batch").is_some() => return stored::file(visit, kind).await,
        FileKind::Records => "Upload records",
        FileKind::Rates => "Upload rates",
        FileKind::Wallets => "Upload a wallet's transfers",
        FileKind::TrialBalance => "Check the general ledger",
    };
    let layouts = visit.app().layouts(visit.client()?, kind).await?;
    let mut snapshot = visit.snapshot().await?;
    let content = html! {
        div.title { h1 { (title) } }
        (stored::taken_out(&visit, &mut snapshot).await?)
        @if visit.may_act { (form::first(&visit, kind, &layouts)) }
        @else { p.empty { "A viewer's token can only read. An upload needs an operator's." } }
        @if kind != FileKind::TrialBalance { (stored::latest(&visit, &mut snapshot, kind).await?) }
    };
    visit.page(section(kind), title, &snapshot.heads, content)
}

/// The file, whether chosen or carried over from the preview, and the other fields.
async fn read_form(kind: FileKind, headers: &HeaderMap, body: Body) -> Result<(Fields, Bytes), Problem> {
    let (fields, chosen) = read_with_file(headers, body, max_bytes(kind) / 3 * 4 + ROOM).await?;
    if let Some(file) = chosen {
        return Ok((fields.with("name", &file.name), file.content.into()));
    }
    let file = form::unpack(kind, fields.get(CARRIED).context(invalid!("choose a file"))?)?;
    let has_changed = fields.get(SEEN).is_some_and(|seen| seen != form::choices_in(&fields));
    let fields = fields.without(&[CARRIED, SEEN]);
    Ok((if has_changed { fields.with("dry_run", "true") } else { fields }, file.into()))
}

pub async fn upload(visit: Visit, Path(kind): Path<FileKind>, headers: HeaderMap, body: Body) -> Answer {
    let (fields, file) = read_form(kind, &headers, body).await?;
    // A wrong choice keeps the file, as a refusal of the file does, so that it can be read again.
    let taken = match take(&visit, kind, &fields, file.clone()).await.map_err(Problem::from) {
        Err(Problem { status: StatusCode::BAD_REQUEST, message, .. }) => Taken {
            name: fields.get("name").unwrap_or("upload").to_owned(),
            layout: FileLayout::default(),
            outcome: Err(invalid!("{message}")),
            saved: Vec::new(),
        },
        taken => taken?,
    };
    // The form's fields show what the query has.
    let visit = Visit { query: fields, ..visit };
    let layouts = visit.app().layouts(visit.client()?, kind).await?;
    let mut snapshot = visit.snapshot().await?;
    let shown = match &taken.outcome {
        Err(refusal) => visit.notice("bad", &[format!("It is refused: {refusal}."), "Nothing was stored.".to_owned()]),
        Ok(outcome) => result(&visit, &mut snapshot, kind, outcome, &taken.saved).await?,
    };
    let heads = snapshot.heads.clone();
    drop(snapshot);

    let preview = taken.outcome.as_ref().map(|outcome| outcome.preview.as_ref().filter(|_| outcome.repeat.is_none()));
    let content = if matches!(preview, Ok(None)) {
        shown
    } else {
        let choices = taken.layout.clone();
        let carried = move || anyhow::Ok((form::pack(&file)?, table::headings(&file, &choices)));
        let (packed, headings) = tokio::task::spawn_blocking(carried).await.map_err(anyhow::Error::from)??;
        let columns = preview.ok().flatten().map_or(&[][..], |preview| &preview.columns);
        let refusal = taken.outcome.as_ref().err().map(ToString::to_string);
        let is_a_table = refusal.is_some() || !columns.is_empty();
        let again = Again {
            kind,
            name: &taken.name,
            packed,
            layouts: &layouts,
            layout: &taken.layout,
            headings: if is_a_table { &headings } else { &[] },
            columns,
            refusal: refusal.as_deref(),
        };
        again.render(&visit, shown)
    };
    let page = visit.page(section(kind), &taken.name, &heads, html! { div.title { h1 { (taken.name) } } (content) })?;
    Ok((if taken.outcome.is_ok() { StatusCode::OK } else { StatusCode::UNPROCESSABLE_ENTITY }, page).into_response())
}

/// What a file that was read would do, or did.
async fn result(
    visit: &Visit,
    snapshot: &mut Snapshot,
    kind: FileKind,
    outcome: &Outcome,
    saved: &[String],
) -> Result<Markup, Problem> {
    let mut refused =
        Vec::from_iter(outcome.refused.iter().take(MAX_REFUSED).map(|fault| format!("Refused: {fault}.")));
    let more = outcome.refused.len() - refused.len();
    refused.extend((more > 0).then(|| format!("{more} more rows were refused.")));
    let columns = match kind {
        FileKind::Statements => {
            "format of account first_day last_day currency lines new credits debits opening closing"
        }
        FileKind::Records => "rows new changed unchanged refused",
        FileKind::Rates => "first_day last_day rates new corrected refused",
        FileKind::Wallets => "own_wallet first_day last_day transfers new left_out",
        FileKind::TrialBalance => "account currency ours ledger difference state",
    };
    let batch = outcome.batch.map(|batch| batch.to_string());
    let parts = outcome.preview.iter().filter(|_| outcome.repeat.is_none()).flat_map(|preview| preview.parts());
    let zone = snapshot.zone;
    Ok(html! {
        (visit.notice(if batch.is_some() { "good" } else { "plain" }, &[Vec::from_iter(headline(kind, outcome)), saved.to_vec()].concat()))
        (visit.notice("bad", &refused))
        (visit.notice("warn", &outcome.warnings))
        @if let Some(position) = outcome.position { (statements::counts(visit, &statements::summary(visit, snapshot, position).await?, position)) }
        (Grid::new(&outcome.table, &layout(columns, "There is nothing in it."), zone).render()?)
        @for (_, title, table) in Vec::from_iter(parts) { h2 { (title) } (Grid::new(&table, &layout("", ""), zone).render()?) }
        @if outcome.preview.is_none() || outcome.repeat.is_some() { div.row {
            @match (kind, outcome.position, &batch) {
                (_, Some(position), None) => { a.button href=(statements::lines_href(visit, position, "lines") + "#take-out") { "Take the first one out" } }
                (_, Some(_), Some(_)) => { a.button href=(visit.href("/breaks", &[("kind", STATEMENT_BREAKS)])) { "Breaks" } }
                (_, None, Some(batch)) => {
                    a.button href=(stored::href(visit, kind, batch, "all")) { "What was stored" }
                    @if kind == FileKind::Records { a.button href=(stored::href(visit, kind, batch, "breaks")) { "Its breaks" } }
                }
                (_, None, None) => {}
            }
            a.button href=(form::action(visit, kind)) { "All files" }
        } }
        @if let Some(batch) = &batch { (stored::take_out(visit, kind, batch, "")) }
    })
}

/// The kinds of break that a statement can raise.
const STATEMENT_BREAKS: &str =
    "bank_unmatched,bank_difference,statement_gap,statement_conflict,circle_unmatched,balance_mismatch";

fn headline(kind: FileKind, outcome: &Outcome) -> Option<String> {
    let (column, noun) = match kind {
        FileKind::Statements => ("lines", "line"),
        FileKind::Records => ("rows", "row"),
        FileKind::Rates => ("rates", "rate"),
        FileKind::Wallets => ("transfers", "transfer"),
        FileKind::TrialBalance => return None,
    };
    let count = |row: &Vec<_>| if let Cell::Count(count) = outcome.table.get(row, column) { *count } else { 0 };
    let count: i64 = outcome.table.rows.iter().map(count).sum();
    let counted = format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    Some(match (&outcome.repeat, &outcome.preview, outcome.batch) {
        (Some(advice), ..) => format!("Nothing was added: {advice}"),
        (None, Some(_), _) => {
            format!("Read {counted}. Nothing is stored yet: check how it was read, and then store it below.")
        }
        (None, None, Some(_)) if kind == FileKind::Rates || !outcome.refused.is_empty() => {
            format!("Read {counted}, and stored what was sound and new.")
        }
        (None, None, Some(_)) => {
            format!("Imported {counted}. Any that should match and does not is now among the breaks.")
        }
        (None, None, None) => format!("Read {counted}, and stored nothing."),
    })
}
