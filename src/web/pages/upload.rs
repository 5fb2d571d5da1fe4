//! Files other than statements: your own records, exchange rates, and the general ledger's trial balance.

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use maud::{Markup, html};
use serde::Deserialize;

use super::frame::layout;
use super::words::{label, sentence};
use crate::app::rates::Outcome;
use crate::intake::records::COLUMNS;
use crate::model::invalid;
use crate::reports::Table;
use crate::sources;
use crate::web::api::{rates, records};
use crate::web::problem::{Answer, Problem};
use crate::web::visit::{Fields, Upload, Visit, read_with_file};

/// The first of a file's refused rows are shown.
const MAX_REFUSED: usize = 200;
/// For the form's other fields.
const ROOM: usize = 64 << 10;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Records,
    Rates,
    TrialBalance,
}

impl Kind {
    /// Its entry in the menu, its title, and what the file is.
    fn words(self) -> [&'static str; 3] {
        match self {
            Self::Records => {
                ["Records", "Upload records", "Orders, invoices or instructions, as CSV, a workbook or JSON Lines"]
            }
            Self::Rates => ["Rates", "Upload rates", "The ECB's file, or a table of date, from, to and rate"],
            Self::TrialBalance => {
                ["Close", "Check the general ledger", "Its trial balance, as CSV or a workbook. It is not stored"]
            }
        }
    }

    fn max_bytes(self) -> usize {
        match self {
            Self::Records => sources::records::MAX_FILE_BYTES,
            Self::Rates => sources::rates::MAX_FILE_BYTES,
            Self::TrialBalance => sources::ledger::MAX_FILE_BYTES,
        }
    }

    fn options(self, visit: &Visit) -> Markup {
        let order = visit.choice("Date order", "date_order", "From the file", &["dmy", "mdy", "ymd"]);
        let columns =
            "id kind amount currency date circle_id reference customer party due status commission".split(' ');
        let names = ["currency", "separator", "encoding"]
            .map(str::to_owned)
            .into_iter()
            .chain(columns.map(|it| format!("{it}_column")));
        html! {
            (visit.choice("Decimal mark", "decimal", "From the file", &["point", "comma"]))
            @match self {
                Self::Records => {
                    (order)
                    (visit.choice("Kind", "kind", "From the file", &["payment", "refund", "payout", "transfer", "deposit"]))
                    @for name in names { (visit.field(&label(&name).unwrap_or_default(), &name, "text")) }
                }
                Self::Rates => { (order) }
                Self::TrialBalance => { (visit.field("Month", "month", "month")) (visit.field("Values in", "in", "text")) }
            }
        }
    }

    async fn take(self, visit: &Visit, fields: &Fields, Upload { name, content }: Upload) -> Result<Outcome> {
        let named = fields.with("name", &name);
        Ok(match self {
            Self::Records => {
                let imported = records::import(visit, named.parse()?, content).await?;
                let table = Table { rows: vec![imported.cells], ..Table::new(&COLUMNS) };
                Outcome {
                    table,
                    refused: imported.refused.iter().map(ToString::to_string).collect(),
                    warnings: imported.warnings,
                }
            }
            Self::Rates => rates::import(visit, named.parse()?, content).await?,
            Self::TrialBalance => {
                Outcome { table: rates::compare(visit, fields.parse()?, &content).await?.0, ..Outcome::default() }
            }
        })
    }

    fn page(self, visit: &Visit, result: Markup) -> Answer {
        let [section, title, file] = self.words();
        let content = html! {
            div.title { h1 { (title) } }
            (result)
            @if visit.holder.is_operator { section.panel { form action=(visit.href(&visit.path, &[])) method="post" enctype="multipart/form-data" {
                div.row {
                    label.wide { (file) ", up to " (self.max_bytes() >> 20) " MiB" input type="file" name="file" required; }
                    button.primary { "Upload" }
                }
                div.row { (self.options(visit)) }
            } } } @else { p.empty { "A viewer's token can only read. This needs an operator's." } }
        };
        visit.page(section, title, &[], content)
    }
}

pub async fn page(visit: Visit, Path(kind): Path<Kind>) -> Answer {
    kind.page(&visit, html! {})
}

pub async fn upload(visit: Visit, Path(kind): Path<Kind>, headers: HeaderMap, body: Body) -> Answer {
    let (fields, file) = read_with_file(&headers, body, kind.max_bytes() + ROOM).await?;
    let outcome = kind.take(&visit, &fields, file.context(invalid!("choose a file"))?).await;
    // The form's fields show what the query has.
    let visit = Visit { query: fields, ..visit };
    match outcome.map_err(Problem::from) {
        Ok(Outcome { table, mut refused, warnings }) => {
            let more = refused.len().saturating_sub(MAX_REFUSED);
            refused.truncate(MAX_REFUSED);
            refused.extend((more > 0).then(|| format!("{more} more rows were refused.")));
            let shown = visit.grid(&table, &layout("", "There is nothing in it."))?;
            kind.page(&visit, html! { (shown) (visit.notice("bad", &refused)) (visit.notice("warn", &warnings)) })
        }
        Err(Problem { status: StatusCode::BAD_REQUEST, message, .. }) => {
            let cause =
                visit.notice("bad", &[sentence(&message), "Nothing was stored. Choose the file again.".to_owned()]);
            Ok((StatusCode::UNPROCESSABLE_ENTITY, kind.page(&visit, cause)?).into_response())
        }
        Err(problem) => Err(problem),
    }
}
