//! What is final and new on each chain that has a node, into the log.

mod deposits;
mod evm;
mod items;
mod rpc;
mod solana;
pub mod store;
mod wallets;

use std::collections::BTreeMap;

use anyhow::Result;
use indicatif::ProgressBar;
use sqlx::PgPool;

use self::evm::Evm;
use self::items::Asked;
use self::rpc::Rpc;
pub use self::rpc::{Endpoint, NodeError};
use self::solana::Solana;
use crate::db::arguments;
use crate::event::{ChainReading, Source, Trust};
use crate::model::chain::Chain;
use crate::model::{Id, Policy, Time};
use crate::sources::chain::{Balance, Search, Transaction, Transfer};
use crate::sources::circle::sns::Environment;
use crate::{projector, reconcile};

/// What has been read is stored once its replies come to this much, so that little is lost to an interruption.
const MAX_UNSTORED_BYTES: usize = 1 << 20;
const MAX_UNSTORED_CALLS: i64 = 400;

/// By Circle's code for the chain.
pub type Nodes = BTreeMap<Id, Endpoint>;

#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub number: i64,
    pub at: Time,
}

pub enum Node {
    Evm(Evm),
    Solana(Solana),
}

impl Node {
    /// It fails unless the node is of this chain, and says what is final.
    pub async fn connect(endpoint: &Endpoint, chain: &Chain) -> Result<Self, NodeError> {
        let rpc = Rpc::new(endpoint);
        if chain.is_evm() {
            Evm::connect(rpc, chain).await.map(Self::Evm)
        } else {
            Solana::connect(rpc, chain).await.map(Self::Solana)
        }
    }

    pub fn last(&self) -> Block {
        match self {
            Self::Evm(node) => node.last,
            Self::Solana(node) => node.last,
        }
    }

    fn rpc(&mut self) -> &mut Rpc {
        match self {
            Self::Evm(node) => &mut node.rpc,
            Self::Solana(node) => &mut node.rpc,
        }
    }
}

/// Why a node's code cannot be used.
pub fn unknown_chain(code: &str) -> String {
    format!("tieout does not know the chain {code}; add it to the policy as a `[[chain]]`, with its `id` and `usdc`")
}

pub struct ChainSync<'s> {
    pub pool: &'s PgPool,
    pub client: &'s str,
    pub author: &'s str,
    pub environment: Environment,
    /// Read every address and wallet from its start.
    pub full: bool,
    pub progress: ProgressBar,
}

/// How one chain's sync went.
#[derive(Default)]
pub struct Synced {
    pub chain: Id,
    pub last: Option<Block>,
    pub calls: i64,
    /// The transfers that were new.
    pub transfers: i64,
    pub failure: Option<String>,
}

impl ChainSync<'_> {
    /// Gives `None` if another sync of this client's chains is running. One chain's failure stops no other.
    pub async fn run(&self, nodes: &Nodes) -> Result<Option<Vec<Synced>>> {
        // On a connection of its own, so that the lock ends with it.
        let mut lock = self.pool.acquire().await?.detach();
        let locked = sqlx::query_scalar("SELECT pg_try_advisory_lock(hashtext('tieout chain'), hashtext($1))");
        if !locked.bind(self.client).fetch_one(&mut lock).await? {
            return Ok(None);
        }
        self.catch_up().await?;
        let policy = reconcile::policy(&mut lock, self.client).await?;
        let source = Source::new(Trust::Api, self.author);
        let mut all = Vec::new();
        for (code, endpoint) in nodes {
            let mut synced = Synced { chain: code.clone(), ..Synced::default() };
            match policy.chain(code, self.environment == Environment::Sandbox) {
                None => synced.failure = Some(unknown_chain(code)),
                Some(chain) => match Node::connect(endpoint, chain).await {
                    Err(error) => synced.failure = Some(error.to_string()),
                    Ok(node) => synced = Run::new(self, chain, &policy, &source).read_everything(node).await?,
                },
            }
            self.record(&synced).await?;
            all.push(synced);
        }
        Ok(Some(all))
    }

    async fn catch_up(&self) -> Result<()> {
        projector::catch_up(self.pool, &[self.client.to_owned()], &|_, _| ()).await
    }

    /// Notes how it ended, for the pages and the alerts of every server.
    async fn record(&self, synced: &Synced) -> Result<()> {
        let record = "INSERT INTO chain_syncs AS last VALUES ($1, $2, $3, $4, $5, ($6 IS NOT NULL)::int, $6)
                      ON CONFLICT (client, chain) DO UPDATE SET ended_at = $3, reason = $6,
                          final_block = coalesce($4, last.final_block), final_at = coalesce($5, last.final_at),
                          failures = CASE WHEN $6 IS NULL THEN 0 ELSE last.failures + 1 END";
        let (block, at) = synced.last.map(|last| (last.number, last.at)).unzip();
        let arguments = arguments![self.client, synced.chain.as_str(), Time::now(), block, at, &synced.failure];
        sqlx::query_with(record, arguments).execute(self.pool).await?;
        Ok(())
    }
}

