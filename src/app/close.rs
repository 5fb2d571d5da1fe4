//! Closing a month. It changes no posting: it fixes what that month's figures are.

use anyhow::{Result, ensure};

use super::{App, SILENT};
use crate::event::{Close, EventKind, NewEvent, Source, Trust};
use crate::intake::checked_text;
use crate::log;
use crate::model::{DAY, Moment, Month, Refusal, Time, require};
use crate::reconcile::queue::Break;
use crate::reports::period::{self, Period};
use crate::reports::{Snapshot, breaks, nightly};

/// A settlement pays for up to ten days before it, so a break that soon after a month may be about it.
const REACH: i64 = 10 * DAY;

pub enum Closing {
    /// With the breaks that were open all the same.
    Closed(Vec<Break>),
    NeedsReason(Vec<Break>),
}

impl App {
    /// The open breaks that may bear on a month.
    pub async fn breaks_of(&self, snapshot: &mut Snapshot, month: Month) -> Result<Vec<Break>> {
        let end = Moment::Day(month.last_day()).end(self.zone)?;
        let mut open = breaks::needing_attention(snapshot, &self.deadlines, Time::now()).await?;
        open.retain(|it| it.since <= end.plus(REACH));
        Ok(open)
    }

    pub async fn close(&self, client: &str, month: Month, author: &str, reason: Option<&str>) -> Result<Closing> {
        let reason = reason.map(|reason| checked_text("reason", reason)).transpose()?;
        let (mut snapshot, head) = self.snapshot_at(client, None, SILENT).await?;
        let closes = period::closes(&mut snapshot, &head).await?;
        let period = match closes.last().map(|close| close.month.parse::<Month>()).transpose()? {
            Some(last) => {
                ensure!(month > last, Refusal::Conflict(format!("{month} is already closed")));
                require!(month.previous() == last, "the last close is of {last}, so close {} first", last.next());
                Period::month(&mut snapshot, &head, month).await?
            }
            None => Period::between(&mut snapshot, &head, None, Some(Moment::Day(month.last_day()))).await?,
        };
        if let Some(zone) = closes.last().map(|close| &close.books.zone).filter(|_| !self.is_zone_set) {
            require!(
                zone == self.zone.name(),
                "the last close was in {zone}, and no time zone is set; give --timezone"
            );
        }
        require!(period.to.end < Time::now(), "{month} is not over in {}", self.zone);
        let open = self.breaks_of(&mut snapshot, month).await?;
        if reason.is_none() && !open.is_empty() {
            return Ok(Closing::NeedsReason(open));
        }
        let books = nightly::signed(&head, &period.to, self.zone, open.iter().map(Break::reference).collect());
        let close = Close { month: month.to_string(), books, reason, lines: period.day_lines(&mut snapshot).await? };
        drop(snapshot);

        let event = NewEvent::written(
            client.into(),
            EventKind::Close,
            Source::new(Trust::Manual, author),
            &close.month,
            &close,
        )?;
        let mut tx = self.pool.begin().await?;
        log::lock(&mut tx, client).await?;
        let now_closed = log::written::<serde::de::IgnoredAny>(&mut tx, client, EventKind::Close).await?.len();
        ensure!(
            now_closed == closes.len(),
            Refusal::Conflict("someone else closed a month just now; see `tieout list closes`".to_owned())
        );
        log::append(&mut tx, &[event]).await?;
        tx.commit().await?;
        Ok(Closing::Closed(open))
    }
}
