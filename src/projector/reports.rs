//! Recorded nightly reports, and the later events that overtake them.

use anyhow::Result;

use super::fold::Projection;
use crate::db::arguments;
use crate::event::{Report, StoredEvent};
use crate::model::{MINUTE, Time};

/// The events that bore on an earlier time than any before them. Only these can be the first to overtake a report.
#[derive(Default)]
pub struct Backdated(Vec<(i64, Time)>);

impl Backdated {
    pub fn note(&mut self, position: i64, at: Time) {
        // Every zone's days end on a quarter of an hour.
        let quarter = at.floor(15 * MINUTE);
        if self.0.last().is_none_or(|(_, earliest)| quarter < *earliest) {
            self.0.push((position, quarter));
        }
    }
}

impl Projection<'_> {
    /// The journal must be written up to the event.
    pub(super) async fn take_report(&mut self, event: &StoredEvent) -> Result<()> {
        self.overtake_reports().await?;
        let Report { date, books, figures, .. } = event.written()?;
        let insert = "INSERT INTO report_states (client, position, date, ends_at, figures, overtaken_by)
            SELECT $1, $2, $3, $4, $5, min(position) FROM (
                SELECT position, effective_at FROM journal WHERE client = $1 AND position > $6 AND position < $2 OFFSET 0
            ) AS since WHERE effective_at <= $4";
        let arguments = arguments![self.client, event.position, date, books.end, figures, books.position];
        self.tx.execute(insert, arguments);
        Ok(())
    }

    pub(super) async fn overtake_reports(&mut self) -> Result<()> {
        let (positions, times): (Vec<i64>, Vec<Time>) = std::mem::take(&mut self.cache.backdated.0).into_iter().unzip();
        let Some(earliest) = times.last() else { return Ok(()) };
        let update = "UPDATE report_states SET overtaken_by = (
                SELECT min(by) FROM unnest($2::bigint[], $3::timestamptz[]) AS later (by, at) WHERE at <= ends_at)
            WHERE client = $1 AND overtaken_by IS NULL AND ends_at >= $4";
        self.tx.execute(update, arguments![self.client, positions, &times, earliest]);
        Ok(())
    }
}
