//! An item's links, each with its two sides, for a person to confirm or to undo.

use anyhow::Result;
use chrono::NaiveDate;

use super::Snapshot;
use crate::db::{arguments, row};
use crate::model::{Amount, Currency, Time};

const MAX_PAIRS: i64 = 20;

row! {
    pub struct Pair {
        check: String,
        /// For a record, its kind.
        scope: Option<String>,
        state: String,
        basis: Option<String>,
        evidence: String,
        evidence_date: Option<NaiveDate>,
        evidence_currency: Option<Currency>,
        evidence_amount: Option<Amount>,
        evidence_text: Option<String>,
        resource: String,
        resource_kind: String,
        created_at: Option<Time>,
        currency: Option<Currency>,
        amount: Option<Amount>,
        text: String,
    }
}

impl Pair {
    /// The evidence as `match` and `unmatch` take it.
    pub fn target(&self) -> String {
        match &self.scope {
            Some(kind) if self.check == "records" => format!("{kind}:{}", self.evidence),
            _ => self.evidence.clone(),
        }
    }
}

pub async fn pairs(snapshot: &mut Snapshot, client: &str, ids: &[String]) -> Result<Vec<Pair>> {
    let query = sqlx::query_as_with(include_str!("pairs.sql"), arguments![client, ids, MAX_PAIRS]);
    Ok(query.fetch_all(&mut *snapshot.tx).await?)
}
