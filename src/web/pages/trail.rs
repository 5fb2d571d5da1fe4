//! A trail: the family, its breaks, its settlement, and all that happened on one timeline.

use anyhow::Result;
use axum::http::StatusCode;
use maud::{Markup, html};

use super::frame::layout;
use super::{act, event};
use crate::db::arguments;
use crate::model::printable;
use crate::render::html::{badge, heading, prose};
use crate::reports::{Cell, Detail, Snapshot, Table, cells, trail};
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::Visit;

/// A longer story is in the download.
const MAX_STEPS: usize = 300;
const MAX_MEMBERS: usize = 25;

pub async fn page(visit: Visit) -> Answer {
    let (id, mut snapshot) = (visit.query.get("id").unwrap_or_default().trim(), visit.snapshot().await?);
    let format = reply::download_format(&visit)?;
    let trail = visit.app().trail(&mut snapshot, id, format.map_or(Detail::Summary, |_| Detail::Items)).await?;
    if let Some(format) = format {
        return reply::download_table(&visit, "trail", format, trail.table, &snapshot.heads);
    }
    let whole = &trail.table;
    let is = |row: &[Cell], column, value| whole.get(row, column).text() == Some(value);
    let part = |wanted: &dyn Fn(&[Cell]) -> bool| Table {
        columns: whole.columns.clone(),
        rows: whole.rows.iter().filter(|row| wanted(row)).take(MAX_STEPS).cloned().collect(),
    };
    let (family, breaks) = (part(&|row| is(row, "type", "resource")), part(&|row| is(row, "type", "break")));
    let story = part(&|row| !is(row, "type", "resource") && !is(row, "type", "break"));
    let subject = [&family, &breaks, &story]
        .into_iter()
        .flat_map(|table| &table.rows)
        .find(|row| is(row, "id", id))
        .or(whole.rows.first());
    let subject = subject.ok_or(Problem::new(
        StatusCode::NOT_FOUND,
        "nothing has that id; the search box looks for parts of ids, and more",
    ))?;
    let title = heading(&whole.show(subject, "kind"));

    let mut settlements = Vec::new();
    for id in
        family.rows.iter().filter(|row| is(row, "kind", "settlement")).filter_map(|row| whole.get(row, "id").text())
    {
        settlements.push(settlement(&visit, &mut snapshot, id).await?);
    }
    let positions: Vec<i64> = story.rows.iter().filter_map(|row| position(whole, row)).collect();
    let messages =
        event::messages(&visit, &mut snapshot, trail.events.iter().map(|(_, event)| event), &positions).await?;
    let (outcome, may_act) = (act::outcome(&visit, &mut snapshot).await?, visit.holder.is_operator);
    let lines = story
        .rows
        .iter()
        .filter(|row| is(row, "kind", "statement_line") && !whole.show(row, "detail").starts_with("on Circle"));
    let content = html! {
        div.title {
            div {
                h1 { (title) " " span.quiet { (whole.show(subject, "amount")) " " (whole.show(subject, "currency")) } }
                p.quiet { code { (printable(id)) } }
            }
            div.row { a.button href=(visit.href("/evidence", &[("id", id)])) { "Download evidence" } (visit.downloads()) }
        }
        (outcome)
        @for row in &breaks.rows {
            @let state = whole.show(row, "status");
            @let amount = amount(whole, row);
            section.panel {
                h2 { (heading(&whole.show(row, "kind"))) " " (whole.show(row, "amount")) " " (whole.show(row, "currency")) " " (badge(&state)) }
                p { (prose(&whole.show(row, "detail"))) }
                @if may_act && state != "cleared" {
                    (act::form(&visit, html! { input type="hidden" name="breaks" value=(whole.show(row, "id"));
                        (act::expect(&whole.show(row, "id"), amount)) (act::break_fields()) }))
                }
            }
        }
        @for settlement in settlements { (settlement) }
        @if may_act {
            @for line in lines.clone().filter(|row| is(row, "status", "suggested")) {
                (act::suggestion(&visit, &whole.show(line, "id"), &whole.show(line, "original"), &whole.show(line, "detail")))
            }
            @for line in lines.filter(|row| is(row, "id", id) || *whole.get(row, "original") == Cell::Null).take(1) {
                (act::match_form(&visit, &whole.show(line, "id"), "The ids of the payouts, returns, deposits or repayments that this bank line is for"))
            }
        }
        @if !family.rows.is_empty() {
            h2 { "Family" }
            (visit.grid(&family, &layout("kind id status currency amount detail", ""))?)
        }
        @if !story.rows.is_empty() {
            h2 { "Timeline" }
            ol.timeline { @for row in &story.rows { (step(&visit, whole, row, position(whole, row).and_then(|at| messages.get(&at)))) } }
        }
        @if trail.cut_short || [&family, &story].iter().any(|table| table.rows.len() == MAX_STEPS) {
            p.quiet { "This is cut short at " (MAX_STEPS) " rows. The downloads have up to " (trail::MAX_FAMILY) " members." }
        }
    };
    visit.page("", &title, &snapshot.heads, content)
}

