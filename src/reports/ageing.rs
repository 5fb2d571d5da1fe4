//! Money on its way, by age. The items add up to the balances of the accounts that hold it.

use anyhow::{Context, Result};

use super::breaks::age_band;
use super::period::{self, Balances, Period};
use super::{Detail, Grouping, Section, Snapshot, cells, not_adding_up};
use crate::model::{Amount, Currency, Time};

/// Sums `parts` for each resource. It dates from its last part, and one that was corrected away is none.
macro_rules! aged {
    ($parts:literal, $more:literal) => {
        concat!(
            $parts,
            " SELECT account, currency, kind, id, coalesce(max(at), $2) AS since, sum(change), 1::bigint FROM (
                SELECT account, currency, kind, id, at, sum(change) AS change FROM parts GROUP BY 1, 2, 3, 4, 5 HAVING sum(change) <> 0
            ) AS standing GROUP BY 1, 2, 3, 4 HAVING sum(change) <> 0 ",
            $more,
            " ORDER BY currency, account, since, id, kind"
        )
    };
}

/// What each resource has put into the account, less what a settlement has paid out for it. An
/// unmatched settlement takes its probable members with it, and is left with its difference.
const UNSETTLED: &str = aged!(
    "WITH paid AS (
        SELECT s.id AS settlement, s.created_at, its.* FROM resources s, LATERAL (
            SELECT kind, id, wallet, currency, credits - debits - payment_fees - chargeback_fees AS net FROM members WHERE client = $1 AND settlement = s.id
            UNION ALL
            SELECT i.kind, i.id, i.wallet, i.currency, i.credits - i.debits - i.payment_fees - i.chargeback_fees
            FROM matches m JOIN items i ON (i.client, i.wallet, i.currency) = (m.client, m.wallet, m.currency) AND i.at BETWEEN m.first_at AND m.last_at
            WHERE m.client = $1 AND m.settlement = s.id AND m.match = 'unmatched' AND i.stated IS NULL AND NOT i.aside AND NOT EXISTS (
                SELECT FROM held_items h WHERE (h.client, h.id, h.kind, h.entry, h.currency) = (i.client, i.id, i.kind, i.entry, i.currency) AND h.settlement IS NOT NULL)
            OFFSET 0) AS its
        WHERE s.client = $1 AND s.kind = 'settlement' AND s.created_at <= $2
    ), parts AS (
        SELECT account, currency, kind, id, effective_at AS at, change FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
        WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND account LIKE 'assets:unsettled:%'
        UNION ALL
        SELECT 'assets:unsettled:' || wallet, currency, side.kind, side.id, side.at, side.change
        FROM paid, LATERAL (VALUES (kind, id, NULL, -net), ('settlement', settlement, created_at, net)) AS side (kind, id, at, change)
    )",
    ""
);

