//! What a person tells the reader when a file does not say it. Stored for ever as JSON, so a
//! field may be added but never renamed.

use serde::{Deserialize, Serialize};

use crate::model::{Currency, quoted};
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

impl Options {
    /// These, with what they leave unsaid taken from an earlier file's. An account's name is never carried over.
    pub fn or(&self, earlier: &Self) -> Self {
        let (given, earlier) = (self.clone(), earlier.clone());
        let names_amounts =
            [&self.amount_column, &self.debit_column, &self.credit_column].iter().any(|it| it.is_some());
        let amounts = if names_amounts { given.clone() } else { earlier.clone() };
        Self {
            date_order: given.date_order.or(earlier.date_order),
            decimal: given.decimal.or(earlier.decimal),
            currency: given.currency.or(earlier.currency),
            account: given.account,
            separator: given.separator.or(earlier.separator),
            encoding: given.encoding.or(earlier.encoding),
            date_column: given.date_column.or(earlier.date_column),
            ..amounts
        }
    }

    /// As they would be typed, without those that `other` has too.
    pub fn flags_beyond(&self, other: &Self) -> String {
        let [ours, theirs] = [self, other].map(|options| serde_json::json!(options));
        let flags = ours.as_object().into_iter().flatten().filter(|(name, value)| theirs[name] != **value);
        let flags = flags.map(|(name, value)| {
            format!("--{} {}", name.replace('_', "-"), quoted(value.as_str().unwrap_or_default()))
        });
        flags.collect::<Vec<_>>().join(" ")
    }
}
