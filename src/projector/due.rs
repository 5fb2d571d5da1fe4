//! Notes what a page has changed that matching must look at again.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::fold::Projection;
use super::work::Stored;
use crate::circle::{Id, Key, Kind};
use crate::money::Currency;
use crate::time::{Time, earliest};

/// The bank has a row in `match_due` like a wallet's, under this name for its wallet and its currency.
pub const BANK: &str = "";

#[derive(Default)]
pub struct Due {
    /// By wallet and currency: the earliest item changed, and whether a settlement's terms did.
    wallets: BTreeMap<(Id, Currency), (Option<Time>, bool)>,
    /// Settlements whose stated members changed.
    settlements: BTreeSet<Id>,
    bank: bool,
}

impl Due {
    pub fn note(&mut self, key: &Key, old: &Stored, new: &Stored) {
        self.bank |= matches!(key.kind, Kind::Payout | Kind::Return | Kind::Deposit | Kind::Repayment);
        for side in [old, new] {
            if let Some(currency) = side.currency.filter(|_| key.kind == Kind::Settlement) {
                self.wallets.entry((side.wallet.clone(), currency)).or_default().1 = true;
            }
            for item in side.items.iter().filter(|_| !old.has_items_of(new)) {
                let (since, _) = self.wallets.entry((side.wallet.clone(), item.currency)).or_default();
                *since = earliest(*since, Some(item.at));
                self.settlements.extend(item.stated.clone());
            }
        }
    }
}

impl Projection<'_> {
    pub(super) async fn save_due(&mut self, due: Due) -> Result<()> {
        if !due.wallets.is_empty() {
            sqlx::query(
                "INSERT INTO match_due AS held SELECT $1, wallet, currency, min(since), bool_or(terms) FROM (
                    SELECT * FROM unnest($2::text[], $3::text[], $4::timestamptz[], $5::boolean[])
                    UNION ALL SELECT wallet, currency, NULL, true FROM matches WHERE client = $1 AND settlement = ANY ($6)
                 ) AS due (wallet, currency, since, terms) GROUP BY wallet, currency
                 ON CONFLICT (client, wallet, currency) DO UPDATE SET since = least(held.since, excluded.since), terms = held.terms OR excluded.terms",
            )
            .bind(self.client)
            .bind(due.wallets.keys().map(|(wallet, _)| wallet.as_str()).collect::<Vec<_>>())
            .bind(due.wallets.keys().map(|(_, currency)| *currency).collect::<Vec<_>>())
            .bind(due.wallets.values().map(|(since, _)| *since).collect::<Vec<_>>())
            .bind(due.wallets.values().map(|(_, terms)| *terms).collect::<Vec<_>>())
            .bind(due.settlements.iter().map(Id::as_str).collect::<Vec<_>>())
            .execute(&mut *self.tx)
            .await?;
        }
        if due.bank {
            self.bank_is_due().await?;
        }
        Ok(())
    }

    pub(super) async fn bank_is_due(&mut self) -> Result<()> {
        let insert = sqlx::query("INSERT INTO match_due VALUES ($1, $2, $2, NULL, true) ON CONFLICT DO NOTHING");
        insert.bind(self.client).bind(BANK).execute(&mut *self.tx).await?;
        Ok(())
    }
}
