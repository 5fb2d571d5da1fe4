//! Past nightly reports, reports for a period, and evidence for an auditor.

use axum::body::Body;
use axum::extract::Path;
use maud::html;
use serde::Deserialize;
use strum::VariantNames;

use super::frame::layout;
use super::pager::PAGING;
use crate::app::{SILENT, Text};
use crate::export::evidence::{self, Selection};
use crate::model::{Kind, Moment, Month, Time, invalid};
use crate::render::html::{badge, heading};
use crate::render::nightly;
use crate::reports::Table;
use crate::reports::forecast;
use crate::reports::list::{Filter, View};
use crate::reports::period::{self, Period};
use crate::reports::window::Count;
use crate::reports::window::{Part, Window};
use crate::reports::{Cell, Detail, Layout, Named};
use crate::web::api::reports;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, Visit, read_body};

fn today(visit: &Visit) -> chrono::NaiveDate {
    Time::now().day_in(visit.zone)
}

pub async fn page(visit: Visit) -> Answer {
    let (mut snapshot, view) =
        (visit.snapshot().await?, View::named("reports").ok_or(anyhow::anyhow!("there is no list of reports"))?);
    let window = Window { sort: None, ..visit.window()? };
    let Part { table: reports, count, .. } =
        view.part(&mut snapshot, visit.client()?, &Filter::default(), &window).await?;
    let sends = snapshot.latest_sends(visit.client()?).await?;
    let (has_books, yesterday) = (!snapshot.heads.is_empty(), today(&visit) - chrono::Days::new(1));
    let is_current = |row: &&Vec<Cell>| {
        ["replaced_by", "overtaken_by", "reviewed_by"].iter().all(|it| *reports.get(row, it) == Cell::Null)
    };
    let to_review = Vec::from_iter(reports.rows.iter().filter(is_current));
    let outcome = super::act::outcome(&visit, &mut snapshot).await?;
    let content = html! {
        div.title { h1 { "Reports" } }
        (outcome)
        @if has_books { (tabs(&visit, "", &Fields::default().with("month", &Month::of(yesterday).to_string()))) }
        @if reports.rows.is_empty() {
            p.empty { "No nightly report has been made yet. Whoever runs tieout can set a time for the server to make one each night." }
        } @else {
            div.scroll tabindex="0" { table {
                thead { tr { th { "Day" } th { "Verdict" } th.n { "Open breaks" } th { "Made" } th { "Reviewed by" } th { "Files" } } }
                tbody { @for row in &reports.rows { tr {
                    @let file = |format| visit.href(&format!("/reports/{}/{format}", reports.show(row, "position")), &[]);
                    td { a href=(file("html")) { (reports.show(row, "date")) } @if *reports.get(row, "replaced_by") != Cell::Null { " " (badge("replaced")) } @else if *reports.get(row, "overtaken_by") != Cell::Null { " " (badge("out_of_date")) } }
                    td { span.prose { (badge(&reports.show(row, "verdict"))) " " (reports.show(row, "headline")) } }
                    td.n data-label="Open breaks" { (reports.show(row, "breaks")) }
                    td data-label="Made" { (reports.get(row, "recorded_at").for_people(snapshot.zone)) }
                    td data-label="Reviewed by" { (reports.get(row, "reviewed_by").for_people(snapshot.zone)) }
                    td { a href=(file("xlsx")) { "Workbook" } " · " a href=(file("zip")) { "CSV" } }
                } } }
            } }
            (visit.pager(&window, count, "reports"))
        }
        @if visit.may_act && !to_review.is_empty() { section.panel {
            h2 { "Sign a report as reviewed" }
            (super::act::form(&visit, html! { div.row {
                label { "Day" select name="position" {
                    @for row in &to_review { option value=(reports.show(row, "position")) { (reports.show(row, "date")) } }
                } }
                (super::act::reason())
                button name="action" value="review" { "Sign it" }
            } }))
        } }
        @if !sends.rows.is_empty() { h2 { "Sending" } (visit.grid(&sends, &layout("", ""))?) }
        @if has_books && visit.may_act { section.panel {
            h2 { "Make a day's report now" }
            form.row action=(visit.href("/reports", &[])) method="post" {
                label { "Day" input type="date" name="date" value=(yesterday) max=(yesterday) required; }
                button.primary { "Make it" }
            }
        } }
        @if has_books { section.panel {
            h2 { "The month-end pack, for an auditor" }
            form.row action="/pack" {
                (visit.client_field())
                label { "Month" input type="month" name="month" required; }
                button { "Download" }
            }
        } section.panel {
            h2 { "Evidence for an auditor: a random sample" }
            form.row action="/evidence" {
                (visit.client_field())
                (visit.field("A month, as closed", "month", "month"))
                (visit.field("Or from", "from", "date"))
                (visit.field("To", "to", "date"))
                (visit.choice("Of", "kind", "Everything", &["payment", "refund", "chargeback", "settlement", "payout", "transfer", "deposit"]))
                label { "How many" input type="number" name="sample" value="25" min="1" max=(evidence::MAX_ITEMS) required; }
                label.wide { "Seed: any text, best chosen by the auditor" input name="seed" required; }
                button { "Download" }
            }
        } }
    };
    visit.page("Reports", "Reports", &snapshot.heads, content)
}

