//! Taking in a file of statements, records or rates, or seeing what that would do. The commands, the API, the pages
//! and the inbox all come through here.

mod layouts;
mod listing;
pub mod preview;

use anyhow::Result;
use uuid::Uuid;

pub use self::layouts::Reading;
pub use self::listing::StoredFile;
use self::preview::Preview;
use super::App;
use crate::event::Source;
use crate::model::{FileKind, FileLayout, Refusal, invalid};
use crate::projector::Progress;
use crate::reports::Table;
use crate::sources::table::TableError;
use crate::sources::{bank, ledger, rates, records};

pub struct Upload<'u> {
    pub client: &'u str,
    pub name: &'u str,
    pub file: &'u [u8],
    pub layout: &'u FileLayout,
    /// `None` to store nothing.
    pub source: Option<Source>,
}

#[derive(Default)]
pub struct Outcome {
    /// A row for the file, or for each statement in it.
    pub table: Table,
    /// The rows that were left out, where the others went in.
    pub refused: Vec<TableError>,
    pub warnings: Vec<String>,
    /// `None` if nothing was stored.
    pub batch: Option<Uuid>,
    /// For a statement, where the log has the file, now or from before.
    pub position: Option<i64>,
    /// For a statement that the log has already, how to replace it.
    pub repeat: Option<String>,
    /// Only when nothing was to be stored.
    pub preview: Option<Preview>,
}

pub fn max_bytes(kind: FileKind) -> usize {
    match kind {
        FileKind::Statements => bank::MAX_FILE_BYTES,
        FileKind::Records => records::MAX_FILE_BYTES,
        FileKind::Rates => rates::MAX_FILE_BYTES,
        FileKind::TrialBalance => ledger::MAX_FILE_BYTES,
        FileKind::Wallets => crate::sources::chain::explorer::MAX_FILE_BYTES,
    }
}

impl App {
    /// The inner error is the file's own, and then nothing of it is stored.
    pub async fn import_file(
        &self,
        kind: FileKind,
        upload: Upload<'_>,
        progress: Progress<'_>,
    ) -> Result<Result<Outcome, Refusal>> {
        let outcome = match kind {
            FileKind::Statements => Box::pin(self.import_statement(upload, progress)).await,
            FileKind::Records => Box::pin(self.import_records(upload)).await,
            FileKind::Rates => Box::pin(self.import_rates(upload)).await,
            FileKind::Wallets => Box::pin(self.import_wallet_file(upload)).await,
            FileKind::TrialBalance => {
                Err(invalid!("a trial balance is compared with the books, and not stored").into())
            }
        };
        own_fault(outcome)
    }
}

/// The columns of an outcome's table.
pub fn empty_table(kind: FileKind) -> Table {
    Table::new(match kind {
        FileKind::Statements => &super::statements::COLUMNS,
        FileKind::Records => &super::records::COLUMNS,
        FileKind::Wallets => &super::wallet_files::COLUMNS,
        FileKind::Rates | FileKind::TrialBalance => &super::rates::COLUMNS,
    })
}

/// Sets a fault of the file apart from any other failure.
pub fn own_fault<T>(outcome: Result<T>) -> Result<Result<T, Refusal>> {
    match outcome {
        Err(error) if error.is::<TableError>() || error.is::<bank::StatementError>() => Ok(Err(invalid!("{error}"))),
        outcome => outcome.map(Ok),
    }
}
