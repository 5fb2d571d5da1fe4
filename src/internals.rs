//! What this crate's own tests and benchmark use of it.

pub use crate::db::{Database, Location, begin_reading, migrate};
pub use crate::event::{EventKind, NewEvent, Source, Trust};
pub use crate::log::{Appended, Appender};
pub use crate::model::Amount;
pub use crate::model::Calendar;
pub use crate::model::{DAY, HOUR, MINUTE, SECOND, Time};
pub use crate::projector::{catch_up, follow};
pub use crate::reports::Named as Report;
pub use crate::sim::trial::{Loss, SCENARIOS, Score};
pub use crate::sim::{
    Batches, Company, CutOff, Day, EvmNode, Family, Found, ItemKind, Notice, Order, Plan, Planted, Processor, WALLET,
};
