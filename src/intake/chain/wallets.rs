//! The company's own wallets, a day at a time: their transfers, and then what the node says that they hold.

use std::collections::BTreeSet;

use anyhow::Result;

use super::evm::{End, Evm};
use super::solana::{Signed, Solana};
use super::{Block, Node, NodeError, Run};
use crate::model::Account;
use crate::model::chain::{BALANCE_UNIT, Token};
use crate::model::policy::wallets::OwnWallet;
use crate::model::{Amount, Id, MICROSECOND, Moment, Money, SECOND, Time};
use crate::sources::chain::{Balance, Transfer};

/// How often one day is split and read again, where its transfers do not add up to its balances.
const MAX_SPLITS: usize = 40;

/// What an address held after a block, for each of Circle's tokens. The node may no longer have that state.
#[derive(Clone)]
struct Held {
    block: i64,
    amounts: Vec<Option<Amount>>,
}

impl Run<'_> {
    /// Its cursor's time is the instant before which all has been read.
    pub(super) async fn read_wallet(&mut self, node: &mut Node, wallet: &OwnWallet) -> Result<()> {
        let given = self.policy.start_of(wallet);
        let start = match given {
            Some(start) => start,
            None => self.usual_start(wallet, node.last()).await?,
        };
        let name = format!("wallet {} {start} {}", wallet.address, given.is_some());
        let cursor = self.cursor(&name).await?;
        let start = cursor.map_or(start, |cursor| cursor.at);
        match node {
            Node::Evm(evm) => self.read_evm_wallet(evm, wallet, (&name, cursor), start).await,
            Node::Solana(solana) => self.read_solana_wallet(solana, wallet, &name, start).await,
        }
    }

    /// The day before Circle's part of the books begins. It moves back when earlier notifications come, and never forwards.
    async fn usual_start(&self, wallet: &OwnWallet, last: Block) -> Result<Time> {
        let first = "SELECT min(day) - 1 FROM daily_totals WHERE client = $1 AND (starts_with(account, $2) OR starts_with(account, $3))";
        let first = sqlx::query_scalar(first).bind(self.sync.client).bind(Account::WALLETS).bind(Account::UNSETTLED);
        let first: Option<chrono::NaiveDate> = first.fetch_one(self.sync.pool).await?;
        let zone = self.policy.zone();
        let start = Moment::Day(first.unwrap_or(last.at.day_in(zone))).start(zone)?;
        let name = format!("start of wallet {}", wallet.address);
        let start = self.cursor(&name).await?.map_or(start, |earlier| earlier.at.min(start));
        self.set_cursor(&name, Block { number: 0, at: start }).await?;
        Ok(start)
    }

    /// The end of each day after `start`, and then `end` itself.
    fn stops(&self, start: Time, end: Time) -> Result<Vec<Time>> {
        let zone = self.policy.zone();
        let mut stops = vec![start];
        while let Some(last) = stops.last().filter(|last| **last < end) {
            stops.push(Moment::Day(last.day_in(zone)).end(zone)?.floor(MICROSECOND).plus(MICROSECOND).min(end));
        }
        Ok(stops.split_off(1))
    }

    fn note_balances(&mut self, wallet: &OwnWallet, amounts: &[Option<Amount>], before: Time, block: Option<i64>) {
        for (token, amount) in self.chain.own_tokens().iter().zip(amounts) {
            let money = amount.map(|amount| Money::new(amount, token.currency));
            self.balances.extend(money.map(|money| Balance { address: wallet.address.clone(), money, before, block }));
        }
    }

    async fn read_evm_wallet(
        &mut self,
        evm: &mut Evm,
        wallet: &OwnWallet,
        (name, cursor): (&str, Option<Block>),
        start: Time,
    ) -> Result<()> {
        // Several blocks can have one second, and a balance must count all of them or none.
        let is_second_over = evm.time_of(evm.last.number + 1).await? != Some(evm.last.at);
        let end = evm.last.at.plus(if is_second_over { SECOND } else { 0 });
        if start >= end {
            return Ok(());
        }
        let first = match cursor {
            Some(cursor) => cursor.number,
            None => evm.around(start, 0).await?.0.max(0),
        };
        let mut held = self.held(evm, wallet, first).await?;
        if cursor.is_none() {
            self.note_balances(wallet, &held.amounts, start, Some(first));
        }
        for before in self.stops(start, end)? {
            self.show(format_args!("wallet {}, {}", wallet.name, before.date()));
            let last = evm.around(before, 0).await?.0.max(held.block);
            if last > held.block {
                let after = self.held(evm, wallet, last).await?;
                // A node drops its oldest state first, so this one has only failed, and the next sync must ask again.
                if held.amounts.iter().zip(&after.amounts).any(|(was, is)| was.is_some() && is.is_none()) {
                    return Err(NodeError::Refused(format!("eth_call, for the balance at block {last}")).into());
                }
                let mut found = self.read_until_it_adds_up(evm, wallet, held, after.clone()).await?;
                self.transfers.append(&mut found);
                held = after;
            }
            self.note_balances(wallet, &held.amounts, before, Some(held.block));
            if before == end || self.should_store(&evm.rpc) {
                self.store(&mut evm.rpc).await?;
                self.set_cursor(name, Block { number: held.block, at: before }).await?;
            }
        }
        Ok(())
    }

    async fn held(&self, evm: &mut Evm, wallet: &OwnWallet, block: i64) -> Result<Held> {
        let mut amounts = Vec::new();
        for token in self.chain.own_tokens() {
            amounts.push(evm.balance(&token, &wallet.address, block).await?);
        }
        Ok(Held { block, amounts })
    }

    /// A provider may cut its answer short in silence, which only a balance can show. Smaller ranges then give the rest.
    async fn read_until_it_adds_up(
        &self,
        evm: &mut Evm,
        wallet: &OwnWallet,
        before: Held,
        after: Held,
    ) -> Result<Vec<Transfer>> {
        let mut all = Vec::new();
        let mut spans = vec![(before, after)];
        let mut splits = 0;
        while let Some((before, after)) = spans.pop() {
            let mut found = self.movements(evm, wallet, before.block + 1, after.block).await?;
            let adds_up = self.chain.own_tokens().iter().enumerate().all(|(at, token)| {
                let moved: Amount = found.iter().map(|it| it.change_to(&wallet.address, token.currency)).sum();
                before.amounts[at]
                    .zip(after.amounts[at])
                    .is_none_or(|(was, is)| (is - was - moved).abs() < BALANCE_UNIT)
            });
            all.append(&mut found);
            if !adds_up && after.block - before.block > 1 && splits < MAX_SPLITS {
                splits += 1;
                let middle = self.held(evm, wallet, before.block.midpoint(after.block)).await?;
                spans.extend([(before, middle.clone()), (middle, after)]);
            }
        }
        Ok(all)
    }

    async fn movements(&self, evm: &mut Evm, wallet: &OwnWallet, first: i64, last: i64) -> Result<Vec<Transfer>> {
        let last = evm.block(last).await?;
        let address = std::slice::from_ref(&wallet.address);
        let mut found = evm.transfers(End::Sender, address, first, last).await?;
        let sent = found.len();
        let received = evm.transfers(End::Recipient, address, first, last).await?;
        found.extend(received.into_iter().filter(|it| it.sender != it.recipient));
        evm.date(found.iter_mut()).await?;
        let mut paid_for = BTreeSet::new();
        for at in (0..sent).filter(|_| self.chain.has_native_usdc()) {
            let Transfer { hash, block, at, .. } = found[at].clone();
            if paid_for.insert(hash.clone())
                && let Some(fee) = evm.receipt(&hash).await?.and_then(|receipt| receipt.fee_of(&wallet.address))
            {
                let fee = Transfer::new(&hash, &evm.tokens[0], fee, at);
                found.push(Transfer { block, sender: Some(wallet.address.clone()), is_fee: true, ..fee });
            }
        }
        Ok(found)
    }

    /// A Solana node gives only today's balances. An earlier one is what each account held before its next transaction.
    async fn read_solana_wallet(
        &mut self,
        solana: &mut Solana,
        wallet: &OwnWallet,
        name: &str,
        start: Time,
    ) -> Result<()> {
        let end = solana.last.at;
        if start >= end {
            return Ok(());
        }
        solana.require_blocks_of(start).await?;
        let mut accounts = Vec::new();
        for token in self.chain.own_tokens() {
            for account in solana.accounts(&wallet.address, &token).await? {
                let signatures = solana.signatures(&account.pubkey, start, usize::MAX).await?.unwrap_or_default();
                let held = account.held(&token);
                accounts.push(SolanaAccount {
                    token: token.clone(),
                    key: account.pubkey,
                    held,
                    signatures,
                    next: None,
                });
            }
        }
        let mut since = start;
        for before in [start].into_iter().chain(self.stops(start, end)?) {
            self.show(format_args!("wallet {}, {}", wallet.name, before.date()));
            let all = accounts.iter().flat_map(|account| &account.signatures);
            let mut found = Vec::new();
            for (_, signature) in BTreeSet::from_iter(all.filter(|(at, _)| (since..before).contains(at))) {
                found.extend(solana.listed(signature).await?.1.into_iter().filter(|it| it.touches(&wallet.address)));
            }
            let mut amounts = Vec::new();
            for token in self.chain.own_tokens() {
                let mut sum = Some(Amount::ZERO);
                for account in accounts.iter_mut().filter(|account| account.token == token) {
                    sum = sum.zip(account.held_before(solana, before).await?).map(|(sum, held)| sum + held);
                }
                amounts.push(sum);
            }
            self.transfers.append(&mut found);
            self.note_balances(wallet, &amounts, before, None);
            if before == end || self.should_store(&solana.rpc) {
                self.store(&mut solana.rpc).await?;
                self.set_cursor(name, Block { number: solana.last.number, at: before }).await?;
            }
            since = before;
        }
        Ok(())
    }
}

struct SolanaAccount {
    token: Token,
    key: Id,
    /// What it holds now.
    held: Option<Amount>,
    signatures: Vec<Signed>,
    /// The transaction that was last asked about, and what it held before that.
    next: Option<(Id, Option<Amount>)>,
}

impl SolanaAccount {
    async fn held_before(&mut self, solana: &mut Solana, time: Time) -> Result<Option<Amount>, NodeError> {
        let Some((_, next)) = self.signatures.iter().find(|(at, _)| *at >= time) else { return Ok(self.held) };
        if self.next.as_ref().is_none_or(|(asked, _)| asked != next) {
            let (transaction, _) = solana.listed(next).await?;
            self.next = Some((next.clone(), transaction.held_before(&self.key, &self.token)));
        }
        Ok(self.next.as_ref().and_then(|(_, held)| *held))
    }
}
