//! What is owed on each credit line at the period's end, draw by draw.

use std::collections::BTreeMap;

use anyhow::Result;

use super::period::Period;
use super::{Cell, Detail, Grouping, Section, Snapshot, Table, cells};
use crate::model::{Account, Amount, Currency, Time, earliest};

/// From the journal, so that manual entries count and a past date is as it was.
const DRAWS: &str = "
    WITH owed AS (
        SELECT kind, id, currency, -coalesce(sum(change) FILTER (WHERE account LIKE '%principal'), 0) AS principal,
            -coalesce(sum(change) FILTER (WHERE account LIKE '%fees'), 0) AS fees, 0 AS reserved
        FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
        WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND NOT plain
        AND (debit LIKE 'liabilities:credit:%' OR credit LIKE 'liabilities:credit:%')
        AND account IN ('liabilities:credit:principal', 'liabilities:credit:fees') GROUP BY kind, id, currency
        UNION ALL
        SELECT kind, id, currency, 0, 0, amount FROM resources WHERE client = $1 AND kind = 'draw' AND amount IS NOT NULL AND created_at <= $2
        AND (status IN ('funds_reserved', 'requested') OR booked_at > $2 OR status IN ('expired', 'canceled', 'rejected') AND booked_at IS NULL AND updated_at > $2)
    ), draws AS (
        SELECT coalesce(r.original_kind, owed.kind) AS kind, coalesce(r.original_id, owed.id) AS id, owed.currency, min(r.line_id) AS line,
            sum(reserved) AS reserved, sum(principal) AS principal, sum(fees) AS fees
        FROM owed LEFT JOIN resources r ON r.client = $1 AND (r.id, r.kind) = (owed.id, owed.kind) GROUP BY 1, 2, 3
    )
    SELECT coalesce(draws.line, (SELECT min(line_id) FROM resources WHERE client = $1 AND original_id = draws.id), (SELECT id FROM only_lines WHERE client = $1)),
        draws.currency, draws.kind, draws.id, d.due_at, reserved, principal, fees,
        coalesce(d.due_at <= $4, d.status = 'past_due' AND d.updated_at <= $4, false)
    FROM draws LEFT JOIN resources d ON d.client = $1 AND (d.id, d.kind) = (draws.id, draws.kind)
    WHERE (reserved, principal, fees) <> (0, 0, 0) ORDER BY 2, 1, d.due_at, draws.id";

pub async fn credit(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    type Line = (Currency, Option<String>);
    /// The limit, the minimum balance, and the next due date.
    type Terms = (Option<Amount>, Option<Amount>, Option<Time>);
    type Draw = (Option<String>, Currency, String, String, Option<Time>, Amount, Amount, Amount, bool);
    let client = period.client.as_str();
    let draws = sqlx::query_as(DRAWS).bind(client).bind(period.to.end).bind(period.to.position).bind(period.clock());
    let draws: Vec<Draw> = draws.fetch_all(&mut *snapshot.tx).await?;
    let terms = "SELECT currency, id, amount, other_amount FROM resources WHERE client = $1 AND kind = 'credit_line' AND listed AND currency IS NOT NULL";
    let terms: Vec<(Currency, String, Option<Amount>, Option<Amount>)> =
        sqlx::query_as(terms).bind(client).fetch_all(&mut *snapshot.tx).await?;

    let amounts = ["reserved", "principal", "fees", "past_due"];
    let mut grouping = Grouping::new(&["client", "line", "currency"], &["kind", "id", "due_at"], amounts, detail);
    let mut lines: BTreeMap<Line, Terms> =
        terms.into_iter().map(|(currency, id, limit, least)| ((currency, Some(id)), (limit, least, None))).collect();
    for (line, currency, kind, id, due, reserved, principal, fees, is_late) in draws {
        let next_due = &mut lines.entry((currency, line.clone())).or_default().2;
        *next_due = earliest(*next_due, due.filter(|_| principal.is_positive()));
        let past_due = if is_late { principal.max(Amount::ZERO) } else { Amount::ZERO };
        let labels = cells![client, line.clone(), currency];
        grouping.add((currency, line), labels, cells![kind, id, due], [reserved, principal, fees, past_due])?;
    }

    let balances = period.to.shown(snapshot, client)?;
    let master = Account::Wallet(snapshot.wallets.master(client).into()).to_string();
    let others = ["next_due_at", "limit", "available", "min_balance", "headroom"];
    let mut summary = Table::new(&[&["client", "line", "currency"][..], &amounts, &others].concat());
    for (line, (limit, least, next_due)) in lines {
        let sums = grouping.groups.get(&line).map_or([Amount::ZERO; 4], |group| group.sums);
        let available = limit.map(|limit| limit - sums[0] - sums[1]);
        // The minimum is kept in the master wallet. A line's terms come from a sync, which names that.
        let held = balances.get(&(master.clone(), line.0)).copied().unwrap_or_default();
        let rest = cells![next_due, limit, available, least, least.map(|least| held - least)];
        summary.rows.push(cells![client, line.1, line.0].into_iter().chain(sums.map(Cell::from)).chain(rest).collect());
    }
    let (name, title, empty) = ("credit", "Credit line", "Nothing is owed or reserved on a credit line.");
    Ok(Section { name, title, empty, summary, items: grouping.items, totals: &[] })
}
