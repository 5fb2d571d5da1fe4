//! Manual entries: making an adjustment or an opening balance, and those that stand.

use axum::body::Body;
use axum::http::HeaderMap;
use maud::html;

use super::frame::layout;
use super::{act, mistake, waiting};
use crate::app::entries::{File, MAX_ATTACHMENT_BYTES};
use crate::export::file_name;
use crate::model::invalid;
use crate::render::html::Grid;
use crate::reports::Cell;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{MAX_REQUEST_BYTES, Visit, read_with_file};

const LATEST: i64 = 50;

pub async fn page(visit: Visit) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let waiting = waiting::notice(&visit, &mut snapshot).await?;
    let latest = snapshot.latest_entries(visit.client()?, LATEST).await?;
    let outcome = act::outcome(&visit, &mut snapshot).await?;
    let links = |row: &[Cell], column: &str| match column {
        "attachment" => Some(visit.href("/attachment", &[("position", &latest.show(row, "position"))])),
        _ => visit.lead(&latest, row, column),
    };
    let columns = layout(
        "position action state effective_at debit credit currency amount document attachment",
        "There are none yet.",
    );
    let standing: Vec<String> = latest
        .rows
        .iter()
        .filter(|row| latest.show(row, "state") == "done")
        .map(|row| latest.show(row, "position"))
        .collect();
    let currency = html! { label { "Currency" input name="currency" value="USD" required; } };
    let has_customers = snapshot.policy(visit.client()?).customers_money;
    let customer = html! { @if has_customers { label { "Customer" input name="customer"; } } };
    let content = html! {
        div.title { h1 { "Manual entries" } }
        (outcome)
        (waiting)
        @if visit.may_act {
            @if let Some(line) = visit.query.get("line") { section.panel {
                h2 { "Book a line of Circle's statement" }
                (act::form(&visit, html! {
                    div.row {
                        label.wide { "Line" input name="line" value=(line) required; }
                        label.wide { "Account for its other side" input name="account" placeholder="expenses:fees:invoices" required; }
                        (customer)
                    }
                    div.row { (act::reason()) button.primary name="action" value="book" { "Review it" } }
                }))
            } }
            section.panel {
                h2 { "An adjustment" }
                form action=(visit.href("/entry", &[])) method="post" enctype="multipart/form-data" autocomplete="off" {
                    input type="hidden" name="action" value="adjust";
                    input type="hidden" name="back" value=(visit.here());
                    input type="hidden" name="request" value=(uuid::Uuid::new_v4().to_string());
                    div.row {
                        label.wide { "Debit" input name="debit" placeholder="liabilities:fees-payable"; }
                        label.wide { "Credit" input name="credit" placeholder="assets:wallet:1000"; }
                        label { "Amount" input name="amount" inputmode="decimal" size="12"; }
                    }
                    div.row { label.wide {
                        "Or many lines, typed or pasted from a spreadsheet, under a first row of account, debit and credit"
                        textarea name="lines" rows="4" placeholder="account,debit,credit" {}
                    } }
                    div.row {
                        (currency)
                        label { "Date, if not today" input type="date" name="date"; }
                        (customer)
                    label { "Settles the break" input name="settles" size="18"; }
                    label { "Document number" input name="document" maxlength="255"; }
                        label { "Attach a file, up to " (MAX_ATTACHMENT_BYTES >> 20) " MiB" input type="file" name="file"; }
                    }
                    div.row { (act::reason()) button.primary { "Review it" } }
                }
            }
            section.panel {
                h2 { "An opening balance" }
                (act::form(&visit, html! {
                    div.row {
                        label.wide { "Account" input name="account" required[!has_customers]; }
                        (customer)
                        label { "Balance, negative if owed" input name="amount" size="12" required; }
                        (currency)
                        label { "At the end of" input type="date" name="at" required; }
                    }
                    div.row { (act::reason()) button name="action" value="opening" { "Review it" } }
                }))
            }
            @if has_customers { section.panel {
                h2 { "Customers' opening balances" }
                (act::form(&visit, html! {
                    div.row {
                        label.wide {
                            "Typed or pasted from a spreadsheet, under a first row of customer, owed and currency"
                            textarea name="lines" rows="4" placeholder="customer,owed,currency" required {}
                        }
                        label { "At the end of" input type="date" name="at" required; }
                    }
                    div.row { (act::reason()) button name="action" value="customer-openings" { "Review them" } }
                }))
            } }
        }
        h2 { "The latest entries" }
        (Grid { links: &links, ..Grid::new(&latest, &columns, snapshot.zone) }.render()?)
        @if visit.may_act && !standing.is_empty() { section.panel { (act::form(&visit, html! { div.row {
            label { "Position" select name="position" { @for position in &standing { option { (position) } } } }
            (act::reason())
            button name="action" value="undo" { "Review undoing it" }
        } })) } }
    };
    visit.page("Entries", "Manual entries", &snapshot.heads, content)
}

/// The file goes on as two more fields, so that the page which confirms the entry can carry it.
pub async fn adjust(visit: Visit, headers: HeaderMap, body: Body) -> Answer {
    let (mut fields, file) = read_with_file(&headers, body, MAX_REQUEST_BYTES).await?;
    if let Some(file) = file {
        let File { name, content } = File::new(&file.name, &file.content);
        if content.is_empty() {
            return mistake::page(&visit, invalid!("the attachment is empty").into(), "/act", Some(&fields));
        }
        fields.0.extend([
            ("file_name".to_owned(), name),
            ("file_content".to_owned(), content.replace('+', "-").replace('/', "_").replace('=', ".")),
        ]);
    }
    act::submit(&visit, &fields).await.or_else(|problem| mistake::page(&visit, problem, "/act", Some(&fields)))
}

/// A form carries a file in the base64 that needs no escapes, or one under the limit could grow past a request's.
pub fn carried(name: &str, content: &str) -> File {
    File { name: name.to_owned(), content: content.replace('-', "+").replace('_', "/").replace('.', "=") }
}

pub async fn attachment(visit: Visit) -> Answer {
    let position: i64 = visit.query.get("position").and_then(|text| text.parse().ok()).unwrap_or(0);
    let (name, bytes) = visit.app().attachment(visit.client()?, position).await?;
    let ending = name.rsplit_once('.').map_or("bin".to_owned(), |(_, ending)| file_name(ending));
    Ok(reply::download(&format!("attachment-{position}.{ending}"), bytes))
}
