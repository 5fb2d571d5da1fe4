//! Words that belong to no source: amounts, time, ids, accounts, postings, kinds of break, errors.

mod account;
mod breaks;
mod calendar;
pub mod chain;
mod customer;
mod error;
pub mod file_layout;
mod id;
pub mod mapping;
mod moment;
mod money;
mod next_step;
pub mod policy;
mod posting;
mod rate;
mod state;
mod text;
mod time;

pub use account::Account;
pub use breaks::{BreakKind, Finding, break_id};
pub use calendar::Calendar;
pub use customer::Customer;
pub use error::{Damage, Refusal};
pub(crate) use error::{invalid, refuse, require};
pub use file_layout::{FileKind, FileLayout};
pub use id::{Id, Key, Kind, MASTER, MAX_ID_BYTES};
pub use moment::{KnownAt, Moment, Month};
pub use money::{Amount, Currency, DECIMALS, Money, MoneyError};
pub use next_step::NextStep;
pub use policy::Policy;
pub use posting::{Effect, Posting, Rule};
pub use rate::{Quote, RateSource};
pub use state::{ActionState, BreakState};
pub use text::{printable, quoted, storable};
pub use time::{DAY, HOUR, MICROSECOND, MINUTE, SECOND, Time, earliest};
