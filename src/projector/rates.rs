//! Exchange rates. They post nothing.

use anyhow::Result;

use super::fold::Projection;
use crate::db::Rows;
use crate::event::Rates;
use crate::event::StoredEvent;
use crate::model::Quote;
use crate::reconcile::facts::{Change, Fact, StoredRate};

impl Projection<'_> {
    pub(super) async fn take_rates(&mut self, event: &StoredEvent) -> Result<()> {
        let mut rows = Rows::default();
        for (Quote { date, from, to, rate, source }, ordinal) in event.written::<Rates>()?.rates.into_iter().zip(0..) {
            let row = StoredRate { position: event.position, ordinal, source, day: date, base: from, quote: to, rate };
            self.runner.tell(Change::Comes, Fact::Rate(&row));
            rows.add(self.client, &row);
        }
        self.tx.copy(rows).await
    }
}
