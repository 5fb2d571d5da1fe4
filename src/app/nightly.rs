//! Making a nightly report, and keeping it.

use std::path::Path;

use anyhow::{Context, Result, bail};
use chrono::NaiveDate;

use super::App;
use crate::event::{EventKind, NewEvent, Source, Trust};
use crate::log;
use crate::model::Author;
use crate::model::{KnownAt, Moment, Time, require};
use crate::projector::Progress;
use crate::render::nightly::File;
use crate::reports::nightly::{self, Nightly};

pub struct Pack {
    pub report: Nightly,
    pub files: Vec<File>,
}

impl App {
    pub async fn nightly(
        &self,
        client: &str,
        date: NaiveDate,
        known_at: Option<KnownAt>,
        progress: Progress<'_>,
    ) -> Result<Pack> {
        require!(date.to_string().parse::<Moment>().is_ok(), "{date} is not between 1970 and 2200");
        let (mut snapshot, head) = self.snapshot_at(client, known_at, progress).await?;
        let zone = snapshot.zone_of(client);
        require!(Moment::Day(date).start(zone)? <= Time::now(), "{date} has not begun in {zone}");
        let report = nightly::nightly(&mut snapshot, head, date).await?;
        drop(snapshot);
        tokio::task::spawn_blocking(|| Ok(Pack { files: report.files()?, report })).await?
    }

    /// Puts its figures in the log, unless the same ones are there, and its files beside them. Gives their position.
    pub async fn keep(&self, Pack { report, files }: &Pack, author: &Author) -> Result<i64> {
        require!(report.is_whole_day, "{} is not over, so its report cannot be recorded or sent", report.record.date);
        let (client, source) = (report.head.client.as_str(), Source::new(Trust::Manual, author));
        let (mut snapshot, _) = self.books(client).await?;
        snapshot.require_own_zone(client, "a report that is recorded (without --no-record)")?;
        // Figures can come back to what they were, as after an undo. They are then a new report, which replaces the last.
        let latest = "SELECT position, overtaken_by IS NULL AND figures = $4 FROM report_states
            WHERE client = $1 AND date = $2 AND ends_at = $3 ORDER BY position DESC LIMIT 1";
        let arguments =
            crate::db::arguments![client, report.record.date, report.record.books.end, report.record.figures];
        let latest: Option<(i64, bool)> =
            sqlx::query_as_with(latest, arguments).fetch_optional(&mut *snapshot.tx).await?;
        drop(snapshot);
        let key = format!("{} {}", hex::encode(report.record.figures), latest.map_or(0, |(position, _)| position));
        let event = NewEvent::written(client.into(), EventKind::Report, source, &key, &report.record)?;
        let [page, workbook, tables @ ..] = files.as_slice() else { bail!("the report has no files") };
        let tables = File::zip(tables)?;

        let mut tx = self.pool.begin().await?;
        let position = match latest {
            Some((position, true)) => position,
            _ => {
                log::append(&mut tx, std::slice::from_ref(&event)).await?;
                log::position_of(&mut tx, &event).await?.context("the report was not stored")?
            }
        };
        for (format, content) in [("html", &page.content), ("xlsx", &workbook.content), ("zip", &tables)] {
            let insert = sqlx::query("INSERT INTO report_files VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING");
            insert.bind(client).bind(position).bind(format).bind(content).execute(&mut *tx).await?;
        }
        tx.commit().await?;
        drop(self.books(client).await?);
        Ok(position)
    }
}

/// A kept report's `html`, `xlsx`, or `zip` of CSV files.
pub async fn kept_file(
    connection: &mut sqlx::PgConnection,
    client: &str,
    position: i64,
    format: &str,
) -> Result<Option<Vec<u8>>> {
    let file =
        sqlx::query_scalar("SELECT content FROM report_files WHERE client = $1 AND position = $2 AND format = $3");
    Ok(file.bind(client).bind(position).bind(format).fetch_optional(connection).await?)
}

impl Pack {
    pub fn save(&self, folder: &Path) -> Result<()> {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
        self.files
            .iter()
            .try_for_each(|file| crate::export::save(&folder.join(&file.name), |out| Ok(out.write_all(&file.content)?)))
    }
}
