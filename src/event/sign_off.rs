//! Figures that someone relied on: a nightly report's, and a month's close. No rebuild changes them.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{BreakRef, Digest};
use crate::model::{Amount, Currency, Time};

/// The books at one instant, as they were known at one position.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signed {
    pub version: u32,
    pub zone: String,
    /// The last instant that counts.
    pub end: Time,
    pub position: i64,
    pub hash: String,
    pub rules: i32,
    /// Account, currency and balance, with accounts named as the journal names them.
    pub balances: Vec<(String, Currency, Amount)>,
    /// Those that were open.
    pub breaks: Vec<BreakRef>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub date: NaiveDate,
    #[serde(flatten)]
    pub books: Signed,
    /// The same for two reports of one day that give the same figures.
    #[serde(with = "hex")]
    pub figures: Digest,
    pub verdict: String,
    pub headline: String,
    /// A few sentences that sum it up.
    pub summary: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Close {
    /// As YYYY-MM.
    pub month: String,
    #[serde(flatten)]
    pub books: Signed,
    pub reason: Option<String>,
    /// All that moved since the close before, which is what the general ledger is given.
    pub lines: Vec<DayLine>,
    /// The reconciliation that was signed, as `reports::reconciliation::Paper`. The first release kept none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reconciliation: Option<serde_json::Value>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prepared_by: Option<String>,
    /// What vouched for that name. The header says the same of whoever came last.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub preparer_verified_by: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approved_by: Option<String>,
    /// Kept if the policy had a reporting currency, and the log the rates for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub values: Option<ClosingValues>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClosingValues {
    pub currency: Currency,
    /// Each account, its own currency, and its value.
    pub balances: Vec<(String, Currency, Amount)>,
}

/// What one day added to one account, debit-positive.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct DayLine {
    pub day: NaiveDate,
    pub account: String,
    pub currency: Currency,
    pub amount: Amount,
    /// It belongs to a month that was already closed, and is dated the first day of this one.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub prior_period: bool,
}
