//! The one runner of all the checks. It alone knows about tables, positions and history.

mod context;
mod history;
mod index;
mod storage;
#[cfg(test)]
pub mod tests;

use anyhow::Result;
use sqlx::PgConnection;
use std::cmp::Reverse;

use self::context::Posted;
pub use self::context::{Context, Filing};
use self::history::History;
pub(crate) use self::index::shelves;
pub use self::index::{ALL, Shelf, digest};
use self::index::{Index, Unsaved};
pub use self::storage::FINDINGS;
use self::storage::{Access, Sieve, Storage};
use super::checks::{AT_ENDS_ONLY, BEFORE_POSTING, coverage};
use super::checks::{CHECKS, Check};
use super::facts::AsFact;
use super::facts::{Change, Fact, FactKind};
use super::terms::Terms;
use crate::books::Cause;
use crate::db::WriteBehind;
use crate::model::Posting;

/// A check is run early once so many of its parts have changed, since their list takes memory.
const MAX_BACKLOG: usize = 1_500_000;

struct Running {
    check: &'static Check,
    /// What it rests on, or nothing while it is off.
    terms: Option<String>,
    /// It has started again, and is being told all the facts.
    is_replaying: bool,
    index: Index,
}

/// One client's checks, for as long as the caller holds its checkpoint.
pub struct Runner {
    client: String,
    terms: Terms,
    are_terms_in_doubt: bool,
    checks: Vec<Running>,
    history: History,
    sieve: Sieve,
    posted: Posted,
}

impl Runner {
    /// `position` is that of the books, and `mark` the latest at which the findings were kept for good.
    pub async fn open(connection: &mut PgConnection, client: &str, position: i64, mark: i64) -> Result<Self> {
        let mut runner = Self::new(client, Terms::read(connection, client).await?, mark);
        runner.sieve.checks = if position == 0 { u32::MAX } else { 0 };
        Ok(runner)
    }

    fn new(client: &str, terms: Terms, mark: i64) -> Self {
        let running = |(number, check): (usize, &&'static Check)| Running {
            check,
            terms: (check.terms)(&terms),
            is_replaying: false,
            index: Index::new(client, number),
        };
        let checks = CHECKS.iter().enumerate().map(running).collect();
        let history = History::at(mark);
        Self {
            client: client.to_owned(),
            terms,
            are_terms_in_doubt: false,
            checks,
            history,
            sieve: Sieve::default(),
            posted: Posted::default(),
        }
    }

    /// Roughly what the checks and their findings take in memory.
    pub fn bytes(&self) -> usize {
        self.history.bytes + self.checks.iter().map(|it| it.index.bytes()).sum::<usize>()
    }

    pub fn mark(&self) -> i64 {
        self.history.mark
    }

    /// Keeps for good what stands at this position. The checks must have been run up to it.
    pub fn set_mark(&mut self, position: i64) {
        self.history.mark = position;
    }

    pub fn wants(&mut self, kind: FactKind) -> bool {
        listening(&mut self.checks, kind).next().is_some()
    }

    pub fn tell(&mut self, change: Change, fact: Fact<'_>) {
        self.are_terms_in_doubt |= self.terms.may_change_with(fact);
        for Running { check, index, is_replaying, .. } in listening(&mut self.checks, fact.into()) {
            (check.file)(fact, &mut Filing { terms: &self.terms, index, change, is_replay: *is_replaying });
        }
    }

    pub fn tell_each(&mut self, change: Change, rows: &[impl AsFact]) {
        rows.iter().for_each(|row| self.tell(change, row.as_fact()));
    }

    /// For an event that may have changed the policy or the master wallet, or taken evidence away.
    pub fn doubt_terms(&mut self) {
        self.are_terms_in_doubt = true;
    }

    /// For an event that holds a reading of a chain. The first turns that check on.
    pub fn note_chain(&mut self) {
        self.are_terms_in_doubt |= !self.terms.has_chain;
    }

    /// Starts each check again whose terms have changed. Says whether any now needs all the facts, until `end_replay`.
    pub async fn review_terms(&mut self, connection: &mut WriteBehind) -> Result<bool> {
        if !std::mem::take(&mut self.are_terms_in_doubt) {
            return Ok(false);
        }
        self.terms = Terms::read(connection.ready().await?, &self.client).await?;
        let mut storage = Storage { access: Access::Write(connection), client: &self.client, sieve: &mut self.sieve };
        for (number, running) in self.checks.iter_mut().enumerate() {
            let terms = (running.check.terms)(&self.terms);
            if terms == running.terms {
                continue;
            }
            if running.terms.is_some() {
                self.history.evict(&mut storage)?;
                storage.void(running.index.check, self.history.mark)?;
            } else {
                storage.sieve.checks |= 1 << number;
            }
            let index = Index::new(&self.client, number);
            *running = Running { check: running.check, is_replaying: terms.is_some(), terms, index };
        }
        Ok(self.checks.iter().any(|it| it.is_replaying))
    }

