//! The queue of breaks, one line for each case.

use std::collections::HashMap;

use maud::{Markup, html};
use strum::VariantNames;

use super::{act, waiting};
use crate::model::{BreakKind, BreakState, Time, printable};
use crate::reconcile::queue::Break;
use crate::render::html::{amount, badge, heading};
use crate::reports::breaks::{self, Order};
use crate::reports::window::Count;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::Visit;

/// Of the breaks that follow from one cause. Its trail has the others.
const MAX_FOLLOWERS: usize = 10;

pub async fn page(visit: Visit) -> Answer {
    let filters = visit.query.without(&["sort", "page", "format", "done", act::TICKED]);
    let mut snapshot = visit.snapshot().await?;
    let mut queued = visit.app().queue(&mut snapshot, &filters.parse()?).await?;
    let (order, backwards) = match visit.query.get("sort") {
        Some("newest") => (Order::Age, true),
        Some("largest") => (Order::Amount, true),
        Some("kind") => (Order::Kind, false),
        _ => (Order::Age, false),
    };
    breaks::sort(&mut queued.breaks, order, backwards);
    if let Some(format) = reply::download_format(&visit)? {
        return reply::download_table(
            &visit,
            "breaks",
            format,
            breaks::table(&queued.breaks, queued.now),
            &snapshot.heads,
        );
    }

    let count = queued.breaks.len();
    let cases = breaks::cases(&queued.breaks);
    let window = visit.window()?;
    let shown = Vec::from_iter(cases.iter().skip(window.skipped).take(window.size));
    let ids =
        Vec::from_iter(shown.iter().flat_map(|case| case.iter().take(1 + MAX_FOLLOWERS)).map(|it| it.id.as_str()));
    let lines = Lines { visit: &visit, said: snapshot.last_words(visit.client()?, &ids).await?, now: queued.now };
    let totals = breaks::totals(&queued.breaks);
    let list = html! {
        div.scroll tabindex="0" { table.cases {
            thead { tr {
                @if visit.may_act { th { input #all type="checkbox" aria-label="Choose all"; } }
                th { "Case" } th.n { "Amount" } th.n { "Days" } th { "State" } @if visit.may_act { th { "Next step" } }
            } }
            tbody { @for case in shown { (lines.case(case)) } }
        } }
        @if !totals.is_empty() {
            p {
                b { "Total" } span.quiet { ", without signs and with each cause once: " }
                (Vec::from_iter(totals.iter().map(ToString::to_string)).join(" · "))
            }
        }
        (visit.pager(&window, Count::Exactly(cases.len()), "cases"))
    };
    let content = html! {
        div.title {
            h1 { "Breaks " span.quiet {
                (count) @if cases.len() < count { ", in " (cases.len()) @if cases.len() == 1 { " case" } @else { " cases" } }
            } }
            (visit.downloads())
        }
        (act::outcome(&visit, &mut snapshot).await?)
        (waiting::notice(&visit, &mut snapshot).await?)
        form.row action="/breaks" {
            (visit.client_field())
            input type="hidden" name="as_of" value=[visit.query.get("as_of")];
            (visit.choice("State", "state", "Needs attention", BreakState::VARIANTS))
            (visit.choice("Kind", "kind", "Any", BreakKind::VARIANTS))
            (visit.field("Currency", "currency", "text"))
            (visit.field("Assigned to", "assignee", "text"))
            (visit.field("Days, at least", "min_age", "number"))
            (visit.field("Days, at most", "max_age", "number"))
            (visit.choice("Sort", "sort", "Oldest", &["newest", "largest", "kind"]))
            button { "Filter" }
        }
        @for note in &queued.notes { p.quiet { (visit.prose(note)) } }
        @if count == 0 {
            p.empty { @if filters.0.is_empty() { "Nothing needs attention." } @else { "No break fits these filters." } }
        } @else if visit.may_act {
            (act::form(&visit, html! { (list) section.panel { h2 { "With the ticked breaks" } (act::break_fields()) } }))
        } @else { (list) }
    };
    visit.page("Breaks", "Breaks", &snapshot.heads, content)
}

struct Lines<'l> {
    visit: &'l Visit,
    /// What was last said of each break.
    said: HashMap<String, String>,
    now: Time,
}

impl Lines<'_> {
    fn is_ticked(&self, it: &Break) -> bool {
        self.visit.query.get(act::TICKED).is_some_and(|ids| ids.split('.').any(|id| id == it.id))
    }

    fn tick(&self, it: &Break) -> Markup {
        html! {
            input type="checkbox" name="breaks" value=(it.id) checked[self.is_ticked(it)] autocomplete="off"
                aria-label={ "Choose " (heading(it.kind.into())) " " (it.id) };
            (act::expect(&it.id, it.amount))
        }
    }

    fn detail(&self, it: &Break) -> Markup {
        let visit = self.visit;
        html! {
            p { (visit.prose(&it.explanation)) }
            @if let Some(said) = self.said.get(&it.id) { p.quiet { (printable(said)) } }
            p { a href=(visit.trail_href(&it.id)) { "The trail of break " (it.id) } }
        }
    }

    fn case(&self, case: &[Break]) -> Markup {
        let visit = self.visit;
        let Some((lead, followers)) = case.split_first() else { return html! {} };
        let next_step = case.iter().find_map(Break::next_step);
        let amounts = lead.money().map_or_else(|| breaks::totals(case), |money| vec![money]);
        html! { tr {
            @if visit.may_act { td { (self.tick(lead)) } }
            td.case { details open[followers.iter().any(|it| self.is_ticked(it))] {
                summary {
                    b { (heading(lead.kind.into())) } " "
                    span.quiet { (lead.resource_kind.replace('_', " ")) " " span.id { (printable(&lead.resource)) } }
                    @if !followers.is_empty() { span.quiet { " and " (followers.len()) " more" } }
                }
                (self.detail(lead))
                @if let Some(cause) = &lead.cause { p.quiet { "Follows from " a href=(visit.trail_href(cause)) { "break " (cause) } } }
                @for it in followers.iter().take(MAX_FOLLOWERS) { div.follows {
                    label.tick {
                        @if visit.may_act { (self.tick(it)) }
                        b { (heading(it.kind.into())) } @if let Some(money) = it.money() { (money) }
                    }
                    (self.detail(it))
                    @if let Some(next) = it.next_step().filter(|next| visit.may_act && next_step != Some(next)) { (visit.next_step(next)) }
                } }
                @if followers.len() > MAX_FOLLOWERS {
                    p { a href=(visit.trail_href(&lead.id)) { (followers.len() - MAX_FOLLOWERS) " more follow from it" } }
                }
            } }
            td.n data-label="Amount" { @for money in amounts { div { (amount(money.amount)) " " (money.currency) } } }
            td.n data-label="Days" { (lead.age_days(self.now)) }
            td { (badge(lead.state.into())) @if let Some(assignee) = &lead.assignee { " " span.quiet { (printable(assignee)) } } }
            @if visit.may_act { td { @match next_step {
                Some(next) => (visit.next_step(next)),
                None => a.button href=(visit.trail_href(&lead.id)) { "Look into it" },
            } } }
        } }
    }
}