fn tabs(visit: &Visit, current: &str, period: &Fields) -> maud::Markup {
    html! { nav.tabs aria-label="Reports" {
        a href=(visit.href("/reports", &[])) aria-current=[current.is_empty().then_some("page")] { "Nightly" }
        @for name in Named::VARIANTS {
            a href=(visit.link(&format!("/report/{name}"), period)) aria-current=[(*name == current).then_some("page")] { (heading(name)) }
        }
    } }
}

/// A kept report's page gets the way back, and says if a later one has replaced it.
pub async fn nightly_file(visit: Visit, Path((position, format)): Path<(i64, String)>) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let (later, overtaken_by) = crate::reports::nightly::standing(&mut snapshot, visit.client()?, position).await?;
    drop(snapshot);
    let above = html! {
        p.back { a href=(visit.href("/reports", &[])) { "← All reports" } }
        @if let Some(later) = later {
            div.notice.warn { "This report was replaced, because the day's figures changed after it was made. " a href=(visit.href(&format!("/reports/{later}/html"), &[])) { "Read the latest" } "." }
        } @else if let Some(event) = overtaken_by {
            div.notice.warn { "This report is out of date: the event at position " (event) " came after it was made, and bears on its day. Its verdict may no longer hold. " a href=(visit.href("/reports", &[])) { "Make it again" } "." }
        }
    };
    reply::report_file(&visit, position, &format, &above.into_string()).await
}

#[derive(Deserialize)]
struct Make {
    date: chrono::NaiveDate,
}

pub async fn make(visit: Visit, body: Body) -> Answer {
    let Make { date } = Fields::read(&read_body(body, 1 << 10).await?).parse()?;
    let pack = visit.app().nightly(visit.client()?, date, None, SILENT).await?;
    let position = visit.app().keep(&pack, &visit.holder.author).await?;
    Ok(reply::redirect(&visit.href(&format!("/reports/{position}/html"), &[])))
}

/// A page of its accounts. Beside the items, whose pages those are, it has the first, or the one that the items are of.
fn roll_forward(visit: &Visit, summary: &Table, has_items: bool) -> anyhow::Result<maud::Markup> {
    let (accounts, mut window) = (nightly::accounts_of(summary), visit.window()?);
    if has_items {
        let line: usize = visit.query.get("line").and_then(|line| line.parse().ok()).unwrap_or(0);
        let ends = accounts.iter().scan(0, |end, rows| Some(*end + rows.len()).inspect(|new| *end = *new));
        window.skipped = ends.take_while(|end| *end <= line).count() / window.size * window.size;
    }
    let shown = accounts.chunks(window.size).nth(window.skipped / window.size).unwrap_or_default();
    Ok(html! {
        (nightly::roll_forward_tables(summary, shown, visit.zone, &|row, column| visit.lead(summary, row, column))?)
        @if accounts.len() > window.size && !has_items { (visit.pager(&window, Count::Exactly(accounts.len()), "accounts")) }
    })
}

