//! Each item on which Circle and the books differ at a period's end. A wallet's rows add up to its difference.

use anyhow::Result;
use chrono::NaiveDate;
use foldhash::HashMap;
use sqlx::PgConnection;

use super::period::Period;
use super::tie_out::{self, Tie};
use super::{Detail, Section, Snapshot, Table, breaks, cells};
use crate::model::{Amount, BreakKind, MICROSECOND, Money, Time};
use crate::reconcile::queue::Break;
use crate::reconcile::{
    checks::circle::Side,
    facts::ReportedBalance,
    wallet::{Leftover, Wallet},
};

/// Past so many intervals, the rest of what is unexplained is one row.
const MAX_INTERVALS: usize = 100;

/// A difference that is on no line.
struct Part {
    side: Side,
    day: NaiveDate,
    amount: Amount,
    explanation: String,
}

pub async fn differences(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let (client, position) = (period.client.as_str(), period.to.position);
    let mut standing = None;
    // A line has only a date, which is Circle's.
    let start = period.from.end.plus(MICROSECOND).min(Time::start_of(period.first_day()).unwrap_or_default());
    let mut table = Table::new(&[
        "client",
        "wallet",
        "currency",
        "date",
        "side",
        "resource",
        "line",
        "amount",
        "break",
        "explanation",
    ]);
    let ties = tie_out::ties(snapshot, client, &period.to).await?;
    let wallets = tie_out::wallets_of(snapshot, client, &ties, position).await?;
    for (tie, wallet) in ties.into_iter().zip(wallets) {
        let (earlier, own): (Vec<&Leftover>, Vec<&Leftover>) = tie.leftovers.iter().partition(|it| it.began < start);
        let (opened_with, mut parts) = beyond_lines(&mut snapshot.tx, &wallet, &tie, start).await?;
        let opening = opened_with + earlier.iter().map(|it| it.amount).sum();
        if !opening.is_zero() {
            let day = period
                .first_day()
                .max(wallet.first_figure(&mut snapshot.tx).await?.map_or(NaiveDate::MIN, |it| it.before.date()));
            let explanation = "What the period opened with, and still differs by. An earlier start lists it. If it is from before the books, state an opening balance.".to_owned();
            parts.insert(0, Part { side: Side::Opening, day, amount: opening, explanation });
        }
        if standing.is_none() && !(own.is_empty() && parts.is_empty()) {
            standing = Some(breaks::at(snapshot, client, position, Time::now()).await?);
        }
        let all = standing.as_deref().unwrap_or_default();
        let by_id: HashMap<&str, &Break> = all.iter().map(|it| (it.id.as_str(), it)).collect();
        let row = |day,
                   side: Side,
                   (resource, line): (Option<&str>, Option<&str>),
                   amount,
                   id: Option<&str>,
                   explanation: &str| {
            cells![
                client,
                tie.wallet.as_str(),
                tie.currency,
                day,
                side.to_string(),
                resource,
                line,
                amount,
                id,
                explanation
            ]
        };
        let mut rows = Vec::new();
        for it in own {
            let on = by_id.get(it.item.as_str());
            let root = on.map(|on| on.cause.as_deref().and_then(|id| by_id.get(id)).unwrap_or(on));
            let explanation = root
                .map_or("Circle and the books date it a few days apart, on either side of the period's end.", |it| {
                    &it.explanation
                });
            let names = (it.resource.as_deref(), it.line.as_deref());
            rows.push((
                (true, it.date(period.zone)),
                row(it.date(period.zone), it.side, names, it.amount, on.map(|it| it.id.as_str()), explanation),
            ));
        }
        let on_balance = all.iter().find(|it| {
            it.kind == BreakKind::BalanceMismatch && (&it.resource, it.currency) == (&tie.wallet, Some(tie.currency))
        });
        for Part { side, day, amount, explanation } in parts {
            let named = if side == Side::Unexplained {
                accounting_for(wallet.money(amount), on_balance, all)
            } else {
                String::new()
            };
            let id = on_balance
                .filter(|_| side == Side::Unexplained || side == Side::Opening && !opened_with.is_zero())
                .map(|it| it.id.as_str());
            rows.push((
                (side != Side::Opening, day),
                row(day, side, (None, None), amount, id, &(explanation + &named)),
            ));
        }
        rows.sort_by_key(|(order, _)| *order);
        table.rows.extend(rows.into_iter().map(|(_, row)| row));
    }
    let items = Table {
        columns: table.columns.clone(),
        rows: if detail == Detail::Items { table.rows.clone() } else { Vec::new() },
    };
    let (title, empty) = ("Differences from Circle", "Nothing differs, as far as Circle has given figures.");
    Ok(Section { name: "differences", title, empty, summary: table, items, totals: &["amount"] })
}

