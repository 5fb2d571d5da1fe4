//! Writing back what the books have changed.

use anyhow::Result;

use super::cache::{Cache, Stored};
use super::columns::{self, Place};
use super::dirty::Dirty;
use super::fold::Projection;
use crate::books::Entry;
use crate::db::Rows;
use crate::model::{Id, Key};

/// Resources are written this many at a time, so that their rows take little memory.
const BATCH: usize = 4_000;

fn place<'p>(key: &'p Key, wallet: Option<&'p Id>) -> Place<'p> {
    Place { kind: key.kind.as_str(), id: &key.id, wallet: wallet.map(Id::as_str) }
}

/// Deletes a client's rows that match any of the (`$2`, `$3`) pairs of kind and id. A planner that
/// cannot see how many pairs there are takes them to be few, and finds each in the index.
macro_rules! delete {
    ($table:literal, $condition:literal) => {
        concat!(
            "DELETE FROM ",
            $table,
            " AS held USING unnest((SELECT $2::text[]), (SELECT $3::text[])) AS gone (kind, id) WHERE held.client = $1 AND ",
            $condition
        )
    };
}

impl Projection<'_> {
    /// Brings the tables level with the books, which are then let go.
    pub(super) async fn store(&mut self) -> Result<()> {
        self.append_journal().await?;
        let cache = std::mem::take(self.cache);
        // In the order of the primary keys, so that each index page is visited once.
        let mut changed: Vec<(&Key, &Entry)> = cache.books.changed().collect();
        changed.sort_unstable_by_key(|(key, _)| (&key.id, key.kind));
        let mut dirty = Dirty::default();
        for batch in changed.chunks(BATCH) {
            self.store_entries(batch, &cache, &mut dirty).await?;
        }
        let mut breaks = Rows::new("breaks");
        for (key, open, cleared) in &cache.books.cleared {
            columns::episode(
                &mut breaks,
                self.client,
                place(key, None),
                &open.finding,
                true,
                open.opened,
                Some(*cleared),
            );
        }
        breaks.write(self.tx).await?;
        self.store_tallies(&cache).await?;
        self.store_totals(&cache.totals).await?;
        cache.totals.days.keys().for_each(|(account, ..)| dirty.note_posting_to(account));
        self.save_dirty(dirty).await
    }

    async fn store_entries(&mut self, changed: &[(&Key, &Entry)], cache: &Cache, dirty: &mut Dirty) -> Result<()> {
        let (mut resources, mut items, mut breaks) = (Rows::new("resources"), Rows::new("items"), Rows::new("breaks"));
        let (mut old_resources, mut old_items, mut old_breaks) = (Vec::new(), Vec::new(), Vec::new());
        let none = Stored::default();
        for &(key, entry) in changed {
            let (old, new) =
                (cache.stored.get(key).inspect(|_| old_resources.push(key)).unwrap_or(&none), Stored::of(entry));
            columns::resource(&mut resources, self.client, key, entry)?;
            if !old.has_items_of(&new) {
                old_items.extend(old.items.first().map(|_| key));
                new.items.iter().for_each(|item| columns::item(&mut items, self.client, key, &new, item));
            }
            if (&old.breaks, &old.wallet) != (&new.breaks, &new.wallet) {
                old_breaks.extend(old.breaks.first().map(|_| key));
                for open in &new.breaks {
                    let place = place(key, Some(&new.wallet));
                    columns::episode(&mut breaks, self.client, place, &open.finding, true, open.opened, None);
                }
            }
            dirty.note(key, old, &new);
        }
        self.delete(delete!("resources", "held.id = gone.id AND held.kind = gone.kind"), old_resources).await?;
        self.delete(delete!("items", "held.id = gone.id AND held.kind = gone.kind"), old_items).await?;
        self.delete(
            delete!("breaks", "resource = gone.id AND resource_kind = gone.kind AND cleared IS NULL"),
            old_breaks,
        )
        .await?;
        for rows in [resources, items, breaks] {
            rows.write(self.tx).await?;
        }
        Ok(())
    }

    async fn store_tallies(&mut self, cache: &Cache) -> Result<()> {
        let (mut rows, mut old) = (Rows::new("tallies"), Vec::new());
        for (family, tally) in cache.books.tallies() {
            let stored = cache.stored_tallies.get(family);
            let state = tally.is_large().then(|| postcard::to_stdvec(tally)).transpose()?;
            if stored != state.as_ref() {
                old.extend(stored.map(|_| family));
                if let Some(state) = state {
                    rows.row().put(self.client).put(family.id.as_str()).put(family.kind.as_str()).put(state);
                }
            }
        }
        self.delete(delete!("tallies", "held.id = gone.id AND held.kind = gone.kind"), old).await?;
        rows.write(self.tx).await
    }

    async fn delete(&mut self, query: &'static str, keys: Vec<&Key>) -> Result<()> {
        if !keys.is_empty() {
            let (kinds, ids): (Vec<_>, Vec<_>) = keys.iter().map(|key| (key.kind.as_str(), key.id.as_str())).unzip();
            sqlx::query(query).bind(self.client).bind(kinds).bind(ids).execute(&mut *self.tx).await?;
        }
        Ok(())
    }
}
