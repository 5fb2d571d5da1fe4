//! The append-only log: appending, reading and checking it.

mod append;
mod backup;
mod group;
mod read;
mod signatures;
mod verify;

pub use append::{Appended, append, commit};
pub use backup::{backup, restore};
pub use group::Appender;
pub use read::{Head, check_named, heads, holds, read_at, read_batch, read_from, retracted_batches};
pub use signatures::{certificates, verify_signatures};
pub use verify::{Fault, headless, verify_chain};
