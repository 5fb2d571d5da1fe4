//! The forms that act on breaks and matches, and what they post.

use anyhow::Result;
use axum::body::Body;
use maud::{Markup, html};
use serde_json::{Value, json};

use super::frame::layout;
use crate::app::Text;
use crate::app::actions::{Request, told};
use crate::app::entries::Adjustment;
use crate::app::entry_file;
use crate::app::preview::Preview;
use crate::model::Currency;
use crate::model::{Amount, invalid, printable};
use crate::render::html::heading;
use crate::reports::{Layout, Snapshot};
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, MAX_REQUEST_BYTES, Visit, read_body};

/// How the names of the fields with breaks' amounts start.
const EXPECT: &str = "expect.";

/// The parameter of the queue that has the breaks to tick again, with full stops between them.
pub const TICKED: &str = "ticked";

/// The button of a preview that leads back to what was typed.
const EDIT: &str = "edit";

/// The page that a form came from, with its breaks still ticked.
pub fn way_back(form: &Fields) -> Option<String> {
    let back = form.get("back").filter(|back| reply::is_ours(back))?;
    let ticked = Vec::from_iter(form.all("breaks")).join(".");
    let has_ticks = back.starts_with("/breaks") && !ticked.is_empty();
    Some(if has_ticks { with_parameter(back, TICKED, &ticked) } else { back.to_owned() })
}

fn with_parameter(address: &str, name: &str, value: &str) -> String {
    format!(
        "{address}{}{}",
        if address.contains('?') { '&' } else { '?' },
        Fields::default().with(name, value).encoded()
    )
}

/// A form for an operator. Sending it twice does it once. After Back, a browser must not fill it in
/// again: it restores ticks by their place in the list, where another break may now stand.
pub fn form(visit: &Visit, content: Markup) -> Markup {
    form_leading_to(visit, &visit.here(), content)
}

fn form_leading_to(visit: &Visit, back: &str, content: Markup) -> Markup {
    html! {
        form action=(visit.href("/act", &[])) method="post" autocomplete="off" {
            input type="hidden" name="back" value=(back);
            input type="hidden" name="request" value=(uuid::Uuid::new_v4().to_string());
            (content)
        }
    }
}

pub fn reason() -> Markup {
    html! { label.wide { "Reason, kept with your name" input name="reason" required maxlength="2000"; } }
}

/// Has an action on a break refused if its amount is no longer this one.
pub fn expect(id: &str, amount: Option<Amount>) -> Markup {
    html! { input type="hidden" name={ (EXPECT) (id) } value=(amount.map_or("none".to_owned(), |it| it.to_string())); }
}

/// All that an action would do, for its author and its approver alike.
pub fn effects(visit: &Visit, preview: &Preview) -> Result<Markup> {
    let entries = &preview.entries;
    // Entries that go opposite ways have no total.
    let is_one_entry = entries.rows.iter().all(|row| entries.get(row, "action").text() == Some("adjust"));
    let totals: &[&str] = if is_one_entry { &["amount"] } else { &[] };
    let of_entries = Layout { totals, ..layout("break date debit credit currency amount", "") };
    let changes = preview.changes().map(|(_, title, table)| (title, table, Layout::default()));
    Ok(html! {
        (visit.notice("warn", &preview.warnings))
        @for (title, table, layout) in [("Postings", entries, of_entries)].into_iter().chain(changes) {
            @if !table.rows.is_empty() { h3 { (title) } (visit.grid(&table.without("client"), &layout)?) }
        }
        @if entries.rows.is_empty() { p { "It posts nothing." } }
        (visit.notice("plain", &preview.notes))
    })
}

pub fn break_fields() -> Markup {
    html! {
        div.row {
            label { "Action" select name="action" {
                option value="note" { "Add a note" }
                option value="assign" { "Assign" }
                option value="accept" { "Accept, posting nothing" }
                option value="write-off" { "Write off" }
                option value="approve" { "Approve what waits" }
                option value="reopen" { "Reopen" }
            } }
            (reason())
            label { "Assign to, or “none”" input name="to" size="12"; }
            button.primary { "Apply" }
        }
        details {
            summary { "Write-off options" }
            div.row {
                label.wide { "Account to credit, if the kind of break does not tell" input name="account"; }
                label { "Date, if not today" input type="date" name="date"; }
            }
        }
    }
}

