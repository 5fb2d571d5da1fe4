//! Each wallet's expected balance at the end of each of the next days, from what is already under way.

mod flows;

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use chrono::{Days, NaiveDate};

use super::balances::currency_order;
use super::period::Period;
use super::tie_out::{assume_master, on_the_wall};
use super::{Detail, Section, Snapshot, Table, cells};
use crate::model::{Account, Amount, Currency, MICROSECOND, Money};
use crate::reports::Cell;
use flows::{Flow, Flows, SOURCES};

const DAYS: usize = 14;
/// Before its name, this tells one of the company's own wallets from one at Circle.
const OWN_WALLET: &str = "chain:";
/// The wallets that fall short and are named in a sentence. The rows show them all.
const MAX_NAMED: usize = 5;

pub const ALL_IS_WELL: &str = "No wallet is expected to fall short.";

/// For a person: takes out the wallets that nothing moves and that have no minimum to keep, and says so.
pub fn leave_out_still(summary: &mut Table) -> Option<String> {
    let all = std::mem::take(&mut summary.rows);
    let is_still =
        |row: &Vec<Cell>| *summary.get(row, "count") == Cell::Count(0) && *summary.get(row, "state") == Cell::Null;
    let (still, moving): (Vec<_>, Vec<_>) = all.chunks(DAYS).partition(|days| days.iter().all(is_still));
    summary.rows = moving.concat();
    match still.len() {
        0 => None,
        1 => Some("One balance that nothing moves is left out.".to_owned()),
        count => Some(format!("{count} balances that nothing moves are left out.")),
    }
}

/// What a wallet holds in one currency, and what is expected to change that.
#[derive(Default)]
struct Outlook {
    held: Amount,
    min_balance: Option<Amount>,
    flows: BTreeMap<NaiveDate, Vec<Flow>>,
}

/// From the period's end, or from now if that is sooner. Gives sentences on what it assumed and what it left out.
pub async fn forecast(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<(Section, Vec<String>)> {
    let (client, start) = (period.client.as_str(), period.clock().plus(MICROSECOND));
    let assumed = assume_master(snapshot, client).await?;
    let (first, mut wallets) = (period.day(start), BTreeMap::<_, Outlook>::new());
    let last = first + Days::new(DAYS as u64 - 1);

    for ((account, currency), balance) in period.to.shown(snapshot, client)? {
        let wallet = match account.parse() {
            Ok(Account::Wallet(id)) => id.to_string(),
            Ok(Account::Chain(name)) => format!("{OWN_WALLET}{name}"),
            _ => continue,
        };
        wallets.entry((currency_order(currency), wallet)).or_default().held = balance;
    }
    let flows = Flows::find(snapshot, period, first..=last).await?;

    // A line's minimum is kept in the master wallet, and one balance meets that of every line.
    let minimums = "SELECT currency, max(min_balance) FROM reporting.credit_lines WHERE client = $1 AND min_balance IS NOT NULL GROUP BY 1";
    let minimums: Vec<(Currency, Amount)> = sqlx::query_as(minimums).bind(client).fetch_all(&mut *snapshot.tx).await?;
    for (currency, least) in minimums {
        wallets
            .entry((currency_order(currency), snapshot.wallets.master(client).to_owned()))
            .or_default()
            .min_balance = Some(least);
    }
    let mut notes = flows.notes();
    for flow in flows.counted {
        let outlook = wallets.entry((currency_order(flow.money.currency), flow.wallet.clone())).or_default();
        outlook.flows.entry(flow.date).or_default().push(flow);
    }

    let labels = ["client", "wallet", "currency", "date"];
    let results = ["expected", "headroom", "state", "count"];
    let mut summary = Table::new(&[&labels[..], &results, &SOURCES, &["opening", "min_balance"]].concat());
    let mut items = Table::new(&[&labels[..], &["source", "kind", "id", "basis", "amount"]].concat());
    let (mut wallets, mut shortfalls) = (Vec::from_iter(wallets), Vec::new());
    // Those that nothing moves come last.
    wallets.sort_by_key(|(_, it)| it.flows.is_empty() && it.min_balance.is_none());
    for (((_, currency), wallet), Outlook { held, min_balance, mut flows }) in wallets {
        // What is booked under `master` is only a part of some wallet's balance while that wallet is not known.
        let is_known = wallet != crate::model::MASTER
            || super::tie_out::master_balance(snapshot, client, &period.to, currency)?.is_some();
        let unknown = super::tie_out::UNKNOWN_MASTER.to_owned();
        notes.extend(Some(unknown).filter(|note| !is_known && !notes.contains(note)));
        let mut expected = held;
        let mut short_days = Vec::new();
        for date in first.iter_days().take(DAYS) {
            let (opening, flows) = (expected, flows.remove(&date).unwrap_or_default());
            let (labels, mut sums) = (cells![client, wallet.as_str(), currency, date], [Amount::ZERO; SOURCES.len()]);
            for Flow { source, kind, id, basis, money, .. } in &flows {
                for sum in [&mut sums[*source as usize], &mut expected] {
                    *sum = sum.checked_add(money.amount).context("a total is too large to show")?;
                }
                if detail == Detail::Items {
                    let item = cells![SOURCES[*source as usize], kind.as_str(), id.as_str(), *basis, money.amount];
                    items.rows.push([labels.clone(), item].concat());
                }
            }
            let headroom = expected - min_balance.unwrap_or_default();
            let is_short = is_known && headroom.is_negative();
            short_days.extend(is_short.then_some((headroom, date)));
            let state = match (is_known, is_short) {
                (false, _) => Some("unknown"),
                (_, true) => Some("short"),
                _ => min_balance.and(Some("covered")),
            };
            let known = |amount: Amount| is_known.then_some(amount);
            let results = cells![known(expected), min_balance.and(known(headroom)), state, flows.len() as i64];
            summary
                .rows
                .push([labels, results, sums.map(Into::into).into(), cells![known(opening), min_balance]].concat());
        }
        if let Some((&(worst, worst_day), &(first, first_day))) = short_days.iter().min().zip(short_days.first()) {
            let floor = min_balance.map_or("zero", |_| "the line's minimum balance");
            let mut sentence =
                format!("Wallet {wallet} is {} under {floor} on {worst_day}", Money::new(-worst, currency));
            if first_day != worst_day {
                sentence += &format!(
                    ", at its worst. It first falls short on {first_day}, by {}",
                    Money::new(-first, currency)
                );
            }
            shortfalls.push(sentence + ".");
        }
    }

    let more = shortfalls.len().checked_sub(MAX_NAMED).filter(|more| *more > 0);
    let about = format!(
        "From {} to the end of {last}. It counts only what is under way, and no future sale.",
        on_the_wall(start, period.zone)
    );
    let is_all_known = !summary.rows.iter().any(|row| summary.get(row, "state").text() == Some("unknown"));
    let is_all_well = shortfalls.is_empty() && is_all_known && !summary.rows.is_empty();
    let notes = std::iter::once(about)
        .chain(is_all_well.then(|| ALL_IS_WELL.to_owned()))
        .chain(shortfalls.into_iter().take(MAX_NAMED))
        .chain(more.map(|more| format!("So are {more} more.")))
        .chain(notes)
        .chain(assumed);
    let (name, title, empty) = ("forecast", "Forecast", "Nothing is expected to move.");
    Ok((Section { name, title, empty, summary, items, totals: &[] }, notes.collect()))
}
