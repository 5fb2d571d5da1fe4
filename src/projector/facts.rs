//! What Circle says that is about no resource: its balances, its credit, and which wallet is the master.

use anyhow::Result;

use super::fold::Projection;
use crate::books::Step;
use crate::db::arguments;
use crate::model::policy::contract::CreditLine;
use crate::model::{Account, Amount, Currency, MASTER, MICROSECOND, Money, Time};
use crate::reconcile::{self, Change, Changes};
use crate::sources::circle::api::Fact;

/// What Circle says a wallet held after everything earlier than `before`.
pub struct Reported {
    pub wallet: String,
    pub money: Money,
    pub before: Time,
}

impl Projection<'_> {
    pub(super) async fn take_fact(&mut self, step: Step, fact: Fact, fetched: Time) -> Result<()> {
        match fact {
            Fact::MasterWallet(wallet) => self.name_master(&wallet, step).await,
            Fact::Balances(wallet, available) => self.take_balances(wallet.as_deref(), available, fetched, step).await,
            Fact::Credit { line, limit, available } => {
                let insert =
                    "INSERT INTO reported_credit (client, line, position, at, currency, credit_limit, available)
                              VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING";
                let at = fetched.floor(MICROSECOND);
                let arguments = arguments![
                    self.client,
                    line.as_str(),
                    step.position,
                    at,
                    limit.currency,
                    limit.amount,
                    available.amount
                ];
                sqlx::query_with(insert, arguments).execute(&mut *self.tx).await?;
                self.mark_dirty(Change::Credit).await
            }
        }
    }

    /// A policy's word on what only Circle's API would otherwise give.
    pub(super) async fn take_credit_terms(&mut self, lines: &[CreditLine], position: i64) -> Result<()> {
        let end = "UPDATE credit_terms SET last_position = $2 - 1 WHERE client = $1 AND last_position IS NULL";
        sqlx::query_with(end, arguments![self.client, position]).execute(&mut *self.tx).await?;
        for CreditLine { id, currency, limit, min_balance } in lines {
            let insert = "INSERT INTO credit_terms (client, position, line, currency, credit_limit, min_balance) VALUES ($1, $2, $3, $4, $5, $6)";
            let arguments = arguments![self.client, position, id, currency, limit, min_balance];
            sqlx::query_with(insert, arguments).execute(&mut *self.tx).await?;
        }
        Ok(())
    }

    pub(super) async fn name_master(&mut self, wallet: &str, step: Step) -> Result<()> {
        let insert = sqlx::query(
            "INSERT INTO master_wallets (client, position, wallet) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
        );
        insert.bind(self.client).bind(step.position).bind(wallet).execute(&mut *self.tx).await?;
        // What was booked under `master` now counts towards that wallet's opening balance.
        for opening in self.openings().await? {
            self.hold(&opening, step).await?;
        }
        self.mark_dirty(Change::Master).await
    }

    async fn take_balances(
        &mut self,
        wallet: Option<&str>,
        mut available: Vec<Money>,
        fetched: Time,
        step: Step,
    ) -> Result<()> {
        let master = reconcile::master(self.tx, self.client, i64::MAX).await?;
        let wallet = wallet.or(master.named()).unwrap_or(MASTER);
        // Circle leaves out a currency of which the wallet has none.
        let own = Account::Wallet(wallet.into());
        let accounts: Vec<String> = own.other_name(master.id()).iter().chain([&own]).map(Account::to_string).collect();
        let ours = sqlx::query_scalar::<_, Currency>(
            "SELECT DISTINCT currency FROM daily_totals WHERE client = $1 AND account = ANY ($2) ORDER BY 1",
        );
        for currency in ours.bind(self.client).bind(accounts).fetch_all(&mut *self.tx).await? {
            if available.iter().all(|money| money.currency != currency) {
                available.push(Money::new(Amount::ZERO, currency));
            }
        }
        let report = |money| Reported { wallet: wallet.to_owned(), money, before: fetched.floor(MICROSECOND) };
        self.report_balances(step.position, "api", available.into_iter().map(report).collect()).await
    }

    /// `source` is `statement` or `api`. Of two figures for one instant in one event, the first counts.
    pub(super) async fn report_balances(&mut self, position: i64, source: &str, reports: Vec<Reported>) -> Result<()> {
        let insert = sqlx::query(
            "INSERT INTO reported_balances (client, position, source, wallet, currency, before, amount)
             SELECT $1, $2, $3, * FROM unnest($4::text[], $5::text[], $6::timestamptz[], $7::numeric[]) ON CONFLICT DO NOTHING",
        );
        (insert.bind(self.client).bind(position).bind(source))
            .bind(Vec::from_iter(reports.iter().map(|it| &it.wallet)))
            .bind(Vec::from_iter(reports.iter().map(|it| it.money.currency)))
            .bind(Vec::from_iter(reports.iter().map(|it| it.before)))
            .bind(Vec::from_iter(reports.iter().map(|it| it.money.amount)))
            .execute(&mut *self.tx)
            .await?;
        let mut changes = Changes::default();
        reports.iter().for_each(|it| {
            changes.add(Change::Balance { wallet: it.wallet.as_str().into(), currency: it.money.currency })
        });
        changes.save(self.tx, self.client).await
    }
}
