//! Signing in, with a token or with the company's account, and signing out.

use super::access::{foreign, is_same_origin, text};
use super::problem::{Answer, Problem};
use super::visit::{self};
use super::{Service, reply};
use crate::app::access::company::{Attempt, Provider, SignInError};
use crate::app::access::sessions;
use axum::Extension;
use axum::Router;
use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;
use axum::response::Redirect;
use axum::routing::get;
use axum_extra::extract::cookie::{Cookie, CookieJar, SameSite};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Deserialize;
use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

pub const CALLBACK: &str = "/sign-in/callback";
const COOKIE: &str = "tieout_session";
/// It holds an `Attempt` while the browser is at the provider.
const ATTEMPT_COOKIE: &str = "tieout_sign_in";
const ATTEMPT_SECONDS: i32 = 600;
/// A longer address would not fit in that cookie.
const MAX_BACK_BYTES: usize = 2_000;
const MAX_FAILURES: u32 = 10;
const FAILURE_WINDOW: Duration = Duration::from_secs(300);
const MAX_ADDRESSES: usize = 10_000;

/// By address: when its present run of failed sign-ins began, and how many there were.
#[derive(Default)]
pub struct Failures(Mutex<HashMap<IpAddr, (Instant, u32)>>);

impl Failures {
    /// Counts a failure, and says whether the address is still within its limit.
    fn count(&self, address: IpAddr) -> bool {
        let mut failures = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        failures.retain(|_, (began, _)| began.elapsed() < FAILURE_WINDOW);
        if failures.len() >= MAX_ADDRESSES && !failures.contains_key(&address) {
            return false;
        }
        let (_, count) = failures.entry(address).or_insert((Instant::now(), 0));
        *count = count.saturating_add(1);
        *count <= MAX_FAILURES
    }
}

pub(super) fn session(headers: &HeaderMap) -> Option<String> {
    CookieJar::from_headers(headers).get(COOKIE).map(|cookie| cookie.value().to_owned())
}

