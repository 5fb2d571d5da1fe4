//! Month end: the checklist, the close, and its reopening.

use anyhow::Result;
use axum::body::Body;
use maud::{Markup, html};

use super::frame::layout;
use super::{act, waiting};
use crate::app::Text;
use crate::app::checklist::Checklist;
use crate::app::close::Closing;
use crate::model::{Month, Refusal, Time, invalid};
use crate::render::html::Grid;
use crate::reports::Cell;
use crate::reports::period;
use crate::web::api::write::Close;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, Visit, read_body};

const MAX_CHECKS: usize = 200;

fn checks(visit: &Visit, checklist: &Checklist) -> Result<Markup> {
    let (table, month) = (checklist.table(), checklist.month.to_string());
    let report = |name: &str| visit.href(&format!("/report/{name}"), &[("month", &month)]);
    let links = |row: &[Cell], column: &str| match (column, table.get(row, "check").text()?) {
        ("subject", "break") => Some(visit.trail_href(table.get(row, column).text()?)),
        ("subject", "approval") => Some(visit.href("/approvals", &[])),
        ("subject", "statement") => Some(visit.href("/statements", &[])),
        ("subject", _) => Some(report("reconciliation")),
        _ => None,
    };
    let objections = checklist
        .needs_reason()
        .then(|| format!("It has {}, so it closes only with a reason.", checklist.objections().join(", ")));
    Ok(html! {
        p { (checklist.reach()) " Read its " a href=(report("reconciliation")) { "reconciliation" } " and its " a href=(report("trial-balance")) { "trial balance" } "." }
        (visit.notice("bad", objections.as_slice()))
        (visit.notice("warn", &checklist.warnings()))
        div.checks { (Grid { limit: MAX_CHECKS, links: &links, prose: &|text| visit.prose(text), ..Grid::new(&table, &layout("", ""), visit.zone) }.render()?) }
    })
}

fn reason(checklist: Option<&Checklist>, given: Option<&str>) -> Markup {
    let is_needed = checklist.is_some_and(Checklist::needs_reason);
    html! { label.wide {
        @if is_needed { "Why it may close all the same" } @else { "A remark, if any" }
        input name="reason" value=[given] required[is_needed] maxlength="2000";
    } }
}

