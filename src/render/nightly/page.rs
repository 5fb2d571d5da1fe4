//! The report as one page, for a screen and for paper.

use anyhow::Result;
use chrono_tz::Tz;
use maud::{Markup, html};

use crate::model::Amount;
use crate::model::{Account, Currency, printable};
use crate::render::chart::chart;
use crate::render::html::{self, Grid, Links};
use crate::reports::Cell;
use crate::reports::nightly::{Nightly, PLACES, sums};
use crate::reports::period::Balances;
use crate::reports::{History, Layout, Section, Table, tie_out};

/// The page stays small enough to mail. The workbook and the CSV files have every item.
const MAX_ITEMS: usize = 200;

/// Where the money is. `link` gives the address of the accounts that start so, if they have one.
pub fn cards(
    balances: &Balances,
    (breaks, queue): (usize, Option<&str>),
    link: &dyn Fn(&str, Currency) -> Option<String>,
) -> Markup {
    let linked = |href: Option<String>, text: Markup| html! { @if let Some(href) = href { a href=(href) { (text) } } @else { (text) } };
    html! {
        dl.cards {
            @for (name, prefix) in PLACES.into_iter().filter(|(_, prefix)| *prefix == Account::WALLETS || !sums(balances, prefix).is_empty()) {
                div.card {
                    dt { (name) }
                    @let sums = sums(balances, prefix);
                    @for money in &sums {
                        dd.minor[money != &sums[0]] { (linked(link(prefix, money.currency), html::amount(money.amount))) " " small { (money.currency) } }
                    }
                    @if sums.is_empty() { dd.quiet { "0.00" } }
                }
            }
            div.card { dt { "Open breaks" } dd { (linked(queue.map(str::to_owned), html! { (breaks) })) } }
        }
    }
}

/// The first currency's chart is open, and the others' fold away.
pub fn charts(history: &History) -> Markup {
    let currencies = history.in_order();
    html! {
        @for (at, (currency, days)) in currencies.iter().enumerate() {
            @let series = |at: usize| days.iter().map(|day| day[at]).collect();
            @let both: [(_, Vec<Amount>); 2] = [("In wallets", series(0)), ("Unsettled", series(1))];
            @let has_unsettled = both[1].1.iter().any(|amount| !amount.is_zero());
            @let chart = chart(**currency, &history.days, if has_unsettled { &both } else { &both[..1] });
            @if at == 0 { (chart) } @else { details { summary { (currency) } (chart) } }
        }
        @if currencies.is_empty() { p.empty { "The wallets held nothing in these days." } }
    }
}

/// The rows of each account and currency of a roll-forward.
pub fn accounts_of(summary: &Table) -> Vec<&[Vec<Cell>]> {
    let is_one = |a: &Vec<Cell>, b: &Vec<Cell>| {
        ["account", "currency"].iter().all(|it| summary.get(a, it) == summary.get(b, it))
    };
    summary.rows.chunk_by(is_one).collect()
}

/// A table for each of these accounts.
pub fn roll_forward_tables(summary: &Table, accounts: &[&[Vec<Cell>]], zone: Tz, links: Links<'_>) -> Result<Markup> {
    let columns = ["category", "count", "gross", "fees", "net", "value", "rate"].into_iter();
    let layout = Layout {
        columns: columns.filter(|name| summary.columns.iter().any(|it| it == name)).collect(),
        ..Layout::default()
    };

    let mut tables = Vec::new();
    for rows in accounts {
        let [account, currency] = ["account", "currency"].map(|column| summary.show(&rows[0], column));
        let title = match account.parse() {
            Ok(Account::Wallet(wallet)) => format!("Wallet {wallet}"),
            Ok(Account::Unsettled(wallet)) => format!("Unsettled, for wallet {wallet}"),
            _ => account,
        };
        let table = Table { columns: summary.columns.clone(), rows: rows.to_vec() };
        tables.push(html! { div.account { h3 { (title) " · " (currency) } (Grid { links, ..Grid::new(&table, &layout, zone) }.render()?) } });
    }
    Ok(html! { @for table in tables { (table) } })
}

impl Nightly {
    pub fn page(&self) -> Result<String> {
        let ties = Layout {
            columns: tie_out::SHOWN.split(' ').collect(),
            empty: "No wallet holds anything.",
            ..Layout::default()
        };
        let body = html! {
            main.paper {
                h1 { (self.title()) }
                p.quiet { (printable(&self.company)) " · days and times in " (self.zone.name()) }
                (html::verdict(self.verdict, &self.record.headline, html! {
                    (html::causes(&self.causes, "#differences", |cause| format!("#difference-{}", cause.difference), &html::prose))
                    @for line in &self.notes { p { (line) } } }))
                (Grid::new(&self.checks, &Layout::default(), self.zone).render()?)
                (cards(&self.balances, (self.record.books.breaks.len(), None), &|_, _| None))
                h2 { "Against Circle" }
                (Grid { limit: MAX_ITEMS, ..Grid::new(&self.ties, &ties, self.zone) }.render()?)
                h2 { "The last 30 days" }
                (charts(&self.history))
                @for section in &self.sections { (self.section(section)?) }
                footer { p { (self.foot()) } p { "To reproduce it: " code { (self.command) } } }
            }
        };
        Ok(html::document(&self.title(), body))
    }

    fn section(&self, section: &Section) -> Result<Markup> {
        let Section { name, title, empty, summary, items, totals } = section;
        let layout = Layout { totals, empty, ..Layout::default() };
        let (is_compared, is_queue) = (matches!(*name, "breaks" | "changes"), *name == "breaks");
        let mut itemised = layout.clone();
        if is_queue {
            itemised.columns = vec!["breaks", "kind", "explanation", "age_days", "state", "currency", "amount"];
        }
        Ok(html! {
            h2 id=(name) { (title) }
            @if is_compared { p.quiet {
                (self.since)
                @if is_queue { " A break is open here if it dates from this day or before, and stands at the log position below." }
            } }
            @if *name == "roll-forward" && !summary.rows.is_empty() {
                @let accounts = accounts_of(summary);
                (roll_forward_tables(summary, &accounts[..accounts.len().min(MAX_ITEMS)], self.zone, &|_, _| None)?)
                @if accounts.len() > MAX_ITEMS { p.quiet { (accounts.len() - MAX_ITEMS) " more accounts are in the workbook and the CSV files." } }
            } @else {
                (Grid { limit: MAX_ITEMS, ..Grid::new(summary, &layout, self.zone) }.render()?)
            }
            @if *name == "credit" && summary.rows.iter().any(|row| summary.show(row, "limit").is_empty()) {
                p.quiet { "No webhook gives a line's limit. What is available shows after a sync, or once the policy has the line." }
            }
            @if !items.rows.is_empty() {
                details open[is_queue] {
                    summary { (items.rows.len()) @if items.rows.len() == 1 { " item" } @else { " items" } }
                    (Grid { limit: MAX_ITEMS, ..Grid::new(items, &itemised, self.zone) }.render()?)
                }
            }
        })
    }
}
