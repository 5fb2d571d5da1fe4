//! All that a check can see and do.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use anyhow::Context as _;
use anyhow::Result;
use foldhash::HashMap;
use serde::Serialize;

use super::history::History;
use super::index::{Index, Part, Shelf, Unsaved, digest};
use super::storage::{CHECK_BITS, Storage};
use crate::books::Cause;
use crate::db::Row;
use crate::model::Finding;
use crate::model::{Amount, Posting, Time};
use crate::reconcile::Episode;
use crate::reconcile::facts::Change;
use crate::reconcile::facts::Fact;
use crate::reconcile::terms::Terms;

/// The most that one check's shelves, and all the findings, take in memory before they are written.
const MAX_INDEX_BYTES: usize = 30 << 20;
const MAX_HISTORY_BYTES: usize = 48 << 20;

/// Takes what a check makes of one fact. If the fact is going, all that is taken back, so a check never says how to undo.
pub struct Filing<'f> {
    pub terms: &'f Terms,
    pub(super) index: &'f mut Index,
    pub(super) change: Change,
    /// The check has started again, and is being told all that stands.
    pub is_replay: bool,
}

impl Filing<'_> {
    pub fn add<S: Shelf>(&mut self, shelf: S, part: i64, item: S::Item) {
        self.index.rack().edit(shelf, part, item, self.change as i32);
    }

    /// For what the check must hear of, and need not keep.
    pub fn notify<N: Ord + Send + 'static>(&mut self, notice: N) {
        self.index.notices().add(notice, self.change as i32);
    }

    /// For what the check needs only the total of.
    pub fn sum<K: Ord + Send + 'static>(&mut self, key: K, amount: Amount, at: Time) {
        let (sum, latest) = self.index.sums().0.entry(key).or_default();
        match self.change {
            Change::Goes => *sum -= amount,
            Change::Comes => (*sum, *latest) = (*sum + amount, at.max(*latest)),
        }
    }
}

pub struct Context<'c, 's> {
    pub client: &'c str,
    pub terms: &'c Terms,
    pub(super) check: &'static str,
    pub(super) index: &'c mut Index,
    pub(super) history: &'c mut History,
    pub(super) storage: &'c mut Storage<'s>,
    /// One check's findings are facts for those that come after it.
    pub(super) later: &'c mut [super::Running],
    pub(super) posted: &'c mut Posted,
}

/// What is to be appended to the journal at a position.
#[derive(Default)]
pub struct Posted {
    pub position: i64,
    pub postings: Vec<(Cause, Posting)>,
}

impl Context<'_, '_> {
    /// The parts of one type of shelf that have changed since the check last asked, in order.
    pub fn changed<S: Shelf>(&mut self) -> Result<Vec<(S, i64)>> {
        self.index.rack().take_changed(self.storage)
    }

