//! One row for each outside witness that the books are held against: its result, how much it checks, and up to when.

use anyhow::Result;
use chrono::NaiveDate;

use super::chain::{self, WalletTie};
use super::period::Cut;
use super::tie_out::{Outcome, Tie};
use super::verdict::{self, Verdict};
use super::{Snapshot, Table, cells};
use crate::db::{arguments, as_of};
use crate::model::{Amount, Currency, Money, Time};
use crate::reconcile::checks;
use crate::reconcile::queue::Break;

#[derive(Clone, Copy, PartialEq, Eq, strum::Display)]
pub enum Witness {
    Circle,
    Bank,
    Chain,
    Records,
    #[strum(to_string = "Customers' money")]
    Customers,
}

pub struct Check {
    pub witness: Witness,
    result: &'static str,
    /// Such as `97% of 1,000.00 USD`.
    shares: Vec<String>,
    up_to: Option<NaiveDate>,
    detail: Vec<String>,
}

/// It is rounded down, so that 100% means all of it. There is no share of nothing.
pub(super) fn share(part: Amount, whole: Money) -> Option<String> {
    let percent = part.units().saturating_mul(100).checked_div(whole.amount.units())?;
    Some(format!("{percent}% of {} {}", whole.amount.shortened(), whole.currency))
}

/// A check ties only if nothing is against it and nothing is left unchecked.
fn result(differs: bool, is_any_checked: bool, is_all_checked: bool) -> &'static str {
    match (differs, is_any_checked, is_all_checked) {
        (true, ..) => Verdict::Differs,
        (_, false, _) => Verdict::NotCompared,
        (_, _, false) => Verdict::PartlyCompared,
        _ => Verdict::Ties,
    }
    .into()
}

impl Check {
    /// The row as a line of a message.
    pub fn line(&self) -> String {
        let mut line = format!("{}: {}.", self.witness, self.result.replace('_', " "));
        if !self.shares.is_empty() {
            let up_to = self.up_to.map(|day| format!(", up to {day}")).unwrap_or_default();
            line += &format!(" Checked: {}{up_to}.", self.shares.join(", "));
        }
        [vec![line], self.detail.clone()].concat().join(" ")
    }
}

pub fn table(client: &str, checks: &[Check]) -> Table {
    let mut table = Table::new(&["client", "check", "result", "checked", "up_to", "detail"]);
    for Check { witness, result, shares, up_to, detail } in checks {
        let [shares, detail] = [shares.join(", "), detail.join(" ")].map(|text| Some(text).filter(|it| !it.is_empty()));
        table.rows.push(cells![client, witness.to_string(), *result, shares, *up_to, detail]);
    }
    table
}

/// One client's books at a cut.
pub(super) struct Books<'b> {
    pub snapshot: &'b mut Snapshot,
    pub client: &'b str,
    pub cut: &'b Cut,
    pub breaks: &'b [Break],
}

