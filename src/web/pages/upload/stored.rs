//! The files of records and rates that are in the books, what one of them stored, and taking any file back out.

use anyhow::Result;
use axum::body::Body;
use axum::extract::Path;
use maud::{Markup, html};

use super::{form, section};
use crate::app::files::StoredFile;
use crate::model::FileKind;
use crate::render::html::Grid;
use crate::reports::{Cell, Snapshot, Table, cells};
use crate::web::pages::frame::layout;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, MAX_REQUEST_BYTES, Visit, read_body};

pub fn href(visit: &Visit, kind: FileKind, batch: &str, only: &str) -> String {
    visit.href(&format!("/upload/{kind}"), &[("batch", batch), ("only", only)])
}

pub async fn latest(visit: &Visit, snapshot: &mut Snapshot, kind: FileKind) -> Result<Markup> {
    let mut table = Table::new(&["file", "recorded_at", "author", "batch", "remove"]);
    for it in StoredFile::list(snapshot, visit.client()?, kind, None).await? {
        let remove = visit.may_act.then_some("Take out");
        table.rows.push(cells![it.file, it.recorded_at, it.author, it.batch.to_string(), remove]);
    }
    let links = |row: &[Cell], column: &str| {
        let page = href(visit, kind, &table.show(row, "batch"), "all");
        (column == "remove").then(|| format!("{page}#take-out")).or((column == "file").then_some(page))
    };
    let shown = layout("file recorded_at author remove", "No file has been imported.");
    Ok(
        html! { h2 { "The latest files" } (Grid { links: &links, ..Grid::new(&table, &shown, snapshot.zone) }.render()?) },
    )
}

pub async fn file(visit: Visit, kind: FileKind) -> Answer {
    let client = visit.client()?;
    let batch = visit.query.get("batch").unwrap_or_default();
    let only_breaks = visit.query.get("only") == Some("breaks");
    let mut snapshot = visit.snapshot().await?;
    let file = StoredFile::find(&mut snapshot, client, kind, batch).await?;
    let shown = match kind {
        FileKind::Rates => layout("date from_currency to_currency rate source", "No rate that it stored still stands."),
        FileKind::Wallets => {
            layout("id moved_at sender recipient currency amount matched", "Each of its transfers was known.")
        }
        _ if only_breaks => layout(RECORD_COLUMNS, "None of the records that it stored is a break."),
        _ => layout(RECORD_COLUMNS, "No record that it stored still stands."),
    };
    let window = visit.window()?;
    let rows = file.rows(&mut snapshot, (client, kind), only_breaks, &window, &shown.columns).await?;
    let name = file.file.as_deref().unwrap_or("upload");
    let content = html! {
        div.title {
            h1 { (name) }
            a.button href=(form::action(&visit, kind)) { "All files" }
        }
        p.quiet { "What this file added or changed, unless a later file has replaced it." }
        @if kind == FileKind::Records { div.row {
            a.button href=(href(&visit, kind, batch, "all")) aria-current=[(!only_breaks).then_some("true")] { "What was stored" }
            a.button href=(href(&visit, kind, batch, "breaks")) aria-current=[only_breaks.then_some("true")] { "Its breaks" }
        } }
        (visit.list(&window, &rows, &shown)?)
        (take_out(&visit, kind, batch, ""))
    };
    visit.page(section(kind), name, &snapshot.heads, content)
}

const RECORD_COLUMNS: &str = "id kind date customer state currency amount moved difference";

/// `more` is a sentence on what else goes with the file.
pub fn take_out(visit: &Visit, kind: FileKind, batch: &str, more: &str) -> Markup {
    let (effect, action) = match kind {
        FileKind::Statements => {
            ("Its lines leave the books, unless another file has them too.", "/statements/retract".to_owned())
        }
        _ => (
            "Its rows leave the books, unless another file has them too, and those that they replaced stand again.",
            format!("/upload/{kind}/retract"),
        ),
    };
    html! { @if visit.may_act { section.panel #take-out {
        h2 { "Take it out" }
        p { (effect) " The log keeps what it had. " (more) }
        form.row action=(visit.href(&action, &[])) method="post" {
            input type="hidden" name="batch" value=(batch);
            label.wide { "Why" input name="reason" required maxlength="1000"; }
            button { "Take it out" }
        }
    } } }
}

pub async fn retract(visit: Visit, Path(kind): Path<FileKind>, body: Body) -> Answer {
    let form = Fields::read(&read_body(body, MAX_REQUEST_BYTES).await?);
    let batch = form.get("batch").unwrap_or_default().to_owned();
    let reason = form.get("reason").unwrap_or_default();
    let retracted =
        visit.app().retract(&visit.clients, std::slice::from_ref(&batch), reason, &visit.holder.author).await?;
    Ok(reply::redirect(&match (retracted.waiting.first(), kind) {
        (Some(position), _) => visit.href("/breaks", &[("done", &position.to_string())]),
        (None, FileKind::Statements) => visit.href("/statements", &[("done", &batch)]),
        (None, _) => visit.href(&format!("/upload/{kind}"), &[("done", &batch)]),
    }))
}

/// What the page that took a file in says once it has been taken out, until another file comes.
pub async fn taken_out(visit: &Visit, snapshot: &mut Snapshot) -> Result<Markup> {
    let Some(batch) = visit.query.get("done") else { return Ok(html! {}) };
    let said = "The file is out of the books. The log keeps what it had, and it can be uploaded again.";
    let is_out = snapshot.is_last_taken_out(visit.client()?, batch).await?;
    Ok(html! { @if is_out { (visit.notice("good", &[said.to_owned()])) } })
}
