//! The fold: one event at a time, what it changes in its families and appends to the journal.

use std::collections::BTreeSet;

use uuid::Uuid;

use super::entry::Outcome;
use super::family::Families;
use super::irregular::Irregulars;
use super::rules::work_out;
use super::{ByHand, Entry, Item, OpenBreak, Resource, Tally};
use crate::model::{Account, Effect, Id, Key, Kind, Money, Posting, Rule, Time};
use crate::sources::circle::{Arrival, Field, Observation};

/// The event being folded.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub position: i64,
    pub batch: Uuid,
}

/// What a journal row was posted for.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub enum Cause {
    Resource(Key),
    /// The action at this log position.
    Action(i64),
    /// A line of a bank's statement.
    Line(Id),
}

impl Cause {
    /// Its `kind` and `id` in the journal.
    pub fn columns(&self) -> (&'static str, Id) {
        match self {
            Self::Resource(key) => (key.kind.as_str(), key.id.clone()),
            Self::Action(position) => ("action", position.to_string().into()),
            Self::Line(id) => ("statement_line", id.clone()),
        }
    }

    pub fn from_columns(kind: &str, id: &str) -> anyhow::Result<Self> {
        Ok(match kind {
            "action" => Self::Action(id.parse()?),
            "statement_line" => Self::Line(id.into()),
            _ => Self::Resource(Key { kind: kind.parse()?, id: id.into() }),
        })
    }
}

#[derive(Clone, Debug)]
pub struct JournalRow {
    pub position: i64,
    pub cause: Cause,
    pub posting: Posting,
    /// See `Posting::is_summed` and `Posting::allocates_a_sale`.
    pub is_summed: bool,
}

/// A balance stated at a cut-over. Whatever is later posted on or before that time is offset
/// against `equity:opening`, so that a backfill never counts twice.
#[derive(Clone, Debug)]
pub struct Opening {
    pub position: i64,
    /// The account, then its other name if it is the master wallet's.
    pub accounts: Vec<Account>,
    pub balance: Money,
    pub at: Time,
}

#[derive(Default)]
pub struct Books {
    families: Families,
    /// The latest cut-over comes first.
    pub openings: Vec<Opening>,
    /// Appended since the books were loaded.
    pub journal: Vec<JournalRow>,
    /// Breaks that have ended since then, each with the position that ended it.
    pub cleared: Vec<(Key, OpenBreak, i64)>,
    pub irregular: Irregulars,

    /// What the present event has edited.
    edits: Vec<Edit>,
}

struct Edit {
    key: Key,
    /// The intent that it named before, and after.
    intents: [Option<Id>; 2],
    /// Whether what an intent's members, or a draw's fees, read of it has changed.
    bears_on_members: bool,
}

const FOLLOWERS: [Kind; 7] =
    [Kind::Cancel, Kind::Refund, Kind::Reversal, Kind::Chargeback, Kind::Return, Kind::Repayment, Kind::Approval];

impl Books {
    /// Takes in stored entries. The whole family of whatever an event touches must be loaded first,
    /// but for the members that a tally stands for.
    pub fn load(&mut self, tallies: Vec<(Key, Tally)>, entries: Vec<(Key, Box<Entry>)>) {
        tallies.into_iter().for_each(|(family, tally)| self.families.put_tally(family, tally));
        entries.into_iter().for_each(|(key, entry)| self.families.put(key, entry));
    }

    /// The families whose tallies will not do for the present event. Their members must be loaded
    /// before it is booked.
    pub fn take_lacking(&mut self) -> BTreeSet<Key> {
        self.families.take_lacking()
    }

    /// How many entries are in hand.
    pub fn size(&self) -> usize {
        self.families.size()
    }

    pub fn tallies(&self) -> impl Iterator<Item = (&Key, &Tally)> {
        self.families.tallies()
    }

    pub fn entry(&self, key: &Key) -> Option<&Entry> {
        self.families.stored(key)
    }

    /// The entries that have been edited since the last call, each as it was before.
    pub fn take_edited(&mut self) -> foldhash::HashMap<Key, Option<Box<Entry>>> {
        std::mem::take(&mut self.families.edited)
    }

    /// This and the next two only edit. `book` then works out what follows.
    pub fn observe(&mut self, observations: &[Observation], arrival: Arrival, step: Step) {
        for observation in observations {
            self.change(&observation.key, |entry| {
                entry.resource.absorb(observation, arrival);
                if entry.events.last() != Some(&step.position) {
                    entry.events.push(step.position);
                }
            });
        }
    }

    /// Replaces a resource with the merge of the observations that a retraction left it.
    pub fn restate(&mut self, key: &Key, resource: Resource) {
        self.change(key, |entry| entry.resource = resource);
    }

    pub fn place_by_hand(&mut self, key: &Key, by_hand: Option<ByHand>) {
        if self.entry(key).is_some() {
            self.change(key, |entry| entry.by_hand = by_hand);
        }
    }

