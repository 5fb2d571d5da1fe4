//! Outside bytes to typed facts. Nothing here reads a clock, a file or the database.

pub mod bank;
pub mod chain;
pub mod circle;
pub mod json;
pub mod ledger;
pub mod names;
pub mod rates;
pub mod records;
pub mod table;
pub mod text;
