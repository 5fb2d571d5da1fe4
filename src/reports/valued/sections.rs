//! Adds values to a report that has been made in the books' own currencies.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use foldhash::HashMap;

use super::{Leg, RATE_DECIMALS, Valuer};
use crate::model::{Account, Amount, Currency, Money, Month};
use crate::reports::period::{Balances, Period};
use crate::reports::roll_forward::{self, PRIOR};
use crate::reports::{Cell, Detail, Named, Section, Snapshot, Table, cells};

const EXCHANGE: &str = "Exchange differences";
/// The `kind` of an item that has a value and no amount.
const VALUATION: &str = "valuation";

/// Values for a table's rows, each of which is known by some of its cells.
struct Values {
    columns: &'static [&'static str],
    sums: BTreeMap<Vec<Cell>, Amount>,
    /// The days whose rates each row's value rests on, where that may be several.
    days: BTreeMap<Vec<Cell>, std::collections::BTreeSet<NaiveDate>>,
}

impl Values {
    fn by(columns: &'static [&'static str]) -> Self {
        Self { columns, sums: BTreeMap::new(), days: BTreeMap::new() }
    }

    fn add_on(&mut self, key: Vec<Cell>, value: Amount, day: NaiveDate) {
        self.days.entry(key.clone()).or_default().insert(day);
        self.add(key, value);
    }

    fn add(&mut self, key: Vec<Cell>, value: Amount) {
        *self.sums.entry(key).or_default() += value;
    }

    fn key(&self, table: &Table, row: &[Cell]) -> Vec<Cell> {
        self.columns.iter().map(|column| table.get(row, column).clone()).collect()
    }

    /// Counts a column's dollars as their own values.
    fn add_dollars<'r>(&mut self, table: &Table, rows: impl IntoIterator<Item = &'r Vec<Cell>>, column: &str) {
        for row in rows.into_iter().filter(|row| table.get(row, "currency").text() == Some("USD")) {
            self.add(self.key(table, row), table.get(row, column).amount().unwrap_or_default());
        }
    }

    fn add_all(&mut self, values: &Balances, more: Vec<Cell>) {
        for ((account, currency), value) in values {
            self.add([cells![account.as_str(), *currency], more.clone()].concat(), *value);
        }
    }

    /// What has a value and no row, since its amounts cancel, is given one.
    fn attach(mut self, table: &mut Table, name: &str, client: &str) {
        let mut rows = std::mem::take(&mut table.rows);
        for row in &mut rows {
            let value = self.sums.remove(&self.key(table, row)).unwrap_or_default();
            row.push(value.into());
        }
        for (key, value) in self.sums.into_iter().filter(|(_, value)| !value.is_zero()) {
            let cell = |column: &String| match self.columns.iter().position(|it| it == column) {
                Some(at) => key[at].clone(),
                None if column == "client" => client.into(),
                None if matches!(
                    column.as_str(),
                    "opening" | "prior_period" | "debits" | "credits" | "closing" | "net" | "fees"
                ) || column.ends_with("_value") =>
                {
                    Amount::ZERO.into()
                }
                None => Cell::Null,
            };
            rows.push(table.columns.iter().map(cell).chain([value.into()]).collect());
        }
        table.columns.push(name.to_owned());
        table.rows = rows;
    }
}

/// Gives a sentence on their total, for a report whose rows have no total under them.
pub async fn add_values(
    snapshot: &mut Snapshot,
    period: &Period,
    report: Named,
    detail: Detail,
    into: Currency,
    section: &mut Section,
) -> Result<Option<String>> {
    let mut valuer = Valuer::new(snapshot, &period.client, into, period.zone).await?;
    let mut job = Job { snapshot, period, valuer: &mut valuer, section, detail };
    match report {
        Named::TrialBalance => job.trial_balance().await,
        Named::RollForward => job.roll_forward().await,
        Named::Fees => job.fees().await,
        Named::Settlement => job.settlements(),
        Named::Credit => job.at_closing_rate(&["principal", "fees"], &["line"]),
        Named::Ageing => job.at_closing_rate(&["amount"], &["account", "age"]),
        Named::Differences => job.at_closing_rate(&["amount"], &["wallet"]),
        Named::Customers => job.at_closing_rate(&["closing"], &[]),
        Named::Coverage => job.at_closing_rate(&["owed"], &[]),
        Named::Reconciliation => job.at_closing_rate(&["books"], &["account"]),
        Named::Forecast => job.at_closing_rate(&["expected"], &["wallet", "date"]),
        Named::Disputes => job.disputes(),
    }?;
    let summary = &section.summary;
    let closing = summary.rows.iter().filter(|row| summary.get(row, "category").text() == Some("Closing balance"));
    let total = closing.filter_map(|row| summary.get(row, "value").amount()).reduce(|a, b| a + b);
    Ok(total.map(|total| format!("The closing balances are worth {} in all.", Money::new(total, into))))
}

