//! A resource that is another under a second id counts for nothing, for as long as that other stands.

use anyhow::Result;

use super::fold::Projection;
use crate::books::Step;
use crate::event::{Act, ItemRef};
use crate::model::Key;

impl Projection<'_> {
    pub(super) async fn mark_second_copy(&mut self, item: &ItemRef, is_second_copy: bool, step: Step) -> Result<()> {
        let key = item.key()?;
        self.load_keys([&key]).await?;
        self.cache.books.mark_second_copy(&key, is_second_copy);
        self.book(step).await?;
        self.write_journal().await
    }

    /// After a retraction, a copy whose other has gone counts again.
    pub(super) async fn restore_lone_copies(&mut self, step: Step) -> Result<()> {
        let standing = "SELECT position FROM actions WHERE client = $1 AND action = 'duplicate' AND state = 'done' ORDER BY position";
        let standing: Vec<i64> =
            sqlx::query_scalar(standing).bind(self.client).fetch_all(self.tx.ready().await?).await?;
        for position in standing {
            let Act::Duplicate { item, of } = self.action_at(position).await? else { continue };
            let other = Key { kind: item.key()?.kind, id: of.into() };
            self.load_keys([&other]).await?;
            if self.cache.books.entry(&other).is_none_or(|entry| entry.resource.is_empty()) {
                self.undo(position, step).await?;
            }
        }
        Ok(())
    }
}
