//! Every wallet's balance, and what Mint lists only wallet by wallet.

use std::collections::HashSet;

use anyhow::Result;

use super::lists::{Listing, Pass};
use super::{Failure, Run};
use crate::model::{Account, Id, MASTER};
use crate::reconcile;
use crate::sources::circle::api::{self, escaped};

const MINT_BALANCES: &str = api::BALANCES[0];

impl Run<'_> {
    pub(super) async fn balances(&mut self) -> Result<()> {
        self.begin(api::ACCOUNTS);
        let (accounts, mut listed) = (Listing { path: api::ACCOUNTS.to_owned(), filter: None }, HashSet::new());
        self.pages(Pass::new(api::ACCOUNTS, accounts.query(None, None)), &mut listed).await?;
        for account in &listed - &self.balanced {
            self.read_if_there(&format!("{}{}", api::ACCOUNT_BALANCES, escaped(&account)), "").await?;
        }
        for path in api::BALANCES {
            if self.single(path).await?.is_some() {
                break;
            }
        }
        let known = self.known_wallets().await?;
        self.mint_balances(&known).await
    }

    /// The lists may have shown new wallets. Their balances come before their deposits, as all others' did.
    pub(super) async fn other_wallets(&mut self) -> Result<()> {
        let wallets = self.known_wallets().await?;
        if wallets.is_empty() || !self.has_answered(api::MINT_DEPOSITS.path) {
            return Ok(());
        }
        self.begin("each other wallet");
        self.mint_balances(&wallets).await?;
        for wallet in wallets {
            self.read_list(&api::MINT_DEPOSITS, Some(format!("walletId={}", escaped(&wallet)))).await?;
            // The books also know the wallets of other customers of Circle's, from transfers.
            self.count(|part| drop(part.failure.take_if(|failure| matches!(failure, Failure::Lacking(_)))));
        }
        Ok(())
    }

    async fn mint_balances(&mut self, wallets: &[Id]) -> Result<()> {
        if !self.has_answered(MINT_BALANCES) {
            return Ok(());
        }
        for wallet in wallets {
            if self.balanced.insert(wallet.clone()) {
                self.read_if_there(MINT_BALANCES, &format!("walletId={}", escaped(wallet))).await?;
            }
        }
        Ok(())
    }

    /// All but the master wallet. Until that is named, no other can be told from it, and there are none.
    async fn known_wallets(&self) -> Result<Vec<Id>> {
        self.catch_up().await?;
        let master = reconcile::master(&mut *self.sync.pool.acquire().await?, self.sync.client, i64::MAX).await?;
        let Some(master) = master.named() else { return Ok(Vec::new()) };
        let wallets = sqlx::query_scalar(
            "SELECT wallet FROM (
                SELECT substr(account, length($4) + 1) AS wallet FROM daily_totals WHERE client = $1 AND starts_with(account, $4)
                UNION SELECT wallet FROM resources WHERE client = $1 AND kind = 'entity' AND listed
             ) AS known
             WHERE wallet NOT IN ($2, $3) ORDER BY 1",
        );
        let wallets: Vec<String> = wallets
            .bind(self.sync.client)
            .bind(MASTER)
            .bind(master)
            .bind(Account::WALLETS)
            .fetch_all(self.sync.pool)
            .await?;
        Ok(wallets.into_iter().map(Id::from).collect())
    }
}
