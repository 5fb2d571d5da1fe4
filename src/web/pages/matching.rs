//! Matching by hand: a settlement's members, a bank line's wires, and a record's money.

use anyhow::Result;
use maud::{Markup, html};

use super::act;
use super::frame::layout;
use crate::model::require;
use crate::render::html::{Grid, heading};
use crate::reports::candidates::Candidates;
use crate::reports::find::whole_ids;
use crate::web::visit::{Fields, Visit};

/// Longer than this, an id is taken to be whole.
const LONGEST_START: usize = 35;

/// A match's form with one field for each id, however they were parted, shortened or capitalised.
pub async fn with_whole_ids(visit: &Visit, form: &Fields) -> Result<Fields> {
    if !matches!(form.get("action"), Some("match" | "unmatch")) {
        return Ok(form.clone());
    }
    let targets = Vec::from_iter(form.all("target").map(str::trim));
    require!(targets.len() == 1, "`target` needs one id: tick one, or type it");
    let items =
        form.all("items").flat_map(|text| text.split([',', ';', ' ', '\t', '\r', '\n'])).filter(|id| !id.is_empty());
    let ids = Vec::from_iter(targets.into_iter().chain(items));
    // With no ids, a request would confirm the very suggestion that the person has unticked.
    require!(
        ids.len() > 1 || form.get("has_choices").is_none(),
        "nothing is ticked; tick a wire, or type its id under `items`"
    );
    let is_in_doubt = |id: &&str| id.len() <= LONGEST_START || id.contains(char::is_uppercase);
    let doubtful = Vec::from_iter(ids.iter().copied().filter(is_in_doubt));
    let mut whole = whole_ids(&mut visit.snapshot().await?, visit.client()?, &doubtful).await?.into_iter();
    let mut form = form.without(&["target", "items"]);
    for (at, id) in ids.iter().enumerate() {
        let id = if is_in_doubt(id) { whole.next() } else { None }.unwrap_or((*id).to_owned());
        form.0.push((if at == 0 { "target" } else { "items" }.to_owned(), id));
    }
    Ok(form)
}

/// `target` is a settlement, a bank line or a record. `label` says which ids it takes.
pub fn form(visit: &Visit, target: &str, label: &str) -> Markup {
    html! { section.panel #match {
        h2 { "Match by hand" }
        (act::form(visit, html! {
            input type="hidden" name="target" value=(target);
            div.row { label.wide { (label) textarea name="items" rows="2" {} } }
            div.row { (act::reason()) button.primary name="action" value="match" { "Match" } button name="action" value="unmatch" { "Unmatch" } }
        }))
    } }
}

/// For money that has no record.
pub fn record_form(visit: &Visit, item: &str) -> Markup {
    html! { section.panel #match {
        h2 { "Match by hand" }
        (act::form(visit, html! { div.row {
            input type="hidden" name="items" value=(item);
            label { "The id of your record for it" input name="target" required; }
            (act::reason())
            button.primary name="action" value="match" { "Match" }
        } }))
    } }
}

/// A bank line or a wire that is not matched, what it may be, and the form that joins them. `suggested` starts ticked.
pub fn panel(
    visit: &Visit,
    Candidates { subject, is_line, others }: &Candidates,
    suggested: &[String],
) -> Result<Markup> {
    let id = subject.rows.first().map(|row| subject.show(row, "id")).unwrap_or_default();
    let (own, other, kind) = if *is_line { ("target", "items", "checkbox") } else { ("items", "target", "radio") };
    let (columns, may_act) = (layout("", ""), visit.may_act);
    let cells =
        Grid { links: &|row, column| visit.lead(others, row, column), ..Grid::new(others, &columns, visit.zone) };
    let shown = Vec::from_iter(others.columns.iter().enumerate().filter(|(_, name)| *name != "account"));
    let choices = html! {
        @if others.rows.is_empty() {
            p.empty { @if *is_line { "No wire" } @else { "No bank line" } " that goes the same way is free in the weeks around it." }
        } @else { div.scroll tabindex="0" { table {
            thead { tr { @if may_act { th {} } @for (at, name) in &shown { th.n[others.is_number(*at)] { (heading(name)) } } } }
            tbody { @for row in &others.rows { tr {
                @let id = others.show(row, "id");
                @if may_act { td { input type=(kind) name=(other) value=(id) checked[suggested.contains(&id)] aria-label={ "Choose " (id) }; } }
                @for (at, name) in &shown { td.n[others.is_number(*at)] data-label=(heading(name)) { (cells.cell(row, *at)) } }
            } } }
        } } }
    };
    Ok(html! { section.panel #match {
        h2 { @if *is_line { "This bank line is matched to no wire" } @else { "This wire is matched to no bank line" } }
        (visit.grid(subject, &layout("date account kind reference currency amount text", ""))?)
        h3 { @if *is_line { "Wires that it may be" } @else { "Bank lines that it may be" } ", the nearest in amount first" }
        @if may_act { (act::form(visit, html! {
            input type="hidden" name=(own) value=(id);
                    input type="hidden" name="has_choices" value="true";
            (choices)
            div.row {
                label { @if *is_line { "Or other wires' ids" } @else { "Or another line's id" } input name=(other); }
                (act::reason())
                button.primary name="action" value="match" { "Match" }
            }
        })) } @else { (choices) }
    } })
}
