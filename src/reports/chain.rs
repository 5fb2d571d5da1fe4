//! The company's own wallets against the chain, and how much of Circle's word the chain has confirmed.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::balances::currency_order;
use super::period::Cut;
use super::tie_out::Outcome;
use super::{Snapshot, Table, cells};
use crate::db::totals::balances_at;
use crate::db::{arguments, as_of, row};
use crate::model::chain::BALANCE_UNIT;
use crate::model::policy::wallets::OwnWallet;
use crate::model::{Account, Amount, Currency, DAY, Id, MICROSECOND, Time};

#[derive(Clone)]
pub struct WalletTie {
    pub wallet: Id,
    pub chain: Id,
    pub currency: Currency,
    pub balance: Amount,
    pub node: Option<NodeBalance>,
}

/// The node's balance, and ours at the same instant.
#[derive(Clone)]
pub struct NodeBalance {
    /// The last instant that it counts.
    pub at: Time,
    pub position: i64,
    pub theirs: Amount,
    pub ours: Amount,
    /// It is of an earlier day than the one asked about.
    pub is_old: bool,
    pub items: Vec<Reconciling>,
}

row! {
    /// One of Circle's items that the books and the node's balance do not both count. It is signed as the node's less the books'.
    #[derive(Clone)]
    pub struct Reconciling {
        id: String,
        kind: String,
        at: Time,
        amount: Amount,
        /// The two date it on different sides of that instant, or it is not final yet.
        is_timing: bool,
    }
}

impl NodeBalance {
    /// `balanceOf` leaves out what is under a millionth.
    pub fn difference(&self) -> Amount {
        Some(self.theirs - self.ours).filter(|difference| difference.abs() >= BALANCE_UNIT).unwrap_or_default()
    }

    pub fn timing(&self) -> Amount {
        self.items.iter().filter(|it| it.is_timing).map(|it| it.amount).sum()
    }

    /// The difference that timing does not explain.
    pub fn amiss(&self) -> Amount {
        Some(self.difference() - self.timing()).filter(|rest| rest.abs() >= BALANCE_UNIT).unwrap_or_default()
    }
}

impl WalletTie {
    pub fn account(&self) -> String {
        Account::Chain(self.wallet.clone()).to_string()
    }

    pub fn outcome(&self) -> Outcome {
        match &self.node {
            None => Outcome::NotCompared,
            Some(node) if !node.amiss().is_zero() => Outcome::Differs,
            Some(node) if node.is_old || node.ours != self.balance => Outcome::TiedEarlier,
            Some(_) => Outcome::Ties,
        }
    }
}