fn request(form: &Fields) -> Result<Request> {
    let (action, breaks) = (form.get("action").unwrap_or_default(), Value::from_iter(form.all("breaks")));
    let seen = form.0.iter().filter_map(|(name, amount)| Some((name.strip_prefix(EXPECT)?, amount.as_str())));
    let expect = Some(Value::from_iter(seen)).filter(|seen| *seen != json!({}));
    let named = |names: &[&str]| Value::from_iter(names.iter().filter_map(|name| Some((*name, form.get(name)?))));
    let mut request = match (action, form.get("position")) {
        (_, Some(position)) => {
            json!({"position": position.parse::<i64>().map_err(|_| invalid!("`position` is not a number"))?})
        }
        ("match" | "unmatch", _) => {
            json!({"target": form.get("target").unwrap_or_default(), "items": Value::from_iter(form.all("items"))})
        }
        ("policy", _) => {
            let policy = form.get("policy").unwrap_or_default().replace("\r\n", "\n");
            return Ok(Request::Policy { policy, version: super::policy::version(form)? });
        }
        ("adjust", _) => {
            let given = named(&["debit", "credit", "amount", "currency", "date", "document", "customer", "settles"]);
            let given: Adjustment = serde_json::from_value(given).map_err(|error| invalid!("{error}"))?;
            let lines = form.get("lines").map(entry_file::lines).transpose()?.unwrap_or_default();
            let file = form.get("file_name").zip(form.get("file_content"));
            let attachment = file.map(|(name, content)| super::entry::carried(name, content));
            return Ok(Request::Adjust(Adjustment { lines, attachment, ..given }));
        }
        ("opening", _) => named(&["account", "customer", "amount", "currency", "at"]),
        ("customer-openings", _) => {
            let balances = entry_file::customers(form.get("lines").unwrap_or_default(), Text(Currency::USD))?;
            json!({"balances": balances, "at": form.get("at")})
        }
        ("book", _) => named(&["line", "account", "customer"]),
        ("reopen-month", _) => named(&["month"]),
        ("assign", _) => json!({"breaks": breaks, "to": form.get("to").unwrap_or_default()}),
        ("accept", _) => json!({"breaks": breaks, "expect": expect}),
        ("write-off", _) => {
            json!({"breaks": breaks, "account": form.get("account"), "date": form.get("date"), "expect": expect})
        }
        _ => json!({"breaks": breaks}),
    };
    request["action"] = action.into();
    Ok(serde_json::from_value(request).map_err(|error| invalid!("{error}"))?)
}

/// The entry, and a form that sends the same request again with what it showed.
fn confirmation(visit: &Visit, form: &Fields, preview: &Preview) -> Answer {
    let action = form.get("action").unwrap_or_default();
    let title = format!("{}: check it first", heading(action));
    let content = html! {
        div.title { h1 { (title) } }
        p.quiet { "Nothing has been recorded yet." }
        (effects(visit, preview)?)
        @for (label, name) in [("Month", "month"), ("Document", "document"), ("Attached", "file_name"), ("Reason", "reason")] {
            @if let Some(value) = form.get(name) { p { b { (label) ": " } (printable(value)) } }
        }
        form.row action=(visit.href("/act", &[])) method="post" autocomplete="off" {
            @for (name, value) in form.0.iter().filter(|(name, _)| !name.starts_with(EXPECT)) { input type="hidden" name=(name) value=(value); }
            @for on in &preview.breaks { (expect(&on.id, on.money.map(|money| money.amount))) }
            input type="hidden" name="confirm" value="true";
            button.primary autofocus[preview.warnings.is_empty()] { "Confirm" }
            button name=(EDIT) value="true" { "Change it" }
            a.button href=(way_back(form).unwrap_or("/breaks".to_owned())) { "Cancel" }
        }
    };
    let section = match action {
        "adjust" | "opening" | "customer-openings" | "book" | "undo" => "Entries",
        "reopen-month" => "Close",
        "policy" => "Policy",
        _ => "Breaks",
    };
    visit.page(section, &title, &preview.heads, content)
}