impl Books<'_> {
    /// A witness that the account has no use for has no row.
    pub async fn checks(&mut self, ties: &[Tie], own_wallets: &[WalletTie]) -> Result<Vec<Check>> {
        let rows = [
            Some(self.circle(ties)),
            self.bank().await?,
            self.chain(own_wallets).await?,
            self.records().await?,
            self.customers().await?,
        ];
        Ok(rows.into_iter().flatten().collect())
    }

    fn day(&self, time: Time) -> NaiveDate {
        time.min(self.cut.end).day_in(self.snapshot.zone_of(self.client))
    }

    /// A sentence on a check's open breaks, if it has any.
    fn open(&self, check: &checks::Check) -> Option<String> {
        let is_open = |it: &&Break| it.is_from(check) && it.needs_attention() && it.since <= self.cut.end;
        match self.breaks.iter().filter(is_open).count() {
            0 => None,
            1 => Some("1 break is open.".to_owned()),
            count => Some(format!("{count} breaks are open.")),
        }
    }

    fn circle(&self, ties: &[Tie]) -> Check {
        let compared = ties.iter().filter_map(|tie| Some(tie.circle.as_ref()?.at)).min();
        Check {
            witness: Witness::Circle,
            result: verdict::verdict(ties, &[]).0.into(),
            shares: verdict::shares(ties).iter().filter_map(verdict::Share::words).collect(),
            up_to: compared.map(|at| self.day(at)),
            detail: Vec::from_iter(self.open(&checks::circle::CHECK)),
        }
    }

    async fn bank(&mut self) -> Result<Option<Check>> {
        // A line that has no wire yet is open too, as when a mint has left the bank and never reached Circle.
        let counts = as_of(
            "SELECT count(*), count(*) FILTER (WHERE state = 'matched'), count(*) FILTER (WHERE state = 'not_checked'),
                 (SELECT max(o.last_day) FROM statements s JOIN statement_outlines o USING (client, position, number)
                  WHERE client = $1 AND NOT s.from_circle AND position <= $2 AND o.first_day <= $3)
             FROM (SELECT state FROM {wires AS OF $2} w WHERE day <= $3
                   UNION ALL
                   SELECT 'open' FROM {breaks AS OF $2} b
                   WHERE cleared IS NULL AND \"check\" = 'bank' AND kind = 'bank_unmatched' AND resource_kind = 'statement_line'
                     AND (since AT TIME ZONE 'UTC')::date <= $3) AS each",
        );
        let day = self.day(Time::MAX);
        let counts = sqlx::query_as_with(counts, arguments![self.client, self.cut.position, day]);
        let (all, matched, not_checked, last_day): (i64, i64, i64, Option<NaiveDate>) =
            counts.fetch_one(&mut *self.snapshot.tx).await?;
        let breaks = self.open(&checks::bank::CHECK);
        let counted = format!("{matched} matched, {} open, {not_checked} not checked.", all - matched - not_checked);
        Ok((all > 0).then(|| Check {
            witness: Witness::Bank,
            result: result(breaks.is_some(), all > not_checked, matched == all),
            shares: vec![format!(
                "{}% of {all} wire{}",
                (all - not_checked) * 100 / all,
                if all == 1 { "" } else { "s" }
            )],
            up_to: last_day.map(|last| last.min(day)),
            detail: [counted].into_iter().chain(breaks).collect(),
        }))
    }

    async fn chain(&mut self, own_wallets: &[WalletTie]) -> Result<Option<Check>> {
        let items = chain::confirmed(self.snapshot, self.client, self.cut).await?;
        let breaks = self.open(&checks::chain::CHECK);
        if items.amounts.is_empty() && own_wallets.is_empty() && breaks.is_none() {
            return Ok(None);
        }
        let with = |outcome| own_wallets.iter().filter(|tie| tie.outcome() == outcome).count();
        let differs = items.contradicted > 0 || with(Outcome::Differs) > 0 || breaks.is_some();
        let is_any_checked = items.latest.is_some() || with(Outcome::NotCompared) < own_wallets.len();
        let is_all_confirmed = items.amounts.values().all(|(confirmed, all)| confirmed == all);
        let detail = [
            (items.contradicted > 0).then(|| format!("It contradicts {} of Circle's items.", items.contradicted)),
            (!items.unchecked_chains.is_empty())
                .then(|| format!("Not checked: {}.", items.unchecked_chains.join(", "))),
            (!own_wallets.is_empty())
                .then(|| format!("Own wallets' balances that tie: {} of {}.", with(Outcome::Ties), own_wallets.len())),
            breaks,
        ];
        let of_wallets = own_wallets.iter().filter_map(|tie| Some(tie.node.as_ref()?.at)).min();
        let shares = items
            .amounts
            .iter()
            .map(|((_, currency), (confirmed, all))| share(*confirmed, Money::new(*all, *currency)));
        Ok(Some(Check {
            witness: Witness::Chain,
            result: result(differs, is_any_checked, is_all_confirmed && with(Outcome::Ties) == own_wallets.len()),
            shares: shares.flatten().collect(),
            up_to: of_wallets.or(items.latest).map(|at| self.day(at)),
            detail: detail.into_iter().flatten().collect(),
        }))
    }

    async fn records(&mut self) -> Result<Option<Check>> {
        let sums = as_of(
            "SELECT currency, sum(share), coalesce(sum(share) FILTER (WHERE record IS NOT NULL), 0), max(at) FILTER (WHERE record IS NOT NULL)
             FROM {record_items AS OF $2} i WHERE counts AND at <= $3 GROUP BY 1 HAVING sum(share) > 0 ORDER BY 2 DESC, 1",
        );
        let sums = sqlx::query_as_with(sums, arguments![self.client, self.cut.position, self.cut.end]);
        let sums: Vec<(Currency, Amount, Amount, Option<Time>)> = sums.fetch_all(&mut *self.snapshot.tx).await?;
        let breaks = self.open(&checks::records::CHECK);
        let latest = sums.iter().filter_map(|(.., latest)| *latest).max();
        let is_all_linked = sums.iter().all(|(_, all, linked, _)| all == linked);
        Ok((!sums.is_empty() || breaks.is_some()).then(|| Check {
            witness: Witness::Records,
            result: result(breaks.is_some(), latest.is_some(), is_all_linked),
            shares: sums
                .iter()
                .filter_map(|(currency, all, linked, _)| share(*linked, Money::new(*all, *currency)))
                .collect(),
            up_to: latest.map(|at| self.day(at)),
            detail: Vec::from_iter(breaks),
        }))
    }

    /// Its share is that of what is owed whose customer is known.
    async fn customers(&mut self) -> Result<Option<Check>> {
        if !self.snapshot.policy(self.client).customers_money {
            return Ok(None);
        }
        let (covers, _) = super::coverage::covers(self.snapshot, self.client, self.cut).await?;
        let mut covers = Vec::from_iter(covers);
        covers.sort_by_key(|(currency, _)| super::balances::currency_order(*currency));
        let is_short = covers.iter().any(|(_, it)| it.surplus().is_negative());
        let shares = covers.iter().map(|(currency, it)| {
            share(it.all_owed() - it.unallocated.max(Amount::ZERO), Money::new(it.all_owed(), *currency))
        });
        let surpluses = covers.iter().filter(|(_, it)| !it.surplus().is_zero()).map(|(currency, it)| {
            let what = if it.surplus().is_negative() { "shortfall" } else { "surplus" };
            format!("A {what} of {} {currency}.", it.surplus().abs().shortened())
        });
        let latest =
            "SELECT max(effective_at) FROM journal WHERE client = $1 AND position <= $2 AND effective_at <= $3";
        let latest = sqlx::query_scalar_with(latest, arguments![self.client, self.cut.position, self.cut.end]);
        let latest: Option<Time> = latest.fetch_one(&mut *self.snapshot.tx).await?;
        Ok(Some(Check {
            witness: Witness::Customers,
            result: if is_short { "short" } else { "covered" },
            shares: shares.flatten().collect(),
            up_to: latest.map(|at| self.day(at)),
            detail: surpluses.chain(self.open(&checks::coverage::CHECK)).collect(),
        }))
    }
}