/// The same, without reading what was simply booked and then settled. As in `with_sums!`, the journal is
/// read only at the instants of what is not plain. Any other resource is its item, if that is still open.
/// Unless `$4` asks for each, those come summed by quarter of an hour.
const UNSETTLED_QUICKLY: &str = aged!(
    "WITH paid AS MATERIALIZED (
        SELECT m.*, s.created_at, s.booked FROM resources s JOIN matches m ON (m.client, m.settlement) = (s.client, s.id)
        WHERE s.client = $1 AND s.kind = 'settlement' AND s.created_at <= $2
    ), unmatched AS MATERIALIZED (
        SELECT wallet, currency, first_at, last_at FROM paid WHERE match = 'unmatched'
    ), odd AS (
        SELECT effective_at, kind, id, effect, rule FROM journal WHERE client = $1 AND NOT plain
        AND (debit LIKE 'assets:unsettled:%' OR credit LIKE 'assets:unsettled:%')
    ), instants AS (
        SELECT at FROM (
            SELECT effective_at AS at FROM odd
            UNION SELECT booked_at FROM resources WHERE client = $1 AND waiting_since IS NOT NULL
            UNION SELECT (SELECT booked_at FROM resources r WHERE client = $1 AND (r.id, r.kind) = (later.id, later.kind))
            FROM (SELECT DISTINCT kind, id FROM odd WHERE effect = 'failure' OR rule = 'paid') AS later OFFSET 0
        ) AS every WHERE at <= $2
    ), apart AS (
        SELECT account, currency, kind, id, at, change FROM instants,
            LATERAL (SELECT * FROM journal WHERE client = $1 AND effective_at = at OFFSET 0) AS j,
            LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
        WHERE position <= $3 AND account LIKE 'assets:unsettled:%'
    ), parts AS (
        TABLE apart
        UNION ALL
        SELECT 'assets:unsettled:' || wallet, currency, 'settlement', settlement, created_at, booked - (credits - debits - payment_fees - chargeback_fees) FROM paid
        UNION ALL
        SELECT 'assets:unsettled:' || wallet, currency, kind, id, NULL, debits + payment_fees + chargeback_fees - credits
        FROM (SELECT DISTINCT kind AS of_kind, id AS of_id FROM apart) AS theirs,
            LATERAL (SELECT * FROM items WHERE client = $1 AND (id, kind) = (of_id, of_kind) OFFSET 0) AS i
            LEFT JOIN LATERAL (SELECT true AS is_held, settlement FROM held_items h
                WHERE client = $1 AND (h.id, h.kind, h.entry, h.currency) = (i.id, i.kind, i.entry, i.currency) OFFSET 0) AS h ON true
        WHERE (at IN (TABLE instants)) IS TRUE AND CASE
            WHEN stated IS NOT NULL OR aside THEN stated
            ELSE coalesce(h.settlement, (
                SELECT settlement FROM (
                    SELECT * FROM matches m WHERE client = $1 AND (m.wallet, m.currency) = (i.wallet, i.currency) AND first_at <= i.at
                    ORDER BY first_at DESC LIMIT 1) AS m
                WHERE last_at >= i.at AND (match = 'unmatched' OR is_held IS NULL)))
            END IN (SELECT settlement FROM paid)
    ), open AS NOT MATERIALIZED (
        SELECT wallet, currency, kind, id, at, credits - debits - payment_fees - chargeback_fees AS net FROM loose_items i
        WHERE client = $1 AND at <= $2 AND (stated IS NOT NULL OR aside OR NOT EXISTS (
            SELECT FROM unmatched u WHERE (u.wallet, u.currency) = (i.wallet, i.currency) AND i.at BETWEEN u.first_at AND u.last_at))
        UNION ALL
        SELECT i.wallet, i.currency, i.kind, i.id, at, i.credits - i.debits - i.payment_fees - i.chargeback_fees
        FROM resources s, LATERAL (SELECT * FROM members WHERE client = $1 AND settlement = s.id AND at <= $2 OFFSET 0) AS i
        WHERE s.client = $1 AND s.kind = 'settlement' AND s.created_at > $2
    ), simple AS NOT MATERIALIZED (
        SELECT * FROM open WHERE net <> 0 AND at NOT IN (TABLE instants)
    )",
    "UNION ALL SELECT 'assets:unsettled:' || wallet, currency, kind, id, at, net, 1 FROM simple WHERE $4
     UNION ALL SELECT 'assets:unsettled:' || wallet, currency, kind, NULL, date_bin('15 minutes', at, 'epoch'), sum(net), count(*)
     FROM simple WHERE NOT $4 GROUP BY wallet, 2, 3, 5"
);

/// Past this many rows that are not plain, their instants might not fit in `work_mem`, which `NOT IN` needs.
const MAX_ODD: i64 = 300_000;

/// Whether a settlement has by then paid for an item that is dated later. The quick way would not see the item.
const PAID_AHEAD: &str = "SELECT EXISTS (
    SELECT FROM matches m JOIN resources s ON (s.client, s.id, s.kind) = (m.client, m.settlement, 'settlement')
    WHERE m.client = $1 AND s.created_at <= $2 AND m.last_stated_at > $2)";

