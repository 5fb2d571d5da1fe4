//! Tables, verdicts and the page around them, as HTML. The nightly report and the pages share these.

use std::sync::LazyLock;

use anyhow::Result;
use chrono_tz::Tz;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::text;
use crate::model::Amount;
use crate::model::printable;
use crate::reports::verdict::{Cause, Verdict};
use crate::reports::window::Sort;
use crate::reports::{Cell, Layout, Table};

pub const STYLE: &str = include_str!("style.css");

/// How a content security policy names an inline style or script.
pub fn source_hash(source: &str) -> String {
    use base64::Engine;
    use sha2::Digest;
    format!("'sha256-{}'", base64::engine::general_purpose::STANDARD.encode(sha2::Sha256::digest(source)))
}

pub static STYLE_HASH: LazyLock<String> = LazyLock::new(|| source_hash(STYLE));

/// A whole page that needs no other file.
pub fn document(title: &str, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                link rel="icon" href="data:,";
                style { (PreEscaped(STYLE)) }
            }
            body { (body) }
        }
    };
    page.into_string()
}

/// `past_due` as `Past due`.
pub fn heading(name: &str) -> String {
    let words = name
        .strip_suffix("_at")
        .unwrap_or(name)
        .replace(['_', '-'], " ")
        .replace("ach ", "ACH ")
        .replace(" circle", " Circle");
    let mut letters = words.chars();
    letters.next().map(|first| first.to_uppercase().chain(letters).collect()).unwrap_or_default()
}

/// Sentences, with what stands between backticks as code.
pub fn prose(text: &str) -> Markup {
    let text = printable(text);
    let parts: Vec<&str> =
        if text.matches('`').count().is_multiple_of(2) { text.split('`').collect() } else { vec![&text] };
    html! { @for (at, part) in parts.iter().enumerate() { @if at % 2 == 1 { code { (part) } } @else { (part) } } }
}

/// A status as a word and a sign, so that it never rests on colour.
pub fn badge(status: &str) -> Markup {
    let (tone, sign) = match status {
        "ties" | "paid" | "complete" | "stated" | "inferred" | "cleared" | "done" | "signed" | "sent" | "won"
        | "settled" | "closed" | "as_agreed" | "matched" | "covered" | "confirmed" => ("good", "✓"),
        "differs" | "failed" | "failing" | "unmatched" | "past_due" | "lost" | "rejected" | "denied" | "short"
        | "over" | "duplicate" | "unwanted" | "wrong_currency" | "unrecorded" | "off" | "mismatch" | "wrong_party"
        | "wrong_direction" => ("bad", "✕"),
        "open" | "new" | "not compared" | "tied earlier" | "not_compared" | "partly_compared" | "awaiting_approval"
        | "unsettled" | "replaced" | "out_of_date" | "reversed" | "unknown" | "suggested" | "not_checked"
        | "missing" | "waiting" | "action_required" | "unfinished" => ("warn", "!"),
        _ => ("plain", "•"),
    };
    html! { span.badge.(tone) { span aria-hidden="true" { (sign) " " } (printable(&status.replace('_', " "))) } }
}

pub fn verdict(verdict: Verdict, headline: &str, more: Markup) -> Markup {
    let (tone, sign) = match verdict {
        Verdict::Ties => ("good", "✓"),
        Verdict::Differs => ("bad", "✕"),
        Verdict::PartlyCompared | Verdict::NotCompared => ("warn", "!"),
    };
    html! { section.verdict.(tone) { span.sign aria-hidden="true" { (sign) } div { h2 { (printable(headline)) } (more) } } }
}

/// The page stays short however much is wrong.
const MAX_CAUSES: usize = 10;

