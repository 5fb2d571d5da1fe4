//! Asks the node what the check still wants to know about Circle's items.

use anyhow::Result;
use foldhash::HashSet;

use super::{Node, NodeError, Run};
use crate::db::{arguments, row};
use crate::model::{Amount, Currency, Id, MICROSECOND, Time, chain};
use crate::reconcile::checks::chain::{Question, window};
use crate::sources::chain::{Outcome, Search, Transaction};

/// Of the items that a node could not find before, the newest are asked about until so many in a row are still not found. So a
/// better node clears them all, and the same node is not asked about the whole history each time.
const MAX_STILL_MISSING: usize = 10;

row! {
    pub struct Asked {
        hash: Option<String>,
        address: Option<String>,
        currency: Currency,
        amount: Amount,
        created_at: Time,
        completed_at: Option<Time>,
        /// The node's last answer about its transaction.
        outcome: Option<Outcome>,
    }
}

impl Run<'_> {
    /// The newest first.
    async fn questions(&self, question: Question) -> Result<Vec<Asked>> {
        let query = "SELECT hash, address, currency, amount, created_at, completed_at,
                         (SELECT outcome FROM chain_transactions t WHERE t.client = $1 AND t.hash = s.hash AND t.chain = $2
                          ORDER BY position DESC LIMIT 1) AS outcome
                     FROM chain_states s
                     WHERE client = $1 AND chain = $2 AND last_position IS NULL AND currency = ANY ($4)
                         AND (question IS NOT NULL AND question = $3 OR $5 AND state = 'mismatch' AND hash IS NULL)
                     ORDER BY completed_at IS NULL, created_at DESC";
        let currencies = Vec::from_iter(self.chain.own_tokens().iter().map(|token| token.currency));
        let seeks_again = self.sync.full && question == Question::Search;
        let arguments = arguments![self.sync.client, self.chain.code.as_str(), question, currencies, seeks_again];
        Ok(sqlx::query_as_with(query, arguments).fetch_all(self.sync.pool).await?)
    }

    pub(super) async fn ask_for_transactions(&mut self, node: &mut Node) -> Result<()> {
        let all = self.questions(Question::Transaction).await?;
        let mut seen = HashSet::default();
        let mut still_unknown = 0;
        let mut still_absent = 0;
        for (done, asked) in all.iter().enumerate() {
            let Some(hash) = asked.hash.as_deref() else { continue };
            if chain::is_evm(hash) != self.chain.is_evm() || !seen.insert(hash) {
                continue;
            }
            let still_missing = match asked.outcome {
                Some(Outcome::Unknown) => &mut still_unknown,
                Some(Outcome::Absent) => &mut still_absent,
                _ => &mut 0,
            };
            if *still_missing >= MAX_STILL_MISSING {
                continue;
            }
            self.show(format_args!("transaction {} of {}", done + 1, all.len()));
            let (outcome, mut transfers) = match node {
                Node::Evm(evm) => evm.transaction(hash, asked).await?,
                Node::Solana(solana) => solana.transaction(hash, asked).await?,
            };
            // One that is later than the node's last block says nothing of the older ones.
            let is_old = asked.completed_at.is_some_and(|completed| completed < node.last().at);
            *still_missing = if asked.outcome == Some(outcome) { *still_missing + usize::from(is_old) } else { 0 };
            self.transactions.push(Transaction { hash: hash.into(), outcome });
            self.transfers.append(&mut transfers);
            if self.should_store(node.rpc()) {
                self.store(node.rpc()).await?;
            }
        }
        Ok(())
    }

    pub(super) async fn search_for_items(&mut self, node: &mut Node) -> Result<()> {
        let all = self.questions(Question::Search).await?;
        let mut unanswered = 0;
        for (done, asked) in all.iter().enumerate() {
            let (since, last) = window(asked.created_at, asked.completed_at);
            let since = since.floor(MICROSECOND);
            let until = last.plus(MICROSECOND).floor(MICROSECOND).min(node.last().at);
            let is_here = |address: &&str| since <= until && chain::is_evm(address) == self.chain.is_evm();
            let Some(address) = asked.address.as_deref().filter(is_here).map(Id::from) else { continue };
            self.show(format_args!("item {} of {} with no hash", done + 1, all.len()));
            let search = Search { address, currency: asked.currency, amount: Some(asked.amount), since, until };
            unanswered += usize::from(!self.search(node, search).await?);
            if unanswered >= MAX_STILL_MISSING {
                break;
            }
            if self.should_store(node.rpc()) {
                self.store(node.rpc()).await?;
            }
        }
        Ok(())
    }

    /// Says whether the node could say. Only what has the amount is kept, since the recipient's other money is not the company's.
    async fn search(&mut self, node: &mut Node, search: Search) -> Result<bool> {
        let Search { address, since, until, .. } = &search;
        let found = match node {
            Node::Evm(evm) => evm.search(address, *since, *until).await.map(Some),
            Node::Solana(solana) => {
                let token = self.chain.own_tokens().into_iter().find(|token| token.currency == search.currency);
                let Some(token) = token else { return Ok(false) };
                solana.search(address, &token, *since, *until).await
            }
        };
        let mut found = match found {
            Ok(Some(found)) => found,
            Ok(None) | Err(NodeError::Pruned(_)) => return Ok(false),
            Err(error) => return Err(error.into()),
        };
        found.retain(|it| Some(it.money.amount) == search.amount && it.money.currency == search.currency);
        if let Node::Evm(evm) = node {
            evm.date(found.iter_mut()).await?;
        }
        self.transfers.append(&mut found);
        self.searches.push(search);
        Ok(true)
    }
}
