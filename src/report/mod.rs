//! Questions to the projections, as rows, and rows as each output format.
//!
//! A report is a query. It runs in a `Snapshot`, so that all its figures are of one moment.

pub mod balances;
pub mod breaks;
mod cell;
pub mod chart;
mod clock;
pub mod figures;
pub mod find;
pub mod html;
pub mod list;
mod moment;
pub mod nightly;
mod output;
pub mod paging;
pub mod period;
pub mod sides;
mod snapshot;
mod text;
pub mod trail;
mod wallets;
pub mod xlsx;

pub(crate) use cell::cells;
pub use cell::{Cell, Table};
pub use clock::Deadlines;
pub use moment::{KnownAt, Moment, Month};
pub use output::{Format, Layout, Output, csv};
pub use snapshot::Snapshot;
pub(crate) use snapshot::arguments;
pub use text::{print_sections, printable, quoted};
pub use wallets::WalletSettings;
