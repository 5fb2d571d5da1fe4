//! What names a resource.

use std::fmt;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use strum::{Display, EnumString, IntoStaticStr};

/// Ids are indexed, and Postgres limits the size of an index entry. Circle's have about 40 bytes.
pub const MAX_ID_BYTES: usize = 255;

/// The wallet of a resource that names none.
pub const MASTER: &str = "master";

/// Opaque text: wallet ids may start with zeros, and not every id is a UUID.
pub type Id = SmolStr;

/// Whatever follows from another resource stands before it here, which is the order in which the
/// books work out a family.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, Display, EnumString, IntoStaticStr,
)]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    Cancel,
    Refund,
    Reversal,
    Chargeback,
    Payment,
    Intent,
    Settlement,
    Return,
    Payout,
    Approval,
    Transfer,
    Deposit,
    Conversion,
    /// What Circle charges for one day's redemptions together.
    RedemptionFee,
    CreditFee,
    Repayment,
    Draw,
    CreditLine,
    Card,
    WireAccount,
    AchAccount,
    Recipient,
    Entity,
    /// A message that could not be read. It is kept like a resource so that it can carry a break.
    Message,
    /// A movement of one of the company's own wallets. It is no resource, but it is posted and linked to records as one is.
    ChainTransfer,
}

impl Kind {
    pub fn as_str(self) -> &'static str {
        self.into()
    }

    /// The name as it stands in a sentence.
    pub fn noun(self) -> String {
        self.as_str().replace('_', " ")
    }
}

/// Circle reuses ids across kinds, so a resource needs both.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Key {
    pub kind: Kind,
    pub id: Id,
}

impl Key {
    pub fn new(kind: Kind, id: &Id) -> Self {
        Self { kind, id: id.clone() }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind.noun(), self.id)
    }
}