/// Each own wallet that holds anything at the cut, or that the node says does.
pub async fn ties(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Vec<WalletTie>> {
    let policy = snapshot.policy(client);
    let mut ties = Vec::new();
    for wallet in &policy.wallets {
        for currency in [Currency::USD, Currency::EUR] {
            let account = Account::Chain(wallet.name.clone()).to_string();
            let balance = cut.balances.get(&(account, currency)).copied().unwrap_or_default();
            let node = node_balance(snapshot, client, wallet, currency, cut).await?;
            if !balance.is_zero() || node.as_ref().is_some_and(|node| !node.theirs.is_zero() || !node.ours.is_zero()) {
                ties.push(WalletTie {
                    wallet: wallet.name.clone(),
                    chain: wallet.chain.clone(),
                    currency,
                    balance,
                    node,
                });
            }
        }
    }
    Ok(ties)
}

async fn node_balance(
    snapshot: &mut Snapshot,
    client: &str,
    wallet: &OwnWallet,
    currency: Currency,
    cut: &Cut,
) -> Result<Option<NodeBalance>> {
    let start = snapshot.policy(client).start_of(wallet).unwrap_or(Time::MIN);
    let latest = as_of(
        "SELECT before, amount, position FROM {chain_balances AS OF $2} b
         WHERE chain = $3 AND address = $4 AND currency = $5 AND before BETWEEN $6 AND $7
         ORDER BY before DESC, position DESC LIMIT 2",
    );
    let (chain, address) = (wallet.chain.as_str(), wallet.address.as_str());
    let arguments = arguments![client, cut.position, chain, address, currency, start, cut.end.plus(MICROSECOND)];
    let latest: Vec<(Time, Amount, i64)> = sqlx::query_as_with(latest, arguments).fetch_all(&mut *snapshot.tx).await?;
    // The first balance gives the opening one, so the books cannot differ from it.
    let [(before, theirs, position), _] = latest[..] else { return Ok(None) };
    let at = before.plus(-MICROSECOND);
    let account = Account::Chain(wallet.name.clone()).to_string();
    let balances = balances_at(&mut snapshot.tx, client, Some(at), cut.position).await?;
    let then = balances.iter().filter(|(name, of, _)| *name == account && *of == currency).map(|(.., amount)| *amount);
    // A write-off explains an earlier difference.
    let written_off = "SELECT coalesce(sum(CASE $2 WHEN debit THEN amount ELSE -amount END), 0) FROM journal
                       WHERE client = $1 AND kind = 'action' AND rule = 'write_off' AND $2 IN (debit, credit) AND currency = $3
                           AND effective_at > $4 AND effective_at <= $5 AND position <= $6";
    let written_off =
        sqlx::query_scalar_with(written_off, arguments![client, &account, currency, at, cut.end, cut.position]);
    let written_off: Amount = written_off.fetch_one(&mut *snapshot.tx).await?;
    let items = as_of(
        "SELECT id, kind, coalesce(booked_at, moved_at) AS at, state IN ('confirmed', 'pending') AS is_timing,
             CASE WHEN moved_at < $5 THEN wallet_change ELSE -wallet_change END AS amount
         FROM {chain_states AS OF $2} s
         WHERE wallet = $3 AND currency = $4 AND coalesce(moved_at < $5, false) <> coalesce(booked_at < $5, false)
             AND (moved_at IS NOT NULL OR transfer IS NULL)
         ORDER BY 3, 1",
    );
    let items = sqlx::query_as_with(items, arguments![client, cut.position, wallet.name.as_str(), currency, before]);
    Ok(Some(NodeBalance {
        at,
        position,
        theirs,
        ours: then.sum::<Amount>() + written_off,
        is_old: cut.end < Time::MAX && at <= cut.end.plus(-DAY),
        items: items.fetch_all(&mut *snapshot.tx).await?,
    }))
}

pub const SHOWN: &str = "own_wallet chain currency balance result compared_at ours node difference timing";

pub fn table(client: &str, ties: &[WalletTie]) -> Table {
    let columns =
        "client own_wallet account chain currency balance result compared_at ours node difference timing position";
    let row = |tie: &WalletTie| {
        let node = tie.node.as_ref();
        cells![
            client,
            tie.wallet.as_str(),
            tie.account(),
            tie.chain.as_str(),
            tie.currency,
            tie.balance,
            <&str>::from(tie.outcome()),
            node.map(|it| it.at),
            node.map(|it| it.ours),
            node.map(|it| it.theirs),
            node.map(NodeBalance::difference),
            node.map(NodeBalance::timing),
            node.map(|it| it.position),
        ]
    };
    Table { rows: ties.iter().map(row).collect(), ..Table::new(&Vec::from_iter(columns.split(' '))) }
}

/// What the chain has said of Circle's items up to a cut.
#[derive(Default)]
pub struct Confirmed {
    /// How much is confirmed, and how much there is.
    pub amounts: BTreeMap<(usize, Currency), (Amount, Amount)>,
    pub contradicted: i64,
    pub pending: i64,
    /// The date of the latest item that is confirmed.
    pub latest: Option<Time>,
    /// The chains that have items, of which none has been checked.
    pub unchecked_chains: Vec<String>,
}

pub async fn confirmed(snapshot: &mut Snapshot, client: &str, cut: &Cut) -> Result<Confirmed> {
    let checked = as_of(
        "SELECT chain, currency, state, count(*), sum(amount), max(created_at) FROM {chain_states AS OF $2} s WHERE created_at <= $3 GROUP BY 1, 2, 3",
    );
    let arguments = arguments![client, cut.position, cut.end];
    let mut groups: Vec<(Option<String>, Currency, String, i64, Amount, Time)> =
        sqlx::query_as_with(checked, arguments.clone()).fetch_all(&mut *snapshot.tx).await?;
    // The check is off until a chain has been read.
    if groups.is_empty() {
        let all = "SELECT upper(chain), chain_currency, 'not_checked', count(*), sum(chain_amount), max(created_at) FROM resources
                   WHERE client = $1 AND chain_amount IS NOT NULL AND first_position <= $2 AND created_at <= $3 GROUP BY 1, 2";
        groups = sqlx::query_as_with(all, arguments).fetch_all(&mut *snapshot.tx).await?;
    }
    let mut confirmed = Confirmed::default();
    let mut checked_chains = BTreeSet::new();
    for (chain, currency, state, count, amount, latest) in &groups {
        let (sum, all) = confirmed.amounts.entry(currency_order(*currency)).or_default();
        *all += *amount;
        match state.as_str() {
            "confirmed" => {
                *sum += *amount;
                confirmed.latest = confirmed.latest.max(Some(*latest));
            }
            "mismatch" => confirmed.contradicted += count,
            "pending" => confirmed.pending += count,
            _ => continue,
        }
        checked_chains.insert(chain);
    }
    let chains = BTreeSet::from_iter(groups.iter().map(|(chain, ..)| chain));
    confirmed.unchecked_chains = chains.difference(&checked_chains).copied().flatten().cloned().collect();
    Ok(confirmed)
}
