//! The calls that only read.

use anyhow::Result;
use axum::extract::Path;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::app::Text;
use crate::log;
use crate::model::{Currency, Moment, require};
use crate::reports::list::{Filter, View};
use crate::reports::paging::{self, Page};
use crate::reports::period::Cut;
use crate::reports::verdict::{self, Standing};
use crate::reports::window::Sort;
use crate::reports::{Detail, Table, balances, breaks, cells, find, tie_out};
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::{Fields, Visit};

const USUAL_PAGE: usize = 500;
const MAX_PAGE: usize = 5_000;
const MAX_SKIPPED: usize = 100_000;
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
        require!((1..=MAX_PAGE).contains(&size), "`limit` is 1 to {MAX_PAGE}");
        Ok(Page { after: self.after.as_deref(), size, newest_first: self.newest_first })
    }
}

#[derive(JsonSchema)]
pub struct Download {
    /// `csv` or `xlsx` gives every row as a file, in place of JSON.
    #[serde(rename = "format")]
    _format: Option<String>,
}

pub use crate::app::reading::Balances;

pub async fn balances(visit: Visit) -> Answer {
    let (given, paging): (Balances, Paging) = (visit.query.without(&NOT_FILTERS).parse()?, visit.query.parse()?);
    let mut snapshot = visit.snapshot().await?;
    let as_of = given.as_of.map(|as_of| as_of.0.end(snapshot.zone)).transpose()?;
    let mut table = given.read(&mut snapshot).await?;
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_table(&visit, "balances", format, table, &snapshot.heads);
    }
    let next = balances::page(&mut table, &paging.page()?)?;
    reply::rows(table, &snapshot.heads, json!({"as_of": as_of, "next": next}))
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct TieOut {
    /// Compare the books at this time, or the end of this date.
    as_of: Option<Text<Moment>>,
}

pub async fn tie_out(visit: Visit) -> Answer {
    let (TieOut { as_of }, mut snapshot) = (visit.query.parse()?, visit.snapshot().await?);

    let (mut table, mut all, mut all_causes, mut all_notes) =
        (tie_out::table("", &[]), Vec::new(), Vec::new(), Vec::new());
    let mut all_own = Vec::new();
    let mut own_rows = Vec::new();
    let mut all_checks = Vec::new();
    for head in snapshot.heads.clone() {
        let cut = Cut::as_of(&mut snapshot, &head, as_of.map(|it| it.0)).await?;
        let standing = verdict::standing(&mut snapshot, &head.client, &cut).await?;
        let notes = standing.lines();
        let Standing { ties, own_wallets, causes, checks, .. } = standing;
        all_checks.extend(crate::reports::checks::table(&head.client, &checks).objects());
        table.append(tie_out::table(&head.client, &ties));
        all.extend(ties);
        let own_table = crate::reports::chain::table(&head.client, &own_wallets);
        own_rows.extend(own_table.objects());
        all_own.extend(own_wallets);
        all_causes.extend(causes);
        all_notes.extend(notes);
    }
    let ((result, headline), checked) = (verdict::verdict(&all, &all_own), verdict::shares(&all));
    let between = all.iter().flat_map(|tie| {
        let items = tie.circle.iter().flat_map(|figure| &figure.between);
        items.map(|it| json!({"wallet": tie.wallet, "currency": tie.currency, "kind": it.kind, "id": it.id, "effective_at": it.at, "amount": it.amount}))
    });
    let extra = json!({"between": Vec::from_iter(between), "verdict": <&str>::from(result), "headline": headline, "notes": all_notes, "causes": all_causes, "checked": checked, "own_wallets": own_rows, "checks": all_checks});
    reply::rows(table, &snapshot.heads, extra)
}

