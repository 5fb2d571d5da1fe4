//! What is owed on each credit line at the period's end, draw by draw.

use std::collections::BTreeMap;

use anyhow::Result;

use super::period::Period;
use super::{Cell, Detail, Grouping, Section, Snapshot, Table, cells};
use crate::db::row;
use crate::model::{Account, Amount, Currency, Time, earliest};

row! {
    struct Draw {
        line: Option<String>,
        currency: Currency,
        kind: String,
        id: String,
        due: Option<Time>,
        reserved: Amount,
        principal: Amount,
        fees: Amount,
        is_late: bool,
    }
}

pub async fn credit(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    type Line = (Currency, Option<String>);
    /// The limit, the minimum balance, and the next due date.
    type Terms = (Option<Amount>, Option<Amount>, Option<Time>);
    let client = period.client.as_str();
    let draws = sqlx::query_as(include_str!("credit.sql"))
        .bind(client)
        .bind(period.to.end)
        .bind(period.to.position)
        .bind(period.clock());
    let draws = draws.bind(Account::CreditPrincipal.to_string()).bind(Account::CreditFeesOwed.to_string());
    let draws: Vec<Draw> = draws.fetch_all(&mut *snapshot.tx).await?;
    let terms = "SELECT currency, id, amount, other_amount FROM resource_versions
                 WHERE client = $1 AND $2 BETWEEN first_position AND coalesce(last_position, $2) AND kind = 'credit_line' AND listed AND currency IS NOT NULL";
    let terms: Vec<(Currency, String, Option<Amount>, Option<Amount>)> =
        sqlx::query_as(terms).bind(client).bind(period.to.position).fetch_all(&mut *snapshot.tx).await?;

    let amounts = ["reserved", "principal", "fees", "past_due"];
    let mut grouping = Grouping::new(&["client", "line", "currency"], &["kind", "id", "due_at"], amounts, detail);
    let mut lines: BTreeMap<Line, Terms> =
        terms.into_iter().map(|(currency, id, limit, least)| ((currency, Some(id)), (limit, least, None))).collect();
    for Draw { line, currency, kind, id, due, reserved, principal, fees, is_late } in draws {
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
