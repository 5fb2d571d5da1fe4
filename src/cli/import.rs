//! `import`, and `retract`, which undoes it.

use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::context::progress_bar;
use super::{Context, Status};
use crate::intake::check_readable;
use crate::intake::import::{self, Counts};
use crate::reports::{Layout, Table, cells};
use crate::sources::circle::sns::Environment;

#[derive(clap::Args)]
pub struct Import {
    /// Files, folders, or - for standard input. The shape and the encoding are detected
    #[arg(required = true, value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Take only messages that AWS signed, from Circle's topic, and record them as signed
    #[arg(long)]
    pub verify: bool,
}

impl Import {
    /// Before anything is opened, so that a mistyped command does nothing at all.
    pub fn check_paths(&self) -> Result<()> {
        let stdin = self.paths.iter().filter(|path| import::is_stdin(path)).count();
        ensure!(stdin <= 1, "standard input (-) can be read only once");
        check_readable(&self.paths)
    }

    pub async fn append(&self, context: &Context<'_>) -> Result<Vec<Counts>> {
        let import = import::Import {
            paths: self.paths.clone(),
            clients: context.settings.clients.clone(),
            author: context.settings.author.clone(),
            environment: context.settings.sandbox.then_some(Environment::Sandbox),
            gate: self.verify.then(|| context.gate(&context.database.pool, None)).transpose()?,
            progress: progress_bar("Importing {wide_bar} {bytes}/{total_bytes}, {eta} left"),
        };
        import.run(&context.database.pool).await
    }

    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let counts = self.append(context).await?;
        context.app.catch_up(&context.settings.clients, &super::context::event_progress("Booking")).await?;
        crate::intake::duplicates::count_once(&context.database.pool, &context.settings.clients).await?;
        let mut snapshot = context.app.snapshot_within(&context.settings.clients).await?;
        let mut table = Table::new(&["path", "new", "repeated", "refused", "skipped", "batch"]);
        for (path, it) in self.paths.iter().zip(&counts) {
            let batch = it.is_stored.then(|| it.batch.to_string());
            table.rows.push(cells![path.display().to_string(), it.new, it.repeated, it.refused, it.skipped, batch]);
        }
        let total = |count: fn(&Counts) -> i64| counts.iter().map(count).sum::<i64>();
        let (new, repeated, refused, skipped) =
            (total(|it| it.new), total(|it| it.repeated), total(|it| it.refused), total(|it| it.skipped));
        let columns = vec!["path", "new", "repeated", "refused", "batch"];
        let mut output = context.output(Layout { columns, ..Layout::default() }, table)?;
        for (name, count) in [("new", new), ("repeated", repeated), ("refused", refused), ("skipped", skipped)] {
            output.extra.insert(name.to_owned(), count.into());
        }
        let others = if skipped > 0 { format!("; {skipped} skipped as other clients'") } else { String::new() };
        output.notes.push(format!("{new} new, {repeated} repeated, {refused} refused{others}."));
        output.notes.extend(context.caution(&mut snapshot).await?);
        output.finish(&snapshot.heads)?;
        Ok(Status::attention_if(refused > 0))
    }
}

#[derive(clap::Args)]
pub struct Retract {
    /// The batch's id, or its first 8 characters, from `import` or `list batches`
    #[arg(required = true, value_name = "BATCH")]
    batches: Vec<String>,
    /// Why; it is kept in the log
    #[arg(long)]
    reason: String,
    /// Show the postings, links and breaks that it would change, and record nothing
    #[arg(long)]
    dry_run: bool,
}

impl Retract {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        if self.dry_run {
            let clients = context.snapshot().await?.clients();
            return context.preview(&clients, crate::app::actions::Request::Retract { batches: self.batches }).await;
        }
        let settings = context.settings;
        let retracted = context.app.retract(&settings.clients, &self.batches, &self.reason, &settings.author).await?;
        let snapshot = context.snapshot().await?;
        let notes = retracted.notes();
        let mut output = context.output(Layout::default(), retracted.batches)?;
        output.notes = notes;
        output.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}
