//! The statements in the log, and uploading another.

use anyhow::Context;
use axum::body::Body;
use axum::http::{HeaderMap, header};
use maud::html;

use super::frame::{layout, notice};
use super::lists::tabs;
use crate::db::arguments;
use crate::model::invalid;
use crate::sources::bank::MAX_FILE_BYTES;
use crate::web::api::write::Statement;
use crate::web::problem::Answer;
use crate::web::visit::{Fields, Visit, read_body};

pub async fn page(visit: Visit) -> Answer {
    listing(&visit, html! {}).await
}

async fn listing(visit: &Visit, outcome: maud::Markup) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let latest = "SELECT * FROM reporting.statements WHERE client = $1 ORDER BY position DESC, number DESC LIMIT 30";
    let latest = snapshot.table(latest, arguments![visit.client()?]).await?;
    let content = html! {
        div.title { h1 { "Statements" } }
        (tabs(visit, "statements").1)
        (outcome)
        @if visit.holder.is_operator { section.panel {
            h2 { "Upload a statement" }
            form action=(visit.href("/statements", &[])) method="post" enctype="multipart/form-data" {
                div.row {
                    label.wide { "Your bank's or Circle's, as camt.053, MT940, BAI2 or CSV, up to " (MAX_FILE_BYTES >> 20) " MiB" input type="file" name="file" required; }
                    button.primary { "Upload" }
                }
                details {
                    summary { "If the file leaves something unsaid" }
                    div.row {
                        (visit.choice("Date order", "date_order", "From the file", &["dmy", "mdy", "ymd"]))
                        (visit.choice("Decimal mark", "decimal", "From the file", &["point", "comma"]))
                        @for (label, name) in [
                            ("Currency", "currency"), ("Bank account", "account"), ("Circle's, of wallet", "wallet"), ("Encoding", "encoding"),
                            ("Date column", "date_column"), ("Amount column", "amount_column"), ("Debit column", "debit_column"), ("Credit column", "credit_column"),
                        ] { (visit.field(label, name, "text")) }
                    }
                }
            }
        } }
        h2 { "The latest" }
        (visit.grid(&latest, &layout("position format account from_circle first_day last_day currency opening closing lines", "No statement has been imported."))?)
        @if !latest.rows.is_empty() { div.row { a.button href=(visit.href("/list/statements", &[])) { "All statements" } } }
    };
    visit.page("Statements", "Statements", &snapshot.heads, content)
}

pub async fn upload(visit: Visit, headers: HeaderMap, body: Body) -> Answer {
    let unreadable = |error: multer::Error| invalid!("the upload cannot be read: {error}");
    let boundary = multer::parse_boundary(
        headers.get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok()).unwrap_or_default(),
    );
    let body = read_body(body, MAX_FILE_BYTES + (64 << 10)).await?;
    let mut parts = multer::Multipart::new(
        futures_util::stream::iter([Ok::<_, std::convert::Infallible>(body)]),
        boundary.map_err(unreadable)?,
    );
    let (mut fields, mut file) = (Fields::default(), None);
    while let Some(part) = parts.next_field().await.map_err(unreadable)? {
        let name = part.name().unwrap_or_default().to_owned();
        if name == "file" {
            fields = fields.with("name", part.file_name().unwrap_or("upload"));
            file = Some(part.bytes().await.map_err(unreadable)?);
        } else {
            fields.0.push((name, part.text().await.map_err(unreadable)?));
        }
    }
    let given: Statement = Fields::read(fields.encoded().as_bytes()).parse()?;
    let imported = given.import(&visit, file.context(invalid!("choose a file"))?.into()).await?;
    let lines: usize = imported.parsed.statements.iter().map(|statement| statement.lines.len()).sum();
    let outcome = match imported.stored {
        Some(_) => notice(
            "good",
            &[format!(
                "Imported {lines} line{}. Any that should match and does not is now among the breaks.",
                if lines == 1 { "" } else { "s" }
            )],
        ),
        None => notice("plain", &["The log already has this file, so nothing was added.".to_owned()]),
    };
    listing(&visit, html! { (outcome) (notice("warn", &imported.parsed.warnings)) }).await
}
