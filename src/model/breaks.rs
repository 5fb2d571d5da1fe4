//! What a person should look at.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use strum::{Display, EnumString, IntoStaticStr, VariantNames};

use super::{Currency, Money, Time};

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    IntoStaticStr,
    VariantNames,
)]
#[strum(serialize_all = "snake_case")]
pub enum BreakKind {
    Orphan,
    ExceedsOriginal,
    CurrencyMismatch,
    Conflict,
    ReturnMissing,
    Ambiguous,
    UnknownValue,
    Unreadable,
    SettlementMismatch,
    SettlementMissing,
    IntentMismatch,
    CreditMismatch,
    BalanceMismatch,
    BankUnmatched,
    StaleWriteOff,
    Stuck,
    PastDue,
    Overdue,
    FeedSilent,
    CircleUnmatched,
    BankDifference,
    StaleMatch,
    StatementGap,
    StatementConflict,
    BankAccountMissing,
    RecordMissing,
    RecordMismatch,
    Unrecorded,
    FeeMismatch,
    Shortfall,
    Overdrawn,
    SourceLate,
    ChainMismatch,
    ChainUncredited,
    ChainBalance,
    LookAlike,
    RecordChanged,
}

/// A break as the rules see it now, without its history.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Finding {
    pub kind: BreakKind,
    pub money: Option<Money>,
    /// When, in the account's own time, it came about. Its age counts from here.
    pub since: Time,
    /// What is wrong and what to do next.
    pub explanation: String,
}

impl Finding {
    pub fn currency(&self) -> Option<Currency> {
        self.money.map(|money| money.currency)
    }

    /// Whether two findings on one resource are the same break, whatever their amounts.
    pub fn same_break(&self, other: &Self) -> bool {
        self.kind == other.kind && self.currency() == other.currency()
    }
}

/// People's actions name a break by this, so it must never change.
pub fn break_id(
    client: &str,
    kind: BreakKind,
    resource_kind: &str,
    resource: &str,
    currency: Option<Currency>,
) -> String {
    let mut digest = Sha256::new();
    for part in [client, kind.into(), resource_kind, resource, currency.as_ref().map_or("", Currency::as_str)] {
        digest.update(part);
        digest.update([0]);
    }
    hex::encode(&digest.finalize()[..8])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_id_is_pinned() {
        // printf 'c\0orphan\0refund\0r1\0USD\0' | sha256sum
        assert_eq!(break_id("c", BreakKind::Orphan, "refund", "r1", Some(Currency::USD)), "30b3f64e8afbcba1");
    }
}
