//! The one way in which the checks learn what has changed.

use anyhow::Result;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{FromRow, SqlSafeStr};

use super::fold::Projection;
use crate::db::Rows;
use crate::db::row;
use crate::model::{Amount, Currency, Kind, Time};
use crate::reconcile::facts::{AsFact, Change, Fact, ResourceRow};

row! {
    /// A resource as it stood at a mark.
    struct PastRow<'r> in "past_resources" {
        id: &'r str,
        kind: Kind,
        listed: bool,
        status: Option<&'r str>,
        wallet: Option<&'r str>,
        currency: Option<Currency>,
        amount: Option<Amount>,
        booked: Amount,
        undone: Amount,
        other_amount: Option<Amount>,
        credits: Option<Amount>,
        debits: Option<Amount>,
        payment_fees: Option<Amount>,
        chargeback_fees: Option<Amount>,
        created_at: Option<Time>,
        updated_at: Option<Time>,
        booked_at: Option<Time>,
        due_at: Option<Time>,
        waiting_since: Option<Time>,
        original_kind: Option<Kind>,
        original_id: Option<&'r str>,
        line_id: Option<&'r str>,
        first_position: i64,
        last_position: i64,
    }
}

impl<'r> PastRow<'r> {
    /// There is none for a resource whose past no report asks for.
    fn of(row: &'r ResourceRow<'r>, first_position: i64, last_position: i64) -> Option<Self> {
        let is_reported =
            matches!(row.kind, Kind::Settlement | Kind::Draw | Kind::CreditFee | Kind::Repayment | Kind::CreditLine);
        (is_reported || row.waiting_since.is_some()).then_some(Self {
            id: row.id,
            kind: row.kind,
            listed: row.listed,
            status: row.status.as_deref(),
            wallet: row.wallet,
            currency: row.currency,
            amount: row.amount,
            booked: row.booked,
            undone: row.undone,
            other_amount: row.other_amount,
            credits: row.credits,
            debits: row.debits,
            payment_fees: row.payment_fees,
            chargeback_fees: row.chargeback_fees,
            created_at: row.created_at,
            updated_at: row.updated_at,
            booked_at: row.booked_at,
            due_at: row.due_at,
            waiting_since: row.waiting_since,
            original_kind: row.original_kind,
            original_id: row.original_id,
            line_id: row.line_id,
            first_position,
            last_position,
        })
    }
}

impl Projection<'_> {
    /// Tells the checks all that they lack, and allocates.
    pub(super) async fn end_append(&mut self, position: i64) -> Result<()> {
        self.tell_edits();
        if self.runner.review_terms(self.tx).await? {
            self.store().await?;
            self.replay().await?;
        }
        let mut journal = Rows::default();
        self.allocate(position, &mut journal).await?;
        self.tx.copy(journal).await
    }

    /// Tells of the resources that have been edited since the last call, and keeps what they were at the last mark.
    pub(super) fn tell_edits(&mut self) {
        let mark = self.runner.mark();
        for (key, old) in self.cache.books.take_edited() {
            let held = self.cache.held.entry(key.clone()).or_default();
            if let Some(old) = old {
                let row = ResourceRow::of(&key, &old);
                self.runner.tell(Change::Goes, Fact::Resource(&row, &old));
                let stood_from = held.version.filter(|version| *version <= mark);
                if let Some(past) = stood_from.and_then(|first| PastRow::of(&row, first, mark)) {
                    self.cache.past.add(self.client, &past);
                }
            }
            if let Some(new) = self.cache.books.entry(&key) {
                self.runner.tell(Change::Comes, Fact::Resource(&ResourceRow::of(&key, new), new));
                held.version = new.events.first().map(|first| (mark + 1).max(*first));
                held.is_dirty = true;
            }
        }
        for (key, open, position) in self.cache.books.cleared.drain(..) {
            self.runner.tell(Change::Comes, Fact::Cleared(&key, &open, position));
        }
    }

    /// Runs a statement, and tells of the rows that it gives.
    pub(super) async fn tell_rows<T>(
        &mut self,
        change: Change,
        query: impl SqlSafeStr,
        arguments: PgArguments,
    ) -> Result<Vec<T>>
    where
        T: AsFact + for<'r> FromRow<'r, PgRow> + Send + Unpin,
    {
        let rows: Vec<T> = sqlx::query_as_with(query, arguments).fetch_all(self.tx.ready().await?).await?;
        self.runner.tell_each(change, &rows);
        Ok(rows)
    }
}
