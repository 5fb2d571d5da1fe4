//! `policy`.

use std::io::Read;
use std::path::PathBuf;

use anyhow::{Context as _, Result};

use super::actions::Why;
use super::{Context, Status};
use crate::app::actions::Request;
use crate::render::Format;
use crate::reports::{Layout, Table, cells};
use crate::{intake, model, reconcile, sources};

#[derive(clap::Subcommand)]
pub enum Policy {
    /// Replace the client's policy with a TOML file
    Set {
        /// The file, or - for standard input
        file: PathBuf,
        /// The `version` that the file was made from, as `policy show --format json` gives it. If another has come since, nothing is done
        #[arg(long = "from-version", value_name = "N")]
        version: Option<i64>,
        #[command(flatten)]
        why: Why,
    },
    /// Print the policy that is in force, as `set` takes it
    Show,
}

impl Policy {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        if let Self::Set { file, version, why } = self {
            let (mut bytes, limit) = (Vec::new(), 2 * model::Policy::MAX_BYTES as u64 + 4);
            intake::open(&file)
                .and_then(|it| it.take(limit).read_to_end(&mut bytes))
                .with_context(|| format!("cannot read {}", file.display()))?;
            let policy = sources::text::decode(&bytes, None).text.into_owned();
            model::Policy::parse(&policy).with_context(|| file.display().to_string())?;
            return context
                .act(&[context.client_to_write().await?], why, Request::Policy { policy, version }, &[])
                .await;
        }
        let client = context.sole_client().await?;
        let mut snapshot = context.app.snapshot_within(std::slice::from_ref(&client)).await?;
        let reconcile::PolicyVersion { text, position, .. } =
            reconcile::policy_at(&mut snapshot.tx, &client, i64::MAX).await?;
        if context.settings.format != Format::Table {
            let table =
                Table { rows: vec![cells![client, text, position]], ..Table::new(&["client", "policy", "version"]) };
            context.output(Layout::default(), table)?.finish(&snapshot.heads)?;
        } else if text.is_empty() {
            eprintln!("No policy is set.");
        } else {
            std::io::Write::write_all(&mut std::io::stdout(), text.as_bytes())?;
        }
        Ok(Status::Done)
    }
}
