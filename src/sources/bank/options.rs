//! What a person tells the reader when a file does not say it. Stored for ever as JSON, so a
//! field may be added but never renamed.

use serde::{Deserialize, Serialize};

use crate::model::Currency;
use crate::sources::table::{DateOrder, DecimalMark};

/// Each field is the flag of the same name. A column is a header name or a number from 1.
#[derive(Clone, Default, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Options {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_order: Option<DateOrder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<DecimalMark>,
    /// For amounts whose currency the file does not name. It never overrides one that it does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub currency: Option<Currency>,
    /// The account of a CSV file, or of another statement that names none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub account: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub separator: Option<char>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub date_column: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub amount_column: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub debit_column: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credit_column: Option<String>,
}
