//! A month's postings as the general ledger has them, which for a closed month is as they stood at its close.

use anyhow::anyhow;
use maud::html;
use serde::Deserialize;
use sqlx::Arguments;

use super::frame::layout;
use crate::app::Text;
use crate::log::Head;
use crate::model::{Amount, Currency, Money, Month, invalid, printable};
use crate::reports::legs::with_legs;
use crate::reports::period::{self, Cut, Period};
use crate::reports::{Snapshot, Table, tie_out};
use crate::web::problem::Answer;
use crate::web::visit::Visit;

const PAGE: usize = 500;

#[derive(Deserialize)]
struct Asked {
    month: Text<Month>,
    account: Option<String>,
    currency: Option<Text<Currency>>,
    /// In place of an account's: those that came after the close.
    #[serde(default)]
    late: bool,
    /// Whether the figure came from a report that compares with Circle, and so may assume the master wallet.
    #[serde(default)]
    compared: bool,
    /// How many rows the pages before this one had.
    #[serde(default)]
    after: u32,
}

/// Drops the row that was read only to see whether there is another page, and gives that page's `after`.
fn next(table: &mut Table, after: u32) -> Option<String> {
    let has_more = table.rows.len() > PAGE;
    table.rows.truncate(PAGE);
    has_more.then(|| (after as usize + PAGE).to_string())
}

pub async fn page(visit: Visit) -> Answer {
    let Asked { month: Text(month), account, currency, late, compared, after } = visit.query.parse()?;
    let client = visit.client()?;
    let (mut snapshot, head) = visit.app().books(client).await?;
    let period = Period::month(&mut snapshot, &head, month).await?;
    if late {
        return late_items(&visit, &mut snapshot, head, &period, (month, after)).await;
    }
    let (account, Text(currency)) = account.zip(currency).ok_or(invalid!("give an `account` and a `currency`"))?;
    if compared {
        tie_out::assume_master(&mut snapshot, client).await?;
    }
    let names = sqlx::query_scalar("SELECT DISTINCT account FROM daily_totals WHERE client = $1").bind(client);
    let mut names: Vec<String> = names.fetch_all(&mut *snapshot.tx).await?;
    names.retain(|name| snapshot.wallets.account(client, name) == account);
    let mut arguments = period.arguments()?;
    arguments.add(names).and_then(|()| arguments.add(currency)).map_err(|error| anyhow!(error))?;
    const QUERY: &str = with_legs!(
        "SELECT position, effective_at, kind, id, rule, prior AS prior_period, currency, change AS amount FROM legs
         WHERE account = ANY ($9::text[]) AND currency = $10 ORDER BY effective_at, position, kind, id, rule, change"
    );
    let mut table = snapshot.table(&format!("{QUERY} OFFSET {after} LIMIT {}", PAGE + 1), arguments).await?;
    let next = next(&mut table, after);
    let balance = |cut: &Cut| -> anyhow::Result<Amount> {
        Ok(cut.shown(&snapshot, client)?.get(&(account.clone(), currency)).copied().unwrap_or_default())
    };
    let (opening, closing) = (balance(&period.from)?, balance(&period.to)?);
    let title = format!("{} in {month}", printable(&account));
    let content = html! {
        div.title { div { h1 { (title) } p.quiet { (period.about()) " Amounts are debit-positive." } } }
        dl.cards {
            @for (name, amount) in [("Opening balance", opening), ("The month's postings", closing - opening), ("Closing balance", closing)] {
                div.card { dt { (name) } dd { (Money::new(amount, currency)) } }
            }
        }
        (visit.grid(&table, &layout("", "Nothing was posted to it in this month."))?)
        (visit.pager(next.as_deref()))
        @if !opening.is_zero() {
            p { a href=(visit.link("/postings", &visit.query.without(&["after"]).with("month", &month.previous().to_string()))) { "The month before" } " leads to the opening balance." }
        }
    };
    visit.page("Close", &title, &[head], content)
}

async fn late_items(
    visit: &Visit,
    snapshot: &mut Snapshot,
    head: Head,
    period: &Period,
    (month, after): (Month, u32),
) -> Answer {
    let query = format!("SELECT * {} ORDER BY position, line OFFSET {after} LIMIT {}", period::LATE, PAGE + 1);
    let mut table = snapshot.table(&query, period.late_arguments(&head)?).await?;
    let (next, title) = (next(&mut table, after), format!("Late items of {month}"));
    let content = html! {
        div.title { div { h1 { (title) } p.quiet { (period.about()) " These are dated in it and came later. Each is a prior-period adjustment in the month that was open when it came." } } }
        (visit.grid(&table, &layout("position effective_at kind id rule effect debit credit currency amount", "None has arrived."))?)
        (visit.pager(next.as_deref()))
    };
    visit.page("Close", &title, &[head], content)
}
