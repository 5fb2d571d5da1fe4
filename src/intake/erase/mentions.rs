//! Which events may speak of a person. The whole log is searched for them, but never twice for one clue.

use std::collections::BTreeSet;

use anyhow::Result;
use sqlx::PgConnection;

use super::clues::Clues;
use crate::event::{EventKind, StoredEvent};
use crate::log;

/// How many events are read at a time.
const PAGE: usize = 5_000;

pub struct Mentions<'m> {
    client: &'m str,
    /// The position up to which the log is searched.
    pub head: i64,
    /// What it has been searched for, if it has been.
    sought: Option<Clues>,
    /// The events whose bodies have a clue.
    pub bodies: BTreeSet<i64>,
    /// The events whose headers have one.
    pub headers: BTreeSet<i64>,
    /// The events that `is_always_read`.
    pub others: BTreeSet<i64>,
}

/// A statement or an attachment may be packed or in another encoding, and a customer's name may be any text at all.
pub fn is_always_read(kind: EventKind) -> bool {
    use EventKind::{Action, Close, Records, Report, Retraction, Statement};
    matches!(kind, Statement | Records | Action | Retraction | Close | Report)
}

impl<'m> Mentions<'m> {
    pub async fn new(tx: &mut PgConnection, client: &'m str) -> Result<Self> {
        let head = log::head_position(tx, client).await?;
        let none = BTreeSet::new;
        Ok(Self { client, head, sought: None, bodies: none(), headers: none(), others: none() })
    }

    pub fn has_sought(&self, clues: &Clues) -> bool {
        self.sought.as_ref().is_some_and(|sought| sought.includes(clues))
    }

    pub async fn seek(&mut self, tx: &mut PgConnection, clues: Clues) -> Result<()> {
        if self.has_sought(&clues) {
            return Ok(());
        }
        let mut finder = clues.finder()?;
        let note = |event: log::Glimpse<'_>| {
            if is_always_read(event.kind) {
                self.others.insert(event.position);
            } else if finder.finds_any(event.body) {
                self.bodies.insert(event.position);
            }
            if finder.finds_any(event.header) {
                self.headers.insert(event.position);
            }
        };
        log::scan(tx, self.client, self.head, note).await?;
        self.sought.get_or_insert_default().extend(clues);
        Ok(())
    }
}

/// Shows the events at these positions, which must be in order.
pub async fn each_event(
    tx: &mut PgConnection,
    client: &str,
    mut positions: &[i64],
    mut see: impl FnMut(&StoredEvent) -> Result<()>,
) -> Result<()> {
    while !positions.is_empty() {
        let wanted = &positions[..positions.len().min(PAGE)];
        let page = log::read_among(tx, client, wanted).await?;
        page.iter().try_for_each(&mut see)?;
        let read = page.last().map_or(wanted.len(), |last| wanted.partition_point(|it| *it <= last.position));
        positions = &positions[read..];
    }
    Ok(())
}