pub async fn breaks(visit: Visit) -> Answer {
    let (paging, mut snapshot): (Paging, _) = (visit.query.parse()?, visit.snapshot().await?);
    let mut queued = visit.app().queue(&mut snapshot, &visit.query.without(&NOT_FILTERS).parse()?).await?;
    if let Some(format) = reply::download_format(&visit)? {
        let table = breaks::table(&queued.breaks, queued.now);
        return reply::download_table(&visit, "breaks", format, table, &snapshot.heads);
    }
    let next = breaks::page(&mut queued.breaks, breaks::Order::Age, &paging.page()?)?;
    reply::rows(breaks::table(&queued.breaks, queued.now), &snapshot.heads, json!({"next": next}))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoParameters {}

pub async fn trail(visit: Visit, Path(id): Path<String>) -> Answer {
    let (NoParameters {}, mut snapshot) = (visit.query.without(&["format"]).parse()?, visit.snapshot().await?);
    let trail = visit.app().trail(&mut snapshot, &id, Detail::Items).await?;
    if trail.table.rows.is_empty() {
        return Err(Problem::new(StatusCode::NOT_FOUND, "nothing has that id"));
    }
    match reply::download_format(&visit)? {
        Some(format) => reply::download_table(&visit, "trail", format, trail.table, &snapshot.heads),
        None => {
            reply::rows(trail.table, &snapshot.heads, json!({"cut_short": trail.cut_short, "summary": trail.summary}))
        }
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Find {
    // The search page's field is `q`.
    #[serde(alias = "q")]
    text: String,
    /// In a large ledger, descriptions and parts of ids are sought only in the latest resources, and `thorough` is
    /// then false in the reply. True reads them all, and false only the latest however few there are.
    thorough: Option<bool>,
    /// 100 unless given, and at most 5,000. `more` in the reply says whether there are more.
    limit: Option<usize>,
    /// How many results to pass over, for a later page. At most 100,000.
    #[serde(default)]
    skip: usize,
    /// From this time, or the start of this date.
    from: Option<Text<Moment>>,
    /// Up to this time, or the end of this date.
    to: Option<Text<Moment>>,
}

impl Find {
    pub fn search(&self) -> Result<find::Search<'_>> {
        require!(self.skip <= MAX_SKIPPED, "`skip` is at most {MAX_SKIPPED}; narrow the dates");
        let (from, to, limit) =
            (self.from.map(|it| it.0), self.to.map(|it| it.0), self.limit.unwrap_or(100).clamp(1, MAX_PAGE));
        Ok(find::Search { text: &self.text, from, to, skipped: self.skip, limit, ahead: 0, thorough: self.thorough })
    }
}

pub async fn find(visit: Visit) -> Answer {
    let (given, mut snapshot): (Find, _) = (visit.query.parse()?, visit.snapshot().await?);
    let found = find::find(&mut snapshot, &given.search()?).await?;
    reply::rows(found.table, &snapshot.heads, json!({"more": found.more, "thorough": found.is_thorough}))
}

pub async fn access(visit: Visit) -> Answer {
    let NoParameters {} = visit.query.parse()?;
    let mut snapshot = visit.snapshot().await?;
    reply::rows(snapshot.access_review(&visit.clients).await?, &snapshot.heads, serde_json::Value::Null)
}

pub async fn policy(visit: Visit) -> Answer {
    let (mut snapshot, mut table) = (visit.snapshot().await?, Table::new(&["client", "policy", "version"]));
    for client in &visit.clients {
        let in_force = crate::reconcile::policy_at(&mut snapshot.tx, client, i64::MAX).await?;
        table.rows.push(cells![client.as_str(), in_force.text, in_force.position]);
    }
    reply::rows(table, &snapshot.heads, serde_json::Value::Null)
}

pub async fn event(visit: Visit, Path(position): Path<i64>) -> Answer {
    let event = log::read_at(&mut *visit.app().pool.acquire().await?, visit.client()?, &[position]).await?.pop();
    Ok(reply::download(
        &format!("event-{position}"),
        event.ok_or(Problem::new(StatusCode::NOT_FOUND, "the log has no such position"))?.received().to_vec(),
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
    /// For a download: the column to order by, with `-` before it for the largest or latest first.
    sort: Option<Text<Sort>>,
}

pub fn filter(query: &Fields) -> Result<Filter> {
    let Listing { from, to, status, wallet, settlement, currency, account, with, sort } =
        query.without(&NOT_FILTERS).parse()?;
    let (from, to, currency) = (from.map(|it| it.0), to.map(|it| it.0), currency.map(|it| it.0));
    Ok(Filter {
        from,
        to,
        status,
        wallet,
        settlement,
        currency,
        account,
        with,
        sort: sort.map(|it| it.0),
        ..Filter::default()
    })
}

pub async fn list(visit: Visit, view: &'static View) -> Answer {
    let (paging, filter): (Paging, _) = (visit.query.parse()?, filter(&visit.query)?);
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_view(&visit, view, &filter, format).await;
    }
    let mut snapshot = visit.snapshot().await?;
    let (table, next) = paging::page(&mut snapshot, view, &filter, &paging.page()?).await?;
    reply::rows(table, &snapshot.heads, json!({"next": next}))
}
