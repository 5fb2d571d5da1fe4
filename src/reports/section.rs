//! A report: a summary, and the items that add up to it.

use std::collections::BTreeMap;

use anyhow::{Context, Result};

use super::{Cell, Table};
use crate::model::{Amount, Damage};

#[derive(Clone, Debug, Default)]
pub struct Section {
    /// Its name in files and sheets.
    pub name: &'static str,
    pub title: &'static str,
    /// What to say when it has no rows.
    pub empty: &'static str,
    pub summary: Table,
    /// It has no rows unless they were asked for.
    pub items: Table,
    /// The columns, of either table, that add up for each currency.
    pub totals: &'static [&'static str],
}

impl Section {
    /// Adds the rows of another, whose columns are the same.
    pub fn append(&mut self, other: Self) {
        self.summary.append(other.summary);
        self.items.append(other.items);
        (self.name, self.title, self.empty, self.totals) = (other.name, other.title, other.empty, other.totals);
    }

    /// Leaves only the items that add up to one line of the summary.
    pub fn keep_items_of(&mut self, line: usize) {
        let Some(line) = self.summary.rows.get(line) else { return };
        let labels = self.summary.columns.iter().zip(line).take_while(|(column, _)| *column != "count");
        let labels: Vec<_> = labels
            .filter_map(|(name, cell)| Some((self.items.columns.iter().position(|it| it == name)?, cell)))
            .collect();
        self.items.rows.retain(|item| labels.iter().all(|(at, cell)| item[*at] == **cell));
    }
}

/// Whether a report keeps its items, which for a long period are many.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Detail {
    Summary,
    Items,
}

/// A summary line: its labels, how many items it has, and their sums.
pub struct Group<const N: usize> {
    pub labels: Vec<Cell>,
    pub count: i64,
    pub sums: [Amount; N],
}

/// Takes items one by one and sums them into groups, which are ordered by `K`.
pub struct Grouping<K, const N: usize> {
    pub groups: BTreeMap<K, Group<N>>,
    pub items: Table,
    summary: Table,
    detail: Detail,
}

impl<K: Ord, const N: usize> Grouping<K, N> {
    /// An item has its group's `labels`, then its own `particulars`, then its `amounts`.
    pub fn new(labels: &[&str], particulars: &[&str], amounts: [&str; N], detail: Detail) -> Self {
        let (summary, items) = ([labels, &["count"], &amounts].concat(), [labels, particulars, &amounts].concat());
        Self { groups: BTreeMap::new(), items: Table::new(&items), summary: Table::new(&summary), detail }
    }

    pub fn add(&mut self, key: K, labels: Vec<Cell>, particulars: Vec<Cell>, amounts: [Amount; N]) -> Result<()> {
        self.add_many(key, labels, particulars, amounts, 1)
    }

    /// For a summary, whose query may have summed `count` items already.
    pub fn add_many(
        &mut self,
        key: K,
        labels: Vec<Cell>,
        particulars: Vec<Cell>,
        amounts: [Amount; N],
        count: i64,
    ) -> Result<()> {
        if self.detail == Detail::Items {
            self.items.rows.push(labels.iter().cloned().chain(particulars).chain(amounts.map(Cell::from)).collect());
        }
        let group = self.groups.entry(key).or_insert(Group { labels, count: 0, sums: [Amount::ZERO; N] });
        group.count += count;
        for (sum, amount) in group.sums.iter_mut().zip(amounts) {
            *sum = sum.checked_add(amount).context("a total is too large to show")?;
        }
        Ok(())
    }

    /// Fills a section with one summary line for each group.
    pub fn finish(mut self, section: Section) -> Section {
        self.summary.rows.extend(self.groups.into_values().map(Group::cells));
        Section { summary: self.summary, items: self.items, ..section }
    }
}

impl<const N: usize> Group<N> {
    pub fn cells(self) -> Vec<Cell> {
        self.labels.into_iter().chain([self.count.into()]).chain(self.sums.map(Cell::from)).collect()
    }
}

/// A report that does not add up is never shown.
pub(super) fn not_adding_up(account: &str) -> Damage {
    Damage(format!(
        "the journal and the daily totals disagree on {account}; run `tieout verify`, then `tieout rebuild`"
    ))
}
