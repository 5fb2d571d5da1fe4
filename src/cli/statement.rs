//! `statement import`.

use std::path::PathBuf;

use anyhow::Result;

use super::{Context, Status};
use crate::event::{Source, Trust};
use crate::intake::check_readable;
use crate::intake::statements::{StatementImport, read_file};
use crate::model::{Amount, Currency, printable};
use crate::reports::{Layout, Table, cells};
use crate::sources::bank::{DateOrder, DecimalMark, Options};

const COLUMNS: [&str; 14] = [
    "file",
    "format",
    "of",
    "account",
    "first_day",
    "last_day",
    "currency",
    "lines",
    "credits",
    "debits",
    "opening",
    "closing",
    "outcome",
    "batch",
];

#[derive(clap::Subcommand)]
pub enum Statement {
    /// Add camt.053, MT940, BAI2 or CSV statements to the log; safe to repeat, and they may overlap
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
    /// A CSV's column of dates, by name or number
    #[arg(long, value_name = "COLUMN")]
    date_column: Option<String>,
    /// A CSV's column of signed amounts
    #[arg(long, value_name = "COLUMN")]
    amount_column: Option<String>,
    /// A CSV's column of money out
    #[arg(long, value_name = "COLUMN")]
    debit_column: Option<String>,
    /// A CSV's column of money in
    #[arg(long, value_name = "COLUMN")]
    credit_column: Option<String>,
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
            let imported = match read_file(path) {
                Ok(body) => {
                    import
                        .import(
                            &context.database.pool,
                            &name,
                            body,
                            Source::new(Trust::Imported, &context.settings.author),
                        )
                        .await?
                }
                Err(error) => Err(error.into()),
            };
            let say = |what: String| eprintln!("{}", printable(&format!("{name}: {what}")));
            let Ok(imported) = imported.map_err(|error| say(format!("refused: {error}"))) else {
                refused += 1;
                continue;
            };
            imported.parsed.warnings.iter().for_each(|warning| say(format!("warning: {warning}")));
            if imported.stored.is_none() {
                say("the log already has this file, read as it was then. To read it another way, retract its batch first.".to_owned());
            }
            for it in &imported.parsed.statements {
                let sum = |sign: fn(Amount) -> bool| {
                    it.lines.iter().map(|line| line.money.amount).filter(|amount| sign(*amount)).sum::<Amount>().abs()
                };
                let [opening, closing] =
                    [&it.opening, &it.closing].map(|balance| balance.as_ref().map(|balance| balance.money.amount));
                table.rows.push(cells![
                    name.as_str(),
                    imported.parsed.format.to_string(),
                    if it.from_circle { "circle" } else { "bank" },
                    it.account.as_str(),
                    it.covers.map(|days| days.0),
                    it.covers.map(|days| days.1),
                    it.currency,
                    it.lines.len() as i64,
                    sum(Amount::is_positive),
                    sum(Amount::is_negative),
                    opening,
                    closing,
                    if imported.stored.is_some() { "new" } else { "repeated" },
                    imported.stored.map(|(_, batch)| batch.to_string()),
                ]);
            }
        }
        let mut snapshot = context.snapshot_of(&[]).await?;
        snapshot.heads.retain(|head| head.client == client);
        let columns = COLUMNS.into_iter().filter(|name| !matches!(*name, "format" | "opening" | "batch")).collect();
        let mut output = context.output(Layout { columns, empty: "No statements.", ..Layout::default() }, table)?;
        output.notes.extend(context.caution(&mut snapshot).await?);
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(refused > 0))
    }
}
