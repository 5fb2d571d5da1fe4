//! A trail: the family, its breaks, its settlement, and all that happened on one timeline.

use anyhow::Result;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::{Markup, html};

use super::frame::layout;
use super::{act, event, matching, search};
use crate::model::printable;
use crate::render::html::{badge, heading};
use crate::reports::candidates::candidates;
use crate::reports::payment::{Settling, Summary};
use crate::reports::{Cell, Detail, Snapshot, Table, cells, trail};
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, Visit};

/// A longer story is in the download.
const MAX_STEPS: usize = 300;
const MAX_MEMBERS: usize = 25;

pub async fn page(visit: Visit) -> Answer {
    let (id, mut snapshot) = (visit.query.get("id").unwrap_or_default().trim(), visit.snapshot().await?);
    let format = reply::download_format(&visit)?;
    let trail = visit.app().trail(&mut snapshot, id, format.map_or(Detail::Summary, |_| Detail::Items)).await?;
    let id = trail.name.as_str();
    if let Some(format) = format {
        return reply::download_table(
            &visit,
            &format!("trail-{}", crate::export::file_name(id)),
            format,
            trail.table,
            &snapshot.heads,
        );
    }

    let has_resource =
        |row: &Vec<Cell>| trail.table.show(row, "id") == id && trail.table.show(row, "kind") != "credit_line";
    if !trail.table.rows.iter().any(has_resource) && snapshot.is_credit_line(visit.client()?, id).await? {
        return Ok(reply::redirect(&visit.href("/credit", &[("line", id)])));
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
    let Some(subject) = subject else { return not_found(&visit, snapshot).await };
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
    let (outcome, may_act) = (act::outcome(&visit, &mut snapshot).await?, visit.may_act);
    let by_hand = by_hand(&visit, &mut snapshot, id, whole).await?;
    let in_question = Vec::from_iter(breaks.rows.iter().map(|row| whole.show(row, "original")).chain([id.to_owned()]));
    let pairs = crate::reports::pairs::pairs(&mut snapshot, visit.client()?, &in_question).await?;
    let content = html! {
        div.title {
            div {
                h1 { (title) " " span.quiet { (whole.show(subject, "amount")) " " (whole.show(subject, "currency")) } }
                p.quiet { code { (printable(id)) } }
            }
            div.row { a.button href=(visit.href("/evidence", &[("id", id)])) { "Download evidence" } (visit.downloads()) }
        }
        (outcome)
        @if let Some(it) = &trail.summary { (summary(&visit, it, it.id == id)) }
        @for row in &breaks.rows {
            @let state = whole.show(row, "status");
            @let amount = whole.get(row, "amount").amount();
            section.panel {
                h2 { (heading(&whole.show(row, "kind"))) " " (whole.show(row, "amount")) " " (whole.show(row, "currency")) " " (badge(&state)) }
                p { (visit.prose(&whole.show(row, "detail"))) }
                @if may_act && state != "cleared" {
                    (act::form(&visit, html! { input type="hidden" name="breaks" value=(whole.show(row, "id"));
                        (act::expect(&whole.show(row, "id"), amount)) (act::break_fields()) }))
                }
            }
        }
        (super::pairs::panels(&visit, &pairs))
        @for settlement in settlements { (settlement) }
        (by_hand)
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

/// A break that an action has just ended may have no trail left. Any other id is sought as the search box would.
async fn not_found(visit: &Visit, mut snapshot: Snapshot) -> Answer {
    if let Some(done) = visit.query.get("done") {
        return Ok(reply::redirect(&visit.href("/breaks", &[("done", done)])));
    }
    let query = Fields::default().with("q", visit.query.get("id").unwrap_or_default());
    let asked = Visit { path: "/search".to_owned(), query, ..visit.clone() };
    let found = search::look(&asked, &mut snapshot).await?;
    Ok((StatusCode::NOT_FOUND, search::results(&asked, &snapshot, &found)?).into_response())
}

fn summary(visit: &Visit, it: &Summary, is_subject: bool) -> Markup {
    let link = |id: &str| html! { a href=(visit.trail_href(id)) { (printable(id)) } };
    let state = match it.settling {
        Settling::Settled { .. } | Settling::InWallet => Some("settled"),
        Settling::Unconfirmed { .. } | Settling::Unsettled { .. } => Some("unsettled"),
        Settling::Reversed => Some("reversed"),
        Settling::NothingMoved => None,
    };
    html! { section aria-label="Summary" {
        @if !is_subject { p { "Its payment, " (link(&it.id)) ":" } }
        @let refunded = (it.reversed.is_zero() || it.refunded != it.reversed).then_some(("Refunded", it.refunded - it.reversed));
        @let reversed = (!it.reversed.is_zero()).then_some(("Reversed by the bank", it.reversed));
        dl.cards { @for (name, amount) in [("Paid", it.paid), ("Fees", it.fees)].into_iter().chain(refunded).chain(reversed).chain([("Charged back", it.charged_back), ("Net", it.net)]) {
            div.card { dt { (name) } dd.quiet[amount.is_zero()] { (crate::render::html::amount(amount)) " " small { (it.currency) } } }
        } }
        dl.facts {
            div { dt { "Settlement" } dd {
                @if let Some(state) = state { (badge(state)) " " }
                (it.settling.words()) @if let Some(id) = it.settling.settlement() { " " (link(id)) }
            } }
            @if let Some(paid_by) = it.card.clone().or(it.method.as_deref().map(heading)) { div { dt { "Paid by" } dd { (printable(&paid_by)) } } }
            div { dt { "Your order" } dd { @for order in &it.orders { (link(order)) " " } @if it.orders.is_empty() { span.quiet { "None is linked" } } } }
        }
    } }
}

/// Whichever of the trail's bank lines, wires and records a person may join or part. A settlement has its own form.
async fn by_hand(visit: &Visit, snapshot: &mut Snapshot, id: &str, trail: &Table) -> Result<Markup> {
    let of = |column: &'static str, value: &'static str| {
        trail.rows.iter().filter(move |row| trail.get(row, column).text() == Some(value))
    };
    let breaks = Vec::from_iter(of("type", "break").filter(|row| trail.show(row, "status") != "cleared"));
    let is_asked = |row: &&&Vec<Cell>| [trail.show(row, "id"), trail.show(row, "original")].contains(&id.to_owned());
    let on_bank = breaks.iter().filter(|row| trail.show(row, "kind") == "bank_unmatched");
    let on_bank = on_bank.clone().filter(is_asked).chain(on_bank).map(|row| trail.show(row, "original"));
    let lines =
        Vec::from_iter(of("kind", "statement_line").filter(|row| !trail.show(row, "detail").starts_with("on Circle")));
    let suggested = lines.iter().filter(|row| trail.show(row, "status") == "suggested");
    let suggested = Vec::from_iter(suggested.flat_map(|row| ["id", "original"].map(|column| trail.show(row, column))));
    let line = lines.iter().find(|row| trail.show(row, "id") == id).map(|_| id.to_owned());
    if let Some(subject) = line.clone().into_iter().chain(on_bank).chain(suggested.first().cloned()).next()
        && let Some(found) = candidates(snapshot, visit.client()?, &subject).await?
    {
        return matching::panel(visit, &found, &suggested);
    }
    let transfers = Vec::from_iter(of("kind", "chain_transfer").filter(|row| trail.show(row, "type") == "match"));
    let is_uncredited = breaks.iter().any(|row| trail.show(row, "kind") == "chain_uncredited");
    let is_by_hand =
        of("type", "action").any(|row| transfers.iter().any(|it| trail.show(it, "id") == trail.show(row, "id")));
    if let Some(transfer) = transfers.first().filter(|_| visit.may_act && (is_uncredited || is_by_hand)) {
        let label = "Circle's id for the recovery of this transfer. Leave it empty to take the one that is suggested";
        return Ok(matching::form(visit, &trail.show(transfer, "id"), label));
    }
    let stale =
        breaks.iter().find(|row| trail.show(row, "kind") == "stale_match").map(|row| trail.show(row, "original"));
    let is_in_doubt = |row: &&Vec<Cell>| trail.show(row, "id") == id || trail.show(row, "status") != "matched";
    let record = of("kind", "record").find(is_in_doubt).map(|row| trail.show(row, "id"));
    let unrecorded =
        breaks.iter().find(|row| trail.show(row, "kind") == "unrecorded").map(|row| trail.show(row, "original"));
    Ok(html! { @if visit.may_act {
        @if let Some(line) = line.or(stale) { (matching::form(visit, &line, "The ids of the payouts, returns, deposits or repayments that this bank line is for")) }
        @else if let Some(record) = record { (matching::form(visit, &record, &format!("Circle's ids for the money of your record {record}"))) }
        @else if let Some(item) = unrecorded { (matching::record_form(visit, &item)) }
    } })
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
    let time = table.get(row, "time").for_people(visit.zone);
    html! {
        li.(kind_of_row) {
            time { (time.get(..16).unwrap_or_default()) }
            div {
                @match (kind_of_row.as_str(), table.get(row, "original").text()) {
                    ("posting", _) => { "Posted: " (detail) span.prose.quiet { "debit " (account("debit").unwrap_or_default()) ", credit " (account("credit").unwrap_or_default()) } }
                    ("match", Some(explorer)) if kind == "chain_transfer" => {
                        b { "Transfer" } " " (detail.replace(&format!(" ({explorer})"), "")) " "
                        a href=(explorer) rel="noreferrer" { "See it on the explorer" }
                    }
                    ("match", Some(settlement)) if kind != "statement_line" => {
                        (heading(&kind)) " in " a href=(visit.trail_href(settlement)) { "settlement " (printable(settlement)) } " " (badge(&table.show(row, "status")))
                    }
                    ("event", _) => {
                        b { (heading(&kind)) } " " span.id.quiet { (id.chars().take(8).collect::<String>()) } " " (detail) " "
                        @if let Some(message) = message { (message.trust) details { summary { "Raw message" } (message.body) } }
                    }
                    ("action", _) => { (heading(&kind)) ": " (detail) " " (badge(&table.show(row, "status"))) }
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
    let found = snapshot.settlement(client, id).await?;
    let Some(row) = found.rows.first() else { return Ok(html! {}) };
    let members = snapshot.first_members(client, id, MAX_MEMBERS as i64).await?;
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
        @if visit.may_act { (matching::form(visit, id, "Ids of its payments, refunds and chargebacks, one a line")) }
    })
}
