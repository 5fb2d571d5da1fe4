//! `report nightly`, and the settings that it shares with `serve`.

use std::path::PathBuf;

use anyhow::{Context as _, Result, bail, ensure};
use chrono::Days;
use serde::Deserialize;
use serde_json::json;

use super::context::event_progress;
use super::{Context, Status};
use crate::app::send::Channels;
use crate::export::file_name;
use crate::model::{KnownAt, Moment, Time};
use crate::render::Format;
use crate::reports::verdict::Verdict;
use crate::reports::{Layout, Table};

/// Each is also a key under `[report]` in the settings file.
#[derive(Clone, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Readers {
    /// Mail each nightly report to this address; repeat it for several
    #[arg(long, env = "TIEOUT_MAIL_TO", value_name = "ADDRESS", value_delimiter = ',')]
    mail_to: Vec<String>,
    /// The mail's sender
    #[arg(long, env = "TIEOUT_MAIL_FROM", value_name = "ADDRESS")]
    mail_from: Option<String>,
    /// The mail server, as smtps://user:password@host or smtp://user:password@host:587?tls=required
    #[arg(long, env = "TIEOUT_SMTP_URL", value_name = "URL", hide_env_values = true)]
    smtp_url: Option<String>,
    /// Post each nightly report's summary to this Slack-style webhook
    #[arg(long, env = "TIEOUT_CHAT_URL", value_name = "URL", hide_env_values = true)]
    chat_url: Option<String>,
}

impl Readers {
    pub fn channels(&self, file: &Self) -> Result<Channels> {
        let ([smtp, from], chat) = (self.mail_server(file), chosen(&self.chat_url, &file.chat_url));
        Channels::new(smtp, from, if self.mail_to.is_empty() { &file.mail_to } else { &self.mail_to }, chat)
    }

    /// Its URL and the sender, which alerts use too.
    pub fn mail_server<'r>(&'r self, file: &'r Self) -> [Option<&'r str>; 2] {
        [chosen(&self.smtp_url, &file.smtp_url), chosen(&self.mail_from, &file.mail_from)]
    }
}

fn chosen<'r>(given: &'r Option<String>, filed: &'r Option<String>) -> Option<&'r str> {
    given.as_deref().or(filed.as_deref()).filter(|value| !value.is_empty())
}

#[derive(clap::Args)]
pub struct Nightly {
    /// The day [default: yesterday]
    #[arg(long, value_name = "D")]
    date: Option<Moment>,
    /// The folder for its files [default: ./nightly-D]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Reproduce the report as of this log position or time. Nothing is recorded
    #[arg(long, value_name = "T|POSITION")]
    known_at: Option<KnownAt>,
    /// Leave its figures out of the log, so that the next report is not measured against it
    #[arg(long)]
    no_record: bool,
    /// Send it by mail and chat, unless these figures were sent already
    #[arg(long, conflicts_with_all = ["known_at", "no_record"])]
    send: bool,
    /// Exit with status 1 unless it ties to Circle and no break is open
    #[arg(long)]
    fail_on_breaks: bool,
    #[command(flatten)]
    readers: Readers,
}

impl Nightly {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (settings, app) = (context.settings, &context.app);
        let date = match self.date {
            None => Time::now().day_in(context.zone) - Days::new(1),
            Some(Moment::Day(date)) => date,
            Some(_) => bail!("--date takes a day, such as 2026-03-31"),
        };
        let is_replica = context.database.is_replica;
        ensure!(
            !self.send || !is_replica,
            "this database is a read-only replica, and --send writes; run it on the primary"
        );
        let channels = if self.send { self.readers.channels(&settings.report)? } else { Channels::default() };
        ensure!(
            !self.send || !channels.names().is_empty(),
            "there is nobody to send it to: give --mail-to, or TIEOUT_CHAT_URL"
        );
        let (clients, out) =
            (context.clients_with_books(self.known_at).await?, self.out.unwrap_or(format!("nightly-{date}").into()));
        ensure!(!clients.is_empty(), "the log is empty, so there is nothing to report; is this the right database?");

        let (mut rows, mut heads, mut notes, mut reports, mut attention) =
            (Table::default(), Vec::new(), Vec::new(), Vec::new(), false);
        for client in &clients {
            let pack = app.nightly(client, date, self.known_at, &event_progress("Replaying")).await?;
            let is_to_keep = self.send || pack.report.is_whole_day && self.known_at.is_none() && !self.no_record;
            let position =
                if is_to_keep && !is_replica { Some(app.keep(&pack, &settings.author).await?) } else { None };
            let folder = if clients.len() > 1 { out.join(file_name(client)) } else { out.clone() };
            pack.save(&folder)?;
            let (report, page) =
                (&pack.report, folder.join(&pack.files.first().context("the report has no page")?.name));
            notes.extend([format!("{}.", report.record.headline), report.notes.join(" ")]);
            notes.extend(report.record.summary[report.notes.len()..].iter().cloned());
            notes.push(format!("Open {}. The workbook and the CSV files are beside it.", page.display()));

            if is_to_keep && is_replica {
                notes.push("It is not recorded in the log, since this database is a replica.".to_owned());
            } else if let Some(position) = position {
                let mut failures = channels.queue(&app.pool, client, date, position).await?;
                failures.extend(channels.send_due(&app.pool, client).await?);
                attention |= !failures.is_empty();
                notes.extend(failures);
            }
            attention |=
                self.fail_on_breaks && (report.verdict != Verdict::Ties || !report.record.books.breaks.is_empty());
            let record = &report.record;
            reports.push(json!({
                "client": client, "date": date, "verdict": record.verdict, "headline": record.headline, "page": page,
                "recorded_position": position, "command": report.command,
            }));
            let roll_forward = report.sections.iter().find(|section| section.name == "roll-forward");
            rows.append(roll_forward.context("the report has no roll-forward")?.summary.clone());
            heads.push(report.head.clone());
        }
        let rows = if settings.format == Format::Table && clients.len() == 1 { rows.without("client") } else { rows };
        let title = format!("Balance report for {date} ({})", context.zone);
        let mut output =
            context.output(Layout { title, empty: "No wallet holds or moved anything.", ..Layout::default() }, rows)?;
        output.extra.insert("reports".to_owned(), reports.into());
        output.notes = notes;
        output.finish(&heads)?;
        Ok(Status::attention_if(attention))
    }
}
