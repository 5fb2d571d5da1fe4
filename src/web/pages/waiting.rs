//! What waits for a second person, each with what it would do.

use anyhow::Result;
use maud::{Markup, html};

use super::act;
use crate::app::approval::{MAX_WAITING, Waiting, waiting};
use crate::event::Act;
use crate::model::printable;
use crate::render::html::heading;
use crate::reports::Snapshot;
use crate::web::problem::Answer;
use crate::web::visit::Visit;

const MAX_IDS: usize = 50;
/// So many are tried out at once. The others, and those that may take long, are tried when they are opened.
const REHEARSED: usize = 5;

fn href(visit: &Visit, it: &Waiting) -> String {
    visit.href("/approvals", &[("position", &it.position.to_string())])
}

fn title(it: &Waiting) -> String {
    format!("{} by {}", heading(it.action.act.name()), printable(&it.author.to_string()))
}

/// For the pages from which such actions start.
pub async fn notice(visit: &Visit, snapshot: &mut Snapshot) -> Result<Markup> {
    let all = waiting(snapshot, visit.client()?).await?;
    Ok(html! { @if !all.is_empty() {
        div.notice.warn #waiting {
            p { a href=(visit.href("/approvals", &[])) { b { "Waiting for a second person: " (all.len()) } } }
            @for it in all.iter().take(REHEARSED) { p { a href=(href(visit, it)) { (title(it)) } ": " (printable(&it.action.reason)) } }
        }
    } })
}

pub async fn page(visit: Visit) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let mut all = waiting(&mut snapshot, visit.client()?).await?;
    let outcome = act::outcome(&visit, &mut snapshot).await?;
    let heads = snapshot.heads.clone();
    drop(snapshot);
    let is_cut_short = all.len() as i64 == MAX_WAITING;
    let opened = all.iter().position(|it| visit.query.get("position") == Some(&it.position.to_string()));
    if let Some(at) = opened {
        all = vec![all.swap_remove(at)];
    }
    let mut panels = Vec::new();
    for (number, it) in all.iter().enumerate() {
        let may_take_long = matches!(it.action.act, Act::Policy { .. } | Act::Retract { .. } | Act::Erase { .. });
        panels.push(panel(&visit, it, opened.is_some() || number < REHEARSED && !may_take_long).await?);
    }
    let content = html! {
        div.title { h1 { "Waiting for a second person" } a.button href=(visit.href("/list/actions", &[])) { "All actions" } }
        (outcome)
        @if panels.is_empty() { p.empty { "Nothing waits for approval." } }
        @for panel in panels { (panel) }
        @if is_cut_short { p.quiet { "These are the oldest " (MAX_WAITING) "." } }
    };
    visit.page("Approvals", "Approvals", &heads, content)
}

/// Only an action whose effects are shown can be approved.
async fn panel(visit: &Visit, it: &Waiting, shows_effects: bool) -> Result<Markup> {
    let position = it.position.to_string();
    let is_own = visit.holder.author.is(&it.author.name);
    let preview =
        if shows_effects { Some(visit.app().preview_approval(visit.client()?, it.position).await?) } else { None };
    Ok(html! { section.panel {
        h2 { (title(it)) " " a.quiet href=(visit.href("/event", &[("position", &position)])) { "position " (position) } }
        (subject(visit, &it.action.act, &position))
        p { b { "Reason: " } (printable(&it.action.reason)) }
        @match &preview {
            Some(Ok(preview)) => { (act::effects(visit, preview)?) }
            Some(Err(refusal)) => { (visit.notice("warn", &[super::words::sentence(&refusal.to_string())])) }
            None => { p { a.button href=(href(visit, it)) { "See what it would change" } } }
        }
        @if visit.may_act { (act::form(visit, html! { div.row {
            input type="hidden" name="position" value=(position);
            input type="hidden" name="confirm" value="true";
            (act::reason())
            @if !is_own && matches!(preview, Some(Ok(_))) { button.primary name="action" value="approve" { "Approve" } }
            button name="action" value="reject" { @if is_own { "Withdraw" } @else { "Reject" } }
        } })) }
    } })
}

fn subject(visit: &Visit, act: &Act, position: &str) -> Markup {
    let event =
        |at: i64| html! { a href=(visit.href("/event", &[("position", &at.to_string())])) { "position " (at) } };
    html! {
        @if let Some((target, items)) = act.matching() {
            p {
                "It " (act.name()) "es " a href=(visit.trail_href(target)) { (printable(target)) } @if !items.is_empty() { " and" }
                @for item in items.iter().take(MAX_IDS) { " " a href=(visit.trail_href(&item.id)) { (printable(&item.id)) } }
                @if items.len() > MAX_IDS { " and " (items.len() - MAX_IDS) " more" } "."
            }
        }
        @if let Some(on) = act.on() { p {
            a href=(visit.trail_href(&on.id)) { (heading(&on.kind)) " " (on.id) } " on " (printable(&on.resource))
            @if let Some(money) = on.money { ", of " (money) }
        } }
        @match act {
            Act::Undo { of } | Act::Reopen { of: Some(of), .. } => { p { "It undoes the action at " (event(*of)) "." } }
            Act::Erase { who, attachments } => {
                @if !who.is_empty() { p { "It erases " (printable(&who.join(", "))) ", which cannot be undone." } }
                @for position in attachments { p { "It removes the attachment at " (event(*position)) ", which cannot be undone." } }
            }
            Act::Policy { policy } => { details { summary { "The whole policy as it would be" } pre { (policy) } } }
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
