//! The one place where a failure becomes an answer, and where every answer gets its protective headers.

use axum::extract::Request;
use axum::extract::State;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};
use std::sync::Arc;

use super::pages::frame;
use crate::app::actions::AllRefused;
use crate::model::{Damage, Refusal};
use crate::render::html::STYLE_HASH;

#[derive(Clone)]
pub struct Problem {
    pub status: StatusCode,
    pub message: String,
    /// Where signing in should lead, if not to what was asked for.
    pub back: Option<String>,
}

pub type Answer = Result<Response, Problem>;

impl Problem {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into(), back: None }
    }
}

/// Only an error typed as the caller's is a 4xx. Any other is logged, and shown only if it is known to hold no secret.
impl<E: Into<anyhow::Error>> From<E> for Problem {
    fn from(error: E) -> Self {
        let error = error.into();
        let message = format!("{error:#}");
        let from_database = error.chain().find_map(|cause| cause.downcast_ref::<sqlx::Error>());
        let code = from_database.and_then(|error| Some(error.as_database_error()?.code()?.into_owned()));
        match error.downcast_ref() {
            Some(Refusal::Invalid(_)) => return Self::new(StatusCode::BAD_REQUEST, message),
            Some(Refusal::NotFound(_)) => return Self::new(StatusCode::NOT_FOUND, message),
            Some(Refusal::Conflict(_)) => return Self::new(StatusCode::CONFLICT, message),
            None if error.is::<AllRefused>() => return Self::new(StatusCode::BAD_REQUEST, message),
            None if code.is_some_and(|code| UNREADABLE_VALUE.contains(&code.as_str())) => {
                let message = "a value in the request is not of the right kind, or holds a NUL character";
                return Self::new(StatusCode::BAD_REQUEST, message);
            }
            None => tracing::error!(reason = message, "a request could not be answered"),
        }
        if error.is::<Damage>() {
            Self::new(StatusCode::INTERNAL_SERVER_ERROR, message)
        } else if from_database.is_some_and(is_out_of_reach) {
            Self::new(StatusCode::SERVICE_UNAVAILABLE, "the ledger cannot answer just now; the server's log says why")
        } else {
            Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the ledger could not answer; the server's log says why")
        }
    }
}

/// PostgreSQL's codes for a parameter that it cannot read: a NUL, a date, a date's range, any other text.
const UNREADABLE_VALUE: [&str; 4] = ["22021", "22007", "22008", "22P02"];

/// Whether trying again later may help.
fn is_out_of_reach(error: &sqlx::Error) -> bool {
    match error.as_database_error().and_then(|error| error.code()) {
        // The connection, a conflict between transactions, resources, and an operator's intervention.
        Some(code) => ["08", "40", "53", "57"].iter().any(|class| code.starts_with(class)),
        None => matches!(
            error,
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::PoolTimedOut | sqlx::Error::PoolClosed
        ),
    }
}

/// `finish` gives it a body.
impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

pub fn policy(style: &str) -> String {
    format!(
        "default-src 'none'; style-src {style}; script-src {}; img-src data:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
        *frame::SCRIPT_HASH
    )
}

/// The router refuses some requests itself, and not in our form.
fn routers_own(response: &Response) -> Option<Problem> {
    let is_page =
        response.headers().get(header::CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
    match response.status() {
        _ if is_page => None,
        status @ StatusCode::METHOD_NOT_ALLOWED => Some(Problem::new(status, "this path does not take that method")),
        status @ StatusCode::BAD_REQUEST => Some(Problem::new(status, "a part of the path is not of the right kind")),
        _ => None,
    }
}

pub async fn finish(State(service): State<Arc<super::Service>>, request: Request, next: Next) -> Response {
    let (uri, is_read) = (request.uri().clone(), request.method().is_safe());
    let mut response = next.run(request).await;
    if let Some(Problem { status, message, back }) =
        response.extensions_mut().remove().or_else(|| routers_own(&response))
    {
        let allowed = response.headers_mut().remove(header::ALLOW);
        response = if super::access::is_for_programs(uri.path()) {
            (
                status,
                [(header::CONTENT_TYPE, "application/json")],
                format!("{}\n", serde_json::json!({"error": message})),
            )
                .into_response()
        } else if status == StatusCode::UNAUTHORIZED || uri.path().starts_with("/sign-in") {
            let is_signing_in = uri.path().starts_with("/sign-in");
            let is_attempt = is_signing_in && (!is_read || uri != "/sign-in");
            let asked = uri.path_and_query().filter(|_| is_read && !is_signing_in);
            let back = back.as_deref().unwrap_or(asked.map_or("/", |asked| asked.as_str()));
            (status, Html(frame::sign_in(is_attempt.then_some(&message), back, service.provider.is_some())))
                .into_response()
        } else {
            (status, Html(frame::refusal(status, &message))).into_response()
        };
        response.headers_mut().extend(allowed.map(|methods| (header::ALLOW, methods)));
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
    }
    let headers = response.headers_mut();
    if let Ok(policy) = HeaderValue::try_from(policy(&STYLE_HASH)) {
        headers.entry(header::CONTENT_SECURITY_POLICY).or_insert(policy);
    }
    for (name, value) in [
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_FRAME_OPTIONS, "DENY"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
    response
}
