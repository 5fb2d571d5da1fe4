//! What reaches the deposit addresses. All of them are read together, forwards from the last sync. A new one is also read
//! backwards from there to when it was first known, so a node that has pruned its past still gives what it has.

use anyhow::Result;
use foldhash::HashSet;

use super::evm::{End, Evm};
use super::{Block, Run};
use crate::db::{arguments, row};
use crate::model::{Id, Time};

const CURSOR: &str = "deposit addresses";

row! {
    /// An address has been read from the block after `block` on.
    struct Watch {
        address: String,
        since: Time,
        block: Option<i64>,
        at: Option<Time>,
    }
}

impl Run<'_> {
    pub(super) async fn read_deposit_addresses(&mut self, evm: &mut Evm) -> Result<()> {
        let query = "SELECT address, since, block, at FROM deposit_addresses d
                     LEFT JOIN (SELECT * FROM chain_watches WHERE client = $1 AND chain = $2) AS w USING (client, address)
                     WHERE client = $1 AND last_position IS NULL ORDER BY address";
        let query = sqlx::query_as(query).bind(self.sync.client).bind(self.chain.code.as_str());
        let mut watches: Vec<Watch> = query.fetch_all(self.sync.pool).await?;
        let cursor = match self.cursor(CURSOR).await? {
            Some(cursor) => cursor,
            None => self.set_cursor(CURSOR, evm.last).await.map(|()| evm.last)?,
        };
        let new = Vec::from_iter(watches.iter_mut().filter(|watch| watch.block.is_none()).map(|watch| {
            watch.block = Some(cursor.number);
            watch.at = Some(cursor.at);
            Id::from(&watch.address)
        }));
        self.set_watches(&new, cursor).await?;
        self.read_forwards(evm, &watches, cursor).await?;
        self.read_backwards(evm, watches).await
    }

    async fn read_forwards(&mut self, evm: &mut Evm, watches: &[Watch], mut cursor: Block) -> Result<()> {
        while cursor.number < evm.last.number {
            let end = if watches.is_empty() {
                evm.last
            } else {
                evm.block(evm.last.number.min(cursor.number + evm.blocks)).await?
            };
            self.show(format_args!("deposit addresses, block {} of {}", end.number, evm.last.number));
            let known = Vec::from_iter(
                watches.iter().filter(|watch| watch.since <= end.at).map(|watch| Id::from(&watch.address)),
            );
            self.read_range(evm, &known, cursor.number + 1, end).await?;
            self.set_cursor(CURSOR, end).await?;
            cursor = end;
        }
        Ok(())
    }

    async fn read_backwards(&mut self, evm: &mut Evm, mut watches: Vec<Watch>) -> Result<()> {
        loop {
            watches.retain(|watch| {
                watch.block >= Some(0) && Some(watch.since) <= watch.at && watch.block <= Some(evm.last.number)
            });
            let Some((Some(number), Some(at))) = watches.iter().map(|watch| (watch.block, watch.at)).max() else {
                return Ok(());
            };
            // It stops where other addresses wait, so that they go on together.
            let others = watches.iter().filter_map(|watch| watch.block).filter(|block| *block < number);
            let before = others.chain([number - evm.blocks, -1]).max().unwrap_or(-1);
            self.show(format_args!("new deposit addresses, back to {}", at.date()));
            let due = watches.iter().filter(|watch| watch.block == Some(number));
            let due = Vec::from_iter(due.map(|watch| Id::from(&watch.address)));
            let earliest = watches.iter().map(|watch| watch.since).min().unwrap_or(at);
            let reached = match before {
                -1 if number == 0 => None,
                _ => evm.time_of(before.max(0)).await?.filter(|time| *time >= earliest && before >= 0),
            };
            // In the last range it goes back no further than it must, since the node may have nothing earlier.
            let reached = match reached {
                Some(at) => Block { number: before, at },
                None => match evm.around(earliest, crate::model::HOUR).await?.0.clamp(before, number - 1) {
                    -1 => Block { number: -1, at: Time::MIN },
                    number => evm.block(number).await?,
                },
            };
            self.read_range(evm, &due, reached.number + 1, Block { number, at }).await?;
            self.set_watches(&due, reached).await?;
            for watch in watches.iter_mut().filter(|watch| watch.block == Some(number)) {
                watch.block = Some(reached.number);
                watch.at = Some(reached.at);
            }
        }
    }

    /// A transfer that one of Circle's items names needs no time of its own, which saves a call for each block.
    async fn read_range(&mut self, evm: &mut Evm, addresses: &[Id], first: i64, last: Block) -> Result<()> {
        let mut found = evm.transfers(End::Recipient, addresses, first, last).await?;
        if found.is_empty() {
            evm.rpc.replies.clear();
            return Ok(());
        }
        let named = "SELECT lower(transaction_hash), chain_amount FROM resources
                     WHERE client = $1 AND transaction_hash IS NOT NULL AND lower(transaction_hash) = ANY ($2)
                         AND chain_amount IS NOT NULL AND completed_at IS NOT NULL AND upper(chain) = $3";
        let hashes = Vec::from_iter(found.iter().map(|it| it.hash.as_str()));
        let named = sqlx::query_as_with(named, arguments![self.sync.client, hashes, self.chain.code.as_str()]);
        let mut named: HashSet<(String, crate::model::Amount)> =
            named.fetch_all(self.sync.pool).await?.into_iter().collect();
        let policy = self.policy;
        let needs_time = |it: &&mut crate::sources::chain::Transfer| {
            let is_of_own_wallet = policy.wallets.iter().any(|wallet| it.touches(&wallet.address));
            let is_noise = it.money.amount < crate::model::chain::DUST;
            is_of_own_wallet || !is_noise && (it.is_bridged || !named.remove(&(it.hash.to_string(), it.money.amount)))
        };
        evm.date(found.iter_mut().filter(needs_time)).await?;
        self.transfers.append(&mut found);
        self.store(&mut evm.rpc).await
    }

    async fn set_watches(&self, addresses: &[Id], block: Block) -> Result<()> {
        let put = "INSERT INTO chain_watches SELECT $1, $2, address, $4, $5 FROM unnest($3::text[]) AS address
                   ON CONFLICT (client, chain, address) DO UPDATE SET block = excluded.block, at = excluded.at";
        let addresses = Vec::from_iter(addresses.iter().map(Id::as_str));
        let arguments = arguments![self.sync.client, self.chain.code.as_str(), addresses, block.number, block.at];
        sqlx::query_with(put, arguments).execute(self.sync.pool).await?;
        Ok(())
    }
}
