//! Reading families from the tables into the books.

use anyhow::Result;
use futures_util::TryStreamExt;
use sqlx::Row;

use super::cache::Cache;
use super::cache::Held;
use super::fold::Projection;
use crate::books::{Step, Tally, read_entry, read_state};
use crate::db::probe;
use crate::model::{Id, Key, Kind, Time};
use crate::sources::circle::{Arrival, Field, Observation};

/// What is still to be looked for.
#[derive(Default)]
pub struct Wanted {
    ids: Vec<Id>,
    /// The draws and intents among them, which may have a tally.
    families: Vec<Key>,
    /// Those whose members are wanted whatever their number.
    whole: Vec<Key>,
}

impl Wanted {
    /// A resource, and the relatives that `text` says it names.
    pub fn add<'r>(&mut self, cache: &mut Cache, key: &Key, text: impl Fn(Field) -> Option<&'r Id>) {
        let (original, intent) = (text(Field::Original), text(Field::Intent));
        let ids = [Some(&key.id), original, intent].into_iter().flatten();
        self.ids.extend(ids.filter(|id| cache.asked.insert((*id).clone())).cloned());
        let own = match key.kind {
            Kind::Draw | Kind::Intent => Some(key.clone()),
            Kind::CreditFee | Kind::Repayment => original.map(|draw| Key::new(Kind::Draw, draw)),
            _ => None,
        };
        let families = own.into_iter().chain(intent.map(|intent| Key::new(Kind::Intent, intent)));
        self.families.extend(families.filter(|family| cache.asked_families.insert(family.clone())));
    }
}

/// The resources with the ids `$2`, those that follow from `$3`, those other than fees that follow
/// from `$4`, and those on the intents `$5`. A kind that the planner could see might tempt it to
/// the index by kind.
const RELATED: &str = concat!(
    "SELECT found.* FROM unnest($2::text[]) AS wanted (id), LATERAL ",
    probe!("kind, id, state, version", "resources", "id = wanted.id"),
    " AS found
     UNION ALL SELECT found.* FROM unnest($3::text[]) AS wanted (id), LATERAL ",
    probe!("kind, id, state, version", "resources", "original_id = wanted.id"),
    " AS found UNION ALL SELECT found.* FROM unnest($4::text[]) AS wanted (id), LATERAL (",
    probe!("kind, id, state, version", "resources", "original_id = wanted.id AND kind < (SELECT 'credit_fee')"),
    " UNION ALL ",
    probe!("kind, id, state, version", "resources", "original_id = wanted.id AND kind > (SELECT 'credit_fee')"),
    ") AS found UNION ALL SELECT found.* FROM unnest($5::text[]) AS wanted (id), LATERAL ",
    probe!("kind, id, state, version", "resources", "intent_id = wanted.id"),
    " AS found"
);

