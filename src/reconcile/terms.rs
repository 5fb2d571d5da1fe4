//! What a check rests on besides the facts. When its part of these changes, it starts again from all the facts.

use anyhow::Result;
use sqlx::PgConnection;

use super::Master;
use super::facts::Fact;
use crate::model::Policy;
use crate::model::{Account, Currency, Time};

#[derive(Default)]
pub struct Terms {
    pub policy: Policy,
    pub master: Master,
    /// A check that has nothing to hold the books against is off, and stores nothing.
    pub has_records: bool,
    pub has_wallet_figures: bool,
    pub has_credit_figures: bool,
    /// Something has been read from a chain, even if it has been retracted since.
    pub has_chain: bool,
    /// A policy has asked for allocation, now or earlier. What was allocated then may have to be taken back.
    pub has_allocation: bool,
    /// The latest cut-over at which a customer's balance is stated, in each currency.
    pub customers_cut_overs: Vec<(Currency, Time)>,
}

impl Terms {
    pub async fn read(connection: &mut PgConnection, client: &str) -> Result<Self> {
        let evidence = sqlx::query_as(
            "SELECT EXISTS (SELECT 1 FROM records WHERE client = $1),
                EXISTS (SELECT 1 FROM reported_balances WHERE client = $1 AND last_position IS NULL)
                    OR EXISTS (SELECT 1 FROM statements WHERE client = $1 AND from_circle),
                EXISTS (SELECT 1 FROM reported_credit WHERE client = $1 AND last_position IS NULL),
                 EXISTS (SELECT 1 FROM events e WHERE client = $1 AND kind = 'chain'
                         AND position <= (SELECT max(position) FROM readings WHERE client = $1))",
        );
        let (has_records, has_wallet_figures, has_credit_figures, has_chain) =
            evidence.bind(client).fetch_one(&mut *connection).await?;
        let policy = super::policy(connection, client).await?;
        let has_allocation = policy.allocates() || has_allocated(connection, client).await?;
        let mut customers_cut_overs = Vec::new();
        if policy.customers_money {
            let latest = sqlx::query_as(
                "SELECT currency, max(effective_at) FROM actions
                 WHERE client = $1 AND action = 'opening' AND state = 'done' AND starts_with(subject, $2) GROUP BY 1 ORDER BY 1",
            );
            customers_cut_overs = latest.bind(client).bind(Account::CUSTOMER).fetch_all(&mut *connection).await?;
        }
        Ok(Self {
            policy,
            has_allocation,
            customers_cut_overs,
            master: super::master(connection, client, i64::MAX).await?,
            has_records,
            has_wallet_figures,
            has_credit_figures,
            has_chain,
        })
    }

    /// Allocation, and the checks that hand it their links, all start again together. So each has the terms of all.
    pub fn of_allocation(&self) -> Option<String> {
        let Policy { customers_money, bank_accounts, calendar, records, timezone, external_wallets, wallets, .. } =
            &self.policy;
        let of_policy = (customers_money, bank_accounts, calendar, records, timezone, external_wallets, wallets);
        self.has_allocation.then(|| format!("{of_policy:?} {} {:?}", self.has_records, self.customers_cut_overs))
    }

    pub fn may_change_with(&self, fact: Fact<'_>) -> bool {
        match fact {
            Fact::Record(_) => !self.has_records,
            Fact::Statement(statement) => statement.from_circle && !self.has_wallet_figures,
            Fact::Balance(balance) => {
                !self.has_wallet_figures || self.master.named().is_none() && balance.wallet != self.master.id()
            }
            Fact::Credit(_) => !self.has_credit_figures,
            Fact::CutOver(_) => self.policy.customers_money,
            _ => false,
        }
    }
}

async fn has_allocated(connection: &mut PgConnection, client: &str) -> Result<bool> {
    let texts = sqlx::query_scalar("SELECT policy FROM policies WHERE client = $1").bind(client);
    let texts: Vec<String> = texts.fetch_all(connection).await?;
    let mut earlier = texts.iter().filter_map(|text| Policy::parse(text).ok());
    Ok(texts.len() > 1 && earlier.any(|it| it.allocates()))
}

/// What was signed off under earlier rules stays as it was. So allocation begins at the last such sign-off, and reaches the
/// next month as a prior-period adjustment. This gives its position, unless that is before `from`.
pub async fn allocation_start(connection: &mut PgConnection, client: &str, from: i64) -> Result<Option<i64>> {
    /// The first version of the rules that allocates.
    const FIRST_RULES: i32 = 4;
    let last = sqlx::query_scalar(
        "SELECT position FROM events WHERE client = $1 AND kind IN ('close', 'report') AND position >= $2
             AND CASE WHEN kind IN ('close', 'report') THEN (convert_from(body, 'UTF8')::json ->> 'rules')::int < $3 END
         ORDER BY position DESC LIMIT 1",
    );
    Ok(last.bind(client).bind(from).bind(FIRST_RULES).fetch_optional(connection).await?)
}
