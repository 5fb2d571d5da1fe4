//! A request that was refused comes back as its own form, with what was typed and the cause beside its field.

use axum::body::Body;
use axum::extract::Request;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::IntoResponse;
use maud::{Markup, html};

use super::words::{flagged, label, sentence};
use crate::render::html::heading;
use crate::web::problem::{Answer, Problem};
use crate::web::visit::{Fields, MAX_REQUEST_BYTES, Visit, read_body};

/// Laid over every page. A form with a file is read by its own handler.
pub async fn explain(visit: Visit, request: Request, next: Next) -> Answer {
    let kind = request.headers().get(header::CONTENT_TYPE);
    let (has_file, is_read) =
        (kind.is_some_and(|kind| kind.as_bytes().starts_with(b"multipart/")), request.method().is_safe());
    let (request, posted) = if is_read || has_file {
        (request, Fields::default())
    } else {
        let (parts, body) = request.into_parts();
        let body = read_body(body, MAX_REQUEST_BYTES).await?;
        let posted = Fields(form_urlencoded::parse(&body).into_owned().collect());
        (Request::from_parts(parts, Body::from(body)), posted)
    };
    let mut response = next.run(request).await;
    match response.extensions_mut().remove::<Problem>() {
        None => Ok(response),
        Some(problem) if problem.status == StatusCode::CONFLICT && posted.get("version").is_some() => {
            super::policy::overtaken(&visit, &problem.message, &posted).await
        }
        Some(problem) => page(&visit, problem, &visit.path, Some(&posted).filter(|_| !is_read)),
    }
}

/// The field that a message is about: one whose value or flag it quotes, or else one whose name it uses.
fn field_at_fault(message: &str, typed: &Fields) -> Option<String> {
    let fields = || typed.0.iter().filter(|(name, _)| label(name).is_some());
    let is_quoted = |text: &str| !text.trim().is_empty() && message.contains(&format!("`{}`", text.trim()));
    let by_flag = || message.split(' ').find_map(flagged).map(|(name, _)| name);
    let is_named =
        |name: &str| name.len() > 4 && message.split(|c: char| !c.is_alphanumeric()).any(|word| word == name);
    (fields().find(|(_, value)| is_quoted(value)).map(|(name, _)| name.clone()))
        .or_else(by_flag)
        .or_else(|| fields().find(|(name, _)| is_quoted(name) || is_named(name)).map(|(name, _)| name.clone()))
        .or_else(|| {
            fields()
                .find(|(name, _)| ["policy", "lines", "items", "q"].contains(&name.as_str()))
                .map(|(name, _)| name.clone())
        })
}

/// `posted` is None for a page that was only asked for. A fault that is not the person's is left as it is.
pub fn page(visit: &Visit, problem: Problem, action: &str, posted: Option<&Fields>) -> Answer {
    let Problem { status, message, .. } = &problem;
    if !status.is_client_error() {
        return Err(problem);
    }
    // What would post is shown again first.
    let mut typed = posted.unwrap_or(&visit.query).without(&["confirm"]);
    // After a conflict the form's own expectations are out of date, so it cannot just be sent again.
    let can_mend = *status == StatusCode::BAD_REQUEST && !typed.0.is_empty();
    let at_fault = field_at_fault(message, &typed).filter(|_| can_mend);
    if let Some(name) = at_fault.as_ref().filter(|name| typed.get(name).is_none()) {
        typed = typed.with(name, "");
    }
    // A policy's keys are shown as they are written.
    let cause = if typed.get("policy").is_some() {
        crate::render::html::prose(message)
    } else {
        visit.prose(&sentence(message))
    };
    let title = match (*status, typed.get("action")) {
        (StatusCode::NOT_FOUND, _) => "Not found".to_owned(),
        (_, Some(action)) => format!("{}: nothing was recorded", heading(action)),
        _ if posted.is_some() => "Nothing was recorded".to_owned(),
        _ => "That cannot be shown".to_owned(),
    };
    let back = super::act::way_back(&typed).unwrap_or_else(|| visit.href("/", &[]));
    let content = html! {
        div.title { h1 { (title) } }
        @if at_fault.is_none() { div.notice.bad role="alert" { (cause) } }
        @if can_mend {
            form.mend action=(visit.href(action, &[])) method=(if posted.is_some() { "post" } else { "get" }) autocomplete="off" {
                @if posted.is_none() { (visit.client_field()) }
                @for (name, value) in &typed.0 { (field(action, name, value, Some(&cause).filter(|_| at_fault.as_ref() == Some(name)))) }
                div.row { button.primary { "Try again" } a.button href=(back) { "Cancel" } }
            }
        } @else {
            @if let Some(reason) = typed.get("reason") { p { b { "Your reason: " } (reason) } }
            div.row { a.button href=(back) { "Go back" } }
        }
    };
    Ok((*status, visit.page("", &title, &[], content)?).into_response())
}

/// An action's fields again, from a preview that the person has turned back from.
pub fn draft(visit: &Visit, typed: &Fields) -> Answer {
    let title = heading(typed.get("action").unwrap_or_default());
    let content = html! {
        div.title { h1 { (title) } }
        form.mend action=(visit.href("/act", &[])) method="post" autocomplete="off" {
            @for (name, value) in &typed.0 { (field("/act", name, value, None)) }
            div.row {
                button.primary { "Review it" }
                a.button href=(super::act::way_back(typed).unwrap_or_else(|| visit.href("/", &[]))) { "Cancel" }
            }
        }
    };
    visit.page("", &title, &[], content)
}

fn field(action: &str, name: &str, value: &str, cause: Option<&Markup>) -> Markup {
    if let Some(choice) = super::journal::choice(name, Some(value)).filter(|_| action == "/journal") {
        return html! { (choice) @if let Some(cause) = cause { span.mistake role="alert" { (cause) } } };
    }
    let (is_wrong, is_long) = (cause.is_some(), ["policy", "lines"].contains(&name) || value.contains('\n'));
    let (invalid, described) = (is_wrong.then_some("true"), is_wrong.then_some("mistake"));
    match label(name) {
        None => html! { input type="hidden" name=(name) value=(value); },
        Some(label) => html! { label {
            (label)
            @if is_long { textarea name=(name) rows="8" aria-invalid=[invalid] aria-describedby=[described] autofocus[is_wrong] { (value) } }
            @else { input name=(name) value=(value) aria-invalid=[invalid] aria-describedby=[described] autofocus[is_wrong]; }
            @if let Some(cause) = cause { span.mistake #mistake role="alert" { (cause) } }
        } },
    }
}
