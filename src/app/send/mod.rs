//! Nightly reports and alerts to their readers. A send waits in the database until it succeeds.

mod channels;
pub mod queue;
mod report;
mod signature;

pub use channels::{Channel, Channels, Letter};
