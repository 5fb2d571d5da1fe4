//! For hledger and beancount: the journal in values, and the prices with which they can value it themselves.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::Result;

use super::plain_text::Dialect;
use crate::model::{Currency, DECIMALS, printable};
use crate::reports::Snapshot;
use crate::reports::period::{Balances, Period, add};
use crate::reports::valued::{Leg, RATE_DECIMALS, Valuer};

/// Each posting's value, with its own amount and rate beside it, and then the period's revaluation.
pub async fn write(
    snapshot: &mut Snapshot,
    period: &Period,
    dialect: Dialect,
    opening: bool,
    into: Currency,
    out: &mut impl Write,
) -> Result<()> {
    let (client, commodity) = (printable(&period.client), dialect.commodity(into));
    writeln!(
        out,
        "; Circle client {client} at log position {}, in {into}. Days are in {}.",
        period.to.position, period.zone
    )?;
    let mut valuer = Valuer::new(snapshot, &period.client, into, period.zone).await?;
    let (first, last) = (period.first_day().max(crate::model::Time::MIN.date()), valuer.closing_day(&period.to));
    let accounts =
        sqlx::query_scalar("SELECT DISTINCT account FROM daily_totals WHERE client = $1").bind(&period.client);
    let accounts: Vec<String> = accounts.fetch_all(&mut *snapshot.tx).await?;
    let own = [crate::model::Account::REALISED, crate::model::Account::UNREALISED].map(str::to_owned);
    let accounts = accounts.iter().map(|account| snapshot.wallets.account(&period.client, account)).chain(own);
    for account in
        BTreeSet::from_iter(accounts.map(|account| dialect.account(&account))).into_iter().filter(|_| opening)
    {
        match dialect {
            Dialect::Hledger => writeln!(out, "account {account}")?,
            Dialect::Beancount => writeln!(out, "{first} open {account}")?,
        }
    }
    if dialect == Dialect::Hledger {
        writeln!(out, "commodity {commodity}\ndecimal-mark .")?;
    }
    let entry = |out: &mut dyn Write, day, description, values: &Balances| -> Result<()> {
        if !values.is_empty() {
            writeln!(out, "{}", dialect.heading(day, description))?;
        }
        Ok(values.iter().try_for_each(|((account, _), value)| {
            writeln!(out, "    {}  {value} {commodity}", dialect.account(account))
        })?)
    };
    if opening {
        entry(out, first, "Opening balances", &valuer.at(snapshot, &period.from).await?)?;
    }
    let (mut heading, mut latest) = (None, last);
    let take = |valuer: &mut Valuer, Leg { account, currency, prior, kind, id, at, change, .. }, value| {
        let (day, description) = (period.day(at), format!("{kind} {id}"));
        if heading.replace((at, description.clone())).is_none_or(|was| was != (at, description.clone())) {
            let late = if prior { format!("Prior-period adjustment for {day}: ") } else { String::new() };
            writeln!(out, "{}", dialect.heading(day.max(first), &(late + &description)))?;
            latest = latest.max(day);
        }
        let (home, rate) = (valuer.home(account, currency), valuer.rates.rate(currency, day, period.to.position)?);
        let origin = format!(
            "{change} {currency} at {} ({} of {})",
            rate.shown(RATE_DECIMALS).unwrap_or_default(),
            rate.source(),
            rate.date
        );
        writeln!(out, "    {}  {value} {commodity} ; {origin}", dialect.account(&home.0))?;
        Ok(home)
    };
    let moved = valuer.movement(snapshot, period, crate::reports::Detail::Items, take).await?;
    entry(out, first, "Prior-period adjustment of values", &moved.prior_rates)?;
    entry(out, latest, "Revaluation", &moved.exchange)?;
    let mut closing = Balances::new();
    moved
        .closing
        .iter()
        .try_for_each(|((account, _), value)| add(&mut closing, (dialect.account(account), into), *value))?;
    dialect.assert(out, latest, &closing)
}

/// A price for each of the books' currencies, on each of the period's days that has one.
pub async fn prices(
    snapshot: &mut Snapshot,
    period: &Period,
    dialect: Dialect,
    into: Currency,
    out: &mut impl Write,
) -> Result<()> {
    let mut valuer = Valuer::new(snapshot, &period.client, into, period.zone).await?;
    let held = sqlx::query_as(
        "SELECT currency, min(day) - 1 FROM daily_totals WHERE client = $1 AND currency <> $2 GROUP BY 1 ORDER BY 1",
    );
    let held: Vec<(Currency, chrono::NaiveDate)> =
        held.bind(&period.client).bind(into).fetch_all(&mut *snapshot.tx).await?;
    let last = valuer.closing_day(&period.to);
    writeln!(out)?;
    for (currency, since) in held {
        // The period's end must have one, or an older price would be taken in silence.
        if period.to.balances.iter().any(|((_, of), amount)| *of == currency && !amount.is_zero()) {
            valuer.closing_rate(currency, &period.to)?;
        }
        for day in since.max(period.first_day()).iter_days().take_while(|day| *day <= last) {
            let Some(rate) =
                valuer.rates.rate(currency, day, period.to.position).ok().and_then(|rate| rate.shown(DECIMALS))
            else {
                continue;
            };
            let price = format!("{} {rate} {}", dialect.commodity(currency), dialect.commodity(into));
            match dialect {
                Dialect::Hledger => writeln!(out, "P {day} {price}")?,
                Dialect::Beancount => writeln!(out, "{day} price {price}")?,
            }
        }
    }
    Ok(())
}
