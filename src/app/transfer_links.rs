//! Matching by hand a transfer on a chain that Circle has since recovered.

use anyhow::{Context as _, Result};

use super::actions::Scope;
use super::matching::{joining, releasing};
use crate::db::{arguments, row};
use crate::event::{Act, ItemRef};
use crate::model::{Amount, Currency, Money, chain, invalid, refuse, require};

row! {
    struct OnChain {
        client: String,
        id: String,
        currency: Currency,
        amount: Amount,
        matched: Option<String>,
        suggested: Option<String>,
    }
}

impl Scope<'_> {
    /// Links a transfer on a chain to its recovery, or takes that back. The transfer is named by its id, or by its hash.
    pub(super) async fn link_transfer(
        &mut self,
        name: &str,
        ids: &[String],
        matched: bool,
    ) -> Result<Option<(String, Act)>> {
        let Some(hash) = chain::hash(chain::hash_in(name).unwrap_or(name)) else { return Ok(None) };
        let tx = &mut *self.snapshot.tx;
        let found = "SELECT client, id, currency, amount, matched, suggested FROM reporting.chain_transfers
                     WHERE client = ANY ($1) AND transaction_hash = $2 AND (id = $3 OR NOT $4)";
        let arguments = arguments![self.clients, hash.as_str(), name, chain::hash_in(name).is_some()];
        let mut found: Vec<OnChain> = sqlx::query_as_with(found, arguments).fetch_all(&mut *tx).await?;
        if found.len() > 1 {
            found.retain(|it| it.matched.is_none() == matched);
            require!(
                found.len() == 1,
                "that transaction has several transfers; give one's id, as `tieout show {hash}` has it"
            );
        }
        let Some(OnChain { client, id: line, currency, amount, matched: confirmed, suggested }) = found.pop() else {
            return Ok(None);
        };
        if !matched {
            let is_by_hand = sqlx::query_scalar(
                "SELECT EXISTS (SELECT FROM hand_links WHERE client = $1 AND line = $2 AND id IS NOT NULL)",
            );
            require!(
                is_by_hand.bind(&client).bind(&line).fetch_one(tx).await?,
                "nobody has matched the transfer {line} by hand"
            );
            return Ok(Some((client, releasing(&line, Vec::new(), true))));
        }
        require!(ids.len() <= 1, "a transfer is the money of one item");
        require!(confirmed.is_none(), "the transfer {line} already confirms {}", confirmed.unwrap_or_default());
        let id = ids.first().cloned().or(suggested);
        let id = id.with_context(|| {
            invalid!("nothing is suggested for the transfer {line}; give Circle's id for its recovery")
        })?;
        let item = "SELECT kind, coalesce(chain_amount, amount), coalesce(chain_currency, currency),
                        EXISTS (SELECT FROM links WHERE client = $1 AND resource = $2 AND \"check\" = 'chain' AND state = 'matched'
                                AND last_position IS NULL)
                    FROM resources WHERE client = $1 AND id = $2 AND booked > 0
                        AND (kind = 'payment' AND chain_amount IS NOT NULL OR kind = 'transfer' AND to_wallet IS NOT NULL)";
        let item: Option<(String, Amount, Currency, bool)> =
            sqlx::query_as_with(item, arguments![&client, &id]).fetch_optional(tx).await?;
        let Some((kind, credited, of, is_confirmed)) = item else {
            refuse!("`{id}` is not a crypto payment or a transfer that Circle credited")
        };
        let (credited, moved) = (Money::new(credited, of), Money::new(amount, currency));
        require!(!is_confirmed, "{id} is already confirmed by another transfer");
        require!(
            credited == moved,
            "{id} is for {credited}, and the transfer is of {moved}; accept its break instead, with the reason"
        );
        Ok(Some((client, joining(&line, vec![ItemRef { kind, id: id.into() }], Vec::new()))))
    }
}
