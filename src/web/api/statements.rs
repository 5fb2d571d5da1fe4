//! Adding a statement. The guard has made sure that the token is an operator's.

use anyhow::Result;
use axum::body::Body;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;

use crate::app::statements::{Fate, Outcome, Upload};
use crate::app::{SILENT, Text};
use crate::event::{Source, Trust};
use crate::intake::statements::StatementImport;
use crate::model::{Currency, Refusal, invalid};
use crate::sources::bank::{DateOrder, DecimalMark, MAX_FILE_BYTES, Options};
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::{Visit, read_body};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Statement {
    /// The file's name, for the log.
    pub name: Option<String>,
    /// dmy, mdy or ymd: how dates such as 03/04/2026 are written.
    date_order: Option<Text<DateOrder>>,
    /// point or comma: the decimal mark in numbers such as 1.234.
    decimal: Option<Text<DecimalMark>>,
    /// The currency, if the file does not name it.
    currency: Option<Text<Currency>>,
    /// A name for the bank account, if the file gives none.
    account: Option<String>,
    /// The file is Circle's own statement of this wallet.
    wallet: Option<String>,
    /// Such as windows-1250.
    encoding: Option<String>,
    /// A table's column of dates, by name or number.
    date_column: Option<String>,
    /// A table's column of signed amounts.
    amount_column: Option<String>,
    /// A table's column of money out.
    debit_column: Option<String>,
    /// A table's column of money in.
    credit_column: Option<String>,
    /// A CSV's separator.
    separator: Option<char>,
    /// Say what would be read, and store nothing.
    pub dry_run: bool,
}

impl Statement {
    /// The inner error is the file's own.
    pub async fn import(self, visit: &Visit, file: &[u8]) -> Result<Result<Outcome, Refusal>> {
        let options = Options {
            date_order: self.date_order.map(|it| it.0),
            decimal: self.decimal.map(|it| it.0),
            currency: self.currency.map(|it| it.0),
            account: self.account,
            separator: self.separator,
            encoding: self.encoding,
            date_column: self.date_column,
            amount_column: self.amount_column,
            debit_column: self.debit_column,
            credit_column: self.credit_column,
        };
        let import = StatementImport { client: visit.client()?, options, wallet: self.wallet };
        let name = self.name.as_deref().unwrap_or("upload");
        let source = (!self.dry_run).then(|| Source::new(Trust::Imported, &visit.holder.name));
        let outcome = visit.app().import_statement(&import, Upload { name, file, source }, SILENT).await?;
        Ok(outcome.map_err(|cause| invalid!("{name} was refused: {cause}")))
    }
}

pub async fn add(visit: Visit, body: Body) -> Answer {
    let given: Statement = visit.query.parse()?;
    let outcome = given.import(&visit, &read_body(body, MAX_FILE_BYTES).await?).await?.map_err(anyhow::Error::from)?;
    let Outcome { fate, statements, mut table, warnings, advice, .. } = outcome;
    table.columns.push("from_circle".to_owned());
    table.rows.iter_mut().zip(statements).for_each(|(row, statement)| row.push(statement.from_circle.into()));
    let notes: Vec<_> = warnings.into_iter().chain(advice).collect();
    reply::rows(table, &visit.snapshot().await?.heads, json!({"repeat": fate == Fate::Repeated, "notes": notes}))
}
