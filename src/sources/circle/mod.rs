//! Circle's JSON to typed observations. This is the only module that knows Circle's field names.

pub mod api;
mod details;
mod notification;
mod observation;
mod personal;
mod reader;
mod resources;
pub mod sns;
pub mod v2;

pub use details::{Details, phone_digits};
pub use notification::{Reading, canonical_id, is_notification, read_client, read_notification, read_version_2};
pub use observation::{Arrival, Field, HistoryEntry, HistoryKind, Observation, Status, Value};
pub use personal::{ERASED, Person};
