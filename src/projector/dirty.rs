//! Tells the checks what the books have changed.

use anyhow::Result;
use chrono::NaiveDate;

use super::cache::Stored;
use super::fold::Projection;
use crate::model::{Currency, HOUR, Key, Kind};
use crate::reconcile::{Change, Changes};

pub fn note(changes: &mut Changes, key: &Key, old: &Stored, new: &Stored) {
    if matches!(key.kind, Kind::Payout | Kind::Return | Kind::Deposit | Kind::Repayment) {
        changes.add(Change::Wire(key.clone()));
    }
    if matches!(key.kind, Kind::Draw | Kind::CreditLine) {
        changes.add(Change::Credit);
    }
    if matches!(key.kind, Kind::CreditFee | Kind::Repayment | Kind::Conversion) {
        changes.add(Change::Twin(key.clone()));
    }
    for side in [old, new] {
        if let Some(currency) = side.currency.filter(|_| key.kind == Kind::Settlement) {
            changes.add(Change::Settlement { wallet: side.wallet.clone(), currency });
        }
        for item in side.items.iter().filter(|_| !old.has_items_of(new)) {
            changes.add(Change::Items {
                wallet: side.wallet.clone(),
                currency: item.currency,
                hour: item.at.floor(HOUR),
            });
            item.stated.iter().for_each(|settlement| changes.add(Change::Stated(settlement.clone())));
        }
    }
}

impl Projection<'_> {
    /// The lines of Circle's statement whose references are these resources, which the books have only now met.
    pub(super) async fn note_lines_naming(&mut self, ids: Vec<&str>, changes: &mut Changes) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let bare = ids.iter().filter_map(|id| id.strip_prefix("rep-"));
        let days = sqlx::query_as::<_, (String, Currency, NaiveDate)>(
            "SELECT DISTINCT l.* FROM unnest($2::text[]) AS id, LATERAL (
                SELECT wallet, currency, date FROM statement_lines l WHERE client = $1 AND reference = id.id AND from_circle OFFSET 0) AS l
             WHERE EXISTS (SELECT FROM statements WHERE client = $1 AND from_circle)",
        );
        let days = days.bind(self.client).bind(Vec::from_iter(bare.chain(ids.iter().copied())));
        for (wallet, currency, day) in days.fetch_all(&mut *self.tx).await? {
            changes.add(Change::CircleLines { wallet: wallet.into(), currency, first: day, last: day });
        }
        Ok(())
    }
}
