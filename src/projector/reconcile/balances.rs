//! Our wallets against what Circle says they hold.

use std::collections::BTreeMap;

use anyhow::Result;

use super::Episode;
use crate::books::Step;
use crate::model::{Account, Amount, BreakKind, Currency, DAY, Finding, MASTER, MICROSECOND, Money, Time};
use crate::projector::fold::Projection;
use crate::sources::circle::api::Fact;

/// What Circle says a wallet held after everything earlier than `before`.
pub struct Reported {
    pub wallet: String,
    pub money: Money,
    pub before: Time,
    /// `statement` or `api`.
    pub source: &'static str,
}

/// A stored report: its position, time, amount, our figure when it came, and its source.
type Report = (i64, Time, Amount, Amount, String);

/// How far back a difference is traced to find its first day.
const MAX_TRACED: usize = 800;

impl Projection<'_> {
    pub(in crate::projector) async fn take_fact(&mut self, step: Step, fact: Fact, fetched: Time) -> Result<()> {
        let (wallet, mut available) = match fact {
            Fact::Balances(wallet, available) => (wallet, available),
            Fact::Credit { .. } => return Ok(()),
            Fact::MasterWallet(wallet) => {
                let insert = sqlx::query("INSERT INTO master_wallets VALUES ($1, $2, $3)");
                insert.bind(self.client).bind(step.position).bind(wallet.as_str()).execute(&mut *self.tx).await?;
                // What was booked under `master` now counts towards that wallet's opening balance.
                for opening in self.openings().await? {
                    self.hold(&opening, step).await?;
                }
                return Ok(());
            }
        };
        let wallet = wallet.map(String::from).or(self.master().await?).unwrap_or(MASTER.to_owned());
        // Circle leaves out a currency of which the wallet has none.
        let ours = sqlx::query_scalar(
            "SELECT DISTINCT currency FROM daily_totals WHERE client = $1 AND account = ANY ($2) ORDER BY 1",
        );
        let ours: Vec<Currency> =
            ours.bind(self.client).bind(self.accounts_of(&wallet).await?).fetch_all(&mut *self.tx).await?;
        for currency in ours {
            if available.iter().all(|money| money.currency != currency) {
                available.push(Money::new(Amount::ZERO, currency));
            }
        }
        let report =
            |money| Reported { wallet: wallet.clone(), money, before: fetched.floor(MICROSECOND), source: "api" };
        self.report_balances(step.position, available.into_iter().map(report).collect()).await
    }

    pub(in crate::projector) async fn master(&mut self) -> Result<Option<String>> {
        let named =
            sqlx::query_scalar("SELECT wallet FROM master_wallets WHERE client = $1 ORDER BY position DESC LIMIT 1");
        Ok(named.bind(self.client).fetch_optional(&mut *self.tx).await?)
    }

    /// Stores Circle's figures beside ours as they are at this position, which is their history.
    pub(in crate::projector) async fn report_balances(&mut self, position: i64, reports: Vec<Reported>) -> Result<()> {
        let last = sqlx::query_scalar(
            "SELECT coalesce(max(number), 0) FROM reported_balances WHERE client = $1 AND position = $2",
        );
        let last: i32 = last.bind(self.client).bind(position).fetch_one(&mut *self.tx).await?;
        for (Reported { wallet, money, before, source }, number) in reports.into_iter().zip(last + 1..) {
            let accounts = self.accounts_of(&wallet).await?;
            let ours = self.held(&accounts, money.currency, before).await?;
            let insert = sqlx::query("INSERT INTO reported_balances VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)");
            let insert = insert
                .bind(self.client)
                .bind(position)
                .bind::<i32>(number)
                .bind(wallet)
                .bind(money.currency)
                .bind(before);
            insert.bind(money.amount).bind(ours).bind(source).execute(&mut *self.tx).await?;
        }
        Ok(())
    }

    /// Our accounts for the wallet that Circle means. `master` counts if this is the master wallet,
    /// or if nothing names that and Circle reports on no other.
    async fn accounts_of(&mut self, wallet: &str) -> Result<Vec<String>> {
        let master = self.master().await?;
        let others = "SELECT EXISTS (SELECT FROM reported_balances WHERE client = $1 AND wallet NOT IN ($2, $3))";
        let others: bool =
            sqlx::query_scalar(others).bind(self.client).bind(wallet).bind(MASTER).fetch_one(&mut *self.tx).await?;
        let wallet = master.as_deref().filter(|_| wallet == MASTER).unwrap_or(wallet);
        let is_master = master.as_deref().map_or(!others, |master| master == wallet);
        let wallets = [wallet].into_iter().chain((is_master && wallet != MASTER).then_some(MASTER));
        Ok(wallets.map(|wallet| Account::Wallet(wallet.into()).to_string()).collect())
    }

    /// Write-offs are left out: one explains a difference from Circle, and must not make it vanish.
    async fn held(&mut self, accounts: &[String], currency: Currency, before: Time) -> Result<Amount> {
        let query = sqlx::query_scalar(
            "SELECT coalesce(sum(change), 0) FROM (
                SELECT change FROM daily_totals WHERE client = $1 AND account = ANY ($2) AND currency = $3 AND day < $4
                UNION ALL
                SELECT amount * ((debit = ANY ($2))::int - (credit = ANY ($2))::int) FROM (
                    SELECT debit, credit, currency, amount FROM journal WHERE client = $1 AND effective_at >= $5 AND effective_at < $6
                    UNION ALL
                    SELECT credit, debit, currency, amount FROM journal WHERE client = $1 AND kind = 'action' AND rule = 'write_off' AND effective_at < $6
                ) AS postings WHERE currency = $3) AS changes",
        );
        let query = query
            .bind(self.client)
            .bind(accounts)
            .bind(currency)
            .bind(before.date())
            .bind(before.floor(DAY))
            .bind(before);
        Ok(query.fetch_one(&mut *self.tx).await?)
    }

    /// An open difference names the lines of Circle's statement that are for nothing in the log, and
    /// any event may change which those are.
    pub(super) async fn may_name_lines(&mut self) -> Result<bool> {
        let query = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM statements WHERE client = $1 AND from_circle)
             AND EXISTS (SELECT FROM reconciliation_breaks WHERE client = $1 AND kind = 'balance_mismatch' AND cleared IS NULL)",
        );
        Ok(query.bind(self.client).fetch_one(&mut *self.tx).await?)
    }

    pub(super) async fn compare_balances(&mut self) -> Result<()> {
        // Of each day's reports by API, the last stands for all. A later statement replaces an earlier.
        let rows: Vec<(String, Currency, i64, Time, Amount, Amount, String)> = sqlx::query_as(
            "SELECT * FROM (
                SELECT DISTINCT ON (wallet, currency, source, before::date) wallet, currency, position, before, amount, ours, source
                FROM reported_balances WHERE client = $1 ORDER BY wallet, currency, source, before::date, before DESC, position DESC, number DESC
             ) AS reports ORDER BY before, position",
        )
        .bind(self.client)
        .fetch_all(&mut *self.tx)
        .await?;
        let mut wallets: BTreeMap<(String, Currency), Vec<Report>> = BTreeMap::new();
        for (wallet, currency, position, before, amount, ours, source) in rows {
            wallets.entry((wallet, currency)).or_default().push((position, before, amount, ours, source));
        }
        let mut episodes = Vec::new();
        for ((wallet, currency), reports) in wallets {
            episodes.append(&mut self.compare_wallet(&wallet, currency, &reports).await?);
        }
        self.replace_breaks(BreakKind::BalanceMismatch, None, episodes).await
    }

    async fn compare_wallet(&mut self, wallet: &str, currency: Currency, reports: &[Report]) -> Result<Vec<Episode>> {
        let accounts = self.accounts_of(wallet).await?;
        let episode = |amount, before: Time, explanation, opened| {
            let (money, since) = (Some(Money::new(amount, currency)), before.plus(-MICROSECOND));
            Episode::open(
                "wallet",
                wallet,
                Some(wallet),
                Finding { kind: BreakKind::BalanceMismatch, money, since, explanation },
                opened,
            )
        };
        // From the latest report back to the last that agrees, each with Circle's figure less ours.
        let mut differing: Vec<(&Report, Amount)> = Vec::new();
        for report in reports.iter().rev().take(MAX_TRACED) {
            match report.2 - self.held(&accounts, currency, report.1).await? {
                difference if difference.is_zero() => break,
                difference => differing.push((report, difference)),
            }
        }
        let (agreed, _) = reports.split_at(reports.len() - differing.len());
        let mut episodes = Vec::new();
        if let (Some(&(latest, difference)), Some(&(first, first_difference))) = (differing.first(), differing.last()) {
            let money = |amount: Amount| Money::new(amount, currency);
            let day = |report: &Report| report.1.plus(-MICROSECOND).date();
            let when = if latest.1 == latest.1.floor(DAY) {
                format!("at the end of {}", day(latest))
            } else {
                format!("at {}", latest.1)
            };
            let mut explanation = format!(
                "Circle's {} has {} in wallet {wallet} {when}, and the books have {}: Circle has {} {}. ",
                if latest.4 == "api" { "API" } else { "statement" },
                money(latest.2),
                money(latest.2 - difference),
                money(difference.abs()),
                if difference.is_positive() { "more" } else { "less" },
            );
            explanation += &match agreed.last() {
                None => format!(
                    "They already differ, by {}, at Circle's first figure, for {}. If the log starts mid-life, state the balance with \
                     `tieout opening`; else a notification is missing.",
                    money(first_difference.abs()),
                    day(first)
                ),
                Some(last_agreed) => {
                    let lines = self.lines_of(last_agreed.1, first.1, money(first_difference)).await?;
                    let unseen = first.1.since(last_agreed.1) > DAY;
                    let gap = if unseen {
                        format!(" or on a day since they agreed on {}", day(last_agreed))
                    } else {
                        String::new()
                    };
                    format!(
                        "The difference first appeared on {}{gap}, as {}.{lines} Import or sync what is missing.",
                        day(first),
                        money(first_difference)
                    )
                }
            };
            let changed = differing.windows(2).find(|pair| pair[0].1 != pair[1].1);
            explanation.extend(changed.map(|pair| format!(" It last changed on {}.", day(pair[0].0))));
            episodes.push(episode(
                difference,
                first.1,
                explanation,
                differing.iter().map(|(report, _)| report.0).min().unwrap_or(0),
            ));
        }

        // Runs of reports that differed when they came, and have been made good since.
        for run in agreed.chunk_by(|a, b| (a.2 == a.3) == (b.2 == b.3)) {
            let Some((opened, before, theirs, ours, _)) = run.first().filter(|first| first.2 != first.3) else {
                continue;
            };
            let mended = "SELECT max(position) FROM journal WHERE client = $1 AND position > $2 AND effective_at < $3 AND currency = $4
                          AND (debit = ANY ($5) OR credit = ANY ($5))";
            let mended =
                sqlx::query_scalar(mended).bind(self.client).bind(opened).bind(before).bind(currency).bind(&accounts);
            let mended: Option<i64> = mended.fetch_one(&mut *self.tx).await?;
            let cleared = mended.or(reports.iter().map(|report| report.0).find(|position| position > opened));
            if let Some(cleared) = cleared.filter(|_| episodes.iter().all(|episode| episode.opened != *opened)) {
                let explanation = format!(
                    "Circle had {} where the books had {}.",
                    Money::new(*theirs, currency),
                    Money::new(*ours, currency)
                );
                episodes.push(episode(*theirs - *ours, *before, explanation, *opened).until(cleared));
            }
        }
        Ok(episodes)
    }

    /// Names the lines of Circle's statement that are for just this amount, or for nothing in the log.
    async fn lines_of(&mut self, from: Time, before: Time, money: Money) -> Result<String> {
        let lines: Vec<(String, Amount)> = sqlx::query_as(
            "SELECT DISTINCT coalesce(reference, id), amount FROM statement_lines l
             WHERE client = $1 AND from_circle AND date >= $2 AND date <= $3 AND currency = $4 AND (amount = $5 OR reference IS NOT NULL
                AND NOT EXISTS (SELECT FROM resources r WHERE r.client = $1 AND r.id = l.reference AND r.booked <> 0))
             ORDER BY 1, 2 LIMIT 4",
        )
        .bind(self.client)
        .bind(from.date())
        .bind(before.plus(-MICROSECOND).date())
        .bind(money.currency)
        .bind(money.amount)
        .fetch_all(&mut *self.tx)
        .await?;
        let exact: Vec<_> = lines.iter().filter(|(_, amount)| *amount == money.amount).collect();
        let named = if exact.is_empty() && lines.len() < 4 { lines.iter().collect() } else { exact };
        let named: Vec<String> =
            named.into_iter().map(|(reference, amount)| format!("{reference} ({})", money.with(*amount))).collect();
        Ok(if named.is_empty() {
            String::new()
        } else {
            format!(" Look at {} on Circle's statement.", named.join(" and "))
        })
    }
}
