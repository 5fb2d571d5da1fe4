//! Closing a month, and reopening it. A close changes no posting: it fixes what that month's figures are.

use anyhow::{Result, bail, ensure};
use sqlx::PgConnection;

use super::App;
use super::actions::{Scope, overtaken};
use super::checklist::Checklist;
use super::controls::Controls;
use crate::event::Act;
use crate::intake::actions::{self, Actor, Checked};
use crate::intake::checked_text;
use crate::log::{self, Head};
use crate::model::Author;
use crate::model::{Month, Refusal, Time, refuse, require};
use crate::reports::{Snapshot, period};

/// The reason of a waiting close that was given none, since every action has one.
pub(super) const NO_REMARK: &str = "Month-end close";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Closing {
    Closed,
    /// For a second person, at this position.
    Waiting(i64),
    NeedsReason,
}

pub(super) async fn first_posting(connection: &mut PgConnection, client: &str) -> Result<Option<Time>> {
    let first = sqlx::query_scalar("SELECT min(effective_at) FROM journal WHERE client = $1");
    Ok(first.bind(client).fetch_one(connection).await?)
}

impl App {
    /// The checklist that a close of this month would have now. It fails if the month cannot close.
    pub async fn review(&self, client: &str, month: Month) -> Result<(Checklist, Head)> {
        let (mut snapshot, head) = self.books(client).await?;
        Ok((self.prepare(&mut snapshot, &head, month).await?, head))
    }

    async fn prepare(&self, snapshot: &mut Snapshot, head: &Head, month: Month) -> Result<Checklist> {
        let checklist = Box::pin(self.checklist(snapshot, head, month, None)).await?;

        let asked =
            "SELECT position, subject FROM actions WHERE client = $1 AND action = 'close' AND state = 'waiting'";
        let asked: Option<(i64, String)> =
            sqlx::query_as(asked).bind(&head.client).fetch_optional(&mut *snapshot.tx).await?;
        if let Some((position, month)) = asked {
            bail!(Refusal::Conflict(format!(
                "the close of {month} already waits for a second person, at position {position}; approve or reject that"
            )));
        }
        Ok(checklist)
    }

    /// `expected` is the `figures` of the checklist that the person saw.
    pub async fn close(
        &self,
        client: &str,
        month: Month,
        author: &Author,
        reason: Option<&str>,
        expected: Option<&str>,
    ) -> Result<(Closing, Checklist)> {
        let reason = reason.map(|reason| checked_text("reason", reason)).transpose()?;
        let (mut snapshot, head) = self.books(client).await?;
        let checklist = self.prepare(&mut snapshot, &head, month).await?;
        ensure!(
            expected.is_none_or(|expected| expected == checklist.figures),
            Refusal::Conflict(format!(
                "the figures of {month} have changed since you saw them, so it is not closed; review it again"
            ))
        );
        if reason.is_none() && checklist.needs_reason() {
            return Ok((Closing::NeedsReason, checklist));
        }
        let zone = snapshot.zone_of(client).name().to_owned();
        let act = Act::Close { month: month.to_string(), zone, figures: checklist.figures.clone() };
        let controls = Controls::of(&mut snapshot.tx, client).await?;
        drop(snapshot);
        let heads = [head];
        if controls.always_holds(&act)? {
            controls.admit_author(author)?;
            let actor = Actor { author: author.clone(), reason: reason.unwrap_or(NO_REMARK.to_owned()), request: None };
            let acts = vec![Checked { client: client.to_owned(), act, needs_approval: true }];
            let places = actions::Recording::of(&actor, &heads, acts).commit(&self.pool).await?;
            let (_, position) = places.and_then(|mut places| places.pop()).ok_or_else(overtaken)?;
            return Ok((Closing::Waiting(position), checklist));
        }
        let mut tx = self.pool.begin().await?;
        ensure!(!actions::is_overtaken(&mut tx, client, &heads).await?, overtaken());
        log::append(&mut tx, &[checklist.event(client, reason, author, None)?]).await?;
        tx.commit().await?;
        Ok((Closing::Closed, checklist))
    }
}

impl Scope<'_> {
    pub(super) async fn reopening(&mut self, month: Month) -> Result<Act> {
        let head = self.snapshot.head(&self.client()?)?;
        let mut closes = period::closes(&mut self.snapshot, &head).await?;
        let Some((of, last)) = closes.pop() else { refuse!("no month is closed") };
        require!(
            last.month == month.to_string(),
            "only the latest closed month can be reopened, which is {}",
            last.month
        );
        self.warnings.push(format!(
            "Once reopened, {month} takes in its late items, and its journals may change under the same ids. Replace any that you have posted."
        ));
        let first = last.lines.iter().map(|line| Month::of(line.day)).min().filter(|first| *first < month);
        if let Some(first) = first.filter(|_| closes.is_empty()) {
            self.warnings.push(format!(
                "It was the first close, which also fixed every month from {first} to {}. Those are reopened too, and \
                 their journals may change as well.",
                month.previous()
            ));
        }
        Ok(Act::ReopenMonth { month: last.month, of })
    }
}
