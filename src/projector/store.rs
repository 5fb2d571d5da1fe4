//! Writing back what the books have changed.

use anyhow::Result;

use super::cache::Cache;
use super::fold::Projection;
use crate::books::Irregulars;
use crate::db::{Rows, arguments, row};
use crate::model::{Key, Kind, Time};
use crate::reconcile::facts::ResourceRow;

/// Resources are written this many at a time, so that their rows take little memory.
const BATCH: usize = 4_000;

row! {
    struct TallyRow<'r> in "tallies" {
        id: &'r str,
        kind: Kind,
        state: Vec<u8>,
    }
}

/// Deletes a client's rows that match any of the (`$2`, `$3`) pairs of kind and id. A planner that
/// cannot see how many pairs there are takes them to be few, and finds each in the index.
macro_rules! delete {
    ($table:literal) => {
        concat!(
            "DELETE FROM ",
            $table,
            " AS held USING unnest((SELECT $2::text[]), (SELECT $3::text[])) AS gone (kind, id)
              WHERE held.client = $1 AND held.id = gone.id AND held.kind = gone.kind"
        )
    };
}

impl Projection<'_> {
    /// Brings the tables level with the books, which are then let go.
    pub(super) async fn store(&mut self) -> Result<()> {
        self.write_journal().await?;
        self.tell_edits();
        self.overtake_reports().await?;
        let mut cache = std::mem::take(self.cache);
        self.tx.copy(std::mem::take(&mut cache.past)).await?;

        // They go in the order of the primary key, so that each index page is visited once.
        let mut changed = Vec::from_iter(cache.held.iter().filter(|(_, held)| held.is_dirty));
        changed.sort_unstable_by_key(|(key, _)| (&key.id, key.kind));
        for batch in changed.chunks(BATCH) {
            let old = batch.iter().filter(|(_, held)| held.is_stored).map(|(key, _)| *key);
            self.delete(delete!("resources"), old.collect())?;
            let mut rows = Rows::default();
            for (key, held) in batch {
                let Some(entry) = cache.books.entry(key) else { continue };
                let state = postcard::to_stdvec(entry)?;
                rows.add(self.client, &ResourceRow { version: held.version, state, ..ResourceRow::of(key, entry) });
            }
            self.tx.copy(rows).await?;
        }
        self.store_irregulars(&cache.books.irregular)?;
        self.store_tallies(&cache).await?;
        self.store_totals(&cache.totals)
    }

    fn store_irregulars(&mut self, Irregulars { instants, ends }: &Irregulars) -> Result<()> {
        if !ends.is_empty() {
            let (kinds, ids) = kinds_and_ids(&Vec::from_iter(ends.keys()));
            let (times, positions): (Vec<Time>, Vec<i64>) = ends.values().copied().unzip();
            let update = "UPDATE irregular_instants AS held SET ended_at = new.ended_at, position = new.position
                FROM unnest((SELECT $2::text[]), (SELECT $3::text[]), (SELECT $4::timestamptz[]), (SELECT $5::bigint[])) AS new (kind, id, ended_at, position)
                WHERE held.client = $1 AND held.id = new.id AND held.kind = new.kind";
            self.tx.execute(update, arguments![self.client, kinds, ids, times, positions]);
        }
        if !instants.is_empty() {
            let (keys, instants): (Vec<&Key>, Vec<Time>) = instants.iter().map(|(key, at)| (key, *at)).unzip();
            let (times, positions): (Vec<Time>, Vec<i64>) = keys.iter().map(|key| ends[*key]).unzip();
            let (kinds, ids) = kinds_and_ids(&keys);
            let insert = "INSERT INTO irregular_instants (client, kind, id, at, ended_at, position)
                SELECT $1, * FROM unnest($2::text[], $3::text[], $4::timestamptz[], $5::timestamptz[], $6::bigint[]) ON CONFLICT DO NOTHING";
            self.tx.execute(insert, arguments![self.client, kinds, ids, instants, times, positions]);
        }
        Ok(())
    }

    async fn store_tallies(&mut self, cache: &Cache) -> Result<()> {
        let (mut rows, mut old) = (Rows::default(), Vec::new());
        for (family, tally) in cache.books.tallies() {
            let stored = cache.stored_tallies.get(family);
            let state = tally.is_large().then(|| postcard::to_stdvec(tally)).transpose()?;
            if stored != state.as_ref() {
                old.extend(stored.map(|_| family));
                state
                    .into_iter()
                    .for_each(|state| rows.add(self.client, &TallyRow { id: &family.id, kind: family.kind, state }));
            }
        }
        self.delete(delete!("tallies"), old)?;
        self.tx.copy(rows).await
    }

    fn delete(&mut self, query: &'static str, keys: Vec<&Key>) -> Result<()> {
        if !keys.is_empty() {
            let (kinds, ids) = kinds_and_ids(&keys);
            self.tx.execute(query, arguments![self.client, kinds, ids]);
        }
        Ok(())
    }
}

fn kinds_and_ids<'k>(keys: &[&'k Key]) -> (Vec<Kind>, Vec<&'k str>) {
    keys.iter().map(|key| (key.kind, key.id.as_str())).unzip()
}
