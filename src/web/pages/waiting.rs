//! What waits for a second person, each with what it would do.

use anyhow::Result;
use maud::{Markup, html};

use super::act;
use crate::app::approval::{MAX_WAITING, Waiting};
use crate::event::{Act, ItemRef};
use crate::model::{Money, printable};
use crate::render::html::heading;
use crate::web::visit::Visit;

const MAX_IDS: usize = 50;

/// Call it before a snapshot is taken, since it takes its own.
pub async fn section(visit: &Visit) -> Result<Markup> {
    let all = visit.app().waiting(visit.client()?).await?;
    Ok(html! { @if !all.is_empty() {
        h2 #waiting { "Waiting for a second person" }
        @for it in &all { (panel(visit, it)?) }
        @if all.len() as i64 == MAX_WAITING {
            p.quiet { "These are the oldest. " a href=(visit.href("/list/actions", &[("status", "waiting")])) { "All that wait" } }
        }
    } })
}

fn panel(visit: &Visit, it: &Waiting) -> Result<Markup> {
    let (position, is_own) = (it.position.to_string(), it.author.to_lowercase() == visit.holder.name.to_lowercase());
    Ok(html! { section.panel {
        h2 { (heading(it.action.act.name())) " by " (printable(&it.author)) " " a.quiet href=(visit.href("/event", &[("position", &position)])) { "position " (position) } }
        (subject(visit, &it.action.act, &position))
        p { b { "Reason: " } (printable(&it.action.reason)) }
        (act::entries(visit, &it.entries)?)
        (visit.notice("warn", &it.warnings))
        (visit.notice("plain", &it.notes))
        @if visit.holder.is_operator { (act::form(visit, html! { div.row {
            input type="hidden" name="position" value=(position);
            input type="hidden" name="confirm" value="true";
            (act::reason())
            @if !is_own { button.primary name="action" value="approve" { "Approve" } }
            button name="action" value="reject" { @if is_own { "Withdraw" } @else { "Reject" } }
        } })) }
    } })
}

fn subject(visit: &Visit, act: &Act, position: &str) -> Markup {
    let event =
        |at: i64| html! { a href=(visit.href("/event", &[("position", &at.to_string())])) { "position " (at) } };
    let matching = |target: &str, items: Vec<&ItemRef>, difference: &Option<Money>| {
        html! { p {
            "It joins " a href=(visit.trail_href(target)) { (printable(target)) } " to"
            @for item in items.iter().take(MAX_IDS) { " " a href=(visit.trail_href(&item.id)) { (printable(&item.id)) } }
            @if items.len() > MAX_IDS { " and " (items.len() - MAX_IDS) " more" }
            @match difference {
                Some(money) if money.amount.is_zero() => { ", and takes items out of another settlement." }
                Some(money) => { ", and leaves a difference of " (money) "." }
                None => { "." }
            }
        } }
    };
    html! {
        @if let Some(on) = act.on() { p {
            a href=(visit.trail_href(&on.id)) { (heading(&on.kind)) " " (on.id) } " on " (printable(&on.resource))
            @if let Some(money) = on.money { ", of " (money) }
        } }
        @match act {
            Act::Undo { of } | Act::Reopen { of: Some(of), .. } => { p { "It undoes the action at " (event(*of)) "." } }
            Act::Match { settlement, items, difference } => { (matching(settlement, items.iter().collect(), difference)) }
            Act::MatchLine { line, item, more, difference } => { (matching(line, item.iter().chain(more).collect(), difference)) }
            Act::Policy { policy } => { p { "The policy would become:" } pre { (policy) } }
            Act::Retract { batch } => { p { "It takes the batch " a href=(visit.href("/list/batches", &[])) { code { (batch.to_string()) } } " out of the books." } }
            Act::Close { month, zone, .. } => { p {
                "It closes " (month) " in " (zone) ". Read its "
                a href=(visit.href("/report/reconciliation", &[("month", month)])) { "reconciliation" } " first."
            } }
            Act::ReopenMonth { month, of } => { p { "It reopens " (month) ", which was closed at " (event(*of)) "." } }
            Act::Opening { account, balance, .. } => { p { "It states the balance of " (printable(account)) " as " (balance) "." } }
            Act::Adjust { document, attachment, .. } => {
                @if let Some(document) = document { p { b { "Document: " } (printable(document)) } }
                @if let Some(file) = attachment { p { b { "Attached: " } a href=(visit.href("/attachment", &[("position", position)])) { (printable(&file.name)) } } }
            }
            _ => {}
        }
    }
}
