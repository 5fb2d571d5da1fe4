//! Notes what the books have changed that the reconciling stage must look at again.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::cache::Stored;
use super::fold::Projection;
use crate::model::{Account, Currency, HOUR, Id, Key, Kind, Time};

/// A check of the whole ledger has a row in `match_due` like a wallet's, with this for its wallet
/// and its own name for its currency.
pub const NO_WALLET: &str = "";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Check {
    Bank,
    MissingSettlements,
    Balances,
}

#[derive(Default)]
pub struct Dirty {
    /// By wallet, currency and hour, the earliest item changed. Without an hour, a settlement's terms did.
    wallets: BTreeMap<(Id, Currency, Option<Time>), Option<Time>>,
    /// Settlements whose stated members changed.
    settlements: BTreeSet<Id>,
    checks: BTreeSet<Check>,
}

impl Dirty {
    pub fn note(&mut self, key: &Key, old: &Stored, new: &Stored) {
        match key.kind {
            Kind::Payout | Kind::Return | Kind::Deposit | Kind::Repayment => self.checks.extend([Check::Bank]),
            Kind::Settlement => self.checks.extend([Check::MissingSettlements]),
            _ => {}
        }
        for side in [old, new] {
            if let Some(currency) = side.currency.filter(|_| key.kind == Kind::Settlement) {
                self.wallets.insert((side.wallet.clone(), currency, None), None);
            }
            for item in side.items.iter().filter(|_| !old.has_items_of(new)) {
                let hour = (side.wallet.clone(), item.currency, Some(item.at.floor(HOUR)));
                let since = self.wallets.entry(hour).or_insert(Some(item.at));
                *since = Some(item.at).min(*since);
                self.settlements.extend(item.stated.clone());
                self.checks.extend(item.stated.is_some().then_some(Check::MissingSettlements));
            }
        }
    }

    pub fn note_posting_to(&mut self, account: &Account) {
        self.checks.extend(matches!(account, Account::Wallet(_)).then_some(Check::Balances));
    }
}

impl Projection<'_> {
    pub(super) async fn save_dirty(&mut self, dirty: Dirty) -> Result<()> {
        if !dirty.wallets.is_empty() {
            sqlx::query(
                "INSERT INTO match_due AS held
                 SELECT $1, wallet, currency, min(since), bool_or(since IS NULL), array_remove(array_agg(date_bin('1 hour', since, 'epoch')), NULL)
                 FROM (
                    SELECT * FROM unnest($2::text[], $3::text[], $4::timestamptz[])
                    UNION ALL SELECT wallet, currency, NULL FROM matches WHERE client = $1 AND settlement = ANY ($5)
                 ) AS dirty (wallet, currency, since) GROUP BY wallet, currency
                 ON CONFLICT (client, wallet, currency) DO UPDATE SET since = least(held.since, excluded.since),
                    terms = held.terms OR excluded.terms, hours = ARRAY(SELECT DISTINCT unnest(held.hours || excluded.hours))",
            )
            .bind(self.client)
            .bind(dirty.wallets.keys().map(|(wallet, ..)| wallet.as_str()).collect::<Vec<_>>())
            .bind(dirty.wallets.keys().map(|(_, currency, _)| *currency).collect::<Vec<_>>())
            .bind(dirty.wallets.values().copied().collect::<Vec<_>>())
            .bind(dirty.settlements.iter().map(Id::as_str).collect::<Vec<_>>())
            .execute(&mut *self.tx)
            .await?;
        }
        for check in dirty.checks {
            self.mark_dirty(check).await?;
        }
        Ok(())
    }

    pub(super) async fn mark_dirty(&mut self, check: Check) -> Result<()> {
        let insert = sqlx::query("INSERT INTO match_due VALUES ($1, $2, $3, NULL, true) ON CONFLICT DO NOTHING");
        insert.bind(self.client).bind(NO_WALLET).bind(<&str>::from(check)).execute(&mut *self.tx).await?;
        Ok(())
    }
}
