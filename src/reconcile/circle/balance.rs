//! The break for what Circle's latest balance differs by that no line accounts for.

use anyhow::Result;

use super::{Comparison, Figure};
use crate::db::arguments;
use crate::model::{Amount, BreakKind, Finding, Time};
use crate::reconcile::{Check, Episode};

impl Comparison<'_, '_> {
    /// Nothing has changed before `since`.
    pub(super) async fn compare_balance(&mut self, since: Time) -> Result<()> {
        let latest = self.wallet.figure_up_to(self.run.tx, Time::MAX).await?;
        if since > Time::MIN && latest.as_ref().is_none_or(|latest| latest.before <= since) {
            return Ok(());
        }
        let mut episodes = Vec::new();
        if let Some(latest) = latest {
            let amount = self.wallet.unexplained(self.run.tx, &latest).await?;
            if !amount.is_zero() {
                episodes.push(self.mismatch(&latest, amount).await?.dated());
            }
        }
        let arguments = arguments![self.run.client, &self.wallet.id, self.wallet.currency, BreakKind::BalanceMismatch];
        self.run.replace("wallet = $2 AND currency = $3 AND kind = $4", arguments, &episodes).await
    }

    async fn mismatch(&mut self, latest: &Figure, amount: Amount) -> Result<Episode> {
        let (wallet, tx) = (&self.wallet, &mut *self.run.tx);
        let first = wallet.first_figure(tx).await?.unwrap_or(latest.clone());
        let (arose, story) = match wallet.last_agreement(tx, latest, &first).await? {
            Some(agreed) => {
                let (agreed, arose) = wallet.change(tx, agreed, latest.clone(), Amount::ZERO).await?;
                let then = wallet.unexplained(tx, &arose).await?;
                let changed = if then == amount {
                    String::new()
                } else {
                    format!(", as {}, and has changed since", wallet.money(then))
                };
                let story = format!(
                    "The difference arose between {} and {}{changed}. Import or sync what is missing.",
                    agreed.when(),
                    arose.when()
                );
                (arose, story)
            }
            None => {
                let story = format!(
                    "They already differ, by {}, at Circle's first figure, of {}. If the log starts mid-life, state the balance with \
                     `tieout opening`; else a notification is missing.",
                    wallet.money(wallet.unexplained(tx, &first).await?.abs()),
                    first.when()
                );
                (first, story)
            }
        };
        let explanation = format!(
            "Circle's {} has {} in wallet {} at {}. That is {} {} than the books, and no line of its statement accounts for that. {story}",
            if latest.source == "api" { "API" } else { "statement" },
            wallet.money(latest.amount),
            wallet.id,
            latest.when(),
            wallet.money(amount.abs()),
            if amount.is_positive() { "more" } else { "less" },
        );
        let finding = Finding {
            kind: BreakKind::BalanceMismatch,
            money: Some(wallet.money(amount)),
            since: arose.at(),
            explanation,
        };
        Ok(Episode::new(self.run.client, Check::Circle, ("wallet", &wallet.id), finding, arose.position)
            .in_wallet(&wallet.id))
    }
}