/// One chain's sync, with what it has read and not yet stored.
struct Run<'r> {
    sync: &'r ChainSync<'r>,
    chain: &'r Chain,
    policy: &'r Policy,
    source: &'r Source,
    transfers: Vec<Transfer>,
    transactions: Vec<Transaction>,
    searches: Vec<Search>,
    balances: Vec<Balance>,
    /// How many calls had been made when it last stored.
    calls_when_stored: i64,
    new_transfers: i64,
    failures: Vec<String>,
}

impl<'r> Run<'r> {
    fn new(sync: &'r ChainSync<'r>, chain: &'r Chain, policy: &'r Policy, source: &'r Source) -> Self {
        Self {
            sync,
            chain,
            policy,
            source,
            transfers: Vec::new(),
            transactions: Vec::new(),
            searches: Vec::new(),
            balances: Vec::new(),
            calls_when_stored: 0,
            new_transfers: 0,
            failures: Vec::new(),
        }
    }

    async fn read_everything(mut self, mut node: Node) -> Result<Synced> {
        self.begin().await?;
        if let Err(error) = self.read_parts(&mut node).await {
            self.failures.push(error.downcast::<NodeError>()?.to_string());
        }
        Ok(Synced {
            chain: self.chain.code.clone(),
            last: Some(node.last()),
            calls: node.rpc().calls,
            transfers: self.new_transfers,
            failure: (!self.failures.is_empty()).then(|| self.failures.join("; ")),
        })
    }

    /// Logs go first, since each confirms its item and so saves asking for a receipt.
    async fn read_parts(&mut self, node: &mut Node) -> Result<()> {
        for wallet in self.policy.wallets.iter().filter(|wallet| wallet.chain == self.chain.code) {
            let read = self.read_wallet(node, wallet).await;
            self.end_part(node.rpc(), &format!("the wallet {}", wallet.name), read).await?;
        }
        if let Node::Evm(evm) = node {
            let read = self.read_deposit_addresses(evm).await;
            self.end_part(node.rpc(), "the deposit addresses", read).await?;
        }
        let read = self.ask_for_transactions(node).await;
        self.end_part(node.rpc(), "transactions", read).await?;
        let read = self.search_for_items(node).await;
        self.end_part(node.rpc(), "items with no hash", read).await
    }

    /// Stores what a part has read, even if it failed. Only a failure that every call would meet ends the sync.
    async fn end_part(&mut self, rpc: &mut Rpc, part: &str, read: Result<()>) -> Result<()> {
        self.store(rpc).await?;
        match read {
            Err(error) if error.downcast_ref().is_some_and(NodeError::is_of_one_call) => {
                self.failures.push(format!("for {part}, {error}"));
                Ok(())
            }
            read => read,
        }
    }

