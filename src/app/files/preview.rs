//! What a person sees of a file before it is stored: how it was read, and what it would change.

use std::collections::BTreeMap;

use crate::model::{Amount, Quote};
use crate::reports::{Cell, Table, cells};
use crate::sources::bank::Statement;
use crate::sources::ledger::TrialBalance;
use crate::sources::records::Record;
use crate::sources::table::ColumnUse;

/// How many rows, and how many changes, are shown.
pub const SHOWN: usize = 20;

pub struct Preview {
    /// Which column is read as what. Empty for a file that is no table.
    pub columns: Vec<ColumnUse>,
    pub first_rows: Table,
    pub totals: Table,
    /// The first of what the ledger has and the file would replace.
    pub changes: Table,
}

impl Preview {
    /// Each with its name in JSON and its title. Those with no rows are left out.
    pub fn parts(&self) -> Vec<(&'static str, &'static str, Table)> {
        let read_as = |it: &ColumnUse| cells![it.number as i64, it.heading.as_str(), it.role.as_str()];
        let all = [
            (
                "columns",
                "Which column is read as what",
                table(&["column", "heading", "read_as"], self.columns.iter().map(read_as)),
            ),
            ("first_rows", "The first rows", self.first_rows.clone()),
            ("totals", "Totals", self.totals.clone()),
            ("changes", "What would be replaced", self.changes.clone()),
        ];
        all.into_iter().filter(|(.., table)| !table.rows.is_empty()).collect()
    }

    pub fn of_statements(columns: Vec<ColumnUse>, statements: &[Statement]) -> Self {
        let lines = || statements.iter().flat_map(|statement| &statement.lines);
        let first = lines()
            .take(SHOWN)
            .map(|it| cells![it.number as i64, it.date, it.money.currency, it.money.amount, it.text.as_str()]);
        let mut sums = BTreeMap::<_, (i64, Amount, Amount)>::new();
        for line in lines() {
            let (count, money_in, money_out) = sums.entry(line.money.currency).or_default();
            *count += 1;
            *if line.money.amount.is_negative() { money_out } else { money_in } += line.money.amount.abs();
        }
        let totals = sums
            .into_iter()
            .map(|(currency, (count, money_in, money_out))| cells![currency, count, money_in, money_out]);
        Self {
            columns,
            first_rows: table(&["line", "date", "currency", "amount", "text"], first),
            totals: table(&["currency", "lines", "money_in", "money_out"], totals),
            changes: Table::default(),
        }
    }

    /// What would change is added once the records have been held against the books.
    pub fn of_records(columns: Vec<ColumnUse>, records: &[(usize, Record)]) -> Self {
        let first = records.iter().take(SHOWN).map(|(line, it)| {
            let reference = it.reference.as_deref();
            cells![
                *line as i64,
                it.id.as_str(),
                it.kind.to_string(),
                it.date,
                status(it),
                reference,
                it.customer.as_deref(),
                it.currency,
                it.amount
            ]
        });
        let mut sums = BTreeMap::<_, (i64, Amount)>::new();
        for (_, record) in records {
            let (count, sum) = sums.entry((record.kind, record.currency, status(record))).or_default();
            *count += 1;
            *sum += record.amount;
        }
        let totals = sums
            .into_iter()
            .map(|((kind, currency, status), (count, sum))| cells![kind.to_string(), status, count, currency, sum]);
        Self {
            columns,
            first_rows: table(
                &["line", "id", "kind", "date", "status", "reference", "customer", "currency", "amount"],
                first,
            ),
            totals: table(&["kind", "status", "records", "currency", "amount"], totals),
            changes: Table::new(&["id", "kind", "field", "was", "would_be"]),
        }
    }

    /// A row for each field in which a record differs from the one that it would replace.
    pub fn add_change(&mut self, old: &Record, new: &Record) {
        let fields = |record: &Record| serde_json::json!(record);
        let [was, would_be] = [old, new].map(fields);
        let names = [&was, &would_be].into_iter().filter_map(|it| it.as_object()).flat_map(|it| it.keys());
        for name in std::collections::BTreeSet::from_iter(names).into_iter().filter(|name| was[name] != would_be[name])
        {
            let shown = |value: &serde_json::Value| match value {
                serde_json::Value::Null => None,
                serde_json::Value::String(text) => Some(text.clone()),
                other => Some(other.to_string()),
            };
            let row =
                cells![new.id.as_str(), new.kind.to_string(), name.as_str(), shown(&was[name]), shown(&would_be[name])];
            self.changes.rows.push(row);
        }
    }

