//! Questions to the projections, each answered as a `Table`.
//!
//! A report is a query. It runs in a `Snapshot`, so that all its figures are of one moment.

mod ageing;
pub mod balances;
pub mod breaks;
pub mod candidates;
mod catalogue;
pub mod chain;
mod changes;
pub mod checks;
mod coverage;
pub mod credit;
pub mod customers;
mod differences;
mod disputes;
pub mod effects;
mod fees;
pub mod find;
pub mod forecast;
mod history;
pub mod legs;
pub mod list;
pub mod lookups;
pub mod nightly;
pub mod paging;
pub mod pairs;
pub mod payment;
pub mod period;
pub mod postings;
pub mod reconciliation;
mod roll_forward;
mod section;
pub mod seen;
mod settlement_delay;
mod settlements;
pub mod setup;
mod snapshot;
mod table;
pub mod tie_out;
pub mod trail;
mod trial_balance;
pub mod troubles;
pub mod valued;
pub mod verdict;
mod wallets;
pub mod window;

pub use ageing::{ageing, in_flight, unsettled};
pub use catalogue::{Named, Question};
pub use changes::changes;
pub use coverage::coverage;
pub use credit::credit;

pub use differences::differences;
pub use disputes::Disputes;
pub use fees::{fees, payout_fees_not_from_wallet};
pub use history::{CREDIT, History, WALLETS, history};
pub use roll_forward::roll_forward;
pub use section::{Detail, Section};
use section::{Grouping, not_adding_up};
pub use settlement_delay::SettlementDelay;
pub use settlements::settlements;
pub use snapshot::{Snapshot, shared_zone};
pub(crate) use table::cells;
pub use table::{Cell, Layout, Table};
pub use trial_balance::trial_balance;
