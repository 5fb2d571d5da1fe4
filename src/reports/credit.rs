//! What is owed on each credit line at the period's end, draw by draw.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;

use super::period::Period;
use super::{Detail, Grouping, Section, Snapshot, Table, cells};
use crate::db::{arguments, row};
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
        unassigned: Amount,
        is_late: bool,
    }
}

row! {
    struct Terms {
        line: Option<String>,
        currency: Currency,
        credit_limit: Option<Amount>,
        min_balance: Option<Amount>,
        source: String,
    }
}

#[derive(Default)]
struct Line {
    limit: Option<(Amount, String)>,
    min_balance: Option<Amount>,
    next_due: Option<Time>,
    unassigned: Amount,
}

pub async fn credit(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    const SOLE: &str = "SELECT CASE WHEN count(DISTINCT id) = 1 THEN min(id) END FROM (
        SELECT coalesce(line_id, id) AS id FROM resource_versions WHERE client = $1 AND $2 BETWEEN first_position AND coalesce(last_position, $2)
            AND kind IN ('draw', 'credit_fee', 'repayment', 'credit_line') AND listed AND (line_id IS NOT NULL OR kind = 'credit_line')
        UNION ALL SELECT line FROM credit_terms WHERE client = $1 AND $2 BETWEEN position AND coalesce(last_position, $2)) AS named";
    const TERMS: &str = "
        SELECT id AS line, currency, amount AS credit_limit, other_amount AS min_balance, 'circle' AS source FROM resource_versions
        WHERE client = $1 AND $2 BETWEEN first_position AND coalesce(last_position, $2) AND kind = 'credit_line' AND listed AND currency IS NOT NULL
        UNION ALL SELECT coalesce(line, $3), currency, credit_limit, min_balance, 'policy' FROM credit_terms
        WHERE client = $1 AND $2 BETWEEN position AND coalesce(last_position, $2) ORDER BY source";
    let (client, position, tx) = (period.client.as_str(), period.to.position, &mut *snapshot.tx);
    let sole: Option<String> = sqlx::query_scalar_with(SOLE, arguments![client, position]).fetch_one(&mut *tx).await?;
    let terms: Vec<Terms> = sqlx::query_as_with(TERMS, arguments![client, position, &sole]).fetch_all(&mut *tx).await?;
    let arguments = arguments![client, period.to.end, position, period.clock(), sole];
    let draws: Vec<Draw> = sqlx::query_as_with(include_str!("credit.sql"), arguments).fetch_all(tx).await?;

    let mut lines = BTreeMap::<(Currency, Option<String>), Line>::new();
    for Terms { line, currency, credit_limit, min_balance, source } in terms {
        let line = lines.entry((currency, line)).or_default();
        line.limit = line.limit.take().or(credit_limit.map(|limit| (limit, source)));
        line.min_balance = line.min_balance.or(min_balance);
    }
    for draw in &draws {
        let line = lines.entry((draw.currency, draw.line.clone())).or_default();
        line.next_due = earliest(line.next_due, draw.due.filter(|_| draw.principal.is_positive()));
        line.unassigned += draw.unassigned;
    }

    let amounts = ["reserved", "principal", "fees", "past_due", "owed", "unassigned"];
    let mut grouping = Grouping::new(&["client", "line", "currency"], &["kind", "id", "due_at"], amounts, detail);
    for Draw { line, currency, kind, id, due, reserved, principal, fees, unassigned, is_late } in draws {
        let past_due = if is_late { principal.max(Amount::ZERO) + fees.max(Amount::ZERO) } else { Amount::ZERO };
        // Where Circle shows a draw as repaid, that has used up as much of the repayments that name none.
        let any_left = lines.get(&(currency, line.clone())).is_some_and(|line| line.unassigned.is_positive());
        let sums =
            [reserved, principal, fees, past_due, principal + fees, if any_left { unassigned } else { Amount::ZERO }];
        if sums.iter().any(|sum| !sum.is_zero()) {
            grouping.add((currency, line.clone()), cells![client, line, currency], cells![kind, id, due], sums)?;
        }
    }
    lines.retain(|key, line| line.limit.is_some() || line.min_balance.is_some() || grouping.groups.contains_key(key));

    let balances = period.to.shown(snapshot, client)?;
    let masters = [snapshot.wallets.master(client), snapshot.wallets.compared_master(client)];
    let masters = BTreeSet::from_iter(masters.map(|wallet| Account::Wallet(wallet.into()).to_string()));
    let mut summary = Table::new(&[
        "client",
        "line",
        "currency",
        "reserved",
        "principal",
        "fees",
        "past_due",
        "next_due_at",
        "limit",
        "available",
        "min_balance",
        "headroom",
        "owed",
        "unassigned",
        "limit_source",
    ]);
    for (key, Line { limit, min_balance, next_due, .. }) in lines {
        let [reserved, principal, fees, past_due, owed, unassigned] =
            grouping.groups.get(&key).map_or([Amount::ZERO; 6], |group| group.sums);
        let ((currency, line), (limit, source)) = (key, limit.unzip());
        let available = limit.map(|limit| limit - reserved - principal);
        // The minimum is kept in the master wallet.
        let held: Amount = masters.iter().filter_map(|name| balances.get(&(name.clone(), currency)).copied()).sum();
        let headroom = min_balance.map(|least| held - least);
        summary.rows.push(cells![
            client,
            line,
            currency,
            reserved,
            principal,
            fees,
            past_due,
            next_due,
            limit,
            available,
            min_balance,
            headroom,
            owed,
            unassigned,
            source
        ]);
    }
    let (name, title, empty) = ("credit", "Credit line", "Nothing is owed or reserved on a credit line.");
    Ok(Section { name, title, empty, summary, items: grouping.items, totals: &[] })
}
