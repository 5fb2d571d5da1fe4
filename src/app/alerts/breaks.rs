//! The alerts that come from the queue of breaks.

use std::collections::BTreeMap;

use anyhow::Result;
use foldhash::HashSet;

use super::alert::{Alert, AlertKind};
use super::look::{Finding, Look, Origin};
use super::window::Window;
use crate::model::{Amount, BreakKind, Currency, Money, Time};
use crate::reconcile::checks::records::is_money_out;
use crate::reconcile::{Episode, queue};
use crate::reports::breaks;

impl Look<'_> {
    /// It reads the copy of the queue that the server keeps anyway, and so only the breaks that are open.
    pub(super) async fn breaks(&mut self) -> Result<()> {
        let Window { client, until, horizon, .. } = *self.window;
        let open = queue::as_published(&mut self.snapshot.tx, client).await?;
        let alerts = Vec::from_iter(open.iter().map(|it| self.alert_of(it)));

        // A deadline is missed days after its item's date. It is news unless it had been missed by the horizon.
        let is_in_doubt = |(it, alert): (&Episode, &Option<Alert>)| {
            it.awaits_clock()
                && it.since < horizon
                && alert.as_ref().is_some_and(|it| !self.known.all.contains(&it.name()))
        };
        let mut missed_before = HashSet::default();
        if open.iter().zip(&alerts).any(is_in_doubt) {
            let then = breaks::at(self.snapshot, client, until, horizon).await?;
            missed_before.extend(then.into_iter().map(|it| it.episode.id));
        }
        let origin = |it: &Episode| match it.awaits_clock() {
            true if it.since >= horizon || !missed_before.contains(&it.id) => Origin::Present,
            true => Origin::Past,
            false => Origin::Event(it.since, Some(it.opened)),
        };

        let mut wallets = BTreeMap::<(&str, Currency), Vec<&Episode>>::new();
        for (it, alert) in open.iter().zip(alerts) {
            let differs = matches!(it.kind, BreakKind::BalanceMismatch | BreakKind::CircleUnmatched);
            let wallet = it.wallet.as_deref().zip(it.currency).filter(|_| differs);
            if let Some(wallet) = wallet {
                wallets.entry(wallet).or_default().push(it);
            }
            let Some(alert) = alert else { continue };
            let of_wallet = wallet.map(|(id, currency)| (AlertKind::WalletDiffers, format!("{id} {currency}")));
            let of_cause = it.cause.clone().map(|cause| (AlertKind::NewBreak, cause));
            let told_by = of_wallet.or(of_cause).filter(|_| alert.kind == AlertKind::NewBreak);
            self.found.push(Finding { told_by, ..Finding::new(alert, origin(it)) });
        }
        for ((wallet, currency), all) in wallets {
            let alert = self.wallet_differs(wallet, currency, &all);
            self.found.push(Finding { alert, origins: all.into_iter().map(origin).collect(), told_by: None });
        }
        Ok(())
    }

    fn alert_of(&self, it: &Episode) -> Option<Alert> {
        let (id, date) = (&it.id, |time: Time| time.day_in(self.snapshot.zone));
        let (kind, text) = match (it.kind, it.money()) {
            (BreakKind::FeedSilent, _) => {
                let since = crate::reports::tie_out::on_the_wall(it.since, self.snapshot.zone);
                (
                    AlertKind::FeedSilent,
                    format!("Circle's feed has been silent since {since}, so the books may be behind."),
                )
            }
            (BreakKind::SourceLate, _) => {
                let (source, last) = it.resource.rsplit_once('/')?;
                (AlertKind::SourceLate, format!("Nothing new has come from {source} since {last}."))
            }
            (_, None) => return None,
            (BreakKind::LookAlike, Some(money)) => (
                AlertKind::LookAlike,
                format!("{money} went to an address that only looks like a familiar one, first on {}.", date(it.since)),
            ),
            (BreakKind::PastDue, Some(money)) => (
                AlertKind::CreditDue,
                format!("{money} of principal on draw {} was due on {}.", it.resource, date(it.since)),
            ),
            (_, Some(money)) if is_money_out(it) => {
                let by = match it.resource_kind.strip_suffix("_days") {
                    Some(kind) => format!("{kind}s from {}", date(it.since)),
                    None => format!("{} {} on {}", it.resource_kind, it.resource, date(it.since)),
                };
                (AlertKind::NoInstruction, format!("{money} left by {by}, with no instruction of yours."))
            }
            (kind, Some(money)) => {
                let why = self.rules.break_over.passed_by(money)?;
                (
                    AlertKind::NewBreak,
                    format!("Break {id} ({}) is for {money}. {why}", kind.to_string().replace('_', " ")),
                )
            }
        };
        let wallet = it.wallet.as_deref().map(|wallet| self.snapshot.wallets.wallet(self.window.client, wallet));
        Some(Alert::new(kind, id.clone(), it.money(), text).about(id, wallet))
    }

    /// Its amount is of the breaks that are open, Circle's less ours.
    fn wallet_differs(&self, wallet: &str, currency: Currency, all: &[&Episode]) -> Alert {
        let money = Money::new(all.iter().filter_map(|it| it.amount).sum::<Amount>(), currency);
        let (shown, size) = (self.snapshot.wallets.wallet(self.window.client, wallet), money.with(money.amount.abs()));
        let how = match (money.amount.is_zero(), all.len()) {
            (true, count) => format!("{count} open differences in {currency} cancel"),
            (false, count) => format!(
                "Circle has {size} {} than the books, in {count} open difference{}",
                if money.amount.is_positive() { "more" } else { "less" },
                if count == 1 { "" } else { "s" }
            ),
        };
        let text = format!("Wallet {shown} does not tie: {how}.");
        let alert = Alert::new(AlertKind::WalletDiffers, format!("{wallet} {currency}"), Some(money), text);
        Alert { wallet: Some(shown.to_owned()), ..alert }
    }
}
