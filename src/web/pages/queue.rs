//! The queue of breaks.

use maud::html;
use strum::VariantNames;

use super::{act, waiting};
use crate::model::{BreakKind, BreakState, printable};
use crate::render::html::{badge, heading};
use crate::reports::breaks::{self, Order};
use crate::reports::window::Count;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::Visit;

pub async fn page(visit: Visit) -> Answer {
    let (queue, mut snapshot) =
        (visit.query.without(&["sort", "page", "format", "done"]).parse()?, visit.snapshot().await?);
    let mut queued = visit.app().queue(&mut snapshot, &queue).await?;
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_table(
            &visit,
            "breaks",
            format,
            breaks::table(&queued.breaks, queued.now),
            &snapshot.heads,
        );
    }
    let (order, newest_first) = match visit.query.get("sort") {
        Some("newest") => (Order::Age, true),
        Some("largest") => (Order::Amount, true),
        Some("kind") => (Order::Kind, false),
        _ => (Order::Age, false),
    };
    let (count, client) = (queued.breaks.len(), visit.client()?);
    let causes = breaks::causes(&queued.breaks).iter().filter(|cause| cause.is_none()).count();
    let (window, totals) = (visit.window()?, breaks::totals(&queued.breaks));
    breaks::sort(&mut queued.breaks, order, newest_first);
    queued.breaks = queued.breaks.into_iter().skip(window.skipped).take(window.size).collect();
    let ids: Vec<&str> = queued.breaks.iter().map(|it| it.id.as_str()).collect();
    let said = snapshot.last_words(client, &ids).await?;
    let (outcome, may_act) = (act::outcome(&visit, &mut snapshot).await?, visit.may_act);

    let list = html! {
        div.scroll tabindex="0" { table {
            thead { tr {
                @if may_act { th { input #all type="checkbox" aria-label="Choose all"; } }
                th { "Break" } th { "What is wrong, and the evidence" } th.n { "Amount" } th.n { "Days" } th { "State" }
            } }
            tbody { @for it in &queued.breaks { tr.follows[it.cause.is_some()] {
                @let kind = heading(it.kind.into());
                @if may_act { td { input type="checkbox" name="breaks" value=(it.id) autocomplete="off" aria-label={ "Choose " (kind) " " (it.id) }; (act::expect(&it.id, it.amount)) } }
                td.what {
                    a href=(visit.trail_href(&it.id)) { @if it.cause.is_some() { "↳ " (kind) } @else { b { (kind) } } } br; span.id.quiet { (it.id) }
                }
                td {
                    span.prose { (visit.prose(&it.explanation)) }
                    span.prose { a href=(visit.trail_href(&it.id)) { (heading(&it.resource_kind)) " " (printable(&it.resource)) } }
                    @if let Some(cause) = &it.cause { span.prose.quiet { "Follows from " a href=(visit.trail_href(cause)) { "break " (cause) } } }
                    @if let Some(next) = it.next_step().filter(|_| may_act) { (visit.next_step(next)) }
                    @if let Some(said) = said.get(&it.id) { span.prose.quiet { (printable(said)) } }
                }
                td.n data-label="Amount" { @if let Some(money) = it.money() { (money) } }
                td.n data-label="Days" { (it.age_days(queued.now)) }
                td { (badge(it.state.into())) @if let Some(assignee) = &it.assignee { br; span.quiet { (printable(assignee)) } } }
            } } }
        } }
        @if !totals.is_empty() { p { b { "Total" } span.quiet { ", without signs and with each cause once: " } (Vec::from_iter(totals.iter().map(ToString::to_string)).join(" · ")) } }
        (visit.pager(&window, Count::Exactly(count), "breaks"))
    };
    let content = html! {
    div.title { h1 { "Breaks " span.quiet { (count) @if causes < count { ", from " (causes) @if causes == 1 { " cause" } @else { " causes" } } } } (visit.downloads()) }
    (outcome)
    (waiting::notice(&visit, &mut snapshot).await?)
    form.row action="/breaks" {
        (visit.client_field())
        input type="hidden" name="as_of" value=[visit.query.get("as_of")];
        (visit.choice("State", "state", "Needs attention", BreakState::VARIANTS))
        (visit.choice("Kind", "kind", "Any", BreakKind::VARIANTS))
        (visit.field("Assigned to", "assignee", "text"))
        (visit.field("Days, at least", "min_age", "number"))
        (visit.field("Days, at most", "max_age", "number"))
        (visit.choice("Sort", "sort", "Oldest", &["newest", "largest", "kind"]))
        button { "Filter" }
    }
    @for note in &queued.notes { p.quiet { (visit.prose(note)) } }
    @if count == 0 {
        p.empty { @if visit.query.without(&["done", "sort"]).0.is_empty() { "Nothing needs attention." } @else { "No break fits these filters." } }
    } @else if may_act {
        (act::form(&visit, html! { (list) section.panel { h2 { "With the ticked breaks" } (act::break_fields()) } }))
    } @else {
        (list)
    }
    };
    visit.page("Breaks", "Breaks", &snapshot.heads, content)
}
