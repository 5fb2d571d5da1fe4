//! tieout: an event-sourced reconciliation ledger for companies that move money through Circle.
//!
//! Its stable interfaces are the command line, its JSON, the HTTP API, and the `reporting` views.
//! `docs/architecture.md` maps the code.

mod books;
mod circle;
mod cli;
mod db;
mod desk;
mod event;
mod export;
#[cfg(test)]
mod fuzz;
mod http;
mod intake;
mod json;
mod log;
mod money;
mod projector;
mod report;
mod sim;
mod sns;
mod statement;
mod time;
mod web;

pub use cli::run;

/// For this crate's own tests and benchmark. It is no part of the public interface.
#[doc(hidden)]
pub mod internals {
    pub use crate::books::Calendar;
    pub use crate::db::{Database, Location, begin_reading, migrate};
    pub use crate::event::{EventKind, NewEvent, Source, Trust};
    pub use crate::log::{Appended, Appender};
    pub use crate::money::Amount;
    pub use crate::projector::{catch_up, follow};
    pub use crate::sim::trial::{Loss, SCENARIOS, Score};
    pub use crate::sim::{Batches, Company, CutOff, Family, ItemKind, Notice, Order, Plan, WALLET};
    pub use crate::time::{DAY, HOUR, MINUTE, Time};
}