const IN_FLIGHT: &str = "
    SELECT account, currency, kind, id, min(effective_at) AS since, sum(change), 1::bigint
    FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
    WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND NOT plain AND (debit LIKE 'assets:in-flight:%' OR credit LIKE 'assets:in-flight:%')
    AND account LIKE 'assets:in-flight:%' GROUP BY account, currency, kind, id HAVING sum(change) <> 0 ORDER BY currency, account, since, id, kind";

pub async fn unsettled(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let section = Section {
        name: "unsettled",
        title: "Unsettled money by age",
        empty: "Nothing is unsettled.",
        ..Section::default()
    };
    let odd = sqlx::query_scalar(
        "SELECT count(*) FROM (SELECT FROM journal WHERE client = $1 AND NOT plain LIMIT $2) AS odd",
    );
    let many = (period.to.position / 10).clamp(10_000, MAX_ODD);
    let odd: i64 = odd.bind(&period.client).bind(many).fetch_one(&mut *snapshot.tx).await?;
    let paid_ahead = sqlx::query_scalar(PAID_AHEAD).bind(&period.client).bind(period.to.end);
    let paid_ahead: bool = paid_ahead.fetch_one(&mut *snapshot.tx).await?;
    // The quick way is the slower where most payments are wires or crypto. And it does not add up
    // where an item is in another wallet's settlement.
    for query in (odd < many && !paid_ahead).then_some(UNSETTLED_QUICKLY).into_iter().chain([UNSETTLED]) {
        if let Some(section) = age(snapshot, period, (query, "assets:unsettled:"), detail, &section).await? {
            return Ok(section);
        }
    }
    Err(not_adding_up("assets:unsettled").into())
}

pub async fn in_flight(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let section = Section {
        name: "in-flight",
        title: "Payouts and transfers in flight",
        empty: "Nothing is in flight.",
        ..Section::default()
    };
    let aged = age(snapshot, period, (IN_FLIGHT, "assets:in-flight:"), detail, &section).await?;
    aged.with_context(|| not_adding_up("assets:in-flight"))
}

/// `None` if the items do not add up to the balances.
async fn age(
    snapshot: &mut Snapshot,
    period: &Period,
    (query, prefix): (&'static str, &str),
    detail: Detail,
    section: &Section,
) -> Result<Option<Section>> {
    type Item = (String, Currency, String, Option<String>, Time, Amount, i64);
    let client = period.client.as_str();
    let items =
        sqlx::query_as(query).bind(client).bind(period.to.end).bind(period.to.position).bind(detail == Detail::Items);
    let items: Vec<Item> = items.fetch_all(&mut *snapshot.tx).await?;
    let mut grouping = Grouping::new(
        &["client", "account", "currency", "age"],
        &["kind", "id", "since", "age_days"],
        ["amount"],
        detail,
    );
    let (today, mut sums) = (period.day(period.clock()), Balances::new());
    for (account, currency, kind, id, since, amount, count) in items {
        let (account, days) =
            (snapshot.wallets.account(client, &account), (today - period.day(since)).num_days().max(0));
        let band = match kind.as_str() {
            "settlement" => ((1, 0), "Settlement differences"),
            "action" => ((2, 0), "Manual entries"),
            _ => ((0, age_band(days).0), age_band(days).1),
        };
        if account.starts_with(prefix) {
            period::add(&mut sums, (account.clone(), currency), amount)?;
            let labels = cells![client, account.as_str(), currency, band.1];
            grouping.add_many((currency, account, band.0), labels, cells![kind, id, since, days], [amount], count)?;
        }
    }
    let mut balances = period.to.shown(snapshot, client)?;
    balances.retain(|(account, _), _| account.starts_with(prefix));
    sums.retain(|_, sum| !sum.is_zero());
    let adds_up = sums == balances || query != UNSETTLED_QUICKLY && period.is_restated();
    Ok(adds_up.then(|| grouping.finish(Section { totals: &["amount"], ..section.clone() })))
}
