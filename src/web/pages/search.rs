//! One box for anything. A single answer goes straight to its trail.

use maud::html;

use super::frame::layout;
use crate::model::printable;
use crate::reports::{Detail, find};
use crate::web::problem::Answer;
use crate::web::reply;
use crate::web::visit::Visit;

const LIMIT: usize = 100;

pub async fn page(visit: Visit) -> Answer {
    let (text, mut snapshot) = (visit.query.get("q").unwrap_or_default().trim(), visit.snapshot().await?);
    let found = find::find(&mut snapshot, text, LIMIT, visit.query.get("thorough").is_some()).await?;
    let table = &found.table;
    let only = match table.rows.as_slice() {
        _ if table.rows.iter().any(|row| table.get(row, "id").text() == Some(text)) => Some(text),
        [only] if found.is_thorough => table.get(only, "id").text(),
        // A break, a bank line or a message is no resource.
        [] => (!visit.app().trail(&mut snapshot, text, Detail::Summary).await?.table.rows.is_empty()).then_some(text),
        _ => None,
    };
    if let Some(id) = only {
        return Ok(reply::redirect(&visit.trail_href(id)));
    }
    let content = html! {
        div.title { h1 { "Results for “" (printable(text)) "”" } }
        (visit.grid(table, &layout("kind id created_at status currency amount matched value", "Nothing matches."))?)
        @if found.more { p.quiet { "Only " (LIMIT) " are shown. Give more of the text to narrow them." } }
        @if !found.is_thorough {
            p.quiet {
                "Ids, references, emails, card digits and amounts were sought everywhere; names and parts of words only in the latest resources. "
                a href=(visit.link("/search", &visit.query.with("thorough", "true"))) { "Search everything" } ", which is slower."
            }
        }
    };
    visit.page("", "Search", &snapshot.heads, content)
}
