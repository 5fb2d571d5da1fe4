//! Tells all the facts that stand to the checks whose terms have changed.

use anyhow::Result;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, FromRow, Row as _};

use super::PAGE;
use super::fold::Projection;
use crate::books::{Cause, JournalRow, read_entry};
use crate::model::Account;
use crate::model::{Key, Money, Posting};
use crate::reconcile::Runner;
use crate::reconcile::facts::*;
use crate::reconcile::facts::{ChainBalance, ChainSearch, ChainTransaction, ChainTransfer};

pub const CUT_OVERS: &str =
    "SELECT subject AS account, currency, effective_at AS at FROM actions WHERE client = $1 AND action = 'opening'";

pub const DOCUMENTS: &str =
    "SELECT position, document FROM actions WHERE client = $1 AND action = 'adjust' AND document IS NOT NULL";

pub const STATEMENTS: &str = "
    SELECT o.first_day, o.page, position, number, o.last_day, s.first_day AS covers_from, s.last_day AS covers_to, f.name AS file, o.series,
           s.account, s.from_circle, s.wallet, s.currency, s.utc_offset, o.opening, o.closing, o.shortfall, o.has_fixed_ids
    FROM statements s JOIN statement_outlines o USING (client, position, number) JOIN statement_files f USING (client, position)
    WHERE client = $1";

type Tell = fn(&mut Runner, &PgRow) -> Result<()>;

impl Projection<'_> {
    /// The books must all be stored. The kinds of fact that are left out are read only by checks that have no terms.
    pub(super) async fn replay(&mut self) -> Result<()> {
        let all = |table: &str| format!("SELECT * FROM {table} WHERE client = $1");
        let standing = |table: &str| format!("{} AND last_position IS NULL", all(table));
        let sources: [(FactKind, String, Tell); 16] = [
            (FactKind::Document, format!("{DOCUMENTS} AND state IN ('done', 'undone')"), tell::<Document>),
            (FactKind::CutOver, format!("{CUT_OVERS} AND state = 'done'"), tell::<CutOver>),
            (FactKind::Statement, STATEMENTS.to_owned(), tell::<Statement>),
            (FactKind::Rate, standing("rates"), tell::<StoredRate>),
            (FactKind::Balance, standing("reported_balances"), tell::<ReportedBalance>),
            (FactKind::Credit, standing("reported_credit"), tell::<ReportedCredit>),
            (FactKind::Transaction, all("chain_transactions"), tell::<ChainTransaction>),
            (FactKind::Search, all("chain_searches"), tell::<ChainSearch>),
            (FactKind::ChainBalance, standing("chain_balances"), tell::<ChainBalance>),
            (FactKind::Transfer, format!("{} AND is_current", all("chain_transfers")), tell::<ChainTransfer>),
            (FactKind::HandLink, all("hand_links"), tell::<HandLink>),
            (FactKind::Decision, all("record_decisions"), tell::<Decision>),
            (FactKind::Resource, "SELECT kind, id, state FROM resources WHERE client = $1".to_owned(), tell_resource),
            (
                FactKind::Posting,
                format!("{} AND (NOT summed OR rule IN ('allocated_receipt', 'commission'))", all("journal")),
                tell_posting,
            ),
            (FactKind::Line, all("statement_lines"), tell::<StatementLine>),
            (FactKind::Record, format!("{} AND is_current", all("records")), tell::<StoredRecord>),
        ];
        for (kind, query, tell) in sources {
            if self.runner.wants(kind) {
                self.replay_rows(&query, tell).await?;
            }
        }
        self.runner.end_replay();
        Ok(())
    }

    /// A cursor lets the checks use the connection between two pages. It is held, since shadows are made in no transaction.
    async fn replay_rows(&mut self, query: &str, tell: Tell) -> Result<()> {
        let declare = sqlx::query(AssertSqlSafe(format!("DECLARE replay NO SCROLL CURSOR WITH HOLD FOR {query}")));
        declare.bind(self.client).persistent(false).execute(self.tx.ready().await?).await?;
        loop {
            let fetch = sqlx::query(AssertSqlSafe(format!("FETCH {PAGE} FROM replay"))).persistent(false);
            let rows = fetch.fetch_all(self.tx.ready().await?).await?;
            if rows.is_empty() {
                break;
            }
            rows.iter().try_for_each(|row| tell(self.runner, row))?;
            self.runner.rest(self.tx)?;
        }
        sqlx::raw_sql("CLOSE replay").execute(self.tx.ready().await?).await?;
        Ok(())
    }
}

fn tell<T: AsFact + for<'r> FromRow<'r, PgRow>>(runner: &mut Runner, row: &PgRow) -> Result<()> {
    runner.tell(Change::Comes, T::from_row(row)?.as_fact());
    Ok(())
}

fn tell_resource(runner: &mut Runner, row: &PgRow) -> Result<()> {
    let key = Key { kind: row.try_get("kind")?, id: row.try_get::<&str, _>("id")?.into() };
    let entry = read_entry(&key, row.try_get("state")?)?;
    runner.tell(Change::Comes, Fact::Resource(&ResourceRow::of(&key, &entry), &entry));
    Ok(())
}

fn tell_posting(runner: &mut Runner, row: &PgRow) -> Result<()> {
    let text = |column: &str| row.try_get::<&str, _>(column);
    let account = |column| anyhow::Ok(Account::from_journal(text(column)?, row.try_get("customer")?)?);
    let posting = Posting {
        rule: text("rule")?.parse()?,
        effect: text("effect")?.parse()?,
        debit: account("debit")?,
        credit: account("credit")?,
        money: Money::new(row.try_get("amount")?, row.try_get("currency")?),
        at: row.try_get("effective_at")?,
    };
    let cause = Cause::from_columns(text("kind")?, text("id")?)?;
    runner.tell(
        Change::Comes,
        Fact::Posting(&JournalRow {
            position: row.try_get("position")?,
            cause,
            posting,
            is_summed: row.try_get("summed")?,
        }),
    );
    Ok(())
}