    /// The notices that went, and those that came.
    pub fn notices<N: Ord + Send + 'static>(&mut self) -> (Vec<N>, Vec<N>) {
        self.index.notices().take()
    }

    /// The totals that have changed, in order, each with its change and the latest time of what came.
    pub fn sums<K: Ord + Send + 'static>(&mut self) -> Vec<(K, Amount, Time)> {
        let all = std::mem::take(&mut self.index.sums::<K>().0).into_iter();
        all.filter(|(_, (sum, _))| !sum.is_zero()).map(|(key, (sum, at))| (key, sum, at)).collect()
    }

    /// This and the next are only for the checks that run at the end of each append.
    pub fn position(&self) -> i64 {
        self.posted.position
    }

    pub fn post(&mut self, cause: Cause, posting: Posting) {
        self.posted.postings.push((cause, posting));
    }

    /// Tells the later checks of a finding. The caller must start again whenever one of them does.
    pub fn tell(&mut self, change: Change, fact: Fact<'_>) {
        for running in super::listening(self.later, fact.into()) {
            let mut filing = Filing { terms: self.terms, index: &mut running.index, change, is_replay: false };
            (running.check.file)(fact, &mut filing);
        }
    }

    /// Makes these all the items of some of allocation's shelves.
    pub fn hand_to_allocation<S: Shelf>(&mut self, all: BTreeMap<S, Vec<S::Item>>) -> Result<()> {
        let allocation =
            self.later.iter_mut().find(|it| it.check.name == crate::reconcile::checks::allocation::CHECK.name);
        let index = &mut allocation.context("only a check that comes before allocation can hand it anything")?.index;
        index.rack().fetch(all.keys().map(|shelf| (shelf.clone(), 0..=0)), self.storage)?;
        for (shelf, items) in all {
            index.rack().set(shelf, 0, items, self.storage)?;
        }
        Ok(())
    }

    pub fn get<S: Shelf>(&mut self, shelf: &S, part: i64) -> Result<Part<S::Item>> {
        self.index.rack().get(shelf, part, self.storage)
    }

    /// The parts that are not empty, in order.
    pub fn parts<S: Shelf>(&mut self, shelf: &S, parts: RangeInclusive<i64>) -> Result<Vec<(i64, Part<S::Item>)>> {
        self.index.rack().range(shelf, parts, self.storage)
    }

    pub fn items<S: Shelf>(&mut self, shelf: &S, parts: RangeInclusive<i64>) -> Result<Vec<S::Item>> {
        Ok(self.parts(shelf, parts)?.iter().flat_map(|(_, part)| part.iter().cloned()).collect())
    }

    /// Has these read together. It changes only how fast they are then got.
    pub fn expect<S: Shelf>(&mut self, wanted: impl IntoIterator<Item = (S, RangeInclusive<i64>)>) -> Result<()> {
        self.index.rack().fetch(wanted, self.storage)
    }

    /// This and the next are for what the check has worked out, and keeps so as not to work it out again.
    pub fn set<S: Shelf>(&mut self, shelf: S, part: i64, items: impl IntoIterator<Item = S::Item>) -> Result<bool> {
        self.index.rack().set(shelf, part, items.into_iter().collect(), self.storage)
    }

    /// Like `set` for the first part, and gives the items that went and those that came.
    pub fn replace<S: Shelf>(&mut self, shelf: S, items: Vec<S::Item>) -> Result<Vec<(Change, S::Item)>> {
        let old = self.get(&shelf, 0)?;
        let old = std::collections::BTreeSet::from_iter(old.distinct());
        let new = std::collections::BTreeSet::from_iter(&items);
        let gone = old.difference(&new).map(|item| (Change::Goes, (*item).clone()));
        let changes = Vec::from_iter(gone.chain(new.difference(&old).map(|item| (Change::Comes, (*item).clone()))));
        self.set(shelf, 0, items)?;
        Ok(changes)
    }

    pub fn edit<S: Shelf>(&mut self, shelf: S, part: i64, item: S::Item, change: Change) {
        self.index.rack().edit(shelf, part, item, change as i32);
    }

    pub fn episode(&self, on: (&str, &str), finding: Finding, opened: i64) -> Episode {
        Episode::new(self.client, self.check, on, finding, opened)
    }

    /// Makes these all the rows of their table that one owner has. An owner is whatever the check judges as a whole. Each row
    /// comes with the position by which all that it rests on was known.
    pub fn report<R: Row>(&mut self, owner: &impl Serialize, rows: impl IntoIterator<Item = (i64, R)>) -> Result<()> {
        self.history.report(digest(owner) & !CHECK_BITS | self.index.check, rows)
    }

    /// The same for several owners, with each row beside its own.
    pub fn report_each<O: Serialize + Eq + std::hash::Hash, R: Row>(
        &mut self,
        owners: impl IntoIterator<Item = O>,
        rows: impl IntoIterator<Item = (O, (i64, R))>,
    ) -> Result<()> {
        let mut owned = HashMap::<O, Vec<(i64, R)>>::default();
        rows.into_iter().for_each(|(owner, row)| owned.entry(owner).or_default().push(row));
        owners.into_iter().try_for_each(|owner| self.report(&owner, owned.remove(&owner).unwrap_or_default()))
    }

    /// Whether the events at two positions came in one batch.
    pub fn is_one_batch(&mut self, a: i64, b: i64) -> Result<bool> {
        Ok(self.storage.batch_at(a)? == self.storage.batch_at(b)?)
    }

    /// A check calls this between two pieces of its work, so that memory stays bounded however much has changed.
    pub fn rest(&mut self) -> Result<()> {
        if self.history.bytes > MAX_HISTORY_BYTES {
            self.history.compare(self.storage)?;
        }
        if self.history.bytes > MAX_HISTORY_BYTES {
            self.history.evict(self.storage)?;
        }
        let indexes = std::iter::once(&mut *self.index).chain(self.later.iter_mut().map(|it| &mut it.index));
        for index in indexes.filter(|index| index.bytes() > MAX_INDEX_BYTES) {
            let mut unsaved = Unsaved::default();
            index.evict(&mut unsaved, self.storage)?;
            self.storage.replace_parts(&unsaved.old, unsaved.new)?;
        }
        Ok(())
    }
}
