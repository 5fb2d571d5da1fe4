//! Appending allocation's postings, and keeping the customers' names.

use anyhow::Result;

use super::fold::Projection;
use crate::db::{Rows, arguments};
use crate::model::Customer;

impl Projection<'_> {
    /// For the end of an append. The rows go to `journal`.
    pub(super) async fn allocate(&mut self, position: i64, journal: &mut Rows) -> Result<()> {
        if !self.runner.has_allocation() || position < self.allocation_start().await? {
            return Ok(());
        }
        self.tell_edits();
        let postings = self.runner.allocate(self.tx, position)?;
        if !postings.is_empty() {
            self.load_keys([]).await?;
            self.cache.books.post(postings, position);
            self.drain_journal(journal);
        }
        self.runner.cover(self.tx)
    }

    async fn allocation_start(&mut self) -> Result<i64> {
        if self.progress.allocation_start.is_none() {
            let start =
                crate::reconcile::allocation_start(self.tx.ready().await?, self.client, self.progress.start).await?;
            self.progress.allocation_start = Some(start.unwrap_or(0));
        }
        Ok(self.progress.allocation_start.unwrap_or(0))
    }

    /// A customer is shown as the name was first spelt.
    pub(super) async fn name_customers<'n>(&mut self, names: impl Iterator<Item = &'n str>) -> Result<()> {
        let mut first = std::collections::BTreeMap::new();
        for name in names {
            Customer::named(name).into_iter().for_each(|customer| _ = first.entry(customer).or_insert(name.trim()));
        }
        if !first.is_empty() {
            let insert = "INSERT INTO customers (client, customer, name) SELECT $1, * FROM unnest($2::text[], $3::text[]) ON CONFLICT DO NOTHING";
            let (keys, names): (Vec<&str>, Vec<&str>) =
                first.iter().map(|(customer, name)| (customer.key(), *name)).unzip();
            self.tx.execute(insert, arguments![self.client, keys, names]);
        }
        Ok(())
    }
}
