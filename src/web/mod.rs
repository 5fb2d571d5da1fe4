//! The HTTP routes: parse, call, answer.

mod access;
mod api;
mod listener;
mod metrics;
mod pages;
mod problem;
mod reply;

mod sign_in;
mod visit;
mod webhook;

use std::sync::Arc;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use sqlx::PgPool;
use tokio::sync::{Notify, Semaphore};

pub use listener::{Tls, listen};
pub use sign_in::CALLBACK;

use crate::app::App;
use crate::intake::webhook::Gate;
use metrics::Metrics;
use problem::Problem;

/// Deliveries being checked and committed at once. Those that share a commit wait together.
const MAX_DELIVERIES: usize = 256;
/// The bytes of bodies held at once, however many connections are sending.
const MAX_BODY_MEMORY: usize = 128 << 20;
/// Pages and calls being answered at once. More wait their turn.
const MAX_READERS: usize = 4;
/// Two for each of those, three for the nightly report, one for checking tokens, and one for the metrics.
pub const APP_CONNECTIONS: u32 = 2 * MAX_READERS as u32 + 5;

pub struct Service {
    pub app: App,
    pub clients: Vec<String>,
    pub metrics: Metrics,
    /// Wakes the projector.
    pub appended: Notify,
    /// The webhook's own connections, which no report or rebuild can use up.
    pub webhook_pool: PgPool,
    pub has_tls: bool,
    /// Whether a link may sign in. It leaves the token in the browser's history, so only the demo's does.
    pub takes_links: bool,
    /// Where people sign in with their company's account, if they can.
    pub provider: Option<crate::app::access::company::Provider>,
    gate: Gate,
    deliveries: Semaphore,
    body_memory: Semaphore,
    readers: Semaphore,
    scrapers: Semaphore,
    failures: sign_in::Failures,
}

impl Service {
    pub fn new(app: App, clients: Vec<String>, gate: Gate, webhook_pool: PgPool) -> Self {
        Self {
            app,
            clients,
            metrics: Metrics::new(),
            appended: Notify::new(),
            webhook_pool,
            has_tls: false,
            takes_links: false,
            provider: None,
            gate,
            deliveries: Semaphore::new(MAX_DELIVERIES),
            body_memory: Semaphore::new(MAX_BODY_MEMORY),
            readers: Semaphore::new(MAX_READERS),
            scrapers: Semaphore::new(1),
            failures: sign_in::Failures::default(),
        }
    }
}

/// Only what may face the internet.
pub fn webhook_routes(service: Arc<Service>) -> Router {
    webhook::routes().with_state(service)
}

/// The guard is laid over all the rest at once, unknown paths included, so that no route can be added outside it.
pub fn all_routes(service: Arc<Service>) -> Router {
    let guarded = (pages::routes(service.clone()).merge(api::routes()).route("/metrics", get(metrics::scrape)))
        .fallback(async || Problem::new(StatusCode::NOT_FOUND, "there is no such page"))
        .layer(from_fn_with_state(service.clone(), access::guard));
    let finish = from_fn_with_state(service.clone(), problem::finish);
    webhook::routes().merge(guarded.merge(sign_in::routes()).layer(finish)).with_state(service)
}
