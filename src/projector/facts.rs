//! What Circle says that is about no resource: its balances, its credit, and which wallet is the master.

use foldhash::HashSet;
use std::collections::BTreeSet;

use anyhow::Result;
use foldhash::HashMap;

use super::fold::Projection;
use crate::books::Step;
use crate::db::Rows;
use crate::db::arguments;
use crate::event::Message;
use crate::model::policy::contract::CreditLine;
use crate::model::{Account, Amount, Currency, MASTER, MICROSECOND, Money, Time};
use crate::reconcile::facts::{Change, ReportedBalance, ReportedCredit};
use crate::reconcile::{self, Master};
use crate::sources::circle::api::Fact;

/// A sync gives balances every few minutes, so what they need is kept in hand, and they are written many at a time.
#[derive(Default)]
pub struct Facts {
    /// Once it is known to be named.
    master: Option<String>,
    /// Those that each account has in the tables.
    currencies: HashMap<Account, Vec<Currency>>,
    pub unwritten: Vec<ReportedBalance>,
}

impl Projection<'_> {
    pub(super) async fn take_fact(&mut self, step: Step, fact: &Fact, fetched: Time) -> Result<()> {
        let at = fetched.floor(MICROSECOND);
        match fact {
            Fact::MasterWallet(wallet) => self.note_master(wallet, step).await,
            Fact::Balances(wallet, available) => self.take_balances(wallet.as_deref(), available, at, step).await,
            Fact::Credit { line, limit, available } => {
                let insert =
                    "INSERT INTO reported_credit (client, line, position, at, currency, credit_limit, available)
                              VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING RETURNING *";
                let arguments = arguments![
                    self.client,
                    line.as_str(),
                    step.position,
                    at,
                    limit.currency,
                    limit.amount,
                    available.amount
                ];
                self.tell_rows::<ReportedCredit>(Change::Comes, insert, arguments).await.map(drop)
            }
        }
    }

    /// A policy's word on what only Circle's API would otherwise give.
    pub(super) async fn take_credit_terms(&mut self, lines: &[CreditLine], position: i64) -> Result<()> {
        let end = "UPDATE credit_terms SET last_position = $2 - 1 WHERE client = $1 AND last_position IS NULL";
        self.tx.execute(end, arguments![self.client, position]);
        for CreditLine { id, currency, limit, min_balance } in lines {
            let insert = "INSERT INTO credit_terms (client, position, line, currency, credit_limit, min_balance) VALUES ($1, $2, $3, $4, $5, $6)";
            let arguments = arguments![self.client, position, id, currency, limit, min_balance];
            self.tx.execute(insert, arguments);
        }
        Ok(())
    }

    async fn master(&mut self) -> Result<Master> {
        if let Some(named) = &self.cache.facts.master {
            return Ok(Master::Named(named.clone()));
        }
        // Until it is named, it follows from the balances.
        self.write_balances().await?;
        let master = reconcile::master(self.tx.ready().await?, self.client, i64::MAX).await?;
        self.cache.facts.master = master.named().map(str::to_owned);
        Ok(master)
    }

    /// The wallet that a message names as the master, unless it is that already.
    pub(super) async fn new_master<'m>(&mut self, message: &'m Message) -> Result<Option<&'m str>> {
        for (fact, _) in &message.facts {
            if let Fact::MasterWallet(wallet) = fact
                && self.master().await?.named() != Some(wallet)
            {
                return Ok(Some(wallet));
            }
        }
        Ok(None)
    }

    async fn note_master(&mut self, wallet: &str, step: Step) -> Result<()> {
        let insert = "INSERT INTO master_wallets (client, position, wallet) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
        self.tx.execute(insert, arguments![self.client, step.position, wallet]);
        Ok(())
    }

    pub(super) async fn name_master(&mut self, wallet: &str, step: Step) -> Result<()> {
        self.store().await?;
        self.note_master(wallet, step).await?;
        // What was booked under `master` now counts towards that wallet's opening balance.
        for opening in self.openings().await? {
            self.hold(&opening, step).await?;
        }
        self.runner.doubt_terms();
        Ok(())
    }

    async fn take_balances(
        &mut self,
        wallet: Option<&str>,
        available: &[Money],
        before: Time,
        step: Step,
    ) -> Result<()> {
        let master = self.master().await?;
        let wallet = wallet.or(master.named()).unwrap_or(MASTER);
        // Circle leaves out a currency of which the wallet has none.
        let (own, mut ours) = (Account::Wallet(wallet.into()), BTreeSet::new());
        for account in own.other_name(master.id()).into_iter().chain([own]) {
            ours.extend(self.currencies(account).await?);
        }
        ours.retain(|currency| available.iter().all(|money| money.currency != *currency));
        for Money { amount, currency } in
            available.iter().copied().chain(ours.into_iter().map(|it| Money::new(Amount::ZERO, it)))
        {
            let figure = ReportedBalance {
                before,
                position: step.position,
                wallet: wallet.to_owned(),
                currency,
                amount,
                source: "api".to_owned(),
            };
            self.cache.facts.unwritten.push(figure);
        }
        Ok(())
    }

    /// Those in which anything has been posted to an account.
    async fn currencies(&mut self, account: Account) -> Result<Vec<Currency>> {
        if !self.cache.facts.currencies.contains_key(&account) {
            let stored = "SELECT DISTINCT currency FROM daily_totals WHERE client = $1 AND account = $2";
            let stored = sqlx::query_scalar_with(stored, arguments![self.client, account.to_string()]);
            self.cache.facts.currencies.insert(account.clone(), stored.fetch_all(self.tx.ready().await?).await?);
        }
        let (stored, fresh) = (self.cache.facts.currencies.get(&account), self.cache.totals.currencies.get(&account));
        Ok(stored.into_iter().flatten().chain(fresh.into_iter().flatten()).copied().collect())
    }

    /// Of two figures for one instant in one event, the first counts.
    pub(super) async fn write_balances(&mut self) -> Result<()> {
        let mut all = std::mem::take(&mut self.cache.facts.unwritten);
        let mut seen = HashSet::default();
        all.retain(|it| seen.insert((it.position, it.wallet.clone(), it.currency, it.before)));
        self.runner.tell_each(Change::Comes, &all);
        let mut rows = Rows::default();
        all.iter().for_each(|it| rows.add(self.client, it));
        self.tx.copy(rows).await
    }
}