    /// The first reading turns the check on, which then says what to ask. After a retraction no cursor holds.
    async fn begin(&mut self) -> Result<()> {
        let ChainSync { pool, client, full, .. } = *self.sync;
        let has_read = sqlx::query_scalar("SELECT EXISTS (SELECT FROM events WHERE client = $1 AND kind = 'chain')");
        if !has_read.bind(client).fetch_one(pool).await? {
            self.append(&ChainReading::new(self.chain, Vec::new())).await?;
        }
        let retracted =
            "SELECT coalesce(max(retracted_by), 0) FROM batch_spans b WHERE client = $1 AND retracted_by IS NOT NULL
                         AND EXISTS (SELECT FROM events e WHERE e.client = $1 AND e.position = b.first_position
                                     AND kind = 'chain' AND trust = 'api')";
        let retracted: i64 = sqlx::query_scalar(retracted).bind(client).fetch_one(pool).await?;
        // The cursors also hold only for the tokens that they were read for.
        let name = format!("tokens {:x}", reconcile::digest(&format!("{:?} {:?}", self.chain.id, self.chain.tokens())));
        if full || self.cursor(&name).await?.is_none_or(|cursor| cursor.number != retracted) {
            for forget in [
                "DELETE FROM chain_watches WHERE client = $1 AND chain = $2",
                "DELETE FROM chain_cursors WHERE client = $1 AND chain = $2",
            ] {
                sqlx::query(forget).bind(client).bind(self.chain.code.as_str()).execute(pool).await?;
            }
            self.set_cursor(&name, Block { number: retracted, at: Time::now() }).await?;
        }
        Ok(())
    }

    async fn cursor(&self, name: &str) -> Result<Option<Block>> {
        let held = "SELECT block, at FROM chain_cursors WHERE client = $1 AND chain = $2 AND name = $3";
        let held = sqlx::query_as_with(held, arguments![self.sync.client, self.chain.code.as_str(), name]);
        Ok(held.fetch_optional(self.sync.pool).await?.map(|(number, at)| Block { number, at }))
    }

    /// What was read up to there must have been stored.
    async fn set_cursor(&self, name: &str, block: Block) -> Result<()> {
        let put = "INSERT INTO chain_cursors VALUES ($1, $2, $3, $4, $5)
                   ON CONFLICT (client, chain, name) DO UPDATE SET block = $4, at = $5";
        let arguments = arguments![self.sync.client, self.chain.code.as_str(), name, block.number, block.at];
        sqlx::query_with(put, arguments).execute(self.sync.pool).await?;
        Ok(())
    }

    fn show(&self, what: std::fmt::Arguments<'_>) {
        self.sync.progress.set_message(format!("{}: {what}", self.chain.code));
    }

    fn should_store(&self, rpc: &Rpc) -> bool {
        let bytes: usize = rpc.replies.iter().map(|reply| reply.result.get().len()).sum();
        bytes > MAX_UNSTORED_BYTES || rpc.calls - self.calls_when_stored > MAX_UNSTORED_CALLS
    }

    async fn store(&mut self, rpc: &mut Rpc) -> Result<()> {
        self.calls_when_stored = rpc.calls;
        let mut transfers = std::mem::take(&mut self.transfers);
        // One log may have been read both as a sender's and as a recipient's, or in its receipt too.
        transfers
            .sort_by(|a, b| (a.block, &a.hash, a.index, !a.is_dated).cmp(&(b.block, &b.hash, b.index, !b.is_dated)));
        transfers.dedup_by(|next, kept| next.hash == kept.hash && next.index == kept.index);
        let mut reading = ChainReading::new(self.chain, transfers);
        reading.transactions = std::mem::take(&mut self.transactions);
        reading.searches = std::mem::take(&mut self.searches);
        reading.balances = std::mem::take(&mut self.balances);
        reading.replies = std::mem::take(&mut rpc.replies);
        if !reading.is_empty() {
            store::drop_known(&mut *self.sync.pool.acquire().await?, self.sync.client, &mut reading).await?;
        }
        if !reading.is_empty() {
            self.new_transfers += reading.transfers.len() as i64;
            self.append(&reading).await?;
        }
        Ok(())
    }

    async fn append(&self, reading: &ChainReading) -> Result<()> {
        let ChainSync { pool, client, environment, .. } = *self.sync;
        let mut tx = pool.begin().await?;
        let request = uuid::Uuid::new_v4().to_string();
        store::append(&mut tx, client, self.source, (&request, None), Some(environment), reading).await?;
        tx.commit().await?;
        self.sync.catch_up().await
    }
}