    /// Says whether that changes anything.
    pub fn state_wallet(&mut self, draw: &Key, wallet: Option<Id>) -> bool {
        let is_news = self.entry(draw).is_some_and(|entry| entry.stated_wallet != wallet);
        if is_news {
            self.change(draw, |entry| entry.stated_wallet = wallet);
        }
        is_news
    }

    pub fn mark_second_copy(&mut self, key: &Key, is_second_copy: bool) {
        if self.entry(key).is_some() {
            self.change(key, |entry| entry.is_second_copy = is_second_copy);
        }
    }

    /// Appends postings that no resource's rule makes: a person's own, and allocation's.
    pub fn post(&mut self, postings: impl IntoIterator<Item = (Cause, Posting)>, position: i64) {
        let first = self.journal.len();
        self.journal.extend(postings.into_iter().map(|(cause, posting)| JournalRow {
            position,
            is_summed: matches!(&cause, Cause::Resource(key) if key.kind == Kind::Payment)
                && posting.allocates_a_sale(),
            cause,
            posting,
        }));
        self.hold_openings(first, position);
    }

    fn change(&mut self, key: &Key, edit: impl FnOnce(&mut Entry)) {
        let read_from_afar = |entry: &Entry| {
            let resource = &entry.resource;
            let wallet = entry.own_wallet().filter(|_| matches!(key.kind, Kind::Intent | Kind::Draw));
            let drawn = resource.booked_amount().filter(|_| key.kind == Kind::Draw);
            let expiry = if key.kind == Kind::Intent { super::payments::expiry(resource) } else { None };
            (resource.text(Field::Intent).cloned(), (wallet.cloned(), drawn, expiry))
        };
        let (before, after) = self.families.edit(key, |entry| {
            let before = read_from_afar(entry);
            edit(entry);
            (before, read_from_afar(entry))
        });
        let bears_on_members = before.1 != after.1;
        if bears_on_members {
            self.families.need_whole(key);
        }

        self.edits.push(Edit { key: key.clone(), intents: [before.0, after.0], bears_on_members });
    }

    /// The edited resources, and those whose link or wallet may depend on them from afar.
    fn touched(&mut self) -> BTreeSet<Key> {
        let (families, mut touched) = (&self.families, BTreeSet::new());
        for Edit { key, intents, bears_on_members } in self.edits.drain(..) {
            match key.kind {
                Kind::Payment | Kind::Refund => touched.extend(families.naming(&key.id, Kind::Cancel).cloned()),
                Kind::Draw if bears_on_members => touched.extend(families.naming(&key.id, Kind::CreditFee).cloned()),
                Kind::Intent if bears_on_members => {
                    let kinds = [Kind::Payment, Kind::Refund, Kind::Cancel, Kind::Reversal];
                    touched.extend(kinds.into_iter().flat_map(|kind| families.on_intent(&key.id, kind)).cloned());
                }
                _ => {}
            }
            let has_loose = |intent: &&Id| {
                families.tally(&Key::new(Kind::Intent, intent)).is_some_and(|it| !it.stands_for_members())
            };
            for intent in intents.iter().flatten().filter(|_| key.kind == Kind::Payment).filter(has_loose) {
                let undoing =
                    [Kind::Refund, Kind::Cancel].into_iter().flat_map(|kind| families.on_intent(intent, kind));
                touched.extend(
                    undoing.filter(|key| families.get(key).is_some_and(|e| !e.resource.has(Field::Original))).cloned(),
                );
            }
            touched.insert(key);
        }
        touched
    }

    /// Links the touched resources anew, and works out every resource that could depend on them.
    pub fn book(&mut self, step: Step) {
        let touched = self.touched();
        let mut starts: Vec<Key> = touched.iter().cloned().collect();
        for key in &touched {
            let Some(entry) = self.families.stored(key) else { continue };
            let link = self.families.link(key.kind, &entry.resource);
            if link != entry.link {
                starts.extend(entry.link.key().cloned());
                self.families.edit(key, |entry| entry.link = link);
            }
        }
        let (resplit, mut due, mut draws) = (self.families.recount(), BTreeSet::new(), Vec::new());
        for start in &starts {
            let mut root = start;
            while let Some(original) = self.families.stored(root).and_then(|entry| entry.link.key()) {
                root = original;
            }
            if start.kind == Kind::CreditFee && !resplit.contains(root) {
                draws.push(root.clone());
            } else {
                self.descend(root, &mut due);
            }
        }
        due.extend(starts.into_iter().chain(draws));

        // In key order, whatever follows from a resource comes before it, and intents after both.
        let (first, mut fresh) = (self.journal.len(), Vec::new());
        while let Some(key) = due.pop_first() {
            let Some(entry) = self.families.stored(&key) else { continue };
            let outcome = work_out(&self.families, &key);
            if entry.figures.explains != outcome.figures.explains {
                let intents = entry.figures.explains.iter().chain(&outcome.figures.explains);
                due.extend(intents.map(|(intent, _)| Key::new(Kind::Intent, intent)));
            }
            self.record(&key, outcome, step, &mut fresh);
        }
        self.journal.append(&mut fresh);
        self.hold_openings(first, step.position);
    }

