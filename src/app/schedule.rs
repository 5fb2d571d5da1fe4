//! The nightly report on the server's clock: once, however many servers there are, and for every night missed.

use std::path::PathBuf;

use anyhow::Result;
use chrono::{Days, NaiveDate, NaiveTime};

use super::send::Channels;
use super::{App, SILENT};
use crate::export::file_name;
use crate::model::Time;

/// After a longer silence, the nights before these are left out.
const MAX_MISSED: u64 = 366;

pub struct Schedule {
    /// The time of day, in the policy's zone, at which the day before is reported.
    pub at: Option<NaiveTime>,
    pub folder: Option<PathBuf>,
    pub channels: Channels,
}

impl Schedule {
    /// The latest day whose report is due. A time that the clocks skip is due when they resume.
    pub fn due(&self, zone: chrono_tz::Tz, now: Time) -> Option<NaiveDate> {
        let local = now.utc().with_timezone(&zone);
        Some(local.date_naive() - Days::new(if local.time() >= self.at? { 1 } else { 2 }))
    }

    /// Makes the client's reports up to `due`, and gives their dates. `None` if another server is at it.
    pub async fn run(&self, app: &App, client: &str, due: NaiveDate) -> Result<Option<Vec<NaiveDate>>> {
        let mut turn = app.pool.begin().await?;
        let lock = sqlx::query_scalar("SELECT pg_try_advisory_xact_lock(hashtextextended('nightly ' || $1, 0))");
        let has_events = sqlx::query_scalar("SELECT EXISTS (SELECT FROM streams WHERE client = $1)");
        if !lock.bind(client).fetch_one(&mut *turn).await? || !has_events.bind(client).fetch_one(&mut *turn).await? {
            return Ok(None);
        }
        // People also make reports, of any day, so the schedule keeps its own mark.
        let last = "SELECT coalesce((SELECT date FROM report_nights WHERE client = $1),
                                    (SELECT max(date) FROM reporting.reports WHERE client = $1 AND date < $2))";
        let last: Option<NaiveDate> = sqlx::query_scalar(last).bind(client).bind(due).fetch_one(&mut *turn).await?;
        let first = last.map_or(due, |date| date + Days::new(1)).max(due - Days::new(MAX_MISSED));
        let dates: Vec<NaiveDate> = first.iter_days().take_while(|date| *date <= due).collect();
        for &date in &dates {
            let pack = app.nightly(client, date, None, SILENT).await?;
            if let Some(folder) = &self.folder {
                pack.save(&folder.join(file_name(client)).join(date.to_string()))?;
            }
            let position = app.keep(&pack, &"tieout".into()).await?;
            self.channels.queue(&app.pool, client, date, position).await?;
            let mark =
                "INSERT INTO report_nights VALUES ($1, $2) ON CONFLICT (client) DO UPDATE SET date = excluded.date";
            sqlx::query(mark).bind(client).bind(date).execute(&app.pool).await?;
        }
        Ok(Some(dates))
    }
}