struct Job<'j> {
    snapshot: &'j mut Snapshot,
    period: &'j Period,
    valuer: &'j mut Valuer,
    section: &'j mut Section,
    detail: Detail,
}

impl Job<'_> {
    fn has_items(&self) -> bool {
        self.detail == Detail::Items
    }

    async fn trial_balance(&mut self) -> Result<()> {
        let by_account = || Values::by(&["account", "currency"]);
        let (mut debits, mut credits, has_items) = (by_account(), by_account(), self.has_items());
        let mut items = Values::by(&["account", "currency", "kind", "id", "rule", "effective_at"]);
        if self.valuer.skips_dollars(self.period, self.detail) {
            let summary = &self.section.summary;
            debits.add_dollars(summary, &summary.rows, "debits");
            credits.add_dollars(summary, &summary.rows, "credits");
        }
        let take = |_: &mut Valuer, Leg { account, currency, prior, kind, id, rule, at, change, .. }, value: Amount| {
            match (prior, change.is_positive()) {
                (true, _) => {}
                (_, true) => debits.add(cells![account.as_str(), currency], value),
                (_, false) => credits.add(cells![account.as_str(), currency], -value),
            }
            if has_items {
                items.add(cells![account.as_str(), currency, kind, id, rule, at], value);
            }
            Ok((account, currency))
        };
        let moved = self.valuer.movement(self.snapshot, self.period, self.detail, take).await?;
        let whole = |values: &Balances| {
            let mut column = by_account();
            column.add_all(values, Vec::new());
            column
        };
        for (name, values) in [
            ("opening_value", whole(&moved.opening)),
            ("prior_period_value", whole(&moved.prior)),
            ("debits_value", debits),
            ("credits_value", credits),
            ("exchange_value", whole(&moved.exchange)),
            ("value", whole(&moved.closing)),
        ] {
            values.attach(&mut self.section.summary, name, &self.period.client);
        }
        let to = &self.period.to;
        self.attach_rates(|table, row| crate::valuation::is_carried(&table.show(row, "account")).then_some(to))?;
        for (rule, values) in
            [("prior_period", &moved.prior_rates), ("exchange", &moved.exchange)].into_iter().filter(|_| has_items)
        {
            items.add_all(values, cells![VALUATION, Cell::Null, rule, Cell::Null]);
        }
        self.attach_items(items)
    }

    async fn roll_forward(&mut self) -> Result<()> {
        let is_shown = |account: &str| account.starts_with(Account::WALLETS) || account.starts_with(Account::UNSETTLED);
        let (mut lines, has_items) = (Values::by(&["account", "currency", "category"]), self.has_items());
        let mut items = Values::by(&["account", "currency", "category", "kind", "id"]);
        let period = self.period;
        if self.valuer.skips_dollars(period, self.detail) {
            let summary = &self.section.summary;
            let movements = summary.rows.iter().filter(|row| *summary.get(row, "count") != Cell::Null);
            lines.add_dollars(summary, movements, "net");
        }
        let take = |_: &mut Valuer, Leg { account, currency, category, kind, id, at, .. }, value| {
            let (_, category) = roll_forward::named(&category);
            if is_shown(&account) {
                lines.add(cells![account.as_str(), currency, category], value);
            }
            if is_shown(&account) && has_items {
                items.add_on(cells![account.as_str(), currency, category, kind, id], value, period.day(at));
            }
            Ok((account, currency))
        };
        let moved = self.valuer.movement(self.snapshot, self.period, self.detail, take).await?;
        for (category, mut values, is_item) in [
            ("Opening balance", moved.opening, false),
            (PRIOR, moved.prior_rates, has_items),
            (EXCHANGE, moved.exchange, has_items),
            ("Closing balance", moved.closing, false),
        ] {
            values.retain(|(account, _), _| is_shown(account));
            lines.add_all(&values, cells![category]);
            if is_item {
                items.add_all(&values, cells![category, VALUATION, Cell::Null]);
            }
        }
        let summary = &mut self.section.summary;
        let made = summary.rows.len();
        lines.attach(summary, "value", &self.period.client);
        // A row that was added goes before its account's closing balance. Circle's figures, after it, have no value.
        let (mut places, mut is_closed, mut rows) = (HashMap::default(), false, Vec::new());
        for (at, mut row) in std::mem::take(&mut summary.rows).into_iter().enumerate() {
            let place = *places.entry(["account", "currency"].map(|column| summary.show(&row, column))).or_insert(at);
            let stage = match summary.get(&row, "category").text() {
                Some("Opening balance") => 0,
                Some(EXCHANGE) => 2,
                Some("Closing balance") => 3,
                _ if is_closed && at < made => 4,
                _ => 1,
            };
            is_closed = stage >= 3;
            if let Some(value) = row.last_mut().filter(|_| stage == 4) {
                *value = Cell::Null;
            }
            rows.push(((place, stage), row));
        }
        rows.sort_by_key(|(order, _)| *order);
        summary.rows = rows.into_iter().map(|(_, row)| row).collect();
        self.attach_rates(|table, row| match table.get(row, "category").text() {
            Some("Opening balance") => Some(&period.from),
            Some("Closing balance") => Some(&period.to),
            _ => None,
        })?;
        self.attach_items(items)
    }

    /// Gives each of the summary's balances the rate that it is carried at. `cut_of` says when a row's balance stands.
    fn attach_rates<'c>(
        &mut self,
        cut_of: impl Fn(&Table, &[Cell]) -> Option<&'c crate::reports::period::Cut>,
    ) -> Result<()> {
        let summary = &mut self.section.summary;
        let mut rows = std::mem::take(&mut summary.rows);
        for row in &mut rows {
            let cut = cut_of(summary, row);
            let day = cut.map(|cut| self.valuer.closing_day(cut));
            let currency = summary.show(row, "currency").parse()?;
            row.extend(rate_cells(self.valuer, currency, day, cut.map_or(0, |cut| cut.position)));
        }
        summary.rows = rows;
        summary.columns.extend(RATE_COLUMNS.map(str::to_owned));
        Ok(())
    }

    async fn fees(&mut self) -> Result<()> {
        let mut items = Values::by(&["account", "currency", "kind", "prior_period", "id"]);
        let is_fee = |account: &str| format!("{account}:").starts_with("expenses:fees:");
        let period = self.period;
        if self.valuer.skips_dollars(period, Detail::Summary) {
            items.add_dollars(&self.section.items, &self.section.items.rows, "fees");
        }
        let take = |_: &mut Valuer, Leg { account, currency, prior, kind, id, at, .. }, value| {
            if is_fee(&account) {
                items.add_on(cells![account.as_str(), currency, kind, prior, id], value, period.day(at));
            }
            Ok((account, currency))
        };
        let mut corrected = self.valuer.movement(self.snapshot, self.period, Detail::Summary, take).await?.prior_rates;
        corrected.retain(|(account, _), _| is_fee(account));
        items.add_all(&corrected, cells![VALUATION, true, Cell::Null]);
        self.attach_items(items)?;

        // The contract can split one account's fees into several lines, so each line's value is that of its own items.
        let Section { summary, items, .. } = &mut *self.section;
        let mut lines = Values::by(&["account", "currency", "kind", "prior_period", "on", "terms"]);
        for row in &items.rows {
            lines.add(lines.key(items, row), items.get(row, "value").amount().unwrap_or_default());
        }
        lines.attach(summary, "value", &period.client);
        items.rows.retain(|_| self.detail == Detail::Items);
        Ok(())
    }

    /// With the rate of each item's date. An item whose postings took several rates shows none.
    fn attach_items(&mut self, mut values: Values) -> Result<()> {
        let items = &mut self.section.items;
        let period = self.period;
        let days = std::mem::take(&mut values.days);
        let keys = Values::by(values.columns);
        values.attach(items, "value", &period.client);
        let mut rows = std::mem::take(&mut items.rows);
        for row in &mut rows {
            let day = if let Cell::Time(at) = items.get(row, "effective_at") { Some(period.day(*at)) } else { None };
            let currency = items.show(row, "currency").parse()?;
            let used = days.get(&keys.key(items, row)).into_iter().flatten().map(|day| Some(*day));
            let mut rates =
                Vec::from_iter(used.chain([day]).map(|day| rate_cells(self.valuer, currency, day, period.to.position)));
            rates.dedup_by(|a, b| a[0] == b[0]);
            match <[_; 1]>::try_from(rates) {
                Ok([rate]) => row.extend(rate),
                Err(_) => row.extend(cells![Cell::Null, Cell::Null, "each posting's own"]),
            }
        }
        items.rows = rows;
        items.columns.extend(RATE_COLUMNS.map(str::to_owned));
        Ok(())
    }

    /// A settlement and its items are valued at its own day's rate.
    fn settlements(&mut self) -> Result<()> {
        let (Section { summary, items, .. }, period) = (&mut *self.section, self.period);
        let day = |row: &Vec<Cell>| match summary.get(row, "created_at") {
            Cell::Time(at) => Some((summary.show(row, "id"), period.day(*at))),
            _ => None,
        };
        let days: HashMap<String, NaiveDate> = summary.rows.iter().filter_map(day).collect();
        for (table, id) in [(summary, "id"), (items, "settlement")] {
            let day = |table: &Table, row: &[Cell]| days.get(&table.show(row, id)).copied();
            at_rates(self.valuer, table, &["net"], &[id], day, period.to.position)?;
        }
        Ok(())
    }

    /// What was refunded and charged back in a month is valued at that month's closing rate.
    fn disputes(&mut self) -> Result<()> {
        let (closing, position) = (self.valuer.closing_day(&self.period.to), self.period.to.position);
        let day =
            |table: &Table, row: &[Cell]| Some(table.show(row, "month").parse::<Month>().ok()?.last_day().min(closing));
        for table in [&mut self.section.summary, &mut self.section.items] {
            at_rates(self.valuer, table, &["refunded", "charged_back"], &["month"], day, position)?;
        }
        Ok(())
    }

    fn at_closing_rate(&mut self, amounts: &[&str], labels: &[&str]) -> Result<()> {
        let (day, position) = (self.valuer.closing_day(&self.period.to), self.period.to.position);
        let Section { summary, items, .. } = &mut *self.section;
        at_rates(self.valuer, summary, amounts, labels, |_, _| Some(day), position)?;
        let has_them = items.columns.iter().any(|column| column == amounts[0]);
        at_rates(self.valuer, items, if has_them { amounts } else { &["amount"] }, labels, |_, _| Some(day), position)
    }
}

