//! `backup` and `restore`.

use std::path::{Path, PathBuf};

use anyhow::{Context as _, Result, ensure};

use super::{Context, Status};
use crate::intake::import::is_stdin;
use crate::log;
use crate::reports::{Layout, Table, cells};

#[derive(clap::Args)]
pub struct Backup {
    /// The file to write, or - for standard output. It holds customers' data
    #[arg(value_name = "FILE")]
    path: PathBuf,
}

impl Backup {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (pool, clients) = (&context.database.pool, &context.settings.clients);
        if let Some(replica) = &context.app.replica {
            replica.tell_age(&mut *pool.acquire().await?).await?;
        }
        let is_empty = log::heads(&mut *pool.acquire().await?, clients).await?.is_empty();
        ensure!(!is_empty, "the log is empty, so no backup was made; is this the right database?");
        if is_stdin(&self.path) {
            // Made into text, since elsewhere a reader that stops early is no failure.
            let written = log::backup(pool, clients, std::io::stdout()).await;
            return written
                .map(|_| Status::Done)
                .map_err(|error| anyhow::anyhow!("the backup is not whole: {error:#}"));
        }
        // Written beside its place and renamed, so that a failed backup never replaces a good one.
        let folder = self.path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let file =
            tempfile::NamedTempFile::new_in(folder).with_context(|| format!("cannot write in {}", folder.display()))?;
        let heads = log::backup(pool, clients, file.as_file()).await?;
        file.as_file().sync_all()?;
        file.persist(&self.path).with_context(|| format!("cannot write {}", self.path.display()))?;
        std::fs::File::open(folder)?.sync_all()?;
        let mut table = Table::new(&["client", "events"]);
        table.rows.extend(heads.iter().map(|head| cells![head.client.as_str(), head.position]));
        context.output(Layout::default(), table)?.finish(&heads)?;
        Ok(Status::Done)
    }
}

#[derive(clap::Args)]
pub struct Restore {
    /// A file from `tieout backup`, or - for standard input
    #[arg(value_name = "FILE")]
    path: PathBuf,
}

impl Restore {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let mut tx = context.database.pool.begin().await?;
        let restored = async { log::restore(&mut tx, crate::intake::open(&self.path)?).await };
        let gained = restored.await.with_context(|| format!("nothing was restored from {}", self.path.display()))?;
        tx.commit().await?;
        let snapshot = context.snapshot_of(&[]).await?;
        let mut table = Table::new(&["client", "restored"]);
        table.rows.extend(gained.into_iter().map(|(client, count)| cells![client, count]));
        context.output(Layout::default(), table)?.finish(&snapshot.heads)?;
        Ok(Status::Done)
    }
}
