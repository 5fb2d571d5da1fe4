//! The forms that act on breaks and matches, and what they post.

use anyhow::Result;
use axum::body::Body;
use maud::{Markup, html};
use serde_json::{Value, json};

use super::frame::notice;
use crate::app::actions::told;
use crate::model::invalid;
use crate::render::html::heading;
use crate::reports::Snapshot;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Fields, MAX_REQUEST_BYTES, Visit, read_body};

/// A form for an operator. Sending it twice does it once.
pub fn form(visit: &Visit, content: Markup) -> Markup {
    html! {
        form action=(visit.href("/act", &[])) method="post" {
            input type="hidden" name="back" value=(visit.here());
            input type="hidden" name="request" value=(uuid::Uuid::new_v4().to_string());
            (content)
        }
    }
}

pub fn reason() -> Markup {
    html! { label.wide { "Reason, kept with your name" input name="reason" required maxlength="2000"; } }
}

pub fn break_fields() -> Markup {
    html! {
        div.row {
            label { "Action" select name="action" {
                option value="note" { "Add a note" }
                option value="assign" { "Assign" }
                option value="accept" { "Accept, posting nothing" }
                option value="write-off" { "Write off" }
                option value="approve" { "Approve the write-off" }
                option value="reopen" { "Reopen" }
            } }
            (reason())
            label { "Assign to" input name="to" size="12"; }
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

/// `target` is a settlement or a bank line.
pub fn match_form(visit: &Visit, target: &str, label: &str) -> Markup {
    html! { section.panel {
        h2 { "Match by hand" }
        (form(visit, html! {
            input type="hidden" name="target" value=(target);
            div.row { label.wide { (label) textarea name="items" rows="2" {} } }
            div.row { (reason()) button.primary name="action" value="match" { "Match" } button name="action" value="unmatch" { "Unmatch" } }
        }))
    } }
}

/// Confirms that a bank line is the wire suggested for it.
pub fn suggestion(visit: &Visit, line: &str, wire: &str, text: &str) -> Markup {
    html! { section.panel {
        h2 { "Is this its line?" }
        p { a href=(visit.trail_href(line)) { "Line " (line) } " has the amount of " (wire) ", so it is " (text) }
        (form(visit, html! {
            input type="hidden" name="target" value=(line);
            input type="hidden" name="items" value=(wire);
            div.row { (reason()) button.primary name="action" value="match" { "Confirm the match" } }
        }))
    } }
}

pub async fn act(visit: Visit, body: Body) -> Answer {
    let form = Fields::read(&read_body(body, MAX_REQUEST_BYTES).await?);
    let (action, breaks) = (form.get("action").unwrap_or_default(), Value::from_iter(form.all("breaks")));
    let mut request = match (action, form.get("position")) {
        (_, Some(position)) => {
            json!({"position": position.parse::<i64>().map_err(|_| crate::model::invalid!("`position` is not a number"))?})
        }
        ("match" | "unmatch", _) => {
            let items = form
                .get("items")
                .unwrap_or_default()
                .split([',', ';', ' ', '\t', '\r', '\n'])
                .filter(|id| !id.is_empty());
            json!({"target": form.get("target"), "items": Value::from_iter(items)})
        }
        ("assign", _) => json!({"breaks": breaks, "to": form.get("to").unwrap_or("none")}),
        ("write-off", _) => json!({"breaks": breaks, "account": form.get("account"), "date": form.get("date")}),
        _ => json!({"breaks": breaks}),
    };
    request["action"] = action.into();
    // Back and a change of mind sends the same id with another request, which is a new one.
    let key = hex::encode(crate::event::digest_of(&[form.encoded().as_bytes()]));
    let actor = visit.actor(form.get("reason").unwrap_or_default(), form.get("request").map(|_| key.as_str()));
    let done = visit
        .app()
        .act(&visit.clients, actor, serde_json::from_value(request).map_err(|error| invalid!("{error}"))?)
        .await?;
    let back = form.get("back").unwrap_or("/breaks");
    if !done.refused.is_empty() || done.warnings.iter().any(|it| it.starts_with("This takes")) {
        let title = if done.refused.is_empty() { "Items were moved" } else { "Some ids were left out" };
        let causes: Vec<String> = done.refused.into_iter().map(|(_, cause)| cause).collect();
        let content = html! {
            div.title { h1 { (title) } }
            (notice("warn", &causes))
            (notice("plain", &done.warnings))
            p { @if causes.is_empty() { "It was recorded. " } @else { "The rest were recorded. " } a href=(visit.trail_href(form.get("target").unwrap_or_default())) { "Go back to the trail" } "." }
        };
        return visit.page("Breaks", title, &done.heads, content);
    }
    let positions: Vec<String> = done.actions.rows.iter().map(|row| done.actions.show(row, "position")).collect();
    Ok(reply::redirect(&format!("{back}{}done={}", if back.contains('?') { '&' } else { '?' }, positions.join("."))))
}

/// What the actions that the URL names did. It is read from the log, so a link cannot make it say anything else.
pub async fn outcome(visit: &Visit, snapshot: &mut Snapshot) -> Result<Markup> {
    let (client, positions) = (visit.client()?, visit.query.get("done").unwrap_or_default().split('.'));
    let places: Vec<_> = positions.filter_map(|position| Some((client.to_owned(), position.parse().ok()?))).collect();
    let (actions, notes) = told(snapshot, &places).await?;
    let Some(first) = actions.rows.first() else { return Ok(html! {}) };
    let count = if actions.rows.len() > 1 { format!(" for {} breaks", actions.rows.len()) } else { String::new() };
    let recorded = format!(
        "{} recorded{count}, in the name of {}.",
        heading(&actions.show(first, "action")),
        actions.show(first, "author")
    );
    let is_done = actions.rows.iter().all(|row| actions.show(row, "state") == "done");
    Ok(notice(if is_done { "good" } else { "warn" }, &[vec![recorded], notes].concat()))
}
