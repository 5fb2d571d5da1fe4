//! `chain`, and the settings that name the nodes.

use anyhow::{Context as _, Result, bail, ensure};
use indicatif::ProgressBar;

use super::Status;
use super::context::{Context, progress_bar};
use super::files::{self, Import};
use crate::intake::chain::{ChainSync, Endpoint, Nodes};
use crate::model::chain;
use crate::reports::{Layout, Table, cells};

const VARIABLE: &str = "TIEOUT_RPC_";

/// From `[rpc]` in the settings file, and then the variables. No error quotes an address, since it holds a key.
pub fn nodes(file: Option<&toml::Value>) -> Result<Nodes> {
    let mut nodes = Nodes::new();
    let Some(table) = file.map_or(Some(&toml::Table::new()), toml::Value::as_table).cloned() else {
        bail!("`rpc` in the settings file is a table: write `[rpc]`, and under it such as ETH = \"https://…\"")
    };
    for (code, url) in table {
        nodes.insert(
            chain::code(&code),
            Endpoint::new(&format!("`{code}` under `[rpc]`"), url.as_str().unwrap_or_default())?,
        );
    }
    for (name, url) in std::env::vars_os() {
        let name = name.to_string_lossy();
        if let Some(code) = name.strip_prefix(VARIABLE).filter(|_| !url.is_empty()) {
            nodes.insert(chain::code(code), Endpoint::new(&name, &url.to_string_lossy())?);
        }
    }
    Ok(nodes)
}

#[derive(clap::Subcommand)]
pub enum Chain {
    /// Read what is final and new from each node that TIEOUT_RPC_ETH, or the like, names
    Sync {
        /// Read every address and wallet from its start again; nothing is stored twice
        #[arg(long)]
        full: bool,
    },
    /// Add a block explorer's CSV of one of your own wallets' token transfers; safe to repeat
    Import(Import<files::Wallets>),
}

impl Context<'_> {
    /// One that reads what is new, and shows no progress.
    pub fn chain_sync<'s>(&'s self, client: &'s str) -> ChainSync<'s> {
        ChainSync {
            pool: &self.database.pool,
            client,
            author: &self.settings.author.name,
            environment: self.settings.environment(),
            full: false,
            progress: ProgressBar::hidden(),
        }
    }
}

impl Chain {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        match self {
            Self::Import(import) => import.run(context).await,
            Self::Sync { full } => sync(context, full).await,
        }
    }
}

async fn sync(context: &Context<'_>, full: bool) -> Result<Status> {
    let nodes = context.settings.nodes()?;
    ensure!(
        !nodes.is_empty(),
        "no node is set; put its JSON-RPC address in {VARIABLE}ETH, or the like for another chain"
    );
    let mut clients = context.clients_with_books(None).await?;
    clients.retain(|client| client != crate::event::NO_CLIENT);
    ensure!(!clients.is_empty(), "the log has no client yet; sync or import Circle's notifications first");
    let mut table =
        Table::new(&["client", "chain", "outcome", "final_block", "final_at", "calls", "transfers", "detail"]);
    let mut has_failed = false;
    for client in &clients {
        let sync = ChainSync { full, progress: progress_bar("{spinner} Reading {msg}"), ..context.chain_sync(client) };
        for it in sync.run(&nodes).await?.context("another sync of this client's chains is running")? {
            has_failed |= it.failure.is_some();
            let outcome = if it.failure.is_some() { "failed" } else { "read" };
            let (block, at) = it.last.map(|last| (last.number, last.at)).unzip();
            table.rows.push(cells![
                client.as_str(),
                it.chain.as_str(),
                outcome,
                block,
                at,
                it.calls,
                it.transfers,
                it.failure
            ]);
        }
    }
    let mut snapshot = context.snapshot().await?;
    let mut output = context.output(Layout { prose: Some("detail"), ..Layout::default() }, table)?;
    output.notes.extend(has_failed.then(|| "What was read is kept, and the next sync goes on from there.".to_owned()));
    output.notes.extend(context.caution(&mut snapshot).await?);
    output.finish(&snapshot.heads)?;
    Ok(Status::attention_if(has_failed))
}
