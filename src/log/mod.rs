//! The append-only log: appending, reading and checking it.

mod append;
mod arrivals;
mod backup;
mod erasure;
mod group;
mod read;
mod signatures;
mod verify;
mod written;

pub use append::{Appended, append, commit, imagine, lock};
pub use arrivals::arrivals;
pub use backup::{backup, restore};
pub use erasure::{Replacement, erase, erased, last_erasure};
pub use group::Appender;
pub(crate) use read::heard;
pub use read::{
    Glimpse, Head, batch, check_named, head_position, heads, position_at, read_among, read_at, read_from,
    retracted_batches, scan,
};
pub use signatures::{Signers, certificates, verify_signatures};
pub use verify::{Fault, headless, verify_chain};
pub use written::{position_of, written};