const RATE_COLUMNS: [&str; 3] = ["rate", "rate_date", "rate_source"];

fn rate_cells(valuer: &mut Valuer, currency: Currency, day: Option<NaiveDate>, position: i64) -> Vec<Cell> {
    let rate = day.and_then(|day| valuer.rates.rate(currency, day, position).ok());
    rate.map_or(vec![Cell::Null; 3], |rate| cells![rate.shown(RATE_DECIMALS), rate.date, rate.source()])
}

/// A row's value is what it adds to that of its group so far, so a group's rows add up to the value of its total.
fn at_rates(
    valuer: &mut Valuer,
    table: &mut Table,
    amounts: &[&str],
    labels: &[&str],
    day: impl Fn(&Table, &[Cell]) -> Option<NaiveDate>,
    position: i64,
) -> Result<()> {
    let (mut rows, mut so_far) = (std::mem::take(&mut table.rows), HashMap::<_, (Amount, Amount)>::default());
    for row in &mut rows {
        let amount =
            |column: &&str| if let Cell::Amount(amount) = table.get(row, column) { Some(*amount) } else { None };
        let amount = amounts.iter().filter_map(amount).reduce(|a, b| a + b);
        let (currency, day) = (table.show(row, "currency").parse::<Currency>().ok(), day(table, row));
        let Some(((currency, day), amount)) = currency.zip(day).zip(amount) else {
            row.extend(vec![Cell::Null; 4]);
            continue;
        };
        let group =
            so_far.entry((currency, Vec::from_iter(labels.iter().map(|column| table.show(row, column))))).or_default();
        let (sum, before) = (group.0 + amount, group.1);
        *group = (sum, valuer.rates.value(Money::new(sum, currency), day, position)?);
        row.push((group.1 - before).into());
        row.extend(rate_cells(valuer, currency, Some(day), position));
    }
    table.rows = rows;
    table.columns.extend(["value"].into_iter().chain(RATE_COLUMNS).map(str::to_owned));
    Ok(())
}