/// What no line accounts for: the part that the period opened with, and a part for each interval in which it changed.
async fn beyond_lines(
    connection: &mut PgConnection,
    wallet: &Wallet,
    tie: &Tie,
    start: Time,
) -> Result<(Amount, Vec<Part>)> {
    let Some(&tie_out::Figure { said: ref last, unexplained, .. }) = tie.circle.as_ref() else {
        return Ok((Amount::ZERO, Vec::new()));
    };
    let mut opening = Amount::ZERO;
    let mut parts = Vec::new();
    if unexplained == tie.written_off {
        return Ok((opening, parts));
    }
    let part =
        |side, at: &ReportedBalance, amount, explanation| Part { side, day: at.at().date(), amount, explanation };
    if !unexplained.is_zero() {
        let at_start = wallet.figure_up_to(connection, start.plus(-MICROSECOND)).await?;
        let floor = at_start.clone().or(wallet.first_figure(connection).await?).unwrap_or(last.clone());
        let mut from = wallet.last_agreement(connection, last, &floor).await?.unwrap_or(floor);
        let mut was = wallet.unexplained(connection, &from).await?;
        if at_start.is_some() || from.source == "statement" {
            opening = was;
        } else if !was.is_zero() {
            parts.push(part(
                Side::Unexplained,
                &from,
                was,
                format!("It arose before Circle's first figure, of {}.", from.when()),
            ));
        }
        while was != unexplained {
            let (before, after) = if parts.len() < MAX_INTERVALS {
                wallet.change(connection, from, last.clone(), was).await?
            } else {
                (from, last.clone())
            };
            let now = wallet.unexplained(connection, &after).await?;
            parts.push(part(
                Side::Unexplained,
                &after,
                now - was,
                format!("It arose between {} and {}.", before.when(), after.when()),
            ));
            (from, was) = (after, now);
        }
    }
    if !tie.written_off.is_zero() {
        parts.push(part(
            Side::Books,
            last,
            -tie.written_off,
            "Write-offs that are for no difference as it now stands.".to_owned(),
        ));
    }
    Ok((opening, parts))
}

/// Names the open breaks that would account for an amount.
fn accounting_for(money: Money, on_balance: Option<&Break>, all: &[Break]) -> String {
    let whole = on_balance.filter(|it| it.money() == Some(money));
    let is_related = |it: &Break| {
        whole.is_some_and(|whole| whole.cause.as_ref() == Some(&it.id) || it.cause.as_ref() == Some(&whole.id))
    };
    let is_as_much = |it: &Break| {
        it.money().is_some_and(|own| own == money || own == -money) && it.kind != BreakKind::BalanceMismatch
    };
    let named = all.iter().filter(|it| it.needs_attention() && (is_related(it) || is_as_much(it))).take(6);
    let named = Vec::from_iter(named.map(|it| format!("{} ({} on {})", it.id, it.kind, it.resource))).join(" and ");
    if named.is_empty() { named } else { format!(" Break {named} would account for it.") }
}