impl Projection<'_> {
    /// Loads what is wanted and all that is linked to it, however distantly, unless it is in hand.
    /// Of a large family it loads the tally, and only the members that are wanted.
    pub(super) async fn load(&mut self, mut wanted: Wanted) -> Result<()> {
        if !std::mem::replace(&mut self.cache.has_openings, true) {
            self.cache.books.openings = self.openings().await?;
            self.cache.books.openings.sort_by_key(|it| std::cmp::Reverse(it.at));
        }
        let (mut tallies, mut entries) = (Vec::new(), Vec::new());
        while !self.cache.is_first && (wanted.ids.len() + wanted.families.len() + wanted.whole.len()) > 0 {
            let Wanted { mut ids, families, mut whole } = std::mem::take(&mut wanted);
            let found = self.tallies(&families).await?;
            let is_tallied =
                |family: &Key| found.iter().any(|(key, tally)| key == family && tally.stands_for_members());
            let (tallied, small): (Vec<Key>, Vec<Key>) = families.into_iter().partition(is_tallied);
            whole.extend(small);
            tallies.extend(found);

            // In the order of the indexes.
            ids.sort_unstable();
            let (large_draws, intents) = (ids_of(&tallied, Kind::Draw), ids_of(&whole, Kind::Intent));
            let ids: Vec<&str> = ids.iter().map(Id::as_str).collect();
            let others = ids.iter().copied().filter(|id| !large_draws.contains(id));
            let originals: Vec<&str> = others.chain(ids_of(&whole, Kind::Draw)).collect();
            let query =
                sqlx::query(RELATED).bind(self.client).bind(&ids).bind(originals).bind(&large_draws).bind(intents);
            let mut rows = query.fetch(self.tx.ready().await?);
            while let Some(row) = rows.try_next().await? {
                let key = Key { kind: row.try_get::<&str, _>(0)?.parse()?, id: row.try_get::<&str, _>(1)?.into() };
                if self.cache.held.contains_key(&key) {
                    continue;
                }
                let state: &[u8] = row.try_get(2)?;
                let entry = Box::new(read_entry(&key, state)?);
                wanted.add(self.cache, &key, |field| entry.resource.text(field));
                self.cache.bytes += state.len();
                self.cache
                    .held
                    .insert(key.clone(), Held { is_stored: true, is_dirty: false, version: row.try_get(3)? });
                entries.push((key, entry));
            }
        }
        self.cache.books.load(tallies, entries);
        Ok(())
    }

    async fn tallies(&mut self, families: &[Key]) -> Result<Vec<(Key, Tally)>> {
        const STORED: &str = concat!(
            "SELECT found.* FROM unnest($2::text[], $3::text[]) AS wanted (kind, id), LATERAL ",
            probe!("kind, id, state", "tallies", "id = wanted.id AND kind = wanted.kind"),
            " AS found"
        );
        if families.is_empty() {
            return Ok(Vec::new());
        }
        let (kinds, ids): (Vec<_>, Vec<_>) = families.iter().map(|key| (key.kind.as_str(), key.id.as_str())).unzip();
        let rows: Vec<(String, String, Vec<u8>)> =
            sqlx::query_as(STORED).bind(self.client).bind(kinds).bind(ids).fetch_all(self.tx.ready().await?).await?;
        let mut tallies = Vec::new();
        for (kind, id, state) in rows {
            let family = Key { kind: kind.parse()?, id: id.into() };
            tallies.push((family.clone(), read_state(&family, &state)?));
            self.cache.stored_tallies.insert(family, state);
        }
        Ok(tallies)
    }

    /// Works out what follows from an event's edits, with any members that it turns out to need.
    pub(super) async fn book(&mut self, step: Step) -> Result<()> {
        let whole = Vec::from_iter(self.cache.books.take_lacking());
        if !whole.is_empty() {
            self.load(Wanted { whole, ..Wanted::default() }).await?;
        }
        self.cache.books.book(step);
        Ok(())
    }

    pub(super) async fn load_keys(&mut self, keys: impl IntoIterator<Item = &Key>) -> Result<()> {
        let mut wanted = Wanted::default();
        keys.into_iter().for_each(|key| wanted.add(self.cache, key, |_| None));
        self.load(wanted).await
    }
}

fn ids_of(keys: &[Key], kind: Kind) -> Vec<&str> {
    keys.iter().filter(|key| key.kind == kind).map(|key| key.id.as_str()).collect()
}

/// Whether the books, as far as they have got, would learn anything from these observations.
pub async fn is_news(connection: &mut sqlx::PgConnection, client: &str, observations: &[Observation]) -> Result<bool> {
    const STORED: &str = concat!(
        "SELECT found.* FROM unnest($2::text[]) AS wanted (id), LATERAL ",
        probe!("kind, id, state", "resources", "id = wanted.id"),
        " AS found"
    );
    let ids: Vec<&str> = observations.iter().map(|observation| observation.key.id.as_str()).collect();
    let rows: Vec<(String, String, Vec<u8>)> =
        sqlx::query_as(STORED).bind(client).bind(ids).fetch_all(connection).await?;
    for observation in observations {
        let key = &observation.key;
        let Some((.., state)) = rows.iter().find(|(kind, id, _)| kind == key.kind.as_str() && *id == key.id) else {
            return Ok(true);
        };
        let known = read_entry(key, state)?.resource;
        let mut merged = known.clone();
        merged.absorb(observation, Arrival { sent: None, recorded: Time::MAX });
        if merged != known {
            return Ok(true);
        }
    }
    Ok(false)
}
