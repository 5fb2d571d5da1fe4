//! Answers that the pages and the API share: rows as JSON, downloads, and redirects.

use std::fs::File;
use std::io::{Read, Seek};

use anyhow::Result;
use axum::body::Body;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use super::problem::{Answer, Problem, policy};
use super::visit::Visit;
use crate::app::nightly::kept_file;
use crate::log::Head;
use crate::model::refuse;
use crate::render::{Format, Output, html, xlsx};
use crate::reports::list::{Filter, View};
use crate::reports::{Layout, Snapshot, Table};

/// What the command line prints with `--format json`, and these members beside `rows`.
pub fn rows(table: Table, heads: &[Head], extra: Value) -> Answer {
    let mut output = Output::to(Vec::new(), Format::Json, chrono_tz::Tz::UTC, Layout::default(), table)?;
    output.extra = if let Value::Object(extra) = extra { extra } else { Default::default() };
    Ok(([(header::CONTENT_TYPE, "application/json")], output.end(heads)?).into_response())
}

/// Whether it is a path on this server.
pub fn is_ours(path: &str) -> bool {
    path.starts_with('/')
        && !path.starts_with("//")
        && path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
}

pub fn redirect(to: &str) -> Response {
    (StatusCode::SEE_OTHER, [(header::LOCATION, if is_ours(to) { to } else { "/" })]).into_response()
}

/// The name is ours, never a user's.
pub fn download(name: &str, content: impl Into<Body>) -> Response {
    let kind = match name.rsplit('.').next() {
        Some("csv") => "text/csv; charset=utf-8",
        Some("xlsx") => xlsx::CONTENT_TYPE,
        Some("zip") => "application/zip",
        _ => "application/octet-stream",
    };
    (
        [(header::CONTENT_TYPE, kind), (header::CONTENT_DISPOSITION, &format!("attachment; filename=\"{name}\""))],
        content.into(),
    )
        .into_response()
}

/// A large download is made whole on disk first, so that it neither fills memory nor ends early unnoticed.
pub fn download_file(name: &str, mut file: File) -> Answer {
    let length = file.stream_position()?;
    file.rewind()?;
    let pieces = std::iter::from_fn(move || {
        let mut piece = Vec::new();
        (&file).take(256 << 10).read_to_end(&mut piece).map(|read| (read > 0).then_some(piece)).transpose()
    });
    Ok(([(header::CONTENT_LENGTH, length)], download(name, Body::from_stream(futures_util::stream::iter(pieces))))
        .into_response())
}

/// The format that `format=` asks a download in, with its file ending.
pub fn download_format(visit: &Visit) -> Result<Option<(Format, &'static str)>> {
    match visit.query.get("format") {
        None | Some("json") => Ok(None),
        Some("csv") => Ok(Some((Format::Csv, "csv"))),
        Some("xlsx") => Ok(Some((Format::Xlsx, "xlsx"))),
        Some(_) => refuse!("`format` is json, csv or xlsx"),
    }
}

pub fn download_table(
    visit: &Visit,
    name: &str,
    (format, ending): (Format, &str),
    table: Table,
    heads: &[Head],
) -> Answer {
    Ok(download(
        &format!("{name}.{ending}"),
        Output::to(Vec::new(), format, visit.zone, Layout::default(), table)?.end(heads)?,
    ))
}

/// All of a view's rows that pass the filter.
pub async fn download_view(visit: &Visit, view: &View, filter: &Filter, (format, ending): (Format, &str)) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let heading = Table { columns: view.columns(&mut snapshot).await?, rows: Vec::new() };
    let mut output = Output::to(tempfile::tempfile()?, format, snapshot.zone, Layout::default(), heading)?;
    view.each_row(&mut snapshot, filter, |row| output.row(row)).await?;
    download_output(&format!("{}{}.{ending}", view.name, period(visit)), output, snapshot).await
}

/// The snapshot is let go first, since a workbook takes a while to pack.
pub async fn download_output(name: &str, output: Output<File>, Snapshot { heads, tx, .. }: Snapshot) -> Answer {
    drop(tx);
    download_file(name, tokio::task::spawn_blocking(move || output.end(&heads)).await??)
}

/// The period that the request names, as the end of a file's name.
pub fn period(visit: &Visit) -> String {
    let part = |name| visit.query.get(name).map(crate::export::file_name);
    match (part("month"), part("from"), part("to").or(part("as_of"))) {
        (Some(month), ..) => format!("-{month}"),
        (_, Some(from), Some(to)) => format!("-{from}-to-{to}"),
        (_, Some(from), None) => format!("-from-{from}"),
        (_, None, to) => to.map(|to| format!("-to-{to}")).unwrap_or_default(),
    }
}

/// A kept nightly report: its page, with `above` put before its heading; its workbook; or its CSV files.
pub async fn report_file(visit: &Visit, position: i64, format: &str, above: &str) -> Answer {
    let (client, mut connection) = (visit.client()?, visit.app().pool.acquire().await?);
    let missing = "that report's files are not kept here; `tieout report nightly --date DATE --known-at POSITION` makes them again";
    let file = kept_file(&mut connection, client, position, format)
        .await?
        .ok_or(Problem::new(StatusCode::NOT_FOUND, missing))?;
    if format != "html" {
        let date = crate::reports::lookups::date_of_report(&mut connection, client, position).await?;
        return Ok(download(&format!("nightly-{date}.{format}"), file));
    }
    // An earlier release may have made it, with a style of its own.
    let page = String::from_utf8(file)?.replacen("<h1>", &format!("{above}<h1>"), 1);
    let style =
        page.split_once("<style>").and_then(|(_, rest)| rest.split_once("</style>")).map_or("", |(style, _)| style);
    Ok(([(header::CONTENT_SECURITY_POLICY, policy(&html::source_hash(style)))], axum::response::Html(page))
        .into_response())
}
