//! Any view as a list: filtered, paged, and as a download.

use axum::extract::Path;
use axum::http::StatusCode;
use maud::{Markup, html};

use super::pager::PAGING;
use crate::render::html::heading;
use crate::reports::Layout;
use crate::reports::find::whole_ids;
use crate::reports::list::Filter;
use crate::reports::list::View;
use crate::web::api::read::filter;
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::Visit;

/// Each entry of the menu, with the views that are its tabs.
const GROUPS: [(&str, &[&str]); 10] = [
    ("Chain", &["on-chain", "chain-transfers", "chain-balances", "chain-syncs"]),
    ("Payments", &["payments", "refunds", "chargebacks", "intents", "instruments"]),
    ("Payouts", &["payouts", "returns", "redemption-fees"]),
    ("Settlements", &["settlements", "settlement-items", "unsettled"]),
    ("Transfers", &["transfers", "deposits", "conversions", "approvals"]),
    ("Credit", &["credit-lines", "credit-draws", "credit-fees", "credit-repayments"]),
    ("Statements", &["statements", "statement-lines", "statement-coverage", "wires"]),
    ("Records", &["records", "unrecorded", "customers", "checked-fees"]),
    ("Rates", &["rates"]),
    ("Journal", &["journal", "events", "actions"]),
];

/// So that amounts are never cut off on a laptop. The downloads and the trail have these.
const LEFT_OUT: [(&str, &str); 8] = [
    ("payments", "note"),
    ("payouts", "tracking_ref"),
    ("payouts", "method"),
    ("settlements", "wallet"),
    ("transfers", "chain"),
    ("transfers", "direction"),
    ("journal", "kind"),
    ("journal", "effect"),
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
        "records" => &[
            "matched",
            "waiting",
            "cancelled",
            "missing",
            "short",
            "over",
            "duplicate",
            "unwanted",
            "wrong_currency",
            "wrong_party",
            "wrong_direction",
        ],
        "on-chain" => &["confirmed", "pending", "mismatch", "not_checked"],
        "unrecorded" => &["unrecorded", "not_checked"],
        "wires" => &["matched", "suggested", "unmatched", "not_checked"],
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
    let view = View::named(&name).ok_or(Problem::new(StatusCode::NOT_FOUND, "there is no such list"))?;
    let (mut filter, mut snapshot) =
        (filter(&visit.query.without(&["page", "count", "done"]))?, visit.snapshot().await?);
    if let Some(typed) = &filter.settlement {
        filter.settlement = whole_ids(&mut snapshot, visit.client()?, &[typed]).await?.pop();
    }
    if let Some(format) = reply::download_format(&visit)? {
        drop(snapshot);
        return reply::download_view(&visit, view, &Filter { is_newest_first: true, ..filter }, format).await;
    }
    let window = visit.window()?;
    let part = view.part(&mut snapshot, visit.client()?, &filter, &window).await?;
    let has = |columns: &[&str]| part.table.columns.iter().any(|column| columns.contains(&column.as_str()));
    let ((section, tabs), title) = (tabs(&visit, view.name), heading(view.name));
    let is_filtered = !visit.query.without(&PAGING).0.is_empty();
    let empty = if is_filtered { "Nothing fits these filters." } else { "There are none yet." };
    let mut layout = Layout { empty, ..view.layout(false) };
    layout.columns.retain(|column| !LEFT_OUT.contains(&(view.name, column)));
    let upload = [("Records", "records"), ("Rates", "rates"), ("Chain", "wallets")].into_iter();
    let upload = upload.filter(|(of, _)| visit.may_act && *of == section).map(|(_, kind)| kind).next();
    let content = html! {
        div.title {
            h1 { (title) }
            div.row { @if let Some(kind) = upload { a.button href=(visit.href(&format!("/upload/{kind}"), &[])) { "Upload " (if kind == "wallets" { "a wallet's transfers" } else { kind }) } } (visit.downloads()) }
        }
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
            @if view.name == "records" { (visit.choice("Only with", "with", "Anything", &["suggested"])) }
            input type="hidden" name="sort" value=[visit.query.get("sort")];
            button { "Filter" }
            @if is_filtered { a.button href=(visit.href(&visit.path, &[])) { "Clear" } }
        }
        @if let Some(account) = filter.account.as_ref().filter(|_| has(&["debit"])) {
            p.quiet {
                "These are in the order of the log. "
                a href=(visit.postings_href(account, visit.query.get("currency").unwrap_or("USD"))) { "See them by date, with a running balance" } "."
            }
        }
        (visit.list(&window, &part, &layout)?)
    };
    visit.page(section, &title, &snapshot.heads, content)
}
