//! The states of people's actions, and of the breaks that they act on.

use strum::{Display, EnumString, IntoStaticStr, VariantNames};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum ActionState {
    /// For a second person.
    Waiting,
    Done,
    Rejected,
    Undone,
    /// It no longer fitted when its turn came, and did nothing.
    Void,
    /// What it was aimed at was undone or replaced while it waited.
    Lapsed,
}

impl ActionState {
    /// What it was at an earlier position, given where it stopped waiting and where it was undone.
    pub fn at(self, position: i64, decided: Option<i64>, ended: Option<i64>) -> Self {
        match self {
            Self::Void => Self::Void,
            _ if decided.is_none_or(|decided| decided > position) => Self::Waiting,
            Self::Undone if ended.is_none_or(|ended| ended > position) => Self::Done,
            state => state,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, IntoStaticStr, VariantNames)]
#[strum(serialize_all = "snake_case")]
pub enum BreakState {
    Open,
    AwaitingApproval,
    Accepted,
    WrittenOff,
    /// It is about the time before its account's opening balance.
    BeforeCutOver,
    Cleared,
}

impl BreakState {
    pub const NEEDING_ATTENTION: [Self; 2] = [Self::Open, Self::AwaitingApproval];

    pub fn needs_attention(self) -> bool {
        Self::NEEDING_ATTENTION.contains(&self)
    }
}
