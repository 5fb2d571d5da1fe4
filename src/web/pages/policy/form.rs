//! The policy's forms, made from its keys.

use anyhow::Result;
use maud::{Markup, html};
use strum::VariantArray;

use super::fields::{NAME, REMOVE, join, rows, under};
use crate::model::Policy;
use crate::model::policy::keys::{Entered, Input, Key, Offer};
use crate::render::html::{heading, prose};
use crate::reports::Snapshot;
use crate::reports::seen::seen;
use crate::web::visit::{Fields, Visit};

/// The keys at the top that stand under a heading of their own.
const OF_APPROVAL: [&str; 4] = ["require_approval", "approvers", "verified_approvers", "verified_authors"];
const MAX_OFFERED: usize = 1_000;
/// A table with more keys than this shows only those that are in use, and folds the others away.
const MAX_UNFOLDED: usize = 10;

/// The lists that the fields suggest values from.
pub async fn offers(snapshot: &mut Snapshot, client: &str) -> Result<Markup> {
    let mut lists = Vec::new();
    for offer in Offer::VARIANTS {
        lists.push((offer, seen(snapshot, client, *offer).await?));
    }
    Ok(html! { @for (offer, values) in lists { datalist id=(offer) {
        @for it in values.iter().take(MAX_OFFERED) { option value=(it.value) label=[&it.about] {} }
    } } })
}

pub fn sections(visit: &Visit, fields: &Fields) -> Markup {
    let policy = Policy::input();
    let has_rows = |key: &&Key| !key.input.keys().is_empty() || matches!(key.input, Input::Named(..) | Input::Mapping);
    let (tables, others): (Vec<&Key>, Vec<&Key>) = policy.keys().iter().partition(has_rows);
    let (of_approval, general): (Vec<&Key>, Vec<&Key>) =
        others.into_iter().partition(|key| OF_APPROVAL.contains(&key.name));
    html! {
        @for (id, title, keys) in [("company", "The company", general), ("approval", "Approval", of_approval)] {
            section.panel id=(id) { h2 { (title) } div.fields { @for key in keys { (field(fields, key.name, key)) } } }
        }
        @for key in tables {
            section.panel id=(key.name) { h2 { (key.label) } p.quiet { (prose(key.help)) } (table(visit, fields, key)) }
        }
    }
}

fn table(visit: &Visit, fields: &Fields, key: &Key) -> Markup {
    let numbers = rows(fields, key.name);
    let next = numbers.last().map_or(0, |last| last.saturating_add(1));
    html! { @match &key.input {
        Input::Mapping => { p { a href={ (visit.href("/close", &[])) "#mapping" } { "Change it on the Close page" } } }
        Input::Table(keys) => { (row(fields, key.name, keys)) }
        _ => {
            @for number in numbers {
                @let path = join(key.name, number);
                div.entry { (entry(fields, &path, &key.input)) (tick(fields, &join(&path, REMOVE), "true", "Remove this one")) }
            }
            details { summary { "Add one" } (entry(fields, &join(key.name, next), &key.input)) }
        }
    } }
}

fn entry(fields: &Fields, path: &str, input: &Input) -> Markup {
    html! {
        @if let Input::Named(offer, value) = input {
            @let name = join(path, NAME);
            div.fields {
                label { (if offer.is_some() { "Id" } else { "Name" }) (control(&name, &Input::Text(*offer), fields.get(&name))) }
                @if value.keys().is_empty() { label { "Name" (control(path, value, fields.get(path))) } }
            }
        }
        (row(fields, path, input.keys()))
    }
}

fn row(fields: &Fields, path: &str, keys: &[Key]) -> Markup {
    let is_shown = |key: &&Key| keys.len() <= MAX_UNFOLDED || !under(fields, &join(path, key.name)).is_empty();
    let (shown, folded): (Vec<&Key>, Vec<&Key>) = keys.iter().partition(is_shown);
    let grid =
        |keys: &[&Key]| html! { div.fields { @for key in keys { (field(fields, &join(path, key.name), key)) } } };
    html! {
        @if !shown.is_empty() { (grid(&shown)) }
        @if !folded.is_empty() { details { summary { "Other choices" } (grid(&folded)) } }
    }
}

fn field(fields: &Fields, path: &str, key: &Key) -> Markup {
    let label = heading(key.label);
    let help = html! { small { (prose(key.help)) } };
    html! { @match &key.input {
        Input::Flag => { div { (tick(fields, path, "true", &label)) (help) } }
        Input::SomeOf(names) => {
            fieldset.whole { legend { (label) } div.row { @for name in names { (tick(fields, path, name, &heading(name))) } } (help) }
        }
        Input::List(item) => {
            // The last one is empty, and takes several values with commas between them.
            @let input = if matches!(**item, Input::Day) { &Input::Text(None) } else { &**item };
            label { (label) @for value in fields.all(path).map(Some).chain([None]) { (control(path, input, value)) }
                small { (prose(key.help)) " Put commas between several." } }
        }
        input => { label title=(key.help) { (label) (control(path, input, fields.get(path))) (help) } }
    } }
}

fn tick(fields: &Fields, name: &str, value: &str, label: &str) -> Markup {
    html! { label.tick { input type="checkbox" name=(name) value=(value) checked[fields.all(name).any(|it| it == value)]; (label) } }
}

fn control(name: &str, input: &Input, value: Option<&str>) -> Markup {
    html! { @match input {
        Input::OneOf(options) => {
            select name=(name) {
                option value="" {}
                @for option in options.iter().copied().chain(value.filter(|it| !options.contains(it))) {
                    option value=(option) selected[value == Some(option)] { (option) }
                }
            }
        }
        Input::Day => { input type="date" name=(name) value=[value]; }
        Input::Text(offer) => { input name=(name) value=[value] list=[offer]; }
        _ => { input name=(name) value=[value] inputmode="decimal"; }
    } }
}
