//! One box for anything. A single answer goes straight to its trail.

use anyhow::Result;
use maud::html;

use super::frame::layout;
use crate::model::printable;
use crate::reports::find::{self, Found, Search, Sought};
use crate::reports::window::Window;
use crate::reports::{Detail, Snapshot};
use crate::web::api::read::Find;
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::Visit;

/// So many results are read, and so counted, beyond the pages that have been turned.
const COUNTED: usize = 1_000;
const MAX_SKIPPED: usize = 100_000;

pub async fn look(visit: &Visit, snapshot: &mut Snapshot) -> Result<Found> {
    let (asked, Window { skipped, size, .. }): (Find, _) = (visit.query.without(&["page"]).parse()?, visit.window()?);
    crate::model::require!(
        skipped <= MAX_SKIPPED,
        "only the first {MAX_SKIPPED} results have a `page`; narrow the dates"
    );
    find::find(snapshot, &Search { skipped, limit: size, ahead: COUNTED, ..asked.search()? }).await
}

pub async fn page(visit: Visit) -> Answer {
    let (text, mut snapshot) = (Sought::read(visit.query.get("q").unwrap_or_default()).text, visit.snapshot().await?);
    let found = look(&visit, &mut snapshot).await?;
    let table = &found.table;
    let ids = || {
        table
            .rows
            .iter()
            .filter(|row| table.show(row, "kind") != "action")
            .filter_map(|row| table.get(row, "id").text())
    };
    // Four digits may be someone's order number, and also a card's or an amount.
    let is_number = text.bytes().all(|byte| byte.is_ascii_digit());
    let only = match table.rows.len() {
        _ if visit.query.0.len() > 1 => None,
        // A break or a message is no resource.
        0 => (!visit.app().trail(&mut snapshot, &text, Detail::Summary).await?.table.rows.is_empty())
            .then_some(text.as_str()),
        1 if found.is_thorough => ids().next(),
        _ => ids().find(|id| id.eq_ignore_ascii_case(&text) && !is_number),
    };
    match only {
        Some(id) => Ok(reply::redirect(&visit.trail_href(id))),
        None => results(&visit, &snapshot, &found),
    }
}

pub fn results(visit: &Visit, snapshot: &Snapshot, found: &Found) -> Answer {
    let (text, mut table) = (visit.query.get("q").unwrap_or_default(), found.table.clone());
    // One column of words, so that the figures stay in sight.
    for row in &mut table.rows {
        let [matched, value, summary] = ["matched", "value", "summary"].map(|column| found.table.show(row, column));
        let why = if matched == "id" || matched == "amount" {
            String::new()
        } else {
            format!("Found by {}: {value}. ", matched.replace('_', " "))
        };
        row.truncate(row.len() - 1);
        row.push((why + &summary).into());
    }
    let content = html! {
        div.title { h1 { "Results for “" (printable(text)) "”" } }
        form.row action="/search" {
            (visit.client_field())
            input type="hidden" name="q" value=(text);
            input type="hidden" name="thorough" value=[visit.query.get("thorough")];
            (visit.field("From", "from", "date")) (visit.field("To", "to", "date"))
            button { "Filter" }
        }
        (visit.grid(&table, &layout("kind id created_at status currency amount summary", "Nothing matches."))?)
        (visit.pager(&visit.window()?, found.count, "results, exact ones first and then the newest"))
        @if !found.is_thorough {
            p.quiet {
                "Names, whole ids, references, emails, card digits, amounts, bank lines and reasons were sought everywhere. Descriptions and parts of ids were sought only in the latest resources. "
                a href=(visit.link("/search", &visit.query.with("thorough", "true"))) { "Search everything" } ", which is slower."
            }
        }
    };
    visit.page("", "Search", &snapshot.heads, content)
}
