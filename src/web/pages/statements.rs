//! The statement files in the log and the days that they cover; one file's lines, and taking it back out.

use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use maud::{Markup, html};

use super::frame::layout;
use super::lists::tabs;
use super::upload::{form, stored};
use crate::db::arguments;
use crate::model::FileKind;
use crate::render::html::Grid;
use crate::reports::{Cell, Layout, Snapshot, Table};
use crate::web::problem::{Answer, Problem};
use crate::web::visit::Visit;

const LATEST: i64 = 30;
/// Each way to narrow a file's lines, which is also the column that counts them.
const KINDS: [&str; 4] = ["lines", "new", "matched", "unmatched"];

pub async fn page(visit: Visit) -> Answer {
    let layouts = visit.app().layouts(visit.client()?, FileKind::Statements).await?;
    let (mut snapshot, client) = (visit.snapshot().await?, visit.client()?);
    let mut files = snapshot.latest_statement_files(client, LATEST).await?;
    files.columns.push("remove".to_owned());
    files.rows.iter_mut().for_each(|row| row.push(visit.may_act.then_some("Take out").into()));
    let coverage = snapshot.statement_coverage(client).await?;
    let columns =
        layout("file account first_day last_day lines new matched unmatched remove", "No statement has been imported.");
    let links = |row: &[Cell], column: &str| file_link(&visit, &files, row, column);
    let content = html! {
        div.title { h1 { "Statements" } }
        (tabs(&visit, "statements").1)
        (stored::taken_out(&visit, &mut snapshot).await?)
        @if visit.may_act { (form::first(&visit, FileKind::Statements, &layouts)) }
        h2 { "The latest files" }
        (Grid { links: &links, ..Grid::new(&files, &columns, visit.zone) }.render()?)
        @if !files.rows.is_empty() {
            div.row {
                a.button href=(visit.href("/list/statement-files", &[])) { "All files" }
                a.button href=(visit.href("/list/statements", &[])) { "All statements" }
            }
            h2 { "Days covered" }
            (visit.paged(&coverage, &layout("account from_circle currency first_day last_day days state", "No statement covers a whole day."))?)
        }
    };
    visit.page("Statements", "Statements", &snapshot.heads, content)
}

/// A file's name and counts lead to its lines.
fn file_link(visit: &Visit, files: &Table, row: &[Cell], column: &str) -> Option<String> {
    let &Cell::Count(position) = files.get(row, "position") else { return None };
    match column {
        "file" => Some(lines_href(visit, position, "lines")),
        "remove" => Some(lines_href(visit, position, "lines") + "#take-out"),
        _ => KINDS.contains(&column).then(|| lines_href(visit, position, column)),
    }
}

pub fn lines_href(visit: &Visit, position: i64, kind: &str) -> String {
    visit.href("/statements/file", &[("position", &position.to_string()), ("only", kind)])
}

pub async fn summary(visit: &Visit, snapshot: &mut Snapshot, position: i64) -> Result<Table, Problem> {
    let file = snapshot.statement_file(visit.client()?, position).await?;
    let missing =
        Problem::new(StatusCode::NOT_FOUND, "no statement file is at that position, or it has been taken out");
    if file.rows.is_empty() { Err(missing) } else { Ok(file) }
}

/// How many lines a file has of each kind, as links to them.
pub fn counts(visit: &Visit, file: &Table, position: i64) -> Markup {
    html! { div.row { @for row in &file.rows { @for kind in KINDS {
        a.button href=(lines_href(visit, position, kind)) aria-current=[(visit.query.get("only") == Some(kind)).then_some("true")] {
            (file.show(row, kind)) " " (if kind == "lines" { "in all" } else { kind })
        }
    } } } }
}

pub async fn file(visit: Visit) -> Answer {
    let position = visit.query.get("position").and_then(|text| text.parse().ok()).unwrap_or(0);
    let only = visit.query.get("only").filter(|only| KINDS.contains(only)).unwrap_or("lines");
    let (mut snapshot, window) = (visit.snapshot().await?, visit.window()?);
    let file = summary(&visit, &mut snapshot, position).await?;
    let shown =
        Layout { totals: &["amount"], ..layout("id date currency amount state matched text", "It has no such lines.") };
    let query = (crate::reports::lookups::FILE_LINES, arguments![visit.client()?, position, only]);
    let lines = window
        .of_query(&mut snapshot, query, (Table::new(&shown.columns).columns, "number, ordinal"), shown.totals)
        .await?;

    let show = |column| file.show(&file.rows[0], column);
    let events = snapshot.events_in_batch(visit.client()?, &show("batch")).await?;
    let others = match events - 1 {
        0 => String::new(),
        count => format!("It came with {count} other events, such as those of a sync, and they go with it."),
    };
    let content = html! {
        div.title {
            h1 { (show("file")) }
            a.button href=(visit.href("/event", &[("position", &position.to_string())])) { "The file in the log" }
        }
        (visit.grid(&file, &layout("recorded_at author format account first_day last_day", ""))?)
        (counts(&visit, &file, position))
        (visit.list(&window, &lines, &shown)?)
        (stored::take_out(&visit, FileKind::Statements, &show("batch"), &others))
    };
    visit.page("Statements", &show("file"), &snapshot.heads, content)
}

pub async fn upload(visit: Visit, headers: HeaderMap, body: Body) -> Answer {
    super::upload::upload(visit, Path(FileKind::Statements), headers, body).await
}

pub async fn retract(visit: Visit, body: Body) -> Answer {
    stored::retract(visit, Path(FileKind::Statements), body).await
}
