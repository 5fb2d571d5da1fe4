//! The ledger's policy: as forms, and as its text.

mod fields;
mod form;

use anyhow::Result;
use axum::body::Body;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use maud::html;

use super::{act, waiting};
use crate::model::{Policy, invalid, require};
use crate::reconcile;
use crate::render::html::prose;
use crate::web::problem::{Answer, Problem};
use crate::web::visit::{Fields, MAX_REQUEST_BYTES, Visit, read_body};

pub async fn page(visit: Visit) -> Answer {
    show(&visit, None).await
}

/// The forms again, from a preview that the person has turned back from.
pub async fn reopen_draft(visit: &Visit, request: &Fields) -> Answer {
    let text = request.get("policy").unwrap_or_default();
    let is_of_mapping = request.get("back").is_some_and(|back| back.starts_with("/close"));
    let mut typed =
        if is_of_mapping { super::mapping::fields_of(&Policy::parse(text)?, &[])? } else { fields::of(text)? };
    typed
        .0
        .extend(request.0.iter().filter(|(name, _)| ["version", "reason", "policy"].contains(&name.as_str())).cloned());
    let visit = &Visit { path: "/policy".to_owned(), ..visit.clone() };
    if is_of_mapping { super::mapping::page(visit, &typed, None) } else { show(visit, Some((&typed, None))).await }
}

/// `unsaved` is a form as it was typed, and why it was refused if it was.
async fn show(visit: &Visit, unsaved: Option<(&Fields, Option<&str>)>) -> Answer {
    let client = visit.client()?;
    let mut snapshot = visit.snapshot().await?;
    let waiting = waiting::notice(visit, &mut snapshot).await?;
    let reconcile::PolicyVersion { text, position, policy } =
        reconcile::policy_at(&mut snapshot.tx, client, i64::MAX).await?;
    let unseen = crate::app::policy::unseen(&mut snapshot, client, &policy).await?;
    let outcome = act::outcome_with(visit, &mut snapshot, &unseen).await?;
    let in_force = fields::of(&text)?.with("version", &position.to_string());
    let shown = unsaved.map_or(&in_force, |(typed, _)| typed);
    let content = html! {
        div.title { h1 { "Policy" } @if visit.may_act { a.button href="#text" { "Edit it as text" } } }
        @if let Some((_, Some(cause))) = unsaved { div.notice.bad role="alert" { "Nothing was saved: " (prose(cause)) "." } }
        (outcome)
        p.quiet { "These settings change what the books say, so every version is kept in the log." }
        (waiting)
        @if visit.may_act {
            form action=(visit.href("/policy", &[])) method="post" autocomplete="off" {
                input type="hidden" name="version" value=[shown.get("version")];
                (form::sections(visit, shown))
                (form::offers(&mut snapshot, client).await?)
                div.row.save {
                    label.wide { "Reason, kept with your name" input name="reason" value=[shown.get("reason")] required maxlength="2000"; }
                    button.primary { "Save the policy" }
                }
            }
            h2 #text { "As text" }
            (act::form(visit, html! {
                input type="hidden" name="version" value=(position);
                label { "The same policy in TOML" textarea name="policy" rows="20" spellcheck="false" required { (shown.get("policy").unwrap_or(&text)) } }
                div.row { (act::reason()) button name="action" value="policy" { "Replace the policy" } }
            }))
        } @else if text.is_empty() { p.empty { "No policy is set." } } @else { pre { (text) } }
    };
    visit.page("Policy", "Policy", &snapshot.heads, content)
}

/// The text that the forms come to.
async fn text_of(visit: &Visit, typed: &Fields) -> Result<String> {
    let version = version(typed)?.unwrap_or(i64::MAX);
    let old = reconcile::policy_at(&mut visit.snapshot().await?.tx, visit.client()?, version).await?.text;
    let new = fields::applied(&old, typed)?;
    require!(new != old, "nothing was changed");
    // The person has not seen the text, so a line is quoted where an error would give its number.
    Policy::parse(&new).map_err(|error| {
        let message = error.to_string();
        let placed = message.strip_prefix("line ").and_then(|rest| rest.split_once(": "));
        let placed =
            placed.and_then(|(number, cause)| Some((new.lines().nth(number.parse::<usize>().ok()? - 1)?, cause)));
        placed.map_or(error, |(line, cause)| lacking(line, cause).unwrap_or(invalid!("in `{}`, {cause}", line.trim())))
    })?;
    Ok(new)
}

/// An error on a key that a row lacks, by the labels of its form.
fn lacking(heading: &str, cause: &str) -> Option<crate::model::Refusal> {
    let policy = <Policy as crate::model::policy::keys::Entered>::input();
    let section = policy.keys().iter().find(|key| heading.trim() == format!("[[{}]]", key.name))?;
    let key = section.input.keys().iter().find(|key| cause == format!("missing field `{}`", key.name))?;
    Some(invalid!("under {}, fill in “{}”", section.label, key.label))
}

/// Saves a policy that a form has made. Like any other action, it is shown first if it would change the books.
pub async fn submit(visit: &Visit, typed: &Fields, policy: &str, back: &str) -> Answer {
    let mut request = Fields::default().with("action", "policy").with("policy", policy).with("back", back);
    request.0.extend(typed.0.iter().filter(|(name, _)| name == "version" || name == "reason").cloned());
    match act::submit(visit, &request).await {
        Err(problem) if problem.status == StatusCode::CONFLICT => overtaken(visit, &problem.message, &request).await,
        answer => answer,
    }
}

pub async fn save(visit: Visit, body: Body) -> Answer {
    let typed = Fields::read(&read_body(body, MAX_REQUEST_BYTES).await?);
    let saved = async { submit(&visit, &typed, &text_of(&visit, &typed).await?, &visit.href("/policy", &[])).await };
    match saved.await {
        Err(Problem { status: status @ StatusCode::BAD_REQUEST, message, .. }) => {
            Ok((status, show(&visit, Some((&typed, Some(&message)))).await?).into_response())
        }
        answer => answer,
    }
}

/// The version of the policy that a form was made from.
pub fn version(form: &Fields) -> Result<Option<i64>> {
    Ok(form.get("version").map(str::parse).transpose().map_err(|_| invalid!("`version` is not a number"))?)
}

/// A save that another overtook comes back as it was typed, beside the policy that is now in force.
pub async fn overtaken(visit: &Visit, cause: &str, typed: &Fields) -> Answer {
    let mut snapshot = visit.snapshot().await?;
    let in_force = reconcile::policy_at(&mut snapshot.tx, visit.client()?, i64::MAX).await?;
    let title = "The policy has changed: nothing was saved";
    let content = html! {
        div.title { h1 { (title) } }
        div.notice.bad role="alert" { (super::words::sentence(cause)) " Bring their change into yours below, and save again." }
        div.columns {
            div {
                h2 { "What you typed" }
                form.mend action=(visit.href("/act", &[])) method="post" autocomplete="off" {
                    input type="hidden" name="action" value="policy";
                    input type="hidden" name="back" value=[typed.get("back")];
                    input type="hidden" name="version" value=(in_force.position);
                    label { "Policy" textarea name="policy" rows="20" spellcheck="false" { (typed.get("policy").unwrap_or_default()) } }
                    label { "Reason" input name="reason" value=[typed.get("reason")]; }
                    button.primary { "Save this in its place" }
                }
            }
            div { h2 { "The policy now" } pre { (in_force.text) } }
        }
    };
    Ok((StatusCode::CONFLICT, visit.page("Policy", title, &snapshot.heads, content)?).into_response())
}