    pub fn end_replay(&mut self) {
        self.checks.iter_mut().for_each(|it| it.is_replaying = false);
    }

    pub fn has_allocation(&self) -> bool {
        self.terms.has_allocation
    }

    /// For the end of an append. Gives what allocation posts there. The caller tells of it, and then calls `cover`.
    pub fn allocate(&mut self, connection: &mut WriteBehind, position: i64) -> Result<Vec<(Cause, Posting)>> {
        self.posted.position = position;
        self.judge(Access::Write(connection), BEFORE_POSTING, 0)?;
        // The order in which subjects are judged depends on how often the other checks have run, and the journal's must not.
        self.posted.postings.sort_unstable_by(|(a, first), (b, second)| {
            (a, Reverse(first.effect), first).cmp(&(b, Reverse(second.effect), second))
        });
        Ok(std::mem::take(&mut self.posted.postings))
    }

    pub fn cover(&mut self, connection: &mut WriteBehind) -> Result<()> {
        self.judge(Access::Write(connection), [&coverage::CHECK], 0)
    }

    /// Brings the other checks' findings level with the facts.
    pub fn run(&mut self, connection: &mut WriteBehind) -> Result<()> {
        self.judge(Access::Write(connection), at_any_time(), 0)
    }

    /// Keeps memory bounded, and leaves the rest to `run`.
    pub fn rest(&mut self, connection: &mut WriteBehind) -> Result<()> {
        self.judge(Access::Write(connection), at_any_time(), MAX_BACKLOG)
    }

    /// Runs each of these checks that has more than a backlog.
    fn judge(
        &mut self,
        access: Access<'_>,
        checks: impl IntoIterator<Item = &'static Check>,
        backlog: usize,
    ) -> Result<()> {
        let Self { client, terms, history, sieve, posted, .. } = self;
        let storage = &mut Storage { access, client, sieve };
        for check in checks {
            let Some((Running { index, .. }, later)) = self.checks[check.number()..].split_first_mut() else {
                continue;
            };

            let is_due = index.backlog() > backlog;
            let mut context = Context { client, terms, check: check.name, index, history, storage, later, posted };
            context.rest()?;
            if is_due {
                (check.judge)(&mut context)?;
                context.rest()?;
                for rack in index.racks() {
                    rack.apply(storage)?;
                    rack.end_run();
                }
            }
        }
        history.compare(storage)
    }

    /// Writes all that has changed. The checks must have been run.
    pub fn save(&mut self, connection: &mut WriteBehind) -> Result<()> {
        let storage = &mut Storage { access: Access::Write(connection), client: &self.client, sieve: &mut self.sieve };
        let mut unsaved = Unsaved::default();
        self.checks.iter_mut().try_for_each(|it| it.index.evict(&mut unsaved, storage))?;
        storage.replace_parts(&unsaved.old, unsaved.new)?;
        self.history.evict(storage)
    }
}

fn at_any_time() -> impl Iterator<Item = &'static Check> {
    CHECKS.iter().copied().filter(|check| AT_ENDS_ONLY.iter().all(|it| it.name != check.name))
}

/// While any check is being told all the facts again, the others are told none.
fn listening(checks: &mut [Running], kind: FactKind) -> impl Iterator<Item = &mut Running> {
    let is_replay = checks.iter().any(|it| it.is_replaying);
    checks
        .iter_mut()
        .filter(move |it| it.terms.is_some() && it.is_replaying == is_replay && it.check.reads.contains(&kind))
}

/// Asks a check about the books as they are now, so that a reader works nothing out a second way.
pub async fn consult<T>(
    connection: &mut PgConnection,
    client: &str,
    check: &'static Check,
    question: impl FnOnce(&mut Context<'_, '_>) -> Result<T>,
) -> Result<T> {
    let terms = &Terms::read(connection, client).await?;
    let index = &mut Index::new(client, check.number());
    let storage = &mut Storage { access: Access::Read(connection), client, sieve: &mut Sieve::default() };
    let history = &mut History::default();
    question(&mut Context {
        client,
        terms,
        check: check.name,
        index,
        history,
        storage,
        later: &mut [],
        posted: &mut Posted::default(),
    })
}
