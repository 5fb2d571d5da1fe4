//! Two balances at the end of each of the last days, for a chart.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::{Days, NaiveDate};
use chrono_tz::Tz;

use super::period::{Cut, Period};
use super::{Snapshot, Table, cells};
use crate::log::Head;
use crate::model::{Account, Amount, Currency, Moment};

/// How many days, and how the accounts of each of the two series start.
pub type Series = (usize, [&'static str; 2]);

pub const WALLETS: Series = (30, [Account::WALLETS, Account::UNSETTLED]);
pub const CREDIT: Series = (90, ["liabilities:credit:principal", "liabilities:credit:fees"]);

#[derive(Default)]
pub struct History {
    pub days: Vec<NaiveDate>,
    /// For each day, the balance of each series.
    pub currencies: BTreeMap<Currency, Vec<[Amount; 2]>>,
}

/// In UTC it reads only the daily totals, so no posting may lie past the head.
pub async fn history(
    snapshot: &mut Snapshot,
    head: &Head,
    (count, accounts): Series,
    last: NaiveDate,
    zone: Tz,
) -> Result<History> {
    let (client, before) = (head.client.as_str(), last - Days::new(count as u64));
    let from = Cut::at(snapshot, client, Moment::Day(before).end(zone)?, head.position).await?;
    let mut changes: Vec<(NaiveDate, String, Currency, Amount)> = from
        .balances
        .iter()
        .map(|((account, currency), amount)| (before, account.clone(), *currency, *amount))
        .collect();
    if zone == Tz::UTC {
        let totals =
            "SELECT day, account, currency, change FROM daily_totals WHERE client = $1 AND day > $2 AND day <= $3";
        changes.extend(sqlx::query_as(totals).bind(client).bind(before).bind(last).fetch_all(&mut *snapshot.tx).await?);
    } else {
        let to = Cut::at(snapshot, client, Moment::Day(last).end(zone)?, head.position).await?;
        let lines = Period::new(client, from, to, zone).day_lines(snapshot).await?;
        changes.extend(lines.into_iter().map(|line| (line.day, line.account, line.currency, line.amount)));
    }
    let mut history = History { days: before.iter_days().skip(1).take(count).collect(), currencies: BTreeMap::new() };
    for (day, account, currency, change) in changes {
        let account = snapshot.wallets.account(client, &account);
        let Some(series) = accounts.iter().position(|start| account.starts_with(start)) else { continue };
        let balances = history.currencies.entry(currency).or_insert_with(|| vec![[Amount::ZERO; 2]; count]);
        balances
            .iter_mut()
            .zip(&history.days)
            .filter(|(_, of)| **of >= day)
            .for_each(|(balance, _)| balance[series] += change);
    }
    history.currencies.retain(|_, days| days.iter().flatten().any(|amount| !amount.is_zero()));
    Ok(history)
}

impl History {
    pub fn in_order(&self) -> Vec<(&Currency, &Vec<[Amount; 2]>)> {
        let mut currencies: Vec<_> = self.currencies.iter().collect();
        currencies.sort_by_key(|(currency, _)| crate::reports::balances::currency_order(**currency));
        currencies
    }

    /// Of `WALLETS`.
    pub fn table(&self, client: &str) -> Table {
        let mut table = Table::new(&["client", "currency", "day", "in_wallets", "unsettled"]);
        for (currency, balances) in self.in_order() {
            table.rows.extend(
                self.days
                    .iter()
                    .zip(balances)
                    .map(|(day, [held, unsettled])| cells![client, *currency, *day, *held, *unsettled]),
            );
        }
        table
    }
}
