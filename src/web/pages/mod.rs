//! The pages. Each is about one client, works without JavaScript, and keeps its state in its URL.

mod access;
mod act;
mod close;
mod credit;
mod entry;
mod event;
pub mod frame;
mod journal;
mod links;
mod lists;
mod mapping;
mod matching;
mod mistake;
mod overview;
mod pager;
mod pairs;
mod policy;
mod postings;
mod queue;
mod reconciliation;
mod reports;
mod search;
mod setup;
mod statements;
mod trail;
mod upload;
mod waiting;
mod words;

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::{get, post};

use super::Service;

pub fn routes(service: Arc<Service>) -> Router<Arc<Service>> {
    Router::new()
        .route("/", get(overview::page))
        .route("/breaks", get(queue::page))
        .route("/act", post(act::act))
        .route("/reopen", get(act::reopen))
        .route("/approvals", get(waiting::page))
        .route("/access", get(access::page))
        .route("/entry", get(entry::page).post(entry::adjust))
        .route("/attachment", get(entry::attachment))
        .route("/postings", get(postings::page))
        .route("/search", get(search::page))
        .route("/trail", get(trail::page))
        .route("/event", get(event::page))
        .route("/list/{view}", get(lists::page))
        .route("/credit", get(credit::page))
        .route("/reports", get(reports::page).post(reports::make))
        .route("/reports/{position}/{format}", get(reports::nightly_file))
        .route("/report/{name}", get(reports::figures))
        .route("/evidence", get(reports::evidence))
        .route("/pack", get(reports::pack))
        .route("/close", get(close::page).post(close::close))
        .route("/journal", get(journal::download))
        .route("/mapping", post(mapping::save))
        .route("/statements", get(statements::page).post(statements::upload))
        .route("/statements/file", get(statements::file))
        .route("/statements/retract", post(statements::retract))
        .route("/upload/{kind}", get(upload::page).post(upload::upload))
        .route("/upload/{kind}/retract", post(upload::stored::retract))
        .route("/policy", get(policy::page).post(policy::save))
        .route_layer(from_fn_with_state(service, mistake::explain))
        .route("/sign-out", post(super::sign_in::sign_out))
}
