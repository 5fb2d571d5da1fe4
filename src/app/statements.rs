//! Importing a statement, or seeing what importing it would do.

use anyhow::Result;
use sqlx::PgConnection;

use super::App;
use super::files::preview::Preview;
use super::files::{Outcome, Upload};
use crate::db::row;
use crate::event::{Frozen, StatementOptions, read_statement};
use crate::intake::statements::StatementImport;
use crate::log;
use crate::model::Amount;
use crate::projector::Progress;
use crate::projector::foresee;
use crate::reports::{Table, cells};
use crate::sources::bank::{self, Statement};

pub const COLUMNS: [&str; 18] = [
    "file",
    "format",
    "of",
    "account",
    "first_day",
    "last_day",
    "currency",
    "lines",
    "new",
    "matched",
    "unmatched",
    "credits",
    "debits",
    "opening",
    "closing",
    "outcome",
    "position",
    "batch",
];

#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Fate {
    New,
    Repeated,
    #[strum(serialize = "not stored")]
    Previewed,
}

row! {
    /// How many of a statement's lines are of each kind.
    struct Counts {
        new: i64,
        matched: Option<i64>,
        unmatched: Option<i64>,
    }
}

impl App {
    pub(super) async fn import_statement(&self, upload: Upload<'_>, progress: Progress<'_>) -> Result<Outcome> {
        let Upload { client, name, file, layout, source } = upload;
        let headings = crate::sources::table::Row::of(
            1,
            crate::sources::table::headings(&file[..file.len().min(4 << 10)], layout),
        );
        if crate::sources::chain::explorer::is_export(&headings) {
            let cause = "it is a block explorer's export, and no bank's statement. Next: `tieout chain import FILE`";
            return Err(crate::sources::table::TableError::File(cause.to_owned()).into());
        }
        let import = StatementImport { client, options: layout.clone() };
        let clients = [client.to_owned()];
        let is_preview = source.is_none();
        drop(self.caught_up(&clients, progress).await?);
        let reading = import.read(&self.pool, file).await??;
        let (key, mut warnings) = (reading.key, reading.parsed.warnings.clone());
        let mut statements = reading.parsed.statements.clone();
        let mut snapshot = self.caught_up(&clients, progress).await?;
        let forecast = foresee(&mut snapshot.tx, import.client, name, &Frozen::new(statements.clone())).await?;
        let twin = "SELECT position FROM statement_files JOIN readings USING (client, position)
                    WHERE client = $1 AND key = $2 AND retracted_by IS NULL ORDER BY position";
        let twin: Option<i64> =
            sqlx::query_scalar(twin).bind(import.client).bind(key).fetch_optional(&mut *snapshot.tx).await?;
        drop(snapshot);

        let (fate, stored) = match source {
            Some(source) => match import.store(&self.pool, name, reading, source).await?.stored {
                None => (Fate::Repeated, None),
                stored => (Fate::New, stored),
            },
            None => (if twin.is_some() { Fate::Repeated } else { Fate::Previewed }, None),
        };
        if fate == Fate::New && statements.iter().any(|it| it.from_circle) {
            self.book(import.client, progress).await?;
            crate::intake::duplicates::count_once(&self.pool, &clients).await?;
        }
        let mut snapshot = self.caught_up(&clients, progress).await?;
        let position = stored.map(|(position, _)| position).or(twin);
        let mut advice = None;
        if fate == Fate::Repeated {
            advice = Some(self.repeat(&mut snapshot.tx, import.client, twin, &mut statements).await?);
        } else {
            warnings.extend(forecast.warnings);
        }
        let counts: Vec<Counts> = match position {
            Some(position) => {
                let counts = sqlx::query_as(include_str!("statement_counts.sql")).bind(import.client).bind(position);
                counts.fetch_all(&mut *snapshot.tx).await?
            }
            None => forecast.new.iter().map(|&new| Counts { new, matched: None, unmatched: None }).collect(),
        };

        let mut table = Table::new(&COLUMNS);
        for (it, counts) in statements.iter().zip(counts) {
            let sum = |sign: fn(Amount) -> bool| {
                it.lines.iter().map(|line| line.money.amount).filter(|amount| sign(*amount)).sum::<Amount>().abs()
            };
            table.rows.push(cells![
                name,
                it.format.to_string(),
                if it.from_circle { "circle" } else { "bank" },
                it.account.as_str(),
                it.covers.map(|days| days.0),
                it.covers.map(|days| days.1),
                it.currency,
                it.lines.len() as i64,
                if fate == Fate::Repeated { 0 } else { counts.new },
                counts.matched,
                counts.unmatched,
                sum(Amount::is_positive),
                sum(Amount::is_negative),
                it.opening.map(|balance| balance.money.amount),
                it.closing.map(|balance| balance.money.amount),
                fate.to_string(),
                stored.map(|(position, _)| position),
                stored.map(|(_, batch)| batch.to_string()),
            ]);
        }
        let preview = is_preview.then(|| Preview::of_statements(bank::columns(file, layout), &statements));
        let batch = stored.map(|(_, batch)| batch);
        Ok(Outcome { table, refused: Vec::new(), warnings, batch, position, repeat: advice, preview })
    }

    /// Puts the log's own reading of the file in place of `statements`, and says how to replace it.
    async fn repeat(
        &self,
        tx: &mut PgConnection,
        client: &str,
        twin: Option<i64>,
        statements: &mut Vec<Statement>,
    ) -> Result<String> {
        let Some(event) = log::read_at(tx, client, twin.as_slice()).await?.pop() else {
            return Ok(
                "the log already has this file, read as it was then. To read it another way, retract its batch first."
                    .into(),
            );
        };
        let stored = read_statement(&event)?.map(|frozen| frozen.statements).unwrap_or_default();
        let flags = StatementOptions::of(&event)?.parsing.flags();
        let flags = if flags.is_empty() { "no flags" } else { &flags };
        let as_read_now = |it: &Statement| Statement { is_placed_by_all_days: true, ..it.clone() };
        let is_same = stored.iter().map(as_read_now).eq(statements.iter().map(as_read_now));
        *statements = stored;
        Ok(format!(
            "the log already has this file, read with {flags}{}. To replace it, take the first one out and import it \
             again. Next: `tieout retract {} --reason REASON`.",
            if is_same { "" } else { ", and not as it would be read now; nothing has changed" },
            event.batch
        ))
    }
}
