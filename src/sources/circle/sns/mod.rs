//! What Amazon SNS wraps around Circle's message: the envelope, its signature and its URLs.

mod envelope;
mod signature;
mod urls;

pub use envelope::{Envelope, Environment, blank_unsubscribe_url};
pub use signature::{Certificate, Refusal};
pub use urls::{SnsUrl, circle_topics};
