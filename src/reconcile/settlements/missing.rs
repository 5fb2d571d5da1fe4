//! Breaks on the items that name a settlement which is not in the log.

use anyhow::Result;

use crate::db::{arguments, row};
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Time};
use crate::reconcile::{Check, Episode, Run};

row! {
    struct Naming {
        kind: String,
        id: String,
        wallet: String,
        currency: Currency,
        amount: Amount,
        since: Time,
        settlements: String,
        opened: i64,
        cleared: Option<i64>,
    }
}

pub async fn update(run: &mut Run<'_>) -> Result<()> {
    let found = sqlx::query_as(include_str!("missing.sql")).bind(run.client).fetch_all(&mut *run.tx).await?;
    let episode = |Naming { kind, id, wallet, currency, amount, since, settlements, opened, cleared }| {
        let explanation = format!(
            "Circle says this {kind} is in settlement {settlements}, which is not in the log, so the wallet lacks that whole \
             settlement. Import or sync it."
        );
        let finding = Finding {
            kind: BreakKind::SettlementMissing,
            money: Some(Money::new(amount, currency)),
            since,
            explanation,
        };
        let episode = Episode::new(run.client, Check::Settlements, (&kind, &id), finding, opened).in_wallet(&wallet);
        Episode { about: Some(settlements), cleared, ..episode }
    };
    let episodes = found.into_iter().map(episode).collect();
    let episodes = super::lasting(run, episodes).await?;
    run.replace("kind = $2", arguments![run.client, BreakKind::SettlementMissing], &episodes).await
}
