//! A statement file as an event. The body is the file; the header holds how it is to be read.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::StoredEvent;
use crate::sources::bank::{self, Parsed};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StatementOptions {
    #[serde(flatten)]
    pub parsing: bank::Options,
    /// Statements in the file that are Circle's, as pairs of their account and our wallet.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub wallets: Vec<(String, String)>,
}

impl StatementOptions {
    /// Marks the statements that these options say are Circle's.
    pub fn mark(&self, mut parsed: Parsed) -> Parsed {
        for statement in &mut parsed.statements {
            if let Some((_, wallet)) = self.wallets.iter().find(|(account, _)| *account == statement.account) {
                (statement.from_circle, statement.wallet) = (true, Some(wallet.clone()));
            }
        }
        parsed
    }
}

/// The inner error is that of a file which this release cannot read, though the one that stored it could.
pub fn read_statement(event: &StoredEvent) -> Result<Result<Parsed, bank::StatementError>> {
    let options: Option<StatementOptions> = event.header()?.origin.options.map(serde_json::from_value).transpose()?;
    let options = options.unwrap_or_default();
    Ok(bank::parse(&event.body, &options.parsing).map(|parsed| options.mark(parsed)))
}
