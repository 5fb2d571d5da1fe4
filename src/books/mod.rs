//! The accounting: a pure function from the set of observations to postings and breaks.
//!
//! No clock, no database and no failure: what cannot be booked becomes a break.
//! `docs/explanation/accounting.md` gives the same rules in prose.

mod chargebacks;
mod credit;
mod entry;
mod family;
mod irregular;
#[cfg(test)]
mod layout;
mod ledger;
mod payments;
mod payouts;
mod resource;
mod rules;
mod stored;
mod tally;
mod transfers;
mod write_off;

pub use credit::unplaced;
pub use entry::{ByHand, Entry, Item, OpenBreak, Remark, Totals};
pub use family::sole;
pub use irregular::Irregulars;
pub use ledger::{Books, Cause, JournalRow, Opening, Step};
pub use payments::SETTLEMENT_TOTALS;
pub use resource::{Resource, rank as status_rank};
pub use stored::{read_entry, read_state};
pub use tally::Tally;
pub use write_off::{loss_account, write_off};

/// Raise this with any change to what a log projects to, the stored state's layout included. A
/// binary with a higher version rebuilds the projections; one with a lower version refuses them.
pub const RULES_VERSION: i32 = 6;
