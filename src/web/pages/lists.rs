//! Any view as a list: filtered, paged, and as a download.

use axum::extract::Path;
use axum::http::StatusCode;
use maud::{Markup, html};

use crate::render::html::heading;
use crate::reports::Layout;
use crate::reports::list::View;
use crate::reports::paging::{self, Page};
use crate::web::api::read::filter;
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::Visit;

const PAGE: usize = 50;

/// Each entry of the menu, with the views that are its tabs.
const GROUPS: [(&str, &[&str]); 8] = [
    ("Payments", &["payments", "refunds", "chargebacks", "intents", "instruments"]),
    ("Payouts", &["payouts", "returns"]),
    ("Settlements", &["settlements", "settlement-items", "unsettled"]),
    ("Transfers", &["transfers", "deposits", "conversions", "approvals"]),
    ("Credit", &["credit-lines", "credit-draws", "credit-fees", "credit-repayments"]),
    ("Statements", &["statements", "statement-lines", "statement-coverage"]),
    ("Records", &["records", "unrecorded", "checked-fees"]),
    ("Journal", &["journal", "events", "actions"]),
];

/// So that amounts are never cut off on a laptop. The downloads and the trail have these.
const LEFT_OUT: [(&str, &str); 7] = [
    ("payments", "note"),
    ("payouts", "tracking_ref"),
    ("payouts", "method"),
    ("settlements", "wallet"),
    ("transfers", "chain"),
    ("transfers", "direction"),
    ("journal", "kind"),
];

fn statuses(view: &str) -> &'static [&'static str] {
    match view {
        "payments" | "refunds" => &["pending", "action_required", "confirmed", "paid", "failed"],
        "payouts" | "returns" | "deposits" | "conversions" | "credit-repayments" => &["pending", "complete", "failed"],
        "transfers" => &["pending", "running", "complete", "failed"],
        "settlements" => &["stated", "inferred", "unmatched"],
        "credit-draws" => {
            &["funds_reserved", "requested", "disbursed", "past_due", "paid", "expired", "canceled", "rejected"]
        }
        "records" => {
            &["matched", "waiting", "cancelled", "missing", "short", "over", "duplicate", "unwanted", "wrong_currency"]
        }
        "unrecorded" => &["unrecorded", "not_checked"],
        "checked-fees" => &["off", "as_agreed"],
        "actions" => &["done", "waiting", "rejected", "undone", "lapsed", "void"],
        _ => &[],
    }
}

/// The entry of the menu that a view is under, and the tabs beside it.
pub fn tabs(visit: &Visit, view: &str) -> (&'static str, Markup) {
    let (section, views) = GROUPS.into_iter().find(|(_, views)| views.contains(&view)).unwrap_or(("", &[]));
    let path = |name: &str| match name {
        "credit-lines" => "/credit".to_owned(),
        "statements" => "/statements".to_owned(),
        _ => format!("/list/{name}"),
    };
    let tabs = html! { nav.tabs aria-label="Lists" {
        @for name in views { a href=(visit.href(&path(name), &[])) aria-current=[(*name == view).then_some("page")] { (heading(name)) } }
    } };
    (section, tabs)
}

pub async fn page(visit: Visit, Path(name): Path<String>) -> Answer {
    let (view, filter) =
        (View::named(&name).ok_or(Problem::new(StatusCode::NOT_FOUND, "there is no such list"))?, filter(&visit)?);
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_view(&visit, view, &filter, format).await;
    }
    let (mut snapshot, page) =
        (visit.snapshot().await?, Page { after: visit.query.get("after"), size: PAGE, newest_first: true });
    let (table, next) = paging::page(&mut snapshot, view, &filter, &page).await?;
    let has = |columns: &[&str]| table.columns.iter().any(|column| columns.contains(&column.as_str()));
    let ((section, tabs), title, is_filtered) =
        (tabs(&visit, view.name), heading(view.name), !visit.query.0.is_empty());
    // A total of one page would pass for that of the list.
    let totals = if next.is_none() && page.after.is_none() { view.layout(false).totals } else { &[] };
    let mut layout = Layout {
        totals,
        empty: if is_filtered { "Nothing fits these filters." } else { "There are none yet." },
        ..view.layout(false)
    };
    layout.columns.retain(|column| !LEFT_OUT.contains(&(view.name, column)));
    let content = html! {
        div.title { h1 { (title) } (visit.downloads()) }
        (tabs)
        form.row action=(visit.path) {
            (visit.client_field())
            @if view.is_dated() { (visit.field("From", "from", "date")) (visit.field("To", "to", "date")) }
            @if !statuses(view.name).is_empty() { (visit.choice("Status", "status", "Any", statuses(view.name))) }
            @if has(&["wallet", "from_wallet"]) { (visit.field("Wallet", "wallet", "text")) }
            @if has(&["debit"]) { label.wide { "Account" input name="account" value=[visit.query.get("account")]; } }
            @if has(&["currency"]) { (visit.field("Currency", "currency", "text")) }
            @if has(&["settlement"]) { (visit.field("Settlement", "settlement", "text")) }
            @if view.name == "payments" { (visit.choice("Only with", "with", "Anything", &["refunded", "charged_back"])) }
            button { "Filter" }
            @if is_filtered { a.button href=(visit.href(&visit.path, &[])) { "Clear" } }
        }
        (visit.grid(&table, &layout)?)
        (visit.pager(next.as_deref()))
    };
    visit.page(section, &title, &snapshot.heads, content)
}
