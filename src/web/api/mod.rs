//! The JSON API. One table gives both its routes and its description, so the two cannot differ.

pub mod files;
pub mod openapi;
pub mod postings;
pub mod read;
pub mod reports;
pub mod write;

use std::sync::Arc;

use axum::Router;
use axum::handler::Handler;
use axum::routing::{MethodRouter, get, post};
use schemars::JsonSchema;
use serde_json::Value;

use super::Service;
use super::visit::Visit;
use crate::app::reading::Queue;
use crate::model::FileKind;
use crate::reports::list::{VIEWS, View};

pub struct Route {
    path: String,
    method: &'static str,
    summary: &'static str,
    /// Schemas of objects whose members are its query's parameters.
    parameters: Vec<Value>,
    /// The type and schema of what it is sent.
    body: Option<(&'static str, Value)>,
    reply: Reply,
    handler: MethodRouter<Arc<Service>>,
}

enum Reply {
    Rows,
    /// With the columns of a view.
    View(&'static str),
    Other(&'static str),
}

impl Route {
    fn get<T: 'static>(path: &str, summary: &'static str, handler: impl Handler<T, Arc<Service>>) -> Self {
        let path = format!("/api/v1/{path}");
        Self {
            path,
            method: "get",
            summary,
            parameters: Vec::new(),
            body: None,
            reply: Reply::Rows,
            handler: get(handler),
        }
    }

    fn post<T: 'static>(
        path: &str,
        summary: &'static str,
        body: Value,
        handler: impl Handler<T, Arc<Service>>,
    ) -> Self {
        Self {
            method: "post",
            body: Some(("application/json", body)),
            handler: post(handler),
            ..Self::get(path, summary, async || ())
        }
    }

    fn taking<Parameters: JsonSchema>(mut self) -> Self {
        self.parameters.push(openapi::schema::<Parameters>());
        self
    }

    /// A call whose body is a file of this kind.
    fn of_a_file(path: &str, summary: &'static str, kind: FileKind) -> Self {
        let add = move |visit: Visit, body: axum::body::Body| files::add(visit, kind, body);
        let mut route = Self::post(path, summary, Value::Null, add).taking::<files::File>();
        route.body = Some(("application/octet-stream", serde_json::json!({})));
        route.parameters.push(files::choices(kind));
        route
    }

    fn giving(self, reply: Reply) -> Self {
        Self { reply, ..self }
    }
}

fn table() -> Vec<Route> {
    use openapi::schema;
    use read::{Download, Paging};
    let mut routes = vec![
        Route::get("openapi.json", "This description", openapi::describe).giving(Reply::Other("application/json")),
        Route::get("balances", "Each account's balance, debit-positive", read::balances)
            .taking::<read::Balances>()
            .taking::<Paging>()
            .taking::<Download>()
            .giving(Reply::View("balances")),
        Route::get("postings", "The postings behind a balance, by date, with a running balance", postings::list)
            .taking::<postings::Asked>()
            .taking::<postings::Rows>()
            .taking::<Download>(),
        Route::get("tie-out", "Each wallet against Circle's latest figure, with a `verdict`", read::tie_out)
            .taking::<read::TieOut>(),
        Route::get("breaks", "The queue of breaks, oldest first", read::breaks)
            .taking::<Queue>()
            .taking::<Paging>()
            .taking::<Download>(),
        Route::get("trail/{id}", "The audit trail of an id, a tracking reference or a transaction hash", read::trail)
            .taking::<Download>(),
        Route::get("find", "Resources by email, last four digits, amount, address or part of an id", read::find)
            .taking::<read::Find>(),
        Route::get("access", "Who can do what, who granted it, and when it was last used", read::access),
        Route::get("policy", "Each client's policy, as it was set", read::policy),
        Route::get("events/{position}", "An event's body, as it is stored", read::event)
            .giving(Reply::Other("application/octet-stream")),
        Route::get("report/{name}", "A report for a period", reports::report)
            .taking::<reports::Figures>()
            .taking::<Download>(),
        Route::get("report/changes", "What moved between two log positions, and why", reports::changes)
            .taking::<reports::Changes>()
            .taking::<Download>(),
        Route::get("reports/{position}/{format}", "A nightly report's files", reports::report_file)
            .giving(Reply::Other("application/octet-stream")),
        Route::post("actions", "Take an action, with a reason", openapi::action(), write::action)
            .giving(Reply::View("actions")),
        Route::post("breaks/{id}/{action}", "Take an action on one break", schema::<write::OnBreak>(), write::on_break)
            .giving(Reply::View("actions")),
        Route::post(
            "closes",
            "Close or reopen a month. 409 gives the open breaks and the `checklist` if it needs a reason",
            schema::<write::Close>(),
            write::close,
        ),
        Route::post(
            "retractions",
            "Take imported batches out of the books; safe to repeat",
            schema::<write::Retract>(),
            write::retract,
        ),
        Route::post("erasures", "Erase a person's details; safe to repeat", schema::<write::Erase>(), write::erase),
        Route::of_a_file("statements", "Add a bank's or Circle's statement; safe to repeat", FileKind::Statements),
        Route::of_a_file(
            "wallet-files",
            "Add a block explorer's export of an own wallet; safe to repeat",
            FileKind::Wallets,
        ),
        Route::of_a_file("rates", "Add the ECB's rates, or your own; safe to repeat", FileKind::Rates),
        Route::of_a_file(
            "gl-tie-out",
            "Each mapped account against the general ledger's trial balance; stores nothing",
            FileKind::TrialBalance,
        )
        .taking::<files::GlTieOut>(),
        Route::of_a_file(
            "records",
            "Add your own records, as JSON, CSV or a workbook; safe to repeat",
            FileKind::Records,
        ),
    ];
    for view in VIEWS.iter().filter(|view| !matches!(view.name, "balances" | "breaks")) {
        let list = move |visit: Visit| read::list(visit, view as &View);
        routes.push(
            Route::get(view.name, "", list)
                .taking::<read::Listing>()
                .taking::<Paging>()
                .taking::<Download>()
                .giving(Reply::View(view.name)),
        );
    }
    routes
}

/// The calls that an importer may make.
pub const IMPORTS: [&str; 4] = ["/api/v1/statements", "/api/v1/records", "/api/v1/rates", "/api/v1/wallet-files"];

pub fn routes() -> Router<Arc<Service>> {
    table().into_iter().fold(Router::new(), |router, route| router.route(&route.path, route.handler))
}
