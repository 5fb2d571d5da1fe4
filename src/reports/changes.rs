//! Which figures moved between two log positions, and because of which events.

use anyhow::Result;
use futures_util::TryStreamExt;

use super::balances::sheet_order;
use super::legs::with_legs;
use super::period::Period;
use super::{Detail, Grouping, Section, Snapshot, Table, cells};
use crate::db::row;
use crate::model::{Amount, Currency, Time};

row! {
    struct Change {
        account: String,
        currency: Currency,
        position: i64,
        recorded: Time,
        event: String,
        kind: String,
        id: String,
        at: Time,
        change: Amount,
    }
}

/// The period's two cuts are of one instant. An account is listed even if its changes cancel, since they may be on different days.
pub async fn changes(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    const CHANGES: &str = with_legs!(
        ", changes AS (
            SELECT position, account, currency, kind, id, effective_at, sum(change) AS change FROM legs GROUP BY 1, 2, 3, 4, 5, 6 HAVING sum(change) <> 0
        )
        SELECT account, currency, position, e.recorded_at AS recorded, CASE WHEN c.kind = 'rules' THEN 'the accounting rules changed'
            ELSE concat_ws(' ', e.trust, e.kind, 'of ' || r.kind, r.id, r.status) END AS event, c.kind, c.id, effective_at AS at, change
        FROM changes c JOIN (SELECT * FROM events WHERE client = $1) AS e USING (position) JOIN (SELECT * FROM readings WHERE client = $1) AS r USING (position)
        ORDER BY position, effective_at, c.id, c.kind, currency, account"
    );
    let client = period.client.as_str();
    let particulars = ["position", "recorded_at", "event", "kind", "id", "effective_at"];
    let mut grouping = Grouping::new(&["client", "account", "currency"], &particulars, ["change"], detail);
    let mut changes = sqlx::query_as_with::<_, Change, _>(CHANGES, period.arguments()?).fetch(&mut *snapshot.tx);
    while let Some(Change { account, currency, position, recorded, event, kind, id, at, change }) =
        changes.try_next().await?
    {
        let account = snapshot.wallets.account(client, &account);
        let (labels, particulars) =
            (cells![client, account.as_str(), currency], cells![position, recorded, event, kind, id, at]);
        grouping.add((currency, sheet_order(&account), account), labels, particulars, [change])?;
    }
    drop(changes);

    let before = period.from.shown(snapshot, client)?;
    let mut summary = Table::new(&["client", "account", "currency", "count", "before", "change", "after"]);
    for ((currency, _, account), group) in grouping.groups {
        let (before, [change]) = (before.get(&(account.clone(), currency)).copied().unwrap_or_default(), group.sums);
        summary.rows.push(cells![client, account, currency, group.count, before, change, before + change]);
    }
    let (name, title, empty) = ("changes", "What changed in earlier days", "No figure moved.");
    Ok(Section { name, title, empty, summary, items: grouping.items, totals: &[] })
}
