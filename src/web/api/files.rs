//! The calls that take a file: statements, records, rates, and a general ledger's trial balance.

use anyhow::Result;
use axum::body::{Body, Bytes};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::app::files::{Outcome, Reading, Upload, max_bytes};
use crate::app::ledger::TieOutRequest;
use crate::app::{SILENT, Text};
use crate::event::{Source, Trust};
use crate::model::{Currency, FileKind, FileLayout, Moment, Month, Refusal, invalid};
use crate::sources::table::TableError;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, Visit, read_body};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct File {
    /// The file's name, for the log.
    name: Option<String>,
    /// Give a `preview` of how it is read and what would change, and store nothing.
    dry_run: bool,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct GlTieOut {
    /// As YYYY-MM.
    month: Option<Text<Month>>,
    /// Or else up to this time, or the end of this date.
    to: Option<Text<Moment>>,
    /// The general ledger's currency, if not the policy's.
    #[serde(rename = "in")]
    value_in: Option<Text<Currency>>,
}

/// The schema of the parameters that say how to read a kind of file.
pub fn choices(kind: FileKind) -> Value {
    let text = |about: &str| json!({"type": "string", "description": about});
    let mut properties = json!({
        "layout": text("The name of a layout in the policy. A parameter that you give wins."),
        "save_layout": text("Once the file has been read, keep these choices in the policy under this name."),
    });
    for choice in kind.choices() {
        properties[choice.name] = text(&format!("{}.", choice.help));
        if !choice.values().is_empty() {
            properties[choice.name]["enum"] = choice.values().into();
        }
    }
    json!({"properties": properties})
}

/// A file, and what became of it.
pub struct Taken {
    pub name: String,
    /// The choices that it was read with.
    pub layout: FileLayout,
    pub outcome: Result<Outcome, Refusal>,
    /// Sentences on the layout, if it was to be saved.
    pub saved: Vec<String>,
}

/// For the API and the pages alike. `fields` are the request's parameters.
pub async fn take(visit: &Visit, kind: FileKind, fields: &Fields, file: Bytes) -> Result<Taken> {
    let File { name, dry_run } = fields.parse()?;
    let name = name.unwrap_or("upload".to_owned());
    let own: &[&str] = if kind == FileKind::TrialBalance { &["month", "to", "in"] } else { &[] };
    let given = fields.without(&["name", "dry_run"]).without(own);
    let reading = Reading::of(kind, given.0.iter().map(|(name, value)| (name.as_str(), value.as_str())))?;
    let GlTieOut { month, to, value_in } = fields.parse()?;
    let app = visit.app().clone();
    let client = visit.client()?.to_owned();
    let author = visit.holder.author.clone();
    crate::model::require!(
        visit.may_act || reading.save_as.is_none(),
        "a layout is part of the policy, so only an operator can save one"
    );
    let work = async move {
        let layout = app.layout(&client, kind, &reading).await?;
        let source = (!dry_run).then(|| Source::new(Trust::Imported, &author));
        let upload = Upload { client: &client, name: &name, file: &file, layout: &layout, source };
        let outcome = if kind == FileKind::TrialBalance {
            let ends = (None, to.map(|it| it.0));
            let request =
                TieOutRequest { month: month.map(|it| it.0), ends, value_in: value_in.map(|it| it.0), mapping: None };
            app.gl_tie_out(upload, request).await?.map(|compared| Outcome {
                table: compared.section.summary,
                preview: Some(compared.preview),
                ..Outcome::default()
            })
        } else {
            app.import_file(kind, upload, SILENT).await?
        };
        let saved = match reading.save_as.filter(|_| outcome.is_ok() && !dry_run) {
            Some(as_name) => app.save_layout(&client, &as_name, &layout, &author).await?,
            None => Vec::new(),
        };
        Ok(Taken { name, layout, outcome, saved })
    };
    crate::projector::spawn_blocking(work).await?
}

pub async fn add(visit: Visit, kind: FileKind, body: Body) -> Answer {
    let file = read_body(body, max_bytes(kind)).await?;
    let Taken { name, outcome, saved, .. } = take(&visit, kind, &visit.query, file).await?;
    let outcome = outcome.map_err(|cause| anyhow::Error::from(invalid!("{name} was refused: {cause}")))?;
    let Outcome { mut table, refused, warnings, repeat, preview, .. } = outcome;
    let mut extra = json!({});
    match kind {
        FileKind::Statements => {
            let of = table.columns.iter().position(|name| name == "of").unwrap_or_default();
            table.columns.push("from_circle".to_owned());
            table.rows.iter_mut().for_each(|row| row.push((row[of].text() == Some("circle")).into()));
            extra["repeat"] = repeat.is_some().into();
        }
        FileKind::Records => {
            let described = |fault: &TableError| match fault {
                TableError::Line { line, problem } => json!({"line": line, "cause": problem}),
                other => json!({"line": null, "cause": other.to_string()}),
            };
            extra["refused"] = refused.iter().map(described).collect();
        }
        FileKind::Rates => extra["refused"] = refused.iter().map(ToString::to_string).collect(),
        FileKind::TrialBalance | FileKind::Wallets => {}
    }
    extra["notes"] = warnings.into_iter().chain(repeat).chain(saved).collect();
    if let Some(preview) = preview {
        extra["preview"] = crate::render::tables_as_json(&name, preview.parts());
    }
    reply::rows(table, &visit.snapshot().await?.heads, extra)
}
