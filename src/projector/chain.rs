//! What nodes and explorers say. A transfer may be read several times, and counts once.

use anyhow::Result;
use sqlx::AssertSqlSafe;

use super::fold::Projection;
use crate::db::{Row, Rows, arguments};
use crate::event::{ChainReading, StoredEvent, Trust};
use crate::model::Id;
use crate::reconcile::facts::{AsFact, ChainBalance, ChainSearch, ChainTransaction, ChainTransfer, Change};
use crate::sources::chain::Transfer;

impl Projection<'_> {
    pub(super) async fn take_chain(&mut self, event: &StoredEvent) -> Result<()> {
        let reading = ChainReading::of(event)?;
        let position = event.position;
        let chain = reading.chain.to_string();
        let transactions = reading.transactions.iter().map(|it| ChainTransaction {
            position,
            chain: chain.clone(),
            hash: it.hash.to_string(),
            outcome: it.outcome,
        });
        self.add_facts(transactions.collect()).await?;
        let searches = reading.searches.iter().map(|it| ChainSearch {
            position,
            chain: chain.clone(),
            address: it.address.to_string(),
            currency: it.currency,
            amount: it.amount,
            since: it.since,
            until: it.until,
        });
        self.add_facts(searches.collect()).await?;
        let balances = reading.balances.iter().map(|it| ChainBalance {
            position,
            chain: chain.clone(),
            address: it.address.to_string(),
            currency: it.money.currency,
            amount: it.money.amount,
            before: it.before,
            block: it.block,
        });
        self.add_facts(balances.collect()).await?;
        let transfers = Vec::from_iter(reading.transfers.iter().map(|(id, it)| transfer_row(&reading, event, id, it)));
        let hashes = Vec::from_iter(transfers.iter().map(|it| it.hash.clone()));
        self.restate_transfers(hashes, transfers, &[]).await?;
        self.runner.note_chain();
        Ok(())
    }

    pub(super) async fn retract_chain(&mut self, events: &[i64], retraction: i64) -> Result<()> {
        let delete = |table: &str| {
            AssertSqlSafe(format!("DELETE FROM {table} WHERE client = $1 AND position = ANY ($2) RETURNING *"))
        };
        let arguments = arguments![self.client, events, retraction];
        self.tell_rows::<ChainTransaction>(Change::Goes, delete(ChainTransaction::TABLE), arguments.clone()).await?;
        self.tell_rows::<ChainSearch>(Change::Goes, delete(ChainSearch::TABLE), arguments.clone()).await?;
        let end =
            "UPDATE chain_balances SET last_position = $3 - 1 WHERE client = $1 AND position = ANY ($2) RETURNING *";
        self.tell_rows::<ChainBalance>(Change::Goes, end, arguments).await?;
        let hashes = sqlx::query_scalar("SELECT hash FROM chain_transfers WHERE client = $1 AND position = ANY ($2)");
        let hashes = hashes.bind(self.client).bind(events).fetch_all(self.tx.ready().await?).await?;
        self.restate_transfers(hashes, Vec::new(), events).await
    }

    async fn add_facts<T: AsFact + Row>(&mut self, facts: Vec<T>) -> Result<()> {
        self.runner.tell_each(Change::Comes, &facts);
        let mut rows = Rows::default();
        facts.iter().for_each(|fact| rows.add(self.client, fact));
        self.tx.copy(rows).await
    }

    /// Adds readings to these transactions, takes out those of the retracted events, and chooses among what is left.
    async fn restate_transfers(
        &mut self,
        hashes: Vec<String>,
        mut all: Vec<ChainTransfer>,
        retracted: &[i64],
    ) -> Result<()> {
        if hashes.is_empty() {
            return Ok(());
        }
        let take =
            "DELETE FROM chain_transfers WHERE client = $1 AND hash = ANY ((SELECT $2::text[])::text[]) RETURNING *";
        let earlier: Vec<ChainTransfer> =
            sqlx::query_as_with(take, arguments![self.client, hashes]).fetch_all(self.tx.ready().await?).await?;
        earlier.iter().filter(|it| it.is_current).for_each(|it| self.runner.tell(Change::Goes, it.as_fact()));
        all.extend(earlier.into_iter().filter(|it| !retracted.contains(&it.position)));
        choose_current(&mut all);
        let mut rows = Rows::default();
        for it in &all {
            rows.add(self.client, it);
            if it.is_current {
                self.runner.tell(Change::Comes, it.as_fact());
            }
        }
        self.tx.copy(rows).await
    }
}

fn transfer_row(reading: &ChainReading, event: &StoredEvent, id: &Id, it: &Transfer) -> ChainTransfer {
    ChainTransfer {
        at: it.at,
        id: id.to_string(),
        position: event.position,
        is_current: false,
        from_node: event.trust == Trust::Api,
        chain: reading.chain.to_string(),
        hash: it.hash.to_string(),
        log_index: it.index,
        block: it.block,
        is_dated: it.is_dated,
        token: it.token.to_string(),
        is_bridged: it.is_bridged,
        is_fee: it.is_fee,
        currency: it.money.currency,
        amount: it.money.amount,
        sender: it.sender.as_ref().map(Id::to_string),
        recipient: it.recipient.as_ref().map(Id::to_string),
        explorer: reading.explorer.as_ref().map(|page| page.replace("{hash}", &it.hash)),
    }
}

/// A reading with its time goes before one without, a node's before a file's, and then the first.
///
/// A file's row also gives way where the node has the same money moving otherwise in that transaction. An explorer may round,
/// and Solscan lists each instruction where a node gives their sum.
fn choose_current(all: &mut [ChainTransfer]) {
    let rank = |it: &ChainTransfer| (!it.is_dated, !it.from_node, it.position);
    all.sort_by(|a, b| (&a.hash, &a.id, rank(a)).cmp(&(&b.hash, &b.id, rank(b))));
    for transaction in all.chunk_by_mut(|a, b| a.hash == b.hash) {
        for at in 0..transaction.len() {
            let it = &transaction[at];
            let is_first = at == 0 || transaction[at - 1].id != it.id;
            let of_node = || transaction.iter().filter(|other| other.from_node && other.chain == it.chain);
            let is_replaced_by = |other: &ChainTransfer| {
                let has_same_ends = other.sender == it.sender && other.recipient == it.recipient;
                has_same_ends && other.token == it.token || !crate::model::chain::is_evm(&it.hash)
            };
            let is_the_node_s = it.from_node || of_node().any(|other| other.id == it.id);
            transaction[at].is_current = is_first && (is_the_node_s || !of_node().any(is_replaced_by));
        }
    }
}