/// Why the books do not tie. `all` leads to every difference.
pub fn causes(causes: &[Cause], all: &str, link: impl Fn(&Cause) -> String, prose: Prose<'_>) -> Markup {
    html! { @if !causes.is_empty() { ul.causes {
        @for cause in causes.iter().take(MAX_CAUSES) {
            li { a href=(link(cause)) { @if cause.money.amount.is_positive() { "+" } (cause.money) } " " (prose(&cause.explanation)) }
        }
        @if causes.len() > MAX_CAUSES { li { a href=(all) { (causes.len() - MAX_CAUSES) " more" } } }
    } } }
}

/// Where a cell leads, given its row and its column's name.
pub type Links<'l> = &'l dyn Fn(&[Cell], &str) -> Option<String>;

/// How tieout's own sentences are shown.
pub type Prose<'p> = &'p dyn Fn(&str) -> Markup;

const RATE_NOTES: [&str; 2] = ["rate_date", "rate_source"];

pub struct Grid<'g> {
    pub table: &'g Table,
    pub layout: &'g Layout,
    pub zone: Tz,
    /// Totals are of all rows, even those past the limit.
    pub limit: usize,
    pub links: Links<'g>,
    pub prose: Prose<'g>,
    /// What a wallet is called, given its id.
    pub names: &'g dyn Fn(&str) -> Option<String>,
    /// For one page of a list: the rows to total in place of its own.
    pub whole: Option<&'g Table>,
    /// The address that sorts by a column, if the list can be sorted.
    pub sorting: &'g dyn Fn(&str) -> Option<String>,
    pub sorted: Option<&'g Sort>,
}

impl<'g> Grid<'g> {
    pub fn new(table: &'g Table, layout: &'g Layout, zone: Tz) -> Self {
        Self {
            table,
            layout,
            zone,
            limit: usize::MAX,
            links: &|_, _| None,
            prose: &prose,
            names: &|_| None,
            whole: None,
            sorting: &|_| None,
            sorted: None,
        }
    }

    pub fn render(&self) -> Result<Markup> {
        let Self { table, layout, .. } = *self;
        if table.rows.is_empty() {
            return Ok(html! { p.empty { (if layout.empty.is_empty() { "No rows." } else { layout.empty }) } });
        }
        let mut shown = text::shown(table, layout);
        let one_client = table.rows.iter().all(|row| table.get(row, "client") == table.get(&table.rows[0], "client"));
        shown.retain(|at| {
            !(one_client && table.columns[*at] == "client") && table.rows.iter().any(|row| row[*at] != Cell::Null)
        });
        // A rate's date and source are in its title.
        shown.retain(|at| !RATE_NOTES.contains(&table.columns[*at].as_str()) || self.is_rate_missing());
        let parts = super::fit::parts(table, &self.totals(&shown)?, &shown);
        Ok(html! { @for (number, part) in parts.into_iter().enumerate() { (self.part(part, number == 0)?) } })
    }

    /// Whether some row has a source and no rate, as when each of its postings took its own.
    fn is_rate_missing(&self) -> bool {
        let has = |row: &[Cell], column| *self.table.get(row, column) != Cell::Null;
        self.table.rows.iter().any(|row| has(row, "rate_source") && !has(row, "rate"))
    }

    fn totals(&self, shown: &[usize]) -> Result<Vec<Vec<Cell>>> {
        let whole = self.whole.or(Some(self.table).filter(|it| it.rows.len() > 1));
        Ok(whole.map(|whole| text::totals(whole, self.layout, shown)).transpose()?.unwrap_or_default())
    }