pub async fn figures(visit: Visit, Path(name): Path<String>) -> Answer {
    if reply::download_format(&visit)?.is_some() {
        return reports::report(visit, Path(name)).await;
    }
    let (mut request, reports::Shown { items, line, .. }) = reports::figures_request(&visit, &name)?;
    let menu = Some(heading(&name))
        .filter(|it| ["Forecast", "Disputes"].contains(&it.as_str()))
        .unwrap_or("Reports".to_owned());
    if visit.snapshot().await?.heads.is_empty() {
        return visit.nothing_yet(&menu);
    }
    let is_paper = request.report == Named::Reconciliation;
    if is_paper {
        request.detail = Detail::Items;
    }
    let late = match request.month.filter(|_| request.known_at.is_none() && request.customer.is_none()) {
        Some(month) => {
            let (mut snapshot, head) = visit.app().books(visit.client()?).await?;
            let period = Period::month(&mut snapshot, &head, month).await?;
            Some((month, period.late_items(&mut snapshot, &head).await?)).filter(|(_, count)| *count > 0)
        }
        None => None,
    };
    let (mut section, head, about) = visit.app().figures(visit.client()?, request.clone(), SILENT).await?;
    line.into_iter().for_each(|line| section.keep_items_of(line));
    let is_all_well = about.contains(forecast::ALL_IS_WELL);
    let about = about.replace(forecast::ALL_IS_WELL, "");

    let still = (request.report == Named::Forecast).then(|| forecast::leave_out_still(&mut section.summary)).flatten();
    let customer =
        html! { @if request.report == Named::Customers { (visit.field("One customer", "customer", "text")) } };
    let layout = Layout { totals: section.totals, empty: section.empty, ..Layout::default() };
    let content = html! {
        div.title { div { h1 { (section.title) @if let Some(name) = &request.customer { ": " (crate::model::printable(name)) } @if let Some(month) = request.month.filter(|_| is_paper) { ", " (month.first_day().format("%B %Y")) } } p.quiet { (visit.prose(&about)) } } (visit.downloads()) }
        @if let Some((month, count)) = late {
            div.notice.warn { a href=(visit.late_href(month)) { (period::arrivals(count)) } " since the close. These figures are as they were closed." }
        }
        (tabs(&visit, &name, &visit.query.without(&["items", "line", "customer"]).without(&PAGING)))
        div.row {
            @if request.report == Named::Forecast {
                form.row action=(visit.path) { (visit.client_field()) (visit.field("For the days after", "to", "date")) (visit.field("Values in", "in", "text")) button { "Show" } }
            } @else {
                form.row action=(visit.path) { (visit.client_field()) (customer) (visit.field("A month, as closed", "month", "month")) (visit.field("Values in", "in", "text")) button { "Show" } }
                form.row action=(visit.path) { (visit.client_field()) (customer) (visit.field("Or from", "from", "date")) (visit.field("To", "to", "date")) (visit.field("Values in", "in", "text")) button { "Show" } }
            }
        }
        @if is_all_well { (visit.notice("good", &[forecast::ALL_IS_WELL.to_owned()])) }
        @if let Some(still) = still { p.quiet { (still) } }
        (crate::render::chart::of_report(request.report, &section.summary))
        @if is_paper {
            (super::reconciliation::paper(&visit, &section)?)
        } @else if request.report == Named::RollForward && !section.summary.rows.is_empty() {
            (roll_forward(&visit, &section.summary, items)?)
        } @else if items {
            (visit.grid(&section.summary, &layout)?)
        } @else {
            (visit.paged(&section.summary, &layout)?)
        }
        @if items && !is_paper {
            h2 #items { "Items" }
            (visit.paged(&section.items, &layout)?)
        } @else if !section.summary.rows.is_empty() && !is_paper {
            div.row { a.button href=(visit.link(&visit.path, &visit.query.without(&PAGING).with("items", "true"))) { "Show the items" } }
        }
    };
    visit.page(&menu, section.title, &[head], content)
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Evidence {
    id: Vec<String>,
    sample: Option<usize>,
    seed: String,
    month: Option<Text<Month>>,
    from: Option<Text<Moment>>,
    to: Option<Text<Moment>>,
    kind: Vec<Text<Kind>>,
}

pub async fn evidence(visit: Visit) -> Answer {
    let Evidence { id, sample, seed, month, from, to, kind } = visit.query.parse()?;
    if month.is_some() && (from.is_some() || to.is_some()) {
        return Err(invalid!("give a month, or the two ends of a period, but not both").into());
    }
    let (from, to, kinds) =
        (from.map(|it| it.0), to.map(|it| it.0), kind.iter().map(|kind| kind.0.to_string()).collect());
    let selection =
        Selection { ids: id, sample: sample.map(|size| (size, seed)), month: month.map(|it| it.0), from, to, kinds };
    let ((mut snapshot, head), mut file) = (visit.app().books(visit.client()?).await?, tempfile::tempfile()?);
    evidence::write(&mut snapshot, &head, &selection, std::io::BufWriter::new(&mut file)).await?;
    reply::download_file("evidence.zip", file)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Pack {
    month: Text<Month>,
}

pub async fn pack(visit: Visit) -> Answer {
    let Pack { month: Text(month) } = visit.query.parse()?;
    let (mut snapshot, head) = visit.app().books(visit.client()?).await?;
    let mut file = tempfile::tempfile()?;
    crate::export::pack::write(&mut snapshot, &head, month, std::io::BufWriter::new(&mut file)).await?;
    reply::download_file(&format!("pack-{month}.zip"), file)
}
