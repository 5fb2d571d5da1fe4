//! One check's working set: a cache over `check_items` that writes back.
//!
//! A check files its items on *shelves*. A shelf is named by whatever brings its items together, such as a wallet or a
//! reference, and is split into numbered *parts*, such as hours. Each part is one row, and is read and written whole.

use std::any::{Any, TypeId};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::{Context, Result};
use foldhash::HashMap;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::storage::{CHECK_BITS, Storage, StoredPart};
use crate::db::Rows;
use crate::model::Damage;
use crate::model::{Amount, Time};

pub trait Shelf: Clone + Ord + Serialize + Send + 'static {
    const NAME: &'static str;
    type Item: Clone + Ord + Serialize + DeserializeOwned + Send + Sync + 'static;
}

/// Declares shelves, each as `Name(what it is named by) of Item;`.
macro_rules! shelves {
    ($($(#[$note:meta])* $name:ident $(($($key:ty),*))? of $item:ty;)*) => {$(
        $(#[$note])*
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
        struct $name $(($($key),*))?;

        impl $crate::reconcile::runner::Shelf for $name {
            const NAME: &'static str = stringify!($name);
            type Item = $item;
        }
    )*};
}
pub(crate) use shelves;

/// Every part of a shelf.
pub const ALL: RangeInclusive<i64> = i64::MIN..=i64::MAX;

/// What a part takes in memory besides its items, and an item that has text besides itself.
const OVERHEAD: usize = 160;

/// It is stored, so it must be the same in every build.
pub fn digest(value: &impl Serialize) -> i64 {
    let bytes = postcard::to_extend(value, Vec::with_capacity(128)).unwrap_or_default();
    xxhash_rust::xxh3::xxh3_64(&bytes).cast_signed()
}

/// The items of one part, in order, each with how many times it was filed.
pub struct Part<T>(Option<Arc<Vec<(T, i32)>>>);

impl<T> Clone for Part<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> Part<T> {
    fn new(items: Vec<(T, i32)>) -> Self {
        Self((!items.is_empty()).then(|| Arc::new(items)))
    }

    fn counted(&self) -> &[(T, i32)] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.counted().iter().flat_map(|(item, count)| std::iter::repeat_n(item, *count as usize))
    }

    pub fn distinct(&self) -> impl DoubleEndedIterator<Item = &T> + ExactSizeIterator {
        self.counted().iter().map(|(item, _)| item)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

/// Sorts, adds up the counts of equals, and drops those that come to nothing.
fn net<T: Ord>(counted: &mut Vec<(T, i32)>) {
    counted.sort_by(|a, b| a.0.cmp(&b.0));
    counted.dedup_by(|next, kept| {
        let is_same = next.0 == kept.0;
        kept.1 += if is_same { next.1 } else { 0 };
        is_same
    });
    counted.retain(|(_, count)| *count != 0);
}

struct Cached<T> {
    part: Part<T>,
    is_stored: bool,
    is_dirty: bool,
}

impl<T> Default for Cached<T> {
    fn default() -> Self {
        Self { part: Part(None), is_stored: false, is_dirty: false }
    }
}

/// A shelf, a part and an item.
type Edit<S> = (S, i64, <S as Shelf>::Item);

/// All of a check's shelves of one type.
pub struct Rack<S: Shelf> {
    /// That of its `Index`.
    seed: i64,
    /// By key and number. An empty one says that there is no such row.
    parts: BTreeMap<(i64, i64), Cached<S::Item>>,
    /// The runs of each key's parts that have been read.
    read: HashMap<i64, Vec<RangeInclusive<i64>>>,
    /// They wait, so that the parts which they change can be read together.
    edits: Vec<(Edit<S>, i32)>,
    changed: Vec<(S, i64)>,
    bytes: usize,
}

impl<S: Shelf> Rack<S> {
    const ITEM_BYTES: usize = size_of::<S::Item>() + if std::mem::needs_drop::<S::Item>() { OVERHEAD } else { 0 };

    fn key(&self, shelf: &S) -> i64 {
        digest(&(S::NAME, shelf)) & !CHECK_BITS ^ self.seed
    }

    pub fn edit(&mut self, shelf: S, part: i64, item: S::Item, count: i32) {
        self.edits.push(((shelf, part, item), count));
    }

    fn load(
        &mut self,
        wanted: impl IntoIterator<Item = (i64, RangeInclusive<i64>)>,
        storage: &mut Storage<'_>,
    ) -> Result<()> {
        let mut lacking = Vec::new();
        for (key, parts) in wanted.into_iter().filter(|(key, _)| storage.sieve.may_hold(*key)) {
            let is_single = parts.start() == parts.end();
            let covers = |read: &RangeInclusive<i64>| read.start() <= parts.start() && parts.end() <= read.end();
            let is_read = self.read.get(&key).is_some_and(|read| read.iter().rev().any(covers));
            if is_read || is_single && self.parts.contains_key(&(key, *parts.start())) {
                continue;
            }
            if is_single {
                self.parts.insert((key, *parts.start()), Cached::default());
            } else {
                self.read.entry(key).or_default().push(parts.clone());
            }
            self.bytes += OVERHEAD;
            lacking.push((key, parts));
        }
        if lacking.is_empty() {
            return Ok(());
        }
        lacking.sort_unstable_by_key(|(key, parts)| (*key, *parts.start()));
        for StoredPart { key, part, items } in storage.parts(&lacking)? {
            let cached = self.parts.entry((key, part)).or_default();
            if !cached.is_stored && !cached.is_dirty {
                cached.part = Part::new(postcard::from_bytes(&items).with_context(damaged)?);
                cached.is_stored = true;
                self.bytes += items.len() + cached.part.counted().len() * Self::ITEM_BYTES;
            }
        }
        Ok(())
    }

    pub fn fetch(
        &mut self,
        wanted: impl IntoIterator<Item = (S, RangeInclusive<i64>)>,
        storage: &mut Storage<'_>,
    ) -> Result<()> {
        let wanted = Vec::from_iter(wanted.into_iter().map(|(shelf, parts)| (self.key(&shelf), parts)));
        self.load(wanted, storage)
    }

    /// The parts that are not empty, in order.
    pub fn range(
        &mut self,
        shelf: &S,
        parts: RangeInclusive<i64>,
        storage: &mut Storage<'_>,
    ) -> Result<Vec<(i64, Part<S::Item>)>> {
        if parts.is_empty() {
            return Ok(Vec::new());
        }
        self.apply(storage)?;
        let key = self.key(shelf);
        self.load([(key, parts.clone())], storage)?;
        let found = self.parts.range((key, *parts.start())..=(key, *parts.end())).filter(|(_, it)| !it.part.is_empty());
        Ok(found.map(|((_, number), it)| (*number, it.part.clone())).collect())
    }

    pub fn get(&mut self, shelf: &S, part: i64, storage: &mut Storage<'_>) -> Result<Part<S::Item>> {
        self.apply(storage)?;
        let key = self.key(shelf);
        self.load([(key, part..=part)], storage)?;
        Ok(self.parts.get(&(key, part)).map_or(Part(None), |it| it.part.clone()))
    }

    /// Says whether that changes the part.
    pub fn set(&mut self, shelf: S, part: i64, items: Vec<S::Item>, storage: &mut Storage<'_>) -> Result<bool> {
        let mut counted = Vec::from_iter(items.into_iter().map(|item| (item, 1)));
        net(&mut counted);
        let old = self.get(&shelf, part, storage)?;
        let is_changed = old.counted() != counted;
        if is_changed {
            self.put(self.key(&shelf), shelf, part, old.counted().len(), counted);
        }
        Ok(is_changed)
    }

    fn put(&mut self, key: i64, shelf: S, part: i64, old_count: usize, mut items: Vec<(S::Item, i32)>) {
        let bytes = |count: usize| count * Self::ITEM_BYTES + if count > 0 { OVERHEAD } else { 0 };
        self.bytes = (self.bytes + bytes(items.len())).saturating_sub(bytes(old_count));
        items.shrink_to_fit();
        let cached = self.parts.entry((key, part)).or_default();
        cached.part = Part::new(items);
        cached.is_dirty = true;
        if cached.part.is_empty() && !cached.is_stored {
            self.parts.remove(&(key, part));
        }
        self.changed.push((shelf, part));
    }

    /// The parts that have changed since the check last asked, in order.
    pub fn take_changed(&mut self, storage: &mut Storage<'_>) -> Result<Vec<(S, i64)>> {
        self.apply(storage)?;
        let mut changed = std::mem::take(&mut self.changed);
        changed.sort();
        changed.dedup();
        Ok(changed)
    }
}

fn damaged() -> Damage {
    Damage("what the checks have stored is damaged; run `tieout rebuild`".into())
}

/// The rows that are to be deleted, and those that are to be written.
#[derive(Default)]
pub struct Unsaved {
    pub old: Vec<(i64, i64)>,
    pub new: Rows,
}

/// What the runner does with a rack, whatever it holds.
pub trait AnyRack: Any + Send {
    fn apply(&mut self, _: &mut Storage<'_>) -> Result<()> {
        Ok(())
    }

    /// Gives up all that is cached.
    fn evict(&mut self, _: &mut Unsaved, _: &mut Storage<'_>) -> Result<()> {
        Ok(())
    }

    fn bytes(&self) -> usize {
        0
    }

    /// How much waits to be judged.
    fn backlog(&self) -> usize;

    fn end_run(&mut self);
}

impl<S: Shelf> AnyRack for Rack<S> {
    fn apply(&mut self, storage: &mut Storage<'_>) -> Result<()> {
        if self.edits.is_empty() {
            return Ok(());
        }
        let mut edits = std::mem::take(&mut self.edits);
        net(&mut edits);
        let parts = edits.chunk_by(|(a, _), (b, _)| (&a.0, a.1) == (&b.0, b.1));
        let parts =
            Vec::from_iter(parts.map(|same| (self.key(&same[0].0.0), same[0].0.0.clone(), same[0].0.1, same.len())));
        self.load(parts.iter().map(|(key, _, part, _)| (*key, *part..=*part)), storage)?;
        let mut edits = edits.into_iter();
        for (key, shelf, part, count) in parts {
            let old = self.parts.get_mut(&(key, part)).and_then(|cached| cached.part.0.take());
            let mut items = old.map(Arc::unwrap_or_clone).unwrap_or_default();
            let old_count = items.len();
            items.reserve_exact(count);
            items.extend(edits.by_ref().take(count).map(|((.., item), count)| (item, count)));
            net(&mut items);
            anyhow::ensure!(items.iter().all(|(_, count)| *count > 0), damaged());
            self.put(key, shelf, part, old_count, items);
        }
        Ok(())
    }

    fn evict(&mut self, unsaved: &mut Unsaved, storage: &mut Storage<'_>) -> Result<()> {
        self.apply(storage)?;
        for ((key, part), cached) in std::mem::take(&mut self.parts).into_iter().filter(|(_, it)| it.is_dirty) {
            unsaved.old.extend(cached.is_stored.then_some((key, part)));
            if !cached.part.is_empty() {
                storage.sieve.add(key);
                unsaved
                    .new
                    .add(storage.client, &StoredPart { key, part, items: postcard::to_stdvec(cached.part.counted())? });
            }
        }
        self.read = HashMap::default();
        self.bytes = 0;
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.bytes + self.edits.len() * (size_of::<S>() + Self::ITEM_BYTES)
    }

    fn backlog(&self) -> usize {
        self.edits.len() + self.changed.len()
    }

    fn end_run(&mut self) {
        self.changed = Vec::new();
    }
}

/// What a check tells itself of facts that came or went, and need not store.
pub struct Notices<N>(Vec<(N, i32)>);

impl<N: Ord> Notices<N> {
    pub fn add(&mut self, notice: N, count: i32) {
        self.0.push((notice, count));
    }

    /// Those that went, and those that came. One that did both is in neither.
    pub fn take(&mut self) -> (Vec<N>, Vec<N>) {
        net(&mut self.0);
        let gone = self.0.extract_if(.., |(_, count)| *count < 0).map(|(notice, _)| notice).collect();
        (gone, std::mem::take(&mut self.0).into_iter().map(|(notice, _)| notice).collect())
    }
}

impl<N: Send + 'static> AnyRack for Notices<N> {
    fn backlog(&self) -> usize {
        self.0.len()
    }

    fn end_run(&mut self) {
        self.0 = Vec::new();
    }
}

/// What the facts that came and went add to some totals, each with the latest time of one that came.
pub struct Sums<K>(pub BTreeMap<K, (Amount, Time)>);

impl<K: Send + 'static> AnyRack for Sums<K> {
    fn backlog(&self) -> usize {
        self.0.len()
    }

    fn end_run(&mut self) {
        self.0.clear();
    }
}

pub struct Index {
    /// The check's number.
    pub check: i64,
    /// That number, under a digest of the client. Two clients' shelves then share no key, so the table's index needs no client.
    seed: i64,
    racks: HashMap<TypeId, Box<dyn AnyRack>>,
}

impl Index {
    pub fn new(client: &str, check: usize) -> Self {
        let check = check as i64;
        Self { check, seed: digest(&client) & !CHECK_BITS | check, racks: HashMap::default() }
    }

    fn of_type<R: AnyRack>(&mut self, empty: impl FnOnce() -> R) -> &mut R {
        let rack: &mut dyn Any = self.racks.entry(TypeId::of::<R>()).or_insert_with(|| Box::new(empty())).as_mut();
        rack.downcast_mut().expect("a rack is kept under its own type")
    }

    pub fn rack<S: Shelf>(&mut self) -> &mut Rack<S> {
        let seed = self.seed;
        self.of_type(|| Rack {
            seed,
            parts: BTreeMap::new(),
            read: HashMap::default(),
            edits: Vec::new(),
            changed: Vec::new(),
            bytes: 0,
        })
    }

    pub fn notices<N: Send + 'static>(&mut self) -> &mut Notices<N> {
        self.of_type(|| Notices(Vec::new()))
    }

    pub fn sums<K: Send + 'static>(&mut self) -> &mut Sums<K> {
        self.of_type(|| Sums(BTreeMap::new()))
    }

    pub fn racks(&mut self) -> impl Iterator<Item = &mut Box<dyn AnyRack>> {
        self.racks.values_mut()
    }

    pub fn bytes(&self) -> usize {
        self.racks.values().map(|rack| rack.bytes()).sum()
    }

    pub fn backlog(&self) -> usize {
        self.racks.values().map(|rack| rack.backlog()).sum()
    }

    pub fn evict(&mut self, unsaved: &mut Unsaved, storage: &mut Storage<'_>) -> Result<()> {
        self.racks().try_for_each(|rack| rack.evict(unsaved, storage))
    }
}
