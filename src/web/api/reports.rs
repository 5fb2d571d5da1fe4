//! The calls that give a report.

use axum::extract::Path;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::app::{SILENT, Text};
use crate::log::Head;
use crate::model::{KnownAt, Moment, Month, Time};
use crate::reports::window::Sort;
use crate::reports::{self, Detail, Section};
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::Visit;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Figures {
    /// From this time, or the start of this date.
    from: Option<Text<Moment>>,
    /// Up to this time, or the end of this date.
    to: Option<Text<Moment>>,
    /// As YYYY-MM: a month as the general ledger has it, in place of `from` and `to`.
    month: Option<Text<Month>>,
    /// Count only what the log held at this time or position.
    known_at: Option<Text<KnownAt>>,
    /// The items that add up to the summary, in its place.
    items: bool,
    /// Add each row's `value` in this currency.
    #[serde(rename = "in")]
    value_in: Option<Text<crate::model::Currency>>,
    /// For the report of customers: only this one.
    customer: Option<String>,
    /// Only the items of this line of the summary, counted from 0.
    line: Option<usize>,
    /// The column to order by, with `-` before it for the largest or latest first.
    sort: Option<Text<Sort>>,
}

/// Which of a report's rows are wanted.
#[derive(Default)]
pub struct Shown {
    pub items: bool,
    pub line: Option<usize>,
    pub sort: Option<Sort>,
}

/// A report as the query asks for it.
pub fn figures_request(visit: &Visit, name: &str) -> Result<(reports::Question, Shown), Problem> {
    let Figures { from, to, month, known_at, items, value_in, customer, line, sort } =
        visit.query.without(&["format", "page"]).parse()?;
    let report = name.parse().map_err(|_| Problem::new(StatusCode::NOT_FOUND, "there is no such report"))?;
    if month.is_some() && (from.is_some() || to.is_some()) {
        return Err(Problem::new(StatusCode::BAD_REQUEST, "give a month, or the two ends of a period, but not both"));
    }
    let detail = if items || visit.query.get("format") == Some("xlsx") { Detail::Items } else { Detail::Summary };
    Ok((
        reports::Question {
            report,
            customer,
            month: month.map(|it| it.0),
            ends: (from.map(|it| it.0), to.map(|it| it.0)),
            known_at: known_at.map(|it| it.0),
            detail,
            value_in: value_in.map(|it| it.0),
            is_for_people: !crate::web::access::is_for_programs(&visit.path),
        },
        Shown { items, line, sort: sort.map(|it| it.0) },
    ))
}

pub async fn report(visit: Visit, Path(name): Path<String>) -> Answer {
    let (request, shown) = figures_request(&visit, &name)?;
    answer(&visit, visit.app().figures(visit.client()?, request, SILENT).await?, shown).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Changes {
    /// The earlier log position, or a time.
    from: Text<KnownAt>,
    /// The later one, if not the head.
    to: Option<Text<KnownAt>>,
    /// Only postings dated up to this time, or to the end of this date.
    as_of: Option<Text<Moment>>,
    /// Only each account's figure before and after, without the events.
    #[serde(default)]
    summary: bool,
}

pub async fn changes(visit: Visit) -> Answer {
    let Changes { from: Text(from), to, as_of, summary } = visit.query.without(&["format"]).parse()?;
    let (to, as_of) = (to.map(|it| it.0), as_of.map(|it| it.0));
    let shown = Shown { items: !summary, ..Shown::default() };
    answer(&visit, visit.app().changes(visit.client()?, (from, to), as_of, SILENT).await?, shown).await
}

async fn answer(visit: &Visit, (mut section, head, about): (Section, Head, String), shown: Shown) -> Answer {
    let (format, Shown { items, line, sort }) = (reply::download_format(visit)?, shown);
    line.into_iter().for_each(|line| section.keep_items_of(line));
    let table = if items { &mut section.items } else { &mut section.summary };
    sort.iter().try_for_each(|sort| sort.apply(&table.columns, &mut table.rows))?;
    let period = Some(reply::period(visit)).filter(|period| !period.is_empty());
    let period = period.unwrap_or_else(|| format!("-to-{}", Time::now().day_in(visit.zone)));
    let name = format!("{}{}{period}", section.name, if items { "-items" } else { "" });
    if let Some((_, "xlsx")) = format {
        let (name, zone) = (format!("{name}.xlsx"), visit.zone);
        let workbook =
            tokio::task::spawn_blocking(move || crate::render::xlsx::workbook(&section, zone, &[about], &[head]))
                .await??;
        return Ok(reply::download(&name, workbook));
    }
    let table = if items { section.items } else { section.summary };
    match format {
        Some(format) => reply::download_table(visit, &name, format, table, &[head]),
        None => reply::rows(table, &[head], json!({"period": about})),
    }
}

pub async fn report_file(visit: Visit, Path((position, format)): Path<(i64, String)>) -> Answer {
    reply::report_file(&visit, position, &format, "").await
}