fn cookie(name: &'static str, value: String, seconds: i32, is_secure: bool) -> Cookie<'static> {
    let cookie = Cookie::build((name, value)).path("/").max_age(time::Duration::seconds(seconds.into()));
    cookie.http_only(true).same_site(SameSite::Lax).secure(is_secure).build()
}

fn session_cookie(session: String, seconds: i32, is_secure: bool) -> CookieJar {
    CookieJar::new().add(cookie(COOKIE, session, seconds, is_secure))
}

pub fn routes() -> Router<Arc<Service>> {
    Router::new()
        .route("/sign-in", get(follow_link).post(sign_in))
        .route("/sign-in/company", get(go_to_provider))
        .route(CALLBACK, get(come_back))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct SignIn {
    token: String,
    back: String,
}

async fn sign_in(
    State(service): State<Arc<Service>>,
    Extension(peer): Extension<SocketAddr>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    if is_same_origin(&headers) == Some(false) {
        return Err(foreign());
    }
    admit(&service, peer, &headers, &visit::read_body(body, 16 << 10).await?).await
}

async fn follow_link(
    State(service): State<Arc<Service>>,
    Extension(peer): Extension<SocketAddr>,
    headers: HeaderMap,
    RawQuery(query): RawQuery,
) -> Answer {
    let query =
        query.filter(|_| service.takes_links).ok_or(Problem::new(StatusCode::UNAUTHORIZED, "Paste the token here."))?;
    admit(&service, peer, &headers, query.as_bytes()).await
}

/// A valid token always signs in: behind a proxy everyone has one address, and a token is too long to guess.
/// The limit only keeps a run of failures out of the log, and tells its sender to stop.
async fn admit(service: &Service, peer: SocketAddr, headers: &HeaderMap, form: &[u8]) -> Answer {
    let SignIn { token, back } = serde_html_form::from_bytes(form)?;
    let Some(session) = sessions::with_token(&service.app.pool, token.trim()).await? else {
        if !service.failures.count(peer.ip()) {
            let message = "That token is not known, has expired, was revoked or is only for imports. Many sign-ins from this address have failed.";
            return Err(Problem { back: Some(back), ..Problem::new(StatusCode::TOO_MANY_REQUESTS, message) });
        }
        tracing::warn!(address = %peer.ip(), "a sign-in failed");
        return Err(Problem {
            back: Some(back),
            ..Problem::new(
                StatusCode::UNAUTHORIZED,
                "That token is not known, has expired, was revoked or is only for imports.",
            )
        });
    };
    let is_secure = service.has_tls || text(headers, header::ORIGIN).is_some_and(|origin| origin.starts_with("https:"));
    Ok((session_cookie(session, sessions::SECONDS, is_secure), reply::redirect(&back)).into_response())
}

fn provider(service: &Service) -> Result<&Provider, Problem> {
    service.provider.as_ref().ok_or(Problem::new(StatusCode::UNAUTHORIZED, "This server takes only tokens."))
}

fn failed(error: SignInError) -> Problem {
    tracing::warn!(reason = %error, "a sign-in failed");
    match error {
        SignInError::Provider(_) => {
            let message =
                "Your company's sign-in cannot be used just now. The server's log says why. Tokens still work.";
            Problem::new(StatusCode::BAD_GATEWAY, message)
        }
        SignInError::Refused(cause) => {
            Problem::new(StatusCode::UNAUTHORIZED, format!("The sign-in was refused: {cause:#}."))
        }
    }
}

async fn go_to_provider(State(service): State<Arc<Service>>, RawQuery(query): RawQuery) -> Answer {
    let provider = provider(&service)?;
    let query = visit::Fields::read(query.unwrap_or_default().as_bytes());
    let back = query.get("back").filter(|back| back.len() <= MAX_BACK_BYTES).unwrap_or("/");
    let (url, attempt) = provider.begin(back.to_owned()).await.map_err(failed)?;
    let attempt = URL_SAFE_NO_PAD.encode(serde_json::to_vec(&attempt)?);
    let kept = CookieJar::new().add(cookie(ATTEMPT_COOKIE, attempt, ATTEMPT_SECONDS, provider.is_secure()));
    Ok((kept, Redirect::to(&url)).into_response())
}

async fn come_back(State(service): State<Arc<Service>>, headers: HeaderMap, RawQuery(query): RawQuery) -> Answer {
    let provider = provider(&service)?;
    let query = visit::Fields::read(query.unwrap_or_default().as_bytes());
    let kept =
        CookieJar::from_headers(&headers).get(ATTEMPT_COOKIE).and_then(|it| URL_SAFE_NO_PAD.decode(it.value()).ok());
    let attempt = kept.and_then(|json| serde_json::from_slice::<Attempt>(&json).ok());
    let Some(attempt) = attempt.filter(|it| Some(it.state.secret().as_str()) == query.get("state")) else {
        return Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "This sign-in was not begun in this browser, or took too long. Try again.",
        ));
    };
    let Some(code) = query.get("code") else {
        let answer = crate::model::storable(query.get("error").unwrap_or("no code"), 100);
        return Err(failed(SignInError::Refused(anyhow::anyhow!("the provider answered {answer}"))));
    };
    let back = attempt.back.clone();
    let identity = provider.finish(attempt, code).await.map_err(failed)?;
    let Some(session) = sessions::with_identity(&service.app.pool, &identity).await? else {
        tracing::warn!(email = identity.email, groups = ?identity.groups, "no grant fits a person who signed in");
        let message = format!("{} has not been given access. Ask whoever runs tieout.", identity.email);
        return Err(Problem::new(StatusCode::FORBIDDEN, message));
    };
    let is_secure = provider.is_secure();
    let cookies =
        session_cookie(session, sessions::SECONDS, is_secure).add(cookie(ATTEMPT_COOKIE, String::new(), 0, is_secure));
    Ok((cookies, reply::redirect(&back)).into_response())
}

pub async fn sign_out(State(service): State<Arc<Service>>, headers: HeaderMap) -> Answer {
    sessions::close(&service.app.pool, &session(&headers).unwrap_or_default()).await?;
    Ok((session_cookie(String::new(), 0, false), reply::redirect("/")).into_response())
}
