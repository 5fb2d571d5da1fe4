//! The nightly report as a page and as files.

mod files;
mod page;

pub use files::File;
pub use page::{accounts_of, cards, charts, roll_forward_tables};
