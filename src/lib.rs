//! tieout: an event-sourced reconciliation ledger for companies that move money through Circle.
//!
//! Its stable interfaces are the command line, its JSON, the HTTP API, and the `reporting` views.
//! `docs/explanation/architecture.md` maps the code.

mod app;
mod books;
mod cli;
mod db;
mod event;
mod export;
#[cfg(test)]
mod fuzz;
mod http;
mod intake;
mod log;
mod model;
mod projector;
mod reconcile;
mod render;
mod reports;
mod sim;
mod sources;
mod valuation;
mod web;

pub use cli::run;

/// For this crate's own tests and benchmark. It is no part of the public interface.
#[doc(hidden)]
pub mod internals;
