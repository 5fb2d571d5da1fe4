//! A view, a page at a time. A page starts after the key of the last one's last row, so new rows shift nothing.

use anyhow::{Context, Result};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::list::{Filter, View};
use super::{Cell, Snapshot, Table};
use crate::model::{invalid, require};

pub struct Page<'p> {
    pub after: Option<&'p str>,
    pub size: usize,
    pub newest_first: bool,
}

pub fn cursor(parts: &[String]) -> String {
    URL_SAFE_NO_PAD.encode(serde_json::Value::from(parts).to_string())
}

pub fn read_cursor(text: &str, length: usize) -> Result<Vec<String>> {
    let parts = URL_SAFE_NO_PAD.decode(text).ok().and_then(|json| serde_json::from_slice::<Vec<String>>(&json).ok());
    parts.filter(|parts| parts.len() == length).context(invalid!("`after` is not a `next` that this list gave"))
}

/// Sorts rows that are all in memory, and keeps one page. Gives the cursor of the next, if there is one.
pub fn keep_page<T>(rows: &mut Vec<T>, key: impl Fn(&T) -> Vec<String>, page: &Page<'_>) -> Result<Option<String>> {
    rows.sort_by_cached_key(&key);
    if page.newest_first {
        rows.reverse();
    }
    if let Some((text, length)) = page.after.zip(rows.first().map(|row| key(row).len())) {
        let after = read_cursor(text, length)?;
        rows.retain(|row| if page.newest_first { key(row) < after } else { key(row) > after });
    }
    let has_more = rows.len() > page.size;
    rows.truncate(page.size);
    Ok(rows.last().filter(|_| has_more).map(|last| cursor(&key(last))))
}

/// Gives the rows, and the cursor of the next page if there is one.
pub async fn page(
    snapshot: &mut Snapshot,
    view: &View,
    filter: &Filter,
    page: &Page<'_>,
) -> Result<(Table, Option<String>)> {
    require!(filter.sort.is_none(), "pages by key have the list's own order; `sort` is for `format=csv` or `xlsx`");
    // The API gives these settlement by settlement.
    let by_settlement = view.name == "settlement-items";
    let key: Vec<&str> = by_settlement.then_some("settlement").into_iter().chain(view.key()).collect();
    let after = page.after.map(|text| read_cursor(text, key.len() + 1)).transpose()?;
    let mut table = Table { columns: view.columns(snapshot).await?, rows: Vec::new() };
    view.query(snapshot, "", &table.columns, filter, None)?;
    let clients = snapshot.clients();
    'full: for client in clients.iter().filter(|client| after.as_ref().is_none_or(|after| after[0] <= **client)) {
        let after = after.as_deref().filter(|after| after[0] == *client).map(|after| &after[1..]);
        let mut settlements = vec![filter.settlement.clone()];
        if by_settlement && filter.settlement.is_none() {
            let all = sqlx::query_scalar(
                "SELECT settlement FROM matches WHERE client = $1 AND last_position IS NULL AND items > 0 ORDER BY 1",
            );
            settlements = all.bind(client).fetch_all(&mut *snapshot.tx).await?;
            settlements.retain(|id| after.is_none_or(|after| id.as_ref() >= after.first()));
        }
        for settlement in settlements {
            let after = after
                .filter(|after| !by_settlement || after.first() == settlement.as_ref())
                .map(|after| &after[usize::from(by_settlement)..]);
            let filter =
                Filter { settlement, limit: Some((page.size + 1 - table.rows.len()) as i64), ..filter.clone() };
            let (sql, arguments) =
                view.query(snapshot, client, &table.columns, &filter, Some((after, page.newest_first)))?;
            snapshot.fill(&mut table, &sql, arguments).await?;
            if table.rows.len() > page.size {
                break 'full;
            }
        }
    }
    let has_more = table.rows.len() > page.size;
    table.rows.truncate(page.size);
    let part = |cell: &Cell| match cell {
        Cell::Text(text) => text.clone(),
        Cell::Time(time) => time.to_string(),
        other => other.for_people(snapshot.zone),
    };
    let parts =
        |row: &Vec<Cell>| ["client"].iter().chain(&key).map(|column| part(table.get(row, column))).collect::<Vec<_>>();
    let next = table.rows.last().filter(|_| has_more).map(|row| cursor(&parts(row)));
    Ok((table, next))
}