    /// A fee depends on nothing but its draw, so a draw's many fees are left out.
    fn descend(&self, key: &Key, due: &mut BTreeSet<Key>) {
        if due.insert(key.clone())
            && matches!(key.kind, Kind::Payment | Kind::Refund | Kind::Payout | Kind::Draw | Kind::Transfer)
        {
            for (child, _) in FOLLOWERS.into_iter().flat_map(|kind| self.families.children(key, kind)) {
                self.descend(child, due);
            }
        }
    }

    /// Stores an outcome. Corrections go to the journal at once, and new postings to `fresh`.
    fn record(&mut self, key: &Key, mut outcome: Outcome, step: Step, fresh: &mut Vec<JournalRow>) {
        let Some(entry) = self.families.stored(key) else { return };
        for item in &mut outcome.items {
            let same = |old: &&Item| {
                (old.entry, old.currency, old.at, old.totals) == (item.entry, item.currency, item.at, item.totals)
            };
            let moved = |old: &&Item| entry.by_hand.is_some() && old.stated != item.stated;
            item.position =
                entry.items.iter().find(same).filter(|old| !moved(old)).map_or(step.position, |old| old.position);
        }
        let unchanged =
            (&entry.postings, &entry.items, &entry.figures) == (&outcome.postings, &outcome.items, &outcome.figures);
        if unchanged && entry.breaks.iter().map(|open| &open.finding).eq(&outcome.findings) {
            return;
        }

        self.irregular.note(key, entry, &outcome, step.position);
        let row = |posting: Posting| JournalRow {
            position: step.position,
            cause: Cause::Resource(key.clone()),
            is_summed: posting.is_summed(&outcome.postings),
            posting,
        };
        let rows_before = self.journal.len() + fresh.len();
        let mut stale: Vec<&Posting> = entry.postings.iter().collect();
        for posting in &outcome.postings {
            match stale.iter().position(|old| *old == posting) {
                Some(at) => drop(stale.remove(at)),
                None => fresh.push(row(posting.clone())),
            }
        }
        self.journal.extend(stale.into_iter().map(|old| row(old.reversed(Effect::Correction, old.at))));
        let posted = self.journal.len() + fresh.len() > rows_before;

        // A break that opens and clears within one batch was only the order of that batch's lines.
        let ended = entry.breaks.iter().filter(|open| !outcome.findings.iter().any(|f| f.same_break(&open.finding)));
        self.cleared.extend(
            ended.filter(|open| open.batch != step.batch).map(|open| (key.clone(), open.clone(), step.position)),
        );
        let breaks = (outcome.findings.into_iter())
            .map(|finding| match entry.breaks.iter().find(|open| open.finding.same_break(&finding)) {
                Some(open) => OpenBreak { finding, opened: open.opened, batch: open.batch },
                None => OpenBreak { finding, opened: step.position, batch: step.batch },
            })
            .collect();

        // An entry stays in memory for many pages, so room to spare adds up.
        outcome.postings.shrink_to_fit();
        outcome.items.shrink_to_fit();
        self.families.edit(key, |entry| {
            (entry.postings, entry.items, entry.figures, entry.breaks) =
                (outcome.postings, outcome.items, outcome.figures, breaks);
            if posted && entry.posted_at.last() != Some(&step.position) {
                entry.posted_at.push(step.position);
            }
        });
    }

    /// Offsets whatever the journal rows from `first` on did to a stated opening balance.
    fn hold_openings(&mut self, first: usize, position: i64) {
        let earliest = self.journal[first..].iter().map(|row| row.posting.at).min();
        let mut offsets = Vec::new();
        for opening in self.openings.iter().take_while(|opening| earliest.is_some_and(|at| at <= opening.at)) {
            let postings = self.journal[first..].iter().map(|row| &row.posting);
            let earlier = postings.filter(|it| it.at <= opening.at && it.rule != Rule::Opening);
            let changes = earlier.flat_map(|it| opening.accounts.iter().filter_map(|account| it.change_to(account)));
            let change = opening.balance.with(changes.map(|money| money.part_in(opening.balance.currency)).sum());
            let Some(account) = opening.accounts.first() else { continue };
            let offset = Posting::new(Rule::Opening, Account::Opening, account.clone(), change, opening.at);
            offsets.extend(offset.map(|posting| JournalRow {
                position,
                cause: Cause::Action(opening.position),
                posting,
                is_summed: false,
            }));
        }
        self.journal.append(&mut offsets);
    }
}
