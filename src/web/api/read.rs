//! The calls that only read.

use anyhow::{Result, ensure};
use axum::extract::Path;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::desk::{SILENT, Text};
use crate::log;
use crate::money::Currency;
use crate::report::figures::{self, Detail, tie_out};
use crate::report::list::{Filter, View};
use crate::report::paging::{self, Page};
use crate::report::{KnownAt, Moment, Month, Table, balances, breaks, find};
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::Visit;

const USUAL_PAGE: usize = 500;
const MAX_PAGE: usize = 5_000;
const NOT_FILTERS: [&str; 4] = ["after", "limit", "newest_first", "format"];

#[derive(Deserialize, JsonSchema)]
pub struct Paging {
    /// The `next` of the page before.
    after: Option<String>,
    /// Rows in a page: 500 unless given, and at most 5,000.
    limit: Option<usize>,
    /// The opposite of the usual order.
    #[serde(default)]
    newest_first: bool,
}

impl Paging {
    fn page(&self) -> Result<Page<'_>> {
        let size = self.limit.unwrap_or(USUAL_PAGE);
        ensure!((1..=MAX_PAGE).contains(&size), "`limit` is 1 to {MAX_PAGE}");
        Ok(Page { after: self.after.as_deref(), size, newest_first: self.newest_first })
    }
}

