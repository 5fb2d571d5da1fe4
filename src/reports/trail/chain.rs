//! What the chain shows of a family.

use anyhow::Result;
use sqlx::{FromRow, Row};

use super::Story;
use super::line::{Line, posting};
use crate::db::arguments;
use crate::model::chain;
use crate::reconcile::facts::{ChainTransaction, ChainTransfer};
use crate::sources::chain::Outcome;

/// A batch has other people's transfers too. Those that are linked come first.
const MAX_TRANSFERS: i64 = 50;

impl Story<'_> {
    /// The hash that a name stands for: its own, a transfer's, or that of a break on either.
    pub(super) async fn hash_named(&mut self, name: &str) -> Result<Option<String>> {
        let on = sqlx::query_scalar("SELECT resource FROM breaks WHERE client = $1 AND id = $2 LIMIT 1");
        let on: Option<String> = on.bind(self.client).bind(name).fetch_optional(&mut *self.snapshot.tx).await?;
        let name = on.as_deref().unwrap_or(name);
        Ok(chain::hash(chain::hash_in(name).unwrap_or(name)).map(String::from))
    }

    /// The items that a transaction confirms, or may be the money of.
    pub(super) async fn items_in(&mut self, hash: Option<&str>) -> Result<Vec<String>> {
        let Some(hash) = hash else { return Ok(Vec::new()) };
        let items = "SELECT resource FROM links WHERE client = $1 AND \"check\" = 'chain' AND last_position IS NULL
                     AND evidence = ANY (ARRAY(SELECT id FROM chain_transfers WHERE client = $1 AND hash = $2))";
        Ok(sqlx::query_scalar_with(items, arguments![self.client, hash]).fetch_all(&mut *self.snapshot.tx).await?)
    }

    /// Adds the transfers of the family, of the records' own items, and of the transaction that was named.
    pub(super) async fn chain(&mut self, named: Option<&str>, of_records: &[String]) -> Result<()> {
        let family = Vec::from_iter(self.family.keys().map(|key| key.id.as_str()));
        let found = "SELECT hash, transfer, state FROM chain_states WHERE client = $1 AND id = ANY ($2) AND last_position IS NULL
                     UNION SELECT NULL, evidence, state FROM links
                     WHERE client = $1 AND resource = ANY ($2) AND \"check\" = 'chain' AND state = 'suggested' AND last_position IS NULL";
        let found: Vec<(Option<String>, Option<String>, String)> =
            sqlx::query_as_with(found, arguments![self.client, family]).fetch_all(&mut *self.snapshot.tx).await?;
        let ids = found
            .iter()
            .filter_map(|(_, transfer, _)| transfer.as_deref())
            .chain(of_records.iter().map(String::as_str));
        let ids = Vec::from_iter(ids.filter(|id| chain::hash_in(id).is_some()));
        let hashes = ids.iter().filter_map(|id| chain::hash_in(id)).chain(named);
        let hashes = Vec::from_iter(hashes.chain(found.iter().filter_map(|(hash, ..)| hash.as_deref())));
        if hashes.is_empty() {
            return Ok(());
        }
        let transfers = "SELECT * FROM chain_transfers WHERE client = $1 AND hash = ANY ($2) AND is_current
                             AND (id = ANY ($3) OR hash = $4)
                         ORDER BY id = ANY ($3) DESC, at, log_index, id LIMIT $5";
        let arguments = arguments![self.client, &hashes, &ids, named, MAX_TRANSFERS + ids.len() as i64];
        let transfers: Vec<ChainTransfer> =
            sqlx::query_as_with(transfers, arguments).fetch_all(&mut *self.snapshot.tx).await?;
        for it in &transfers {
            let state = found
                .iter()
                .find(|(_, transfer, _)| transfer.as_ref() == Some(&it.id))
                .map(|(.., state)| state.clone());
            self.lines.push(self.transfer_line(it, state));
        }
        let postings = "SELECT * FROM journal WHERE client = $1 AND id = ANY ($2) AND kind = 'chain_transfer' ORDER BY position, line";
        let ids = Vec::from_iter(transfers.iter().map(|it| it.id.as_str()));
        for row in sqlx::query_with(postings, arguments![self.client, ids]).fetch_all(&mut *self.snapshot.tx).await? {
            self.lines.push(posting(self.snapshot, self.client, &row)?);
        }
        let answers = "SELECT DISTINCT ON (t.hash, chain) t.*,
                           (SELECT recorded_at FROM events e WHERE e.client = $1 AND e.position = t.position)
                       FROM chain_transactions t WHERE client = $1 AND hash = ANY ($2) ORDER BY t.hash, chain, position DESC";
        for row in sqlx::query_with(answers, arguments![self.client, hashes]).fetch_all(&mut *self.snapshot.tx).await? {
            self.lines
                .push(Line { time: row.try_get("recorded_at")?, ..answer_line(ChainTransaction::from_row(&row)?) });
        }
        Ok(())
    }

    /// Its `original` is the explorer's page.
    fn transfer_line(&self, it: &ChainTransfer, state: Option<String>) -> Line {
        let end = |end: &Option<String>| end.clone().unwrap_or("several addresses".to_owned());
        let what = match it.is_fee {
            true => format!("a fee paid by {}", end(&it.sender)),
            false => format!("from {} to {}", end(&it.sender), end(&it.recipient)),
        };
        let token = if it.is_bridged { format!(", in the bridged token {}", it.token) } else { String::new() };
        let block = it.block.map(|block| format!(", in block {block}")).unwrap_or_default();
        let page = it.explorer.as_ref().map(|page| format!(" ({page})")).unwrap_or_default();
        // One with no time of its own goes with the item that it confirms.
        let of_item = self.family.values().filter_map(|(entry, _)| entry.figures.booked_at).max();
        Line {
            kind_of_row: "match",
            time: if it.is_dated { Some(it.at) } else { of_item.or(Some(it.at)) },
            position: Some(it.position),
            kind: "chain_transfer".to_owned(),
            id: it.id.clone(),
            status: state,
            original: it.explorer.clone(),
            money: Some(it.money()),
            detail: format!("on {} {what}{token}{block}{page}", it.chain),
            ..Line::default()
        }
    }
}

fn answer_line(ChainTransaction { position, chain, hash, outcome }: ChainTransaction) -> Line {
    let said = match outcome {
        Outcome::Unknown => "could not say whether it has this transaction",
        Outcome::Pending => "says that this transaction is not final yet",
        Outcome::Absent => "has no such transaction",
        Outcome::Failed => "says that this transaction failed",
        Outcome::Succeeded => "says that this transaction succeeded, and is final",
    };
    Line {
        kind_of_row: "match",
        position: Some(position),
        kind: "chain_transaction".to_owned(),
        id: hash,
        status: Some(outcome.to_string()),
        detail: format!("the {chain} node {said}"),
        ..Line::default()
    }
}
