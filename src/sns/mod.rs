//! What Amazon SNS wraps around Circle's message: the envelope, its signature and its URLs.

mod envelope;

pub use envelope::{Envelope, Environment, blank_unsubscribe_url};