fn amount(table: &Table, row: &[Cell]) -> Option<crate::model::Amount> {
    if let Cell::Amount(amount) = table.get(row, "amount") { Some(*amount) } else { None }
}

fn position(table: &Table, row: &[Cell]) -> Option<i64> {
    if let Cell::Count(position) = table.get(row, "position") { Some(*position) } else { None }
}

fn step(visit: &Visit, table: &Table, row: &[Cell], message: Option<&event::Shown>) -> Markup {
    let [kind_of_row, kind, id, detail, amount, currency] =
        ["type", "kind", "id", "detail", "amount", "currency"].map(|column| table.show(row, column));
    let account = |side| {
        table
            .get(row, side)
            .text()
            .map(|account| html! { a href=(visit.postings_href(account, &currency)) { (printable(account)) } })
    };
    let time = table.get(row, "time").for_people(visit.app().zone);
    html! {
        li.(kind_of_row) {
            time { (time.get(..16).unwrap_or_default()) }
            div {
                @match (kind_of_row.as_str(), table.get(row, "original").text()) {
                    ("posting", _) => { "Posted: " (detail) span.prose.quiet { "debit " (account("debit").unwrap_or_default()) ", credit " (account("credit").unwrap_or_default()) } }
                    ("match", Some(settlement)) if kind != "statement_line" => {
                        (heading(&kind)) " in " a href=(visit.trail_href(settlement)) { "settlement " (printable(settlement)) } " " (badge(&table.show(row, "status")))
                    }
                    ("event", _) => {
                        b { (heading(&kind)) } " " span.id.quiet { (id.chars().take(8).collect::<String>()) } " " (detail) " "
                        @if let Some(message) = message { (message.trust) details { summary { "Raw message" } (message.body) } }
                    }
                    _ => { (heading(&kind)) ": " (detail) }
                }
                @if let Some(position) = position(table, row).filter(|_| kind_of_row != "posting" && message.is_none()) {
                    " " a href=(visit.href("/event", &[("position", &position.to_string())])) { "event " (position) }
                }
            }
            span.n { (amount) " " (currency) }
        }
    }
}

/// Circle's totals against those of its members.
async fn settlement(visit: &Visit, snapshot: &mut Snapshot, id: &str) -> Result<Markup> {
    let client = visit.client()?;
    let found = snapshot
        .table("SELECT * FROM reporting.settlements WHERE client = $1 AND id = $2", arguments![client, id])
        .await?;
    let Some(row) = found.rows.first() else { return Ok(html! {}) };
    let members = "SELECT kind, id, booked_at, match, currency, credits, debits, payment_fees + chargeback_fees AS fees, net
                   FROM reporting.settlement_items WHERE client = $1 AND settlement = $2 ORDER BY booked_at, id LIMIT $3";
    let members = snapshot.table(members, arguments![client, id, MAX_MEMBERS as i64]).await?;
    let is_matched = found.show(row, "match") != "unmatched";
    let mut totals =
        Table::new(&["total", "circle", if is_matched { "members" } else { "probable_members" }, "difference"]);
    for total in ["credits", "debits", "payment_fees", "chargeback_fees", "net"] {
        let difference =
            found.get(row, &if total == "net" { "difference".to_owned() } else { format!("{total}_difference") });
        if let (Cell::Amount(theirs), Cell::Amount(difference)) = (found.get(row, total), difference) {
            totals.rows.push(cells![heading(total), *theirs, *theirs - *difference, *difference]);
        }
    }
    let day = |column| found.get(row, column).for_people(snapshot.zone).get(..10).unwrap_or_default().to_owned();
    Ok(html! {
        h2 { "Totals " (badge(&found.show(row, "match"))) }
        (visit.grid(&totals, &layout("", "It has no totals."))?)
        h2 { "Members" }
        (visit.grid(&members, &layout("", "No member is known for certain."))?)
        div.row {
            @if !members.rows.is_empty() { a.button href=(visit.href("/list/settlement-items", &[("settlement", id)])) { "All its members" } }
            @if !is_matched { a.button href=(visit.href("/list/unsettled", &[("from", &day("first_item_at")), ("to", &day("last_item_at"))])) { "Unsettled items of those days" } }
        }
        @if visit.holder.is_operator { (act::match_form(visit, id, "Ids of its payments, refunds and chargebacks, one a line")) }
    })
}
