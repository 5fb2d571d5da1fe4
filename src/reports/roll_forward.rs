//! Each wallet's balance, and its unsettled money, from opening to closing.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, anyhow, ensure};
use futures_util::TryStreamExt;

use super::balances::currency_order;
use super::legs::in_detail;
use super::period::Period;
use super::tie_out::Tie;
use super::{Cell, Detail, Grouping, Section, Snapshot, Table, cells, not_adding_up};
use crate::db::row;
use crate::model::{Account, Amount, Currency, Time};

pub(super) const PRIOR: &str = "Prior-period adjustments";

/// In the order shown, each with the kind of resource or, after a colon, the rule that it holds.
const CATEGORIES: [(&str, &str); 21] = [
    ("prior", PRIOR),
    ("payment", "Payments"),
    ("refund", "Refunds"),
    ("cancel", "Cancels"),
    ("reversal", "ACH reversals"),
    ("chargeback", "Chargebacks"),
    ("settlement", "Settlements"),
    (":paid", "Wire and crypto, paid singly"),
    ("deposit", "Deposits"),
    (":transfer_complete", "Transfers in"),
    (":transfer_sent", "Transfers out"),
    ("payout", "Payouts"),
    ("return", "Returned payouts"),
    ("conversion", "Conversions"),
    ("draw", "Credit drawn"),
    ("repayment", "Credit repaid"),
    (":opening", "Opening balances stated"),
    (":write_off", "Write-offs"),
    (":adjustment", "Manual entries"),
    (":restated", PRIOR),
    ("", "Other"),
];

/// A leg's key in `CATEGORIES`.
macro_rules! category {
    () => {
        "CASE WHEN prior THEN 'prior' WHEN kind IN ('action', 'transfer') OR rule = 'paid' THEN ':' || rule ELSE kind END"
    };
}
pub(super) use category;

/// Its place, and its name.
pub(super) fn named(category: &str) -> (usize, &'static str) {
    let rank = CATEGORIES.iter().position(|(key, _)| *key == category).unwrap_or(CATEGORIES.len() - 1);
    (rank, CATEGORIES[rank].1)
}

/// Settlements and single payments reach the wallet as one net posting. Their fees are shown apart
/// where the whole of that posting is in the period.
fn items(detail: Detail) -> &'static str {
    in_detail!(
        detail,
        concat!(", items AS (
            SELECT account, currency, kind, id, min(effective_at) AS at, sum(change) AS net, coalesce(sum(change) FILTER (WHERE rule LIKE '%fee'), 0) AS fees,
                coalesce(sum(count) FILTER (WHERE rule <> 'payment_fee'), 1)::bigint AS count,
                ", category!(), " AS category
            FROM legs WHERE starts_with(account, $9) OR starts_with(account, $10) GROUP BY account, currency, kind, id, category
        )
        SELECT account, currency, category, kind, id, at, net, coalesce(CASE WHEN starts_with(account, $9) AND category IN ('settlement', ':paid') THEN (
            SELECT CASE
                WHEN kind = 'settlement' THEN CASE WHEN booked = net THEN -payment_fees - chargeback_fees END
                WHEN net - gross BETWEEN -own_fees AND 0 THEN net - gross END
            FROM resources r, LATERAL (SELECT CASE kind WHEN 'payment' THEN booked ELSE -booked END) AS signed (gross)
            WHERE r.client = $1 AND (r.id, r.kind, r.currency) = (items.id, items.kind, items.currency)) END, fees) AS fees, count
        FROM items WHERE net <> 0 OR fees <> 0"),
        "currency, account DESC, category, at, id, kind"
    )
}

row! {
    struct Item {
        account: String,
        currency: Currency,
        category: String,
        kind: String,
        /// None for a sum of several.
        id: Option<String>,
        at: Time,
        net: Amount,
        fees: Amount,
        count: i64,
    }
}

/// Orders a wallet's balance before its unsettled money. `None` for any other account.
fn place(account: &str, currency: Currency) -> Option<((usize, Currency), String, bool, String)> {
    match account.parse().ok()? {
        Account::Wallet(wallet) => Some((currency_order(currency), wallet.into(), false, account.to_owned())),
        Account::Unsettled(wallet) => Some((currency_order(currency), wallet.into(), true, account.to_owned())),
        _ => None,
    }
}

/// With Circle's own figure under each wallet that has one for the period.
pub async fn roll_forward(snapshot: &mut Snapshot, period: &Period, ties: &[Tie], detail: Detail) -> Result<Section> {
    let client = period.client.as_str();
    let labels = ["client", "account", "currency", "category"];
    let mut grouping = Grouping::new(&labels, &["kind", "id", "effective_at"], ["gross", "fees", "net"], detail);
    let mut arguments = period.arguments()?;
    for prefix in [Account::WALLETS, Account::UNSETTLED] {
        sqlx::Arguments::add(&mut arguments, prefix).map_err(|error| anyhow!(error))?;
    }
    let mut items = sqlx::query_as_with::<_, Item, _>(items(detail), arguments).fetch(&mut *snapshot.tx);
    while let Some(Item { account, currency, category, kind, id, at, net, fees, count }) = items.try_next().await? {
        let account = snapshot.wallets.account(client, &account);
        let Some(place) = place(&account, currency) else { continue };
        let (rank, category) = named(&category);
        let labels = cells![client, account, currency, category];
        grouping.add_many((place, rank), labels, cells![kind, id, at], [net - fees, fees, net], count)?;
    }
    drop(items);

    let (opening, closing) = (period.from.shown(snapshot, client)?, period.to.shown(snapshot, client)?);
    let held = opening.keys().chain(closing.keys()).filter_map(|(account, currency)| place(account, *currency));
    let compared = ties.iter().filter_map(|tie| place(&tie.account(), tie.currency));
    let places: BTreeSet<_> =
        held.chain(compared).chain(grouping.groups.keys().map(|(place, _)| place.clone())).collect();
    let mut summary = Table::new(&[&labels[..], &["count", "gross", "fees", "net"]].concat());
    let figures = ties.iter().filter_map(|tie| Some(((tie.account(), tie.currency), tie.circle.as_ref()?)));
    let figures = BTreeMap::from_iter(figures.filter(|(_, figure)| figure.at > period.from.end));
    let mut groups = grouping.groups.into_iter().peekable();
    for place in places {
        let (currency, account) = (place.0.1, place.3.as_str());
        let line = |name: &str, amount: Amount| {
            cells![client, account, currency, name, Cell::Null, Cell::Null, Cell::Null, amount]
        };
        let [opening, closing] =
            [&opening, &closing].map(|it| it.get(&(account.to_owned(), currency)).copied().unwrap_or_default());
        summary.rows.push(line("Opening balance", opening));
        let mut moved = Amount::ZERO;
        while let Some((_, group)) = groups.next_if(|((of, _), _)| *of == place) {
            moved += group.sums[2];
            summary.rows.push(group.cells());
        }
        ensure!(opening + moved == closing, not_adding_up(account));
        summary.rows.push(line("Closing balance", closing));
        if let Some(figure) = figures.get(&(account.to_owned(), currency)) {
            let when = figure.when(period.to.end, period.zone);
            if figure.ours != closing {
                summary.rows.push(line(&format!("Our figure {when}"), figure.ours));
            }
            summary.rows.push(line(format!("Circle's figure {when}").trim_end(), figure.theirs));
            summary.rows.push(line("Difference", figure.difference()));
        }
    }
    let (name, title, empty) = ("roll-forward", "Roll-forward", "No wallet holds or moved anything.");
    Ok(Section { name, title, empty, summary, items: grouping.items, totals: &[] })
}
