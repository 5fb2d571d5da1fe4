//! Questions to the projections, as rows, and rows as each output format.
//!
//! A report is a query. It runs in a `Snapshot`, so that all its figures are of one moment.

pub mod balances;
pub mod breaks;
mod cell;
mod clock;
pub mod find;
pub mod list;
mod moment;
mod output;
mod snapshot;
mod text;
pub mod trail;
mod wallets;

pub(crate) use cell::cells;
pub use cell::{Cell, Table};
pub use clock::Deadlines;
pub use moment::{KnownAt, Moment};
pub use output::{Format, Layout, Output};
pub use snapshot::Snapshot;
pub(crate) use snapshot::arguments;
pub use text::{print_sections, printable};
pub use wallets::WalletSettings;
