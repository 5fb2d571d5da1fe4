//! Who may ask: the guard in front of every route.

use super::Service;
use super::problem::{Answer, Problem};
use super::sign_in::session;
use super::visit::Visit;
use crate::app::access::{Need, sessions, tokens};
use axum::extract::{FromRequestParts, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use std::sync::Arc;

/// These take only a bearer token, so no other site can make a browser call them.
pub fn is_for_programs(path: &str) -> bool {
    path.starts_with("/api/") || path == "/metrics"
}

pub(super) fn text(headers: &HeaderMap, name: impl header::AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

/// Whether a browser says that one of our own pages sent this. `None` if it does not say.
pub(super) fn is_same_origin(headers: &HeaderMap) -> Option<bool> {
    // A proxy may rewrite `Host`, but leaves the browser's own word alone.
    let by_origin = || {
        text(headers, header::ORIGIN)
            .map(|origin| origin.split_once("://").is_some_and(|(_, host)| Some(host) == text(headers, header::HOST)))
    };
    text(headers, "sec-fetch-site").map(|site| site == "same-origin").or_else(by_origin)
}

pub(super) fn foreign() -> Problem {
    Problem::new(StatusCode::FORBIDDEN, "this was not sent from one of tieout's own pages")
}

pub(super) fn need(method: &axum::http::Method, path: &str) -> Need {
    match path {
        _ if method.is_safe() || path == "/sign-out" => Need::Read,
        _ if super::api::IMPORTS.contains(&path) => Need::Import,
        _ => Need::Act,
    }
}

pub async fn guard(State(service): State<Arc<Service>>, request: Request, next: Next) -> Answer {
    let (headers, path, pool) = (request.headers(), request.uri().path(), &service.app.pool);
    let bearer = text(headers, header::AUTHORIZATION)
        .and_then(|value| value.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    let holder = match (bearer, session(headers).filter(|_| !is_for_programs(path))) {
        (Some((_, token)), _) => tokens::holder(pool, token.trim()).await?,
        (None, Some(session)) => sessions::holder(pool, &session).await?,
        (None, None) => None,
    };
    let holder = holder.ok_or(Problem::new(
        StatusCode::UNAUTHORIZED,
        "give a token from `tieout token create`, as `Authorization: Bearer`",
    ))?;
    if !request.method().is_safe() && !is_same_origin(headers).unwrap_or(bearer.is_some()) {
        return Err(foreign());
    }
    let need = need(request.method(), path);
    if !holder.rights.iter().any(|right| right.role.allows(need)) {
        let message = match holder.rights.iter().any(|right| right.role.allows(Need::Read)) {
            true => "a viewer can only read; this needs an operator",
            false => "an importer's token can only bring files and records in",
        };
        return Err(Problem::new(StatusCode::FORBIDDEN, message));
    }
    // Readers wait while the books catch up, which is just when the metrics matter.
    let is_scrape = path == "/metrics";
    let (mut parts, body) = request.into_parts();
    parts.extensions.insert(holder);
    // One that must wait for a rebuild does so here, where it takes no other client's place.
    if !is_scrape && let Ok(visit) = Visit::from_request_parts(&mut parts, &service).await {
        for client in &visit.clients {
            drop(service.app.turn(client).await);
        }
    }
    let _place = if is_scrape { &service.scrapers } else { &service.readers }.acquire().await?;
    Ok(next.run(Request::from_parts(parts, body)).await)
}
