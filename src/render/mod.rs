//! Tables as text, CSV, JSON, workbooks and HTML. Nothing here reads the database.

pub mod chart;
mod fit;
pub mod html;
pub mod nightly;
mod output;
pub mod text;
pub mod xlsx;

pub use output::{Format, Output, csv, tables_as_json};
pub use text::print_sections;
