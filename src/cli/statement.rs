//! `statement import`.

use std::path::PathBuf;

use anyhow::Result;

use super::context::event_progress;
use super::{Context, Status};
use crate::app::statements::{COLUMNS, Upload};
use crate::event::{Source, Trust};
use crate::intake::check_readable;
use crate::intake::statements::{StatementImport, read_file};
use crate::model::{Currency, printable};
use crate::reports::{Layout, Table};
use crate::sources::bank::{DateOrder, DecimalMark, Options};

const SHOWN: &str = "file of account first_day last_day currency lines new matched credits debits closing outcome";

#[derive(clap::Subcommand)]
pub enum Statement {
    /// Add camt, MT940, BAI2, OFX, CSV or workbook statements, or zips of them, to the log; safe to repeat, and they may overlap
    Import(Import),
}

#[derive(clap::Args)]
pub struct Import {
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// How dates such as 03/04/2026 are written
    #[arg(long, value_name = "dmy|mdy|ymd")]
    date_order: Option<DateOrder>,
    /// The decimal mark in numbers such as 1.234
    #[arg(long, value_name = "point|comma")]
    decimal: Option<DecimalMark>,
    /// The currency, if the file does not name it
    #[arg(long)]
    currency: Option<Currency>,
    /// A name for the bank account, if the file gives none
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// The files are Circle's own statements of this wallet, not a bank's
    #[arg(long, value_name = "ID")]
    wallet: Option<String>,
    /// A CSV's separator, or `tab`
    #[arg(long, value_name = "CHAR", value_parser = separator)]
    separator: Option<char>,
    /// The file's encoding, such as windows-1250
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// A table's column of dates, by name or number
    #[arg(long, value_name = "COLUMN")]
    date_column: Option<String>,
    /// A table's column of signed amounts
    #[arg(long, value_name = "COLUMN")]
    amount_column: Option<String>,
    /// A table's column of money out
    #[arg(long, value_name = "COLUMN")]
    debit_column: Option<String>,
    /// A table's column of money in
    #[arg(long, value_name = "COLUMN")]
    credit_column: Option<String>,
    /// Show what would be read, and store nothing
    #[arg(long)]
    dry_run: bool,
}

fn separator(text: &str) -> Result<char, &'static str> {
    if matches!(text, "tab" | "\\t") { Ok('\t') } else { text.parse().map_err(|_| "give one character, or `tab`") }
}

impl Statement {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let Self::Import(given) = self;
        check_readable(&given.files)?;
        let options = Options {
            date_order: given.date_order,
            decimal: given.decimal,
            currency: given.currency,
            account: given.account,
            separator: given.separator,
            encoding: given.encoding,
            date_column: given.date_column,
            amount_column: given.amount_column,
            debit_column: given.debit_column,
            credit_column: given.credit_column,
        };
        let client = context.sole_client().await?;
        let import = StatementImport { client: &client, options, wallet: given.wallet };
        let mut table = Table::new(&COLUMNS);
        let mut refused = 0;
        for path in &given.files {
            let name = path.display().to_string();
            let source = (!given.dry_run).then(|| Source::new(Trust::Imported, &context.settings.author));
            let outcome = match read_file(path) {
                Ok(file) => {
                    let upload = Upload { name: &name, file: &file, source };
                    let outcome = context.app.import_statement(&import, upload, &event_progress("Catching up")).await?;
                    outcome.map_err(|refusal| refusal.to_string())
                }
                Err(error) => Err(error.to_string()),
            };
            let say = |what: &str| eprintln!("{}", printable(&format!("{name}: {what}")));
            match outcome {
                Ok(outcome) => {
                    outcome.warnings.iter().for_each(|warning| say(&format!("warning: {warning}")));
                    outcome.advice.as_deref().into_iter().for_each(say);
                    table.append(outcome.table);
                }
                Err(cause) => {
                    say(&format!("refused: {cause}"));
                    refused += 1;
                }
            }
        }
        let mut snapshot = context.app.snapshot_within(&[client]).await?;
        let columns = SHOWN.split(' ').collect();
        let mut output = context.output(Layout { columns, empty: "No statements.", ..Layout::default() }, table)?;
        output.notes.extend(context.caution(&mut snapshot).await?);
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(refused > 0))
    }
}
