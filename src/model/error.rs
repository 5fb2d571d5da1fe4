//! Whose fault a failure is. One that is of neither type here is ours, and is logged.

/// The request cannot be met as it was made, and the message tells the caller what to change.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    NotFound(String),
    /// The ledger is no longer as the caller saw it.
    #[error("{0}")]
    Conflict(String),
}

/// Like `anyhow!`, for the caller's mistake.
macro_rules! invalid {
    ($($message:tt)+) => {
        $crate::model::Refusal::Invalid(format!($($message)+))
    };
}

/// Like `bail!`, for the caller's mistake.
macro_rules! refuse {
    ($($message:tt)+) => {
        return Err($crate::model::invalid!($($message)+).into())
    };
}

/// Like `ensure!`, for what the caller must get right.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        match $condition {
            true => {}
            false => $crate::model::refuse!($($message)+),
        }
    };
}
pub(crate) use {invalid, refuse, require};

/// What is stored is not as it should be. It is no fault of whoever asked.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damage(pub String);