    /// `corrections` has each rate that would be replaced, and the one that would replace it.
    pub fn of_rates<'q>(
        columns: Vec<ColumnUse>,
        quotes: impl Iterator<Item = &'q (usize, Quote)> + Clone,
        corrections: &[(Quote, Quote)],
    ) -> Self {
        let said = |it: &Quote| format!("1 {} = {} {}", it.from, it.rate, it.to);
        let mut by_line = Vec::from_iter(quotes.clone());
        by_line.sort_by_key(|(line, _)| *line);
        let first =
            by_line.iter().take(SHOWN).map(|(line, it)| cells![*line as i64, it.date, said(it), it.source.to_string()]);
        let mut pairs = BTreeMap::<_, Vec<&Quote>>::new();
        quotes.for_each(|(_, it)| pairs.entry((it.from, it.to)).or_default().push(it));
        let totals = pairs.into_iter().map(|((from, to), all)| {
            let days = || all.iter().map(|it| it.date);
            let rates = || all.iter().map(|it| it.rate);
            cells![from, to, all.len() as i64, days().min(), days().max(), rates().min(), rates().max()]
        });
        let changes = corrections.iter().take(SHOWN).map(|(old, new)| cells![new.date, said(old), said(new)]);
        Self {
            columns,
            first_rows: table(&["line", "date", "read_as", "source"], first),
            totals: table(
                &["from_currency", "to_currency", "rates", "first_day", "last_day", "lowest", "highest"],
                totals,
            ),
            changes: table(&["date", "was", "would_be"], changes),
        }
    }

    /// Money that came into the wallet at this address is positive.
    pub fn of_transfers(read: &crate::sources::chain::explorer::Parsed, address: &crate::model::Id) -> Self {
        let signed = |it: &crate::sources::chain::Transfer| it.change_to(address, it.money.currency);
        let first = read.transfers.iter().take(SHOWN);
        let first =
            first.map(|(line, it)| cells![*line as i64, it.at, it.hash.as_str(), it.money.currency, signed(it)]);
        let mut sums = BTreeMap::<_, (i64, Amount)>::new();
        for (_, it) in &read.transfers {
            let (count, net) = sums.entry(it.money.currency).or_default();
            *count += 1;
            *net += signed(it);
        }
        let totals = sums.into_iter().map(|(currency, (count, net))| cells![currency, count, net]);
        Self {
            columns: read.columns.clone(),
            first_rows: table(&["line", "time", "transaction_hash", "currency", "amount"], first),
            totals: table(&["currency", "transfers", "net"], totals),
            changes: Table::default(),
        }
    }

    pub fn of_trial_balance(read: &TrialBalance) -> Self {
        let first = read.balances.iter().take(SHOWN).map(|it| cells![it.line as i64, it.written.as_str(), it.amount]);
        let sum = |is_wanted: fn(Amount) -> bool| {
            read.balances
                .iter()
                .filter(|it| !it.is_heading)
                .map(|it| it.amount)
                .filter(|amount| is_wanted(*amount))
                .sum::<Amount>()
                .abs()
        };
        let totals = cells![read.balances.len() as i64, sum(Amount::is_positive), sum(Amount::is_negative)];
        Self {
            columns: read.columns.clone(),
            first_rows: table(&["line", "name", "closing_balance"], first),
            totals: table(&["accounts", "debits", "credits"], [totals]),
            changes: Table::default(),
        }
    }
}

fn status(record: &Record) -> &'static str {
    if record.cancelled { "cancelled" } else { "live" }
}

fn table(columns: &[&str], rows: impl IntoIterator<Item = Vec<Cell>>) -> Table {
    Table { rows: rows.into_iter().collect(), ..Table::new(columns) }
}
