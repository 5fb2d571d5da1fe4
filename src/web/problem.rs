//! The one place where a failure becomes an answer, and where every answer gets its protective headers.

use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{Html, IntoResponse, Response};

use super::pages::frame;
use crate::desk::NoSuchBreak;
use crate::desk::close::AlreadyClosed;
use crate::event::Damage;
use crate::intake::actions::Reused;
use crate::report::html::STYLE_HASH;

#[derive(Clone)]
pub struct Problem {
    pub status: StatusCode,
    pub message: String,
}

pub type Answer = Result<Response, Problem>;

impl Problem {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }
}

/// Our own errors explain a mistake in the request. The database's and the machine's are logged, and not shown.
impl<E: Into<anyhow::Error>> From<E> for Problem {
    fn from(error: E) -> Self {
        let error = error.into();
        let from_database = error.chain().find_map(|cause| cause.downcast_ref::<sqlx::Error>());
        let code = from_database.and_then(|error| Some(error.as_database_error()?.code()?.into_owned()));
        if code.is_some_and(|code| code.starts_with("22")) {
            Self::new(
                StatusCode::BAD_REQUEST,
                "a value in the request is not of the right kind, or holds a NUL character",
            )
        } else if from_database.is_some()
            || error.chain().any(|cause| cause.is::<std::io::Error>() || cause.is::<tokio::task::JoinError>())
        {
            tracing::error!(reason = format!("{error:#}"), "a request could not be answered");
            Self::new(StatusCode::SERVICE_UNAVAILABLE, "the ledger cannot answer just now; the server's log says why")
        } else if error.is::<Damage>() {
            tracing::error!(reason = format!("{error:#}"), "the ledger is damaged");
            Self::new(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
        } else if error.is::<Reused>() || error.is::<AlreadyClosed>() {
            Self::new(StatusCode::CONFLICT, format!("{error:#}"))
        } else if error.is::<NoSuchBreak>() {
            Self::new(StatusCode::NOT_FOUND, format!("{error:#}"))
        } else {
            Self::new(StatusCode::BAD_REQUEST, format!("{error:#}"))
        }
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
    match response.status() {
        status @ StatusCode::METHOD_NOT_ALLOWED => Some(Problem::new(status, "this path does not take that method")),
        status @ StatusCode::BAD_REQUEST => Some(Problem::new(status, "a part of the path is not of the right kind")),
        _ => None,
    }
}

pub async fn finish(request: Request, next: Next) -> Response {
    let (uri, is_read) = (request.uri().clone(), request.method().is_safe());
    let mut response = next.run(request).await;
    if let Some(Problem { status, message }) = response.extensions_mut().remove().or_else(|| routers_own(&response)) {
        let allowed = response.headers_mut().remove(header::ALLOW);
        response = if super::access::is_for_programs(uri.path()) {
            (
                status,
                [(header::CONTENT_TYPE, "application/json")],
                format!("{}\n", serde_json::json!({"error": message})),
            )
                .into_response()
        } else if status == StatusCode::UNAUTHORIZED || uri.path() == "/sign-in" {
            let is_attempt = uri.path() == "/sign-in" && (!is_read || uri.query().is_some());
            let back =
                uri.path_and_query().filter(|_| is_read && uri.path() != "/sign-in").map_or("/", |back| back.as_str());
            (status, Html(frame::sign_in(is_attempt.then_some(&message), back))).into_response()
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
