//! Opening balances, each of which stands for all that went before it in its own account and currency.

use anyhow::Result;
use sqlx::PgConnection;

use super::Break;
use crate::db::row;
use crate::model::BreakState;
use crate::model::{Account, BreakKind, Currency, MASTER, Time};
use crate::reconcile::Episode;
use crate::reconcile::checks;

row! {
    struct Stated {
        subject: String,
        currency: Currency,
        effective_at: Time,
    }
}

pub struct CutOvers {
    master: String,
    stated: Vec<(Account, Currency, Time)>,
}

impl CutOvers {
    pub async fn of(connection: &mut PgConnection, client: &str, master: &str, position: i64) -> Result<Self> {
        let stated = sqlx::query_as::<_, Stated>(
            "SELECT subject, currency, effective_at FROM actions
             WHERE client = $1 AND action = 'opening' AND NOT starts_with(subject, $3) AND state IN ('done', 'undone') AND decided <= $2 AND (ended IS NULL OR ended > $2)",
        );
        let stated = stated.bind(client).bind(position).bind(Account::CUSTOMER).fetch_all(connection).await?;
        let stated = stated
            .into_iter()
            .map(|it| Ok((it.subject.parse()?, it.currency, it.effective_at)))
            .collect::<Result<_>>()?;
        Ok(Self { master: master.to_owned(), stated })
    }

    pub fn is_empty(&self) -> bool {
        self.stated.is_empty()
    }

    pub fn last(&self) -> Option<Time> {
        self.stated.iter().map(|(.., at)| *at).max()
    }

    /// Sets aside the open breaks that are only about the time before a cut-over.
    pub async fn hide(&self, connection: &mut PgConnection, client: &str, all: &mut [Break]) -> Result<()> {
        if self.is_empty() {
            return Ok(());
        }
        let moved = sqlx::query_as(
            "SELECT DISTINCT account, currency FROM daily_totals WHERE client = $1 AND starts_with(account, $2)",
        );
        let moved: Vec<(String, Currency)> = moved.bind(client).bind(Account::WALLETS).fetch_all(connection).await?;
        let moved = moved.into_iter().map(|(account, currency)| Ok((account.parse()?, currency)));
        let moved = moved.collect::<Result<Vec<_>>>()?;
        for it in all.iter_mut().filter(|it| it.state == BreakState::Open && self.hides(it, &moved)) {
            it.state = BreakState::BeforeCutOver;
        }
        Ok(())
    }

    pub fn of_account(&self, account: &Account, currency: Currency) -> Option<Time> {
        self.latest(std::slice::from_ref(account), Some(currency))
    }

    fn latest(&self, accounts: &[Account], currency: Option<Currency>) -> Option<Time> {
        let is_one = |stated: &Account| {
            accounts.contains(stated) || stated.other_name(&self.master).is_some_and(|it| accounts.contains(&it))
        };
        let own = self
            .stated
            .iter()
            .filter(|(account, of, _)| is_one(account) && currency.is_none_or(|currency| currency == *of));
        own.map(|(.., at)| *at).max()
    }

    /// Whether a break is only about the time before its account's cut-over. One that is of no known wallet
    /// could be of any that has moved, which are `wallets`, so each of those must have one.
    fn hides(&self, it: &Episode, wallets: &[(Account, Currency)]) -> bool {
        use BreakKind::*;
        // What is still owed, and a difference that the opening balance did not mend, are never only about the past.
        if matches!(
            it.kind,
            BalanceMismatch
                | PastDue
                | FeedSilent
                | SourceLate
                | StaleWriteOff
                | StaleMatch
                | Shortfall
                | Overdrawn
                | ChainBalance
                | ChainUncredited
        ) || it.is_from(&checks::statements::CHECK)
        {
            return false;
        }
        let is_on_a_statement = it.is_from(&checks::circle::CHECK) || it.is_from(&checks::bank::CHECK);
        let is_before =
            |accounts: &[Account]| self.latest(accounts, it.currency).is_some_and(|cut_over| it.since <= cut_over);
        let is_before_in = |wallet: &str| {
            let accounts = [Account::Wallet(wallet.into()), Account::Unsettled(wallet.into())];
            is_before(if is_on_a_statement { &accounts[..1] } else { &accounts })
        };
        if matches!(it.resource_kind.as_str(), "draw" | "credit_fee" | "repayment") && !is_on_a_statement {
            return is_before(&[Account::CreditPrincipal, Account::CreditFeesOwed]);
        }
        let wallet = it.wallet.as_deref().unwrap_or(MASTER);
        let others = wallets.iter().filter(|(_, of)| it.currency.is_none_or(|currency| currency == *of));
        let mut others = others.filter_map(|(account, _)| account.wallet()).filter(|id| *id != MASTER).peekable();
        is_before_in(wallet)
            || wallet == MASTER && self.master == MASTER && others.peek().is_some() && others.all(|id| is_before_in(id))
    }
}