/// Asks for the reason to reopen a break. One that has cleared has no form on its own trail.
pub async fn reopen(visit: Visit) -> Answer {
    let id = visit.query.get("id").ok_or_else(|| invalid!("give the `id` of the break to reopen"))?;
    let queue = visit.href("/breaks", &[]);
    let content = html! {
        div.title { h1 { "Reopen a break" } }
        p { "This undoes what was accepted or written off for " a href=(visit.trail_href(id)) { "break " (printable(id)) } "." }
        (form_leading_to(&visit, &queue, html! { div.row {
            input type="hidden" name="breaks" value=(id);
            (reason())
            button.primary name="action" value="reopen" { "Reopen" }
            a.button href=(queue) { "Cancel" }
        } }))
    };
    visit.page("Breaks", "Reopen a break", &[], content)
}

pub async fn act(visit: Visit, body: Body) -> Answer {
    submit(&visit, &Fields::read(&read_body(body, MAX_REQUEST_BYTES).await?)).await
}

/// Whatever can change a posting, a link or a break is shown first, and done when that page is confirmed.
pub async fn submit(visit: &Visit, form: &Fields) -> Answer {
    match (form.get(EDIT), form.get("action")) {
        (Some(_), Some("policy")) => return Box::pin(super::policy::reopen_draft(visit, form)).await,
        (Some(_), _) => return super::mistake::draft(visit, &form.without(&[EDIT, "confirm"])),
        (None, _) => {}
    }
    let form = &super::matching::with_whole_ids(visit, form).await?;
    let (request, action) = (request(form)?, form.get("action").unwrap_or_default());
    let changes_nothing = matches!(action, "note" | "assign" | "reject" | "review");
    if !changes_nothing && form.get("confirm").is_none() {
        crate::intake::checked_text("reason", form.get("reason").unwrap_or_default())?;
        let preview = visit.app().preview(&visit.clients, &visit.holder.author, request.clone()).await?;
        // These say all there is to say in their own names, unless more would happen.
        let has_more =
            !preview.entries.rows.is_empty() || !preview.links.rows.is_empty() || !preview.warnings.is_empty();
        let is_plain = match action {
            "accept" | "reopen" => !has_more,
            "policy" => !has_more && preview.changed_breaks.rows.is_empty(),
            _ => false,
        };
        if !is_plain {
            return confirmation(visit, form, &preview);
        }
    }
    // Back and a change of mind sends the same id with another request, which is a new one.
    let key = hex::encode(crate::event::digest_of(&[form.encoded().as_bytes()]));
    let actor = visit.actor(form.get("reason").unwrap_or_default(), form.get("request").map(|_| key.as_str()));
    let done = visit.app().act(&visit.clients, actor, request).await?;
    let back = form.get("back").unwrap_or("/breaks");
    let positions: Vec<String> = done.actions.rows.iter().map(|row| done.actions.show(row, "position")).collect();
    Ok(reply::redirect(&with_parameter(back, "done", &positions.join("."))))
}

/// What the actions that the URL names did. It is read from the log, so a link cannot make it say anything else.
pub async fn outcome(visit: &Visit, snapshot: &mut Snapshot) -> Result<Markup> {
    outcome_with(visit, snapshot, &[]).await
}

/// The same, with doubts that stand whether or not anything was just done. Success is not shown in green beside them.
pub async fn outcome_with(visit: &Visit, snapshot: &mut Snapshot, doubts: &[String]) -> Result<Markup> {
    let client = visit.client()?;
    let positions = visit.query.get("done").unwrap_or_default().split('.');
    let places: Vec<_> = positions.filter_map(|position| Some((client.to_owned(), position.parse().ok()?))).collect();
    let (actions, notes) = told(snapshot, &places).await?;
    let Some(first) = actions.rows.first() else { return Ok(visit.notice("warn", doubts)) };
    let what = heading(&actions.show(first, "action"));
    let author = actions.show(first, "author");
    let states = Vec::from_iter(actions.rows.iter().map(|row| actions.show(row, "state")));
    if let Some(fate) = states.iter().find(|state| matches!(state.as_str(), "undone" | "rejected" | "lapsed")) {
        return Ok(visit.notice("plain", &[format!("{what} by {author}: it is now {fate}.")]));
    }
    let count = if states.len() > 1 { format!(" for {} breaks", states.len()) } else { String::new() };
    let recorded = format!("{what} recorded{count}, in the name of {author}.");
    let is_well = states.iter().all(|state| state == "done") && doubts.is_empty();
    Ok(visit.notice(if is_well { "good" } else { "warn" }, &[&[recorded], &notes[..], doubts].concat()))
}