pub async fn page(visit: Visit) -> Answer {
    let client = visit.client()?;
    let mut snapshot = visit.snapshot().await?;
    let waiting = waiting::notice(&visit, &mut snapshot).await?;
    let closes = snapshot.all_closes(client).await?;
    let last = closes.rows.iter().find(|row| closes.show(row, "state") == "closed");
    let last: Option<Month> = last.map(|row| closes.show(row, "month").parse()).transpose()?;
    let heads = snapshot.heads.clone();
    let late = match heads.first() {
        Some(head) => period::late_months(&mut snapshot, head).await?,
        None => Vec::new(),
    };
    let this_month = Month::of(Time::now().day_in(snapshot.zone_of(client)));
    let (outcome, has_books) = (act::outcome(&visit, &mut snapshot).await?, !heads.is_empty());
    let reopened = closes.rows.first().map(|row| closes.show(row, "month").parse()).transpose()?;
    let last_booked = crate::reports::seen::last_day(&mut snapshot, client).await?.map_or(this_month, Month::of);
    drop(snapshot);
    let next = last.map_or(reopened.unwrap_or(this_month.previous().min(last_booked)), Month::next);
    let review = if has_books && next < this_month {
        match visit.app().review(client, next).await {
            Ok((checklist, _)) => Some(Ok(checklist)),
            Err(error) => Some(Err(error.downcast::<Refusal>()?)),
        }
    } else {
        None
    };
    let journal = super::journal::panels(&visit, last.unwrap_or(next)).await?;
    let just_closed = last
        .filter(|month| visit.query.get("closed") == Some(&month.to_string()))
        .map(|month| format!("{month} is closed. Its journal is below."));
    let content = html! {
        div.title { h1 { "Month-end close" } }
        (visit.notice("good", just_closed.as_slice()))
        (outcome)
        p.quiet { "A close fixes a month's figures. Whatever arrives later for it appears once, in the next open month, as a prior-period adjustment." }
        @for (month, count) in &late {
            div.notice.warn { a href=(visit.late_href(*month)) { (period::arrivals(*count)) } " for " (month) " since its close." }
        }
        (waiting)
        @if let Some(review) = &review {
            h2 { (next.first_day().format("%B %Y")) @if review.is_ok() { " is ready to review" } }
            @match review {
                Ok(checklist) => { (checks(&visit, checklist)?) }
                Err(refusal) => { p.empty { "It cannot close: " (visit.prose(&refusal.to_string())) "." } }
            }
            @if visit.may_act && (review.is_ok() || last.is_none()) { section.panel {
                form.row action=(visit.href("/close", &[])) method="post" autocomplete="off" {
                    label { "Month" input type="month" name="month" value=(next) readonly[last.is_some()] required; }
                    (reason(review.as_ref().ok(), None))
                    button.primary { "Review the close" }
                }
            } }
        } @else if has_books {
            p.empty { (next.first_day().format("%B %Y")) " is next, once it is over." }
        } @else {
            p.empty { "There is nothing to close yet." }
        }
        @if !closes.rows.is_empty() {
            h2 { "Closed months" }
            @let shown = layout("month state recorded_at author approved_by verified timezone breaks known_at reason", "");
            @let lead = |row: &[_], column: &str| (column == "month").then(|| {
                // A close that was reopened is read as it was known when it was made.
                let then = if closes.show(row, "state") == "closed" { String::new() } else { closes.show(row, "position") };
                visit.href("/report/reconciliation", &[("month", &closes.show(row, "month")), ("known_at", &then)])
            });
            (Grid { links: &lead, ..Grid::new(&closes, &shown, visit.zone) }.render()?)
        }
        @if let Some(month) = last.filter(|_| visit.may_act) { details {
            summary { "Reopen " (month) }
            (act::form(&visit, html! { div.row {
                input type="hidden" name="month" value=(month);
                (act::reason())
                button name="action" value="reopen-month" { "Review reopening it" }
            } }))
        } }
        @if has_books { (journal) }
    };
    visit.page("Close", "Month-end close", &heads, content)
}

/// Without `expect` it only shows what would be closed. That page's form names the month and the figures.
pub async fn close(visit: Visit, body: Body) -> Answer {
    let form = Fields::read(&read_body(body, 64 << 10).await?);
    let (Close { month: Text(month), reason: given, expect, .. }, client) = (form.parse()?, visit.client()?);
    let Some(expect) = expect else {
        let (checklist, head) = visit.app().review(client, month).await?;
        let title = format!("Close {}?", month.first_day().format("%B %Y"));
        let content = html! {
            div.title { h1 { (title) } }
            p.quiet { "Nothing has been recorded yet." }
            (checks(&visit, &checklist)?)
            section.panel { form.row action=(visit.href("/close", &[])) method="post" autocomplete="off" {
                input type="hidden" name="month" value=(month);
                input type="hidden" name="expect" value=(checklist.figures);
                (reason(Some(&checklist), given.as_deref()))
                button.primary { "Confirm: close " (month) }
                a.button href=(visit.href("/close", &[])) { "Cancel" }
            } }
        };
        return visit.page("Close", &title, &[head], content);
    };
    match visit.app().close(client, month, &visit.holder.author, given.as_deref(), Some(&expect)).await? {
        (Closing::Closed, _) => Ok(reply::redirect(&visit.href("/close", &[("closed", &month.to_string())]))),
        (Closing::Waiting(position), _) => {
            Ok(reply::redirect(&visit.href("/close", &[("done", &position.to_string())])))
        }
        (Closing::NeedsReason, checklist) => {
            Err(invalid!("{month} has {}, so closing it needs a reason", checklist.objections().join(", ")).into())
        }
    }
}