    fn part(&self, shown: Vec<usize>, is_first: bool) -> Result<Markup> {
        let Self { table, limit, .. } = *self;
        let totals = self.totals(&shown)?;
        let shown: Vec<(usize, bool)> = shown.into_iter().map(|at| (at, table.is_number(at))).collect();
        let anchor = |row: &[Cell]| {
            table
                .get(row, "side")
                .text()
                .and(table.get(row, "break").text().or(table.get(row, "line").text()))
                .map(|id| format!("difference-{id}"))
        };
        let more = table.rows.len().saturating_sub(limit);
        Ok(html! {
            div.scroll tabindex="0" { table {
                thead { tr { @for &(at, number) in &shown { (self.head(&table.columns[at], number)) } } }
                tbody {
                    @for row in table.rows.iter().take(limit) {
                        tr.subtotal[table.is_subtotal(row)] id=[anchor(row).filter(|_| is_first)] { @for &(at, number) in &shown { td.n[number] data-label=(heading(&table.columns[at])) { (self.cell(row, at)) } } }
                    }
                    @if more > 0 { tr { td.quiet colspan=(shown.len()) { (more) " more rows are in the workbook and the CSV files. They count in any totals." } } }
                }
                @if !totals.is_empty() {
                    tfoot { @for row in &totals { tr { @for &(at, number) in &shown { td.n[number] data-label=[number.then(|| heading(&table.columns[at]))] { (figure(&row[at], self.zone)) } } } } }
                }
            } }
        })
    }

    fn head(&self, column: &str, is_number: bool) -> Markup {
        let way = self
            .sorted
            .filter(|sort| sort.column == column)
            .map(|sort| if sort.is_descending { "descending" } else { "ascending" });
        html! { th.n[is_number] scope="col" aria-sort=[way] {
            @if let Some(href) = (self.sorting)(column) { a href=(href) { (heading(column)) } } @else { (heading(column)) }
        } }
    }

    pub fn cell(&self, row: &[Cell], at: usize) -> Markup {
        let (column, text) = (self.table.columns[at].as_str(), row[at].for_people(self.zone));
        let name = match column {
            "wallet" | "from_wallet" | "to_wallet" => (self.names)(&text),
            "account" => text.strip_prefix(crate::model::Account::WALLETS).and_then(self.names),
            _ => None,
        };
        let content = match (&row[at], column) {
            (Cell::Null, _) => return html! {},
            _ if name.is_some() => html! { span.name { (name.unwrap_or_default()) " " span.quiet { (text) } } },
            (Cell::Text(_), "check") => html! { (text) },
            (Cell::Text(_), "checked") => html! { @for share in text.split(", ") { div { (share) } } },
            (Cell::Text(status), "status" | "match" | "state" | "result" | "trust" | "verdict") => badge(status),
            (Cell::Text(_), "kind" | "rule") => html! { (heading(&text)) },
            (Cell::Text(_), "explanation" | "detail" | "headline") => html! { span.prose { ((self.prose)(&text)) } },
            (Cell::Text(_), _) if super::fit::is_prose(column) => html! { span.prose { (text) } },
            (Cell::Text(_), "debit" | "credit") => html! { span.wraps { (text) } },
            // Two of these often differ only at the end.
            (Cell::Text(_), "file" | "account") => html! { (text) },
            (Cell::Amount(rate), "rate") if *self.table.get(row, "rate_source") != Cell::Null => {
                let [date, source] = RATE_NOTES.map(|column| self.table.show(row, column));
                html! { span title={ (text) ", of " (date) ", from " (source) } { (rate.shortened()) } }
            }
            (Cell::Text(_), _) if super::fit::is_id(&text) => {
                html! { span.id title=(text) { (text) } }
            }
            (Cell::Amount(amount), _) if amount.is_zero() => html! { span.quiet { (text) } },
            (Cell::Amount(_), _) => figure(&row[at], self.zone),
            (Cell::Time(_), _) => html! { (text.get(..16).unwrap_or(&text)) },
            _ => html! { (text) },
        };
        html! { @if let Some(href) = (self.links)(row, column) { a href=(href) { (content) } } @else { (content) } }
    }
}

fn figure(cell: &Cell, zone: Tz) -> Markup {
    cell.amount().map_or_else(|| html! { (cell.for_people(zone)) }, amount)
}

/// An amount that is shortened has all its decimals in its title, and in every download.
pub fn amount(amount: Amount) -> Markup {
    let (whole, short) = (amount.grouped(), amount.shortened());
    html! { @if short == whole { (whole) } @else { span title=(whole) { (short) } } }
}