#[derive(JsonSchema)]
pub struct Download {
    /// `csv` or `xlsx` gives every row as a file, in place of JSON.
    #[serde(rename = "format")]
    _format: Option<String>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Balances {
    /// Count postings dated up to this time, or to the end of this date.
    as_of: Option<Text<Moment>>,
    /// Count only what the log held at this time or position.
    known_at: Option<Text<KnownAt>>,
    /// Include accounts whose balance is zero.
    all: bool,
}

pub async fn balances(visit: Visit) -> Answer {
    let (given, mut snapshot): (Balances, _) = (visit.query.parse()?, visit.snapshot().await?);
    let as_of = given.as_of.map(|as_of| as_of.0.end(snapshot.zone)).transpose()?;
    if let Some(Text(known_at)) = given.known_at {
        balances::rewind(&mut snapshot, known_at).await?;
    }
    reply::rows(balances::balances(&mut snapshot, as_of, given.all).await?, &snapshot.heads, json!({"as_of": as_of}))
}

pub async fn tie_out(visit: Visit) -> Answer {
    let (mut snapshot, mut table, mut all) = (visit.snapshot().await?, tie_out::table("", &[]), Vec::new());
    for head in snapshot.heads.clone() {
        let (_, ties) = tie_out::standing(&mut snapshot, &head, None).await?;
        table.append(tie_out::table(&head.client, &ties));
        all.extend(ties);
    }
    let (verdict, headline) = tie_out::verdict(&all);
    reply::rows(table, &snapshot.heads, json!({"verdict": <&str>::from(verdict), "headline": headline}))
}

pub async fn breaks(visit: Visit) -> Answer {
    let (paging, mut snapshot): (Paging, _) = (visit.query.parse()?, visit.snapshot().await?);
    let (page, mut queued) =
        (paging.page()?, visit.desk().queue(&mut snapshot, &visit.query.without(&NOT_FILTERS[..3]).parse()?).await?);
    let next = breaks::page(&mut queued.breaks, breaks::Order::Age, &page)?;
    reply::rows(breaks::table(&queued.breaks, queued.now), &snapshot.heads, json!({"next": next}))
}

pub async fn trail(visit: Visit, Path(id): Path<String>) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let trail = visit.desk().trail(&mut snapshot, &id).await?;
    if trail.table.rows.is_empty() {
        return Err(Problem::new(StatusCode::NOT_FOUND, "nothing has that id"));
    }
    reply::rows(trail.table, &snapshot.heads, json!({"cut_short": trail.cut_short}))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Find {
    #[serde(alias = "q")]
    text: String,
    /// In a large ledger, names and parts of words are sought only in the latest resources, and `thorough` is
    /// then false in the reply. This reads them all.
    #[serde(default)]
    thorough: bool,
    /// 100 unless given, and at most 5,000. `more` in the reply says whether there are more.
    limit: Option<usize>,
}

pub async fn find(visit: Visit) -> Answer {
    let (given, mut snapshot): (Find, _) = (visit.query.parse()?, visit.snapshot().await?);
    let found =
        find::find(&mut snapshot, &given.text, given.limit.unwrap_or(100).clamp(1, MAX_PAGE), given.thorough).await?;
    reply::rows(found.table, &snapshot.heads, json!({"more": found.more, "thorough": found.is_thorough}))
}

pub async fn event(visit: Visit, Path(position): Path<i64>) -> Answer {
    let event = log::read_at(&mut *visit.desk().pool.acquire().await?, visit.client()?, &[position]).await?.pop();
    Ok(reply::download(
        &format!("event-{position}"),
        event.ok_or(Problem::new(StatusCode::NOT_FOUND, "the log has no such position"))?.body,
    ))
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Listing {
    /// From this time, or the start of this date.
    from: Option<Text<Moment>>,
    /// Up to this time, or the end of this date.
    to: Option<Text<Moment>>,
    /// For settlements, the match.
    status: Vec<String>,
    wallet: Option<String>,
    settlement: Option<String>,
    currency: Option<Text<Currency>>,
    /// For the journal: postings to this account, or one below it.
    account: Option<String>,
    /// Columns that must be neither zero nor empty.
    with: Vec<String>,
}

pub fn filter(visit: &Visit) -> Result<Filter> {
    let Listing { from, to, status, wallet, settlement, currency, account, with } =
        visit.query.without(&NOT_FILTERS).parse()?;
    let (from, to, currency) = (from.map(|it| it.0), to.map(|it| it.0), currency.map(|it| it.0));
    Ok(Filter { from, to, status, wallet, settlement, currency, account, with, limit: None })
}

pub async fn list(visit: Visit, view: &'static View) -> Answer {
    let (paging, filter): (Paging, _) = (visit.query.parse()?, filter(&visit)?);
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_view(&visit, view, &filter, format).await;
    }
    let mut snapshot = visit.snapshot().await?;
    let (table, next) = paging::page(&mut snapshot, view, &filter, &paging.page()?).await?;
    reply::rows(table, &snapshot.heads, json!({"next": next}))
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Figures {
    /// From this time, or the start of this date.
    from: Option<Text<Moment>>,
    /// Up to this time, or the end of this date.
    to: Option<Text<Moment>>,
    /// As YYYY-MM: a month as the general ledger has it, in place of `from` and `to`.
    month: Option<Text<Month>>,
    /// The items that add up to the summary, in its place.
    items: bool,
}

/// A report as the query asks for it, and whether its items are what is wanted.
pub fn figures_request(visit: &Visit, name: &str) -> Result<(figures::Request, bool), Problem> {
    let Figures { from, to, month, items } = visit.query.without(&["format", "line"]).parse()?;
    let report = name.parse().map_err(|_| Problem::new(StatusCode::NOT_FOUND, "there is no such report"))?;
    if month.is_some() && (from.is_some() || to.is_some()) {
        return Err(Problem::new(StatusCode::BAD_REQUEST, "give a month, or the two ends of a period, but not both"));
    }
    let detail = if items || visit.query.get("format") == Some("xlsx") { Detail::Items } else { Detail::Summary };
    Ok((
        figures::Request {
            report,
            month: month.map(|it| it.0),
            ends: (from.map(|it| it.0), to.map(|it| it.0)),
            detail,
        },
        items,
    ))
}

pub async fn report(visit: Visit, Path(name): Path<String>) -> Answer {
    let ((request, items), format) = (figures_request(&visit, &name)?, reply::download_format(&visit)?);
    let (section, head, about) = visit.desk().figures(visit.client()?, request, None, SILENT).await?;
    if let Some((_, "xlsx")) = format {
        let (name, zone) = (format!("{}.xlsx", section.name), visit.desk().zone);
        return Ok(reply::download(
            &name,
            tokio::task::spawn_blocking(move || section.workbook(zone, &[about], &[head])).await??,
        ));
    }
    let table: Table = if items { section.items } else { section.summary };
    match format {
        Some(format) => reply::download_table(&visit, section.name, format, table, &[head]),
        None => reply::rows(table, &[head], json!({"period": about})),
    }
}

pub async fn report_file(visit: Visit, Path((position, format)): Path<(i64, String)>) -> Answer {
    reply::report_file(&visit, position, &format).await
}
