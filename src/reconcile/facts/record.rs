//! The company's own records, and what people have decided about them.

use std::fmt;
use std::str::FromStr;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::db::{row, stored_as_text};
use crate::model::{Amount, Currency, Id, Kind, Money, Time};
use crate::sources::records::{Direction, Record, RecordKind};

/// What of a record its money must agree with.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RecordTerms {
    pub money: Money,
    pub party: Option<String>,
    pub direction: Option<Direction>,
    pub cancelled: bool,
}

/// An import that changed an instruction's terms.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Amendment {
    pub position: i64,
    pub at: Time,
    pub author: Id,
    pub from: RecordTerms,
}

/// Oldest first. They are stored as JSON.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Amendments(pub Vec<Amendment>);

impl fmt::Display for Amendments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&serde_json::to_string(self).map_err(|_| fmt::Error)?)
    }
}

impl FromStr for Amendments {
    type Err = serde_json::Error;

    fn from_str(text: &str) -> serde_json::Result<Self> {
        serde_json::from_str(text)
    }
}

stored_as_text!(Amendments);

row! {
    /// One of the company's own records.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct StoredRecord in "records" {
        id: String,
        kind: RecordKind,
        position: i64,
        /// Its place in its event.
        ordinal: i32,
        is_current: bool,
        amount: Amount,
        currency: Currency,
        date: NaiveDate,
        circle_id: Option<String>,
        reference: Option<String>,
        customer: Option<String>,
        party: Option<String>,
        due: Option<NaiveDate>,
        cancelled: bool,
        commission: Option<Amount>,
        direction: Option<Direction>,
        named_by: Vec<String>,
        amendments: Option<Amendments>,
    }
}

impl StoredRecord {
    /// The current rows of the records with the kinds in `$2` and the ids in `$3`.
    pub const CURRENT: &str = "SELECT r.* FROM unnest($2::text[], $3::text[]) AS wanted (kind, id),
        LATERAL (SELECT * FROM records WHERE client = $1 AND id = wanted.id AND kind = wanted.kind OFFSET 0) AS r WHERE is_current";

    pub fn new(record: Record, position: i64, ordinal: i32) -> Self {
        Self {
            id: record.id,
            kind: record.kind,
            position,
            ordinal,
            is_current: true,
            amount: record.amount,
            currency: record.currency,
            date: record.date,
            circle_id: record.circle_id,
            reference: record.reference,
            customer: record.customer,
            party: record.party,
            due: record.due,
            cancelled: record.cancelled,
            commission: record.commission,
            direction: record.direction,
            named_by: record.named_by,
            amendments: None,
        }
    }

    pub fn into_record(self) -> Record {
        Record {
            id: self.id,
            kind: self.kind,
            amount: self.amount,
            currency: self.currency,
            date: self.date,
            circle_id: self.circle_id,
            reference: self.reference,
            customer: self.customer,
            party: self.party,
            due: self.due,
            cancelled: self.cancelled,
            commission: self.commission,
            direction: self.direction,
            named_by: self.named_by,
        }
    }

    pub fn terms(&self) -> RecordTerms {
        RecordTerms {
            money: self.money(),
            party: self.party.clone(),
            direction: self.direction,
            cancelled: self.cancelled,
        }
    }

    pub fn with_terms(&self, terms: &RecordTerms) -> Self {
        let RecordTerms { money, party, direction, cancelled } = terms.clone();
        Self { amount: money.amount, currency: money.currency, party, direction, cancelled, ..self.clone() }
    }

    pub fn money(&self) -> Money {
        Money::new(self.amount, self.currency)
    }
}

row! {
    /// A person has linked a record to an item, or unmatched the two.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct Decision {
        item: String,
        item_kind: Kind,
        id: String,
        kind: RecordKind,
        is_linked: bool,
        position: i64,
    }
}
