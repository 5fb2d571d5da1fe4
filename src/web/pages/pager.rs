//! What every long list has: its count, its totals, its order, and the way to its other pages.

use anyhow::Result;
use maud::{Markup, html};
use serde::Deserialize;

use crate::app::Text;
use crate::model::{Amount, require};
use crate::render::html::Grid;
use crate::reports::window::{Count, Part, Sort, Window};
use crate::reports::{Cell, Layout, Table};
use crate::web::visit::{Fields, Visit};

pub const PAGE: usize = 50;
const MAX_PAGE: usize = 1_000_000;
/// The parameters that say which part of a list is shown, and not what is in it.
pub const PAGING: [&str; 4] = ["page", "sort", "count", "done"];

#[derive(Deserialize)]
struct Asked {
    page: Option<Text<usize>>,
    sort: Option<Text<Sort>>,
    count: Option<String>,
}

pub fn grouped(count: usize) -> String {
    Amount::from_cents(count as i64 * 100).grouped().trim_end_matches(".00").to_owned()
}

impl Visit {
    pub fn window(&self) -> Result<Window> {
        let Asked { page, sort, count } = self.query.parse()?;
        let page = page.map_or(1, |it| it.0);
        require!((1..=MAX_PAGE).contains(&page), "`page` is 1 to {MAX_PAGE}");
        Ok(Window { skipped: (page - 1) * PAGE, size: PAGE, sort: sort.map(|it| it.0), counts_all: count.is_some() })
    }

    /// `rows` names what is counted.
    pub fn pager(&self, window: &Window, count: Count, rows: &str) -> Markup {
        let (here, page): (Fields, _) = (self.query.without(&["done"]), window.skipped / window.size + 1);
        let button = |name: &str, relation: Option<&str>, page: usize| {
            html! { a.button rel=[relation] href=(self.link(&self.path, &here.with("page", &page.to_string()))) { (name) } }
        };
        let (Count::Exactly(known) | Count::MoreThan(known)) = count;
        let (end, last) = (known.min(window.skipped + window.size), known.div_ceil(window.size).max(1));
        let is_counted = count == Count::Exactly(known);
        html! { @if known > 0 { nav.row.pager aria-label="Pages" {
            p {
                @if window.skipped < end { (grouped(window.skipped + 1)) " to " (grouped(end)) " of " }
                @if !is_counted { "more than " }
                (grouped(known)) " " (rows)
            }
            @if page > 2 { (button("First", None, 1)) }
            @if page > 1 { (button("Previous", Some("prev"), (page - 1).min(last))) }
            @if page < last || !is_counted { (button("Next", Some("next"), page + 1)) }
            @if page + 1 < last && is_counted { (button("Last", None, last)) }
        } } }
    }

    /// A page of a query's rows.
    pub fn list(&self, window: &Window, Part { table, count, sums }: &Part, layout: &Layout) -> Result<Markup> {
        Ok(html! {
            (self.sortable(window, table, sums, *count, layout)?)
            @if let Count::MoreThan(_) = count {
                p.quiet { a href=(self.link(&self.path, &self.query.with("count", "all"))) { "Count and total them all" } ", which takes a moment, or narrow the dates." }
            }
        })
    }

    /// A page of rows that are all in memory.
    pub fn paged(&self, whole: &Table, layout: &Layout) -> Result<Markup> {
        let window = self.window()?;
        self.sortable(&window, &window.of_table(whole)?, whole, Count::Exactly(whole.rows.len()), layout)
    }

    /// `whole` has the same columns, and is what the totals are of.
    fn sortable(&self, window: &Window, table: &Table, whole: &Table, count: Count, layout: &Layout) -> Result<Markup> {
        let is_several = !matches!(count, Count::Exactly(0 | 1));
        let sorting = |column: &str| {
            let is_text = table.rows.iter().any(|row| matches!(table.get(row, column), Cell::Text(_)));
            let is_descending =
                window.sort.as_ref().filter(|sort| sort.column == column).map_or(!is_text, |sort| !sort.is_descending);
            let sort = format!("{}{column}", if is_descending { "-" } else { "" });
            is_several.then(|| self.link(&self.path, &self.query.without(&["page", "done"]).with("sort", &sort)))
        };
        let grid = Grid {
            links: &|row, column| self.lead(whole, row, column),
            prose: &|text| self.prose(text),
            whole: is_several.then_some(whole),
            names: &|wallet| self.wallet_name(wallet),
            sorting: &sorting,
            sorted: window.sort.as_ref(),
            ..Grid::new(table, layout, self.zone)
        };
        Ok(html! { (grid.render()?) @if is_several { (self.pager(window, count, "rows")) } })
    }
}
