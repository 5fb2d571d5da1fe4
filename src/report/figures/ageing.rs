//! Money on its way, by age. The items add up to the balances of the accounts that hold it.

use anyhow::{Context, Result};

use super::{Detail, Section, Tally, not_adding_up};
use crate::money::{Amount, Currency};
use crate::report::breaks::age_band;
use crate::report::period::{self, Balances, Period};
use crate::report::{Snapshot, cells};
use crate::time::Time;

/// What each resource has put into the account, less what a settlement has paid out for it. An
/// unmatched settlement takes its probable members with it, and is left with its difference.
/// Of the payments, it gives only those in `$4`, unless that is null.
const UNSETTLED: &str = "
    WITH paid AS (
        SELECT s.id AS settlement, s.created_at, own.* FROM resources s, LATERAL (
            SELECT wallet, currency, kind, CASE WHEN kind <> 'payment' OR $4::text[] IS NULL OR id = ANY ($4) THEN id END AS id,
                sum(credits - debits - payment_fees - chargeback_fees) AS net
            FROM (
                SELECT kind, id, wallet, currency, credits, debits, payment_fees, chargeback_fees FROM members WHERE client = $1 AND settlement = s.id
                UNION ALL
                SELECT i.kind, i.id, i.wallet, i.currency, i.credits, i.debits, i.payment_fees, i.chargeback_fees
                FROM matches m JOIN items i ON (i.client, i.wallet, i.currency) = (m.client, m.wallet, m.currency) AND i.at BETWEEN m.first_at AND m.last_at
                WHERE m.client = $1 AND m.settlement = s.id AND m.match = 'unmatched' AND i.stated IS NULL AND NOT i.aside AND NOT EXISTS (
                    SELECT FROM held_items h WHERE (h.client, h.id, h.kind, h.entry, h.currency) = (i.client, i.id, i.kind, i.entry, i.currency) AND h.settlement IS NOT NULL)
            ) AS its GROUP BY 1, 2, 3, 4) AS own
        WHERE s.client = $1 AND s.kind = 'settlement' AND s.created_at <= $2
    ), parts AS (
        SELECT account, currency, kind, id, effective_at AS at, change FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
        WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND account LIKE 'assets:unsettled:%' AND (kind <> 'payment' OR $4 IS NULL OR id = ANY ($4))
        UNION ALL
        SELECT 'assets:unsettled:' || wallet, currency, side.kind, side.id, side.at, side.change
        FROM paid, LATERAL (VALUES (kind, id, NULL, -net), ('settlement', settlement, created_at, net)) AS side (kind, id, at, change) WHERE side.id IS NOT NULL
    )
    SELECT account, currency, kind, id, coalesce(max(at), $2) AS since, sum(change) FROM parts
    GROUP BY account, currency, kind, id HAVING sum(change) <> 0 ORDER BY currency, account, since, id, kind";

/// The payments that were not simply booked once and settled by `$2`.
const UNUSUAL: &str = "
    SELECT id FROM loose_items WHERE client = $1 AND at <= $2
    UNION SELECT later.id FROM resources s, LATERAL (SELECT id FROM members WHERE client = $1 AND settlement = s.id AND at <= $2 OFFSET 0) AS later
        WHERE s.client = $1 AND s.kind = 'settlement' AND s.created_at > $2
    UNION SELECT id FROM resources WHERE client = $1 AND waiting_since IS NOT NULL
    UNION SELECT id FROM journal WHERE client = $1 AND kind = 'payment' AND (effect <> 'posting' OR rule = 'paid')";

const IN_FLIGHT: &str = "
    SELECT account, currency, kind, id, min(effective_at) AS since, sum(change)
    FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
    WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND rule NOT IN ('sale', 'payment_fee') AND (debit LIKE 'assets:in-flight:%' OR credit LIKE 'assets:in-flight:%')
    AND account LIKE 'assets:in-flight:%' GROUP BY account, currency, kind, id HAVING sum(change) <> 0 ORDER BY currency, account, since, id, kind";

pub async fn unsettled(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let section = Section {
        name: "unsettled",
        title: "Unsettled money by age",
        empty: "Nothing is unsettled.",
        ..Section::default()
    };
    // Those few are nearly always all that is left. If they do not add up, every payment is read.
    let unusual = sqlx::query_scalar(UNUSUAL).bind(&period.client).bind(period.to.end);
    let unusual = Some(unusual.fetch_all(&mut *snapshot.tx).await?);
    if let Some(section) = age(snapshot, period, (UNSETTLED, "assets:unsettled:"), unusual, detail, &section).await? {
        return Ok(section);
    }
    let of_all = age(snapshot, period, (UNSETTLED, "assets:unsettled:"), None, detail, &section).await?;
    of_all.with_context(|| not_adding_up("assets:unsettled"))
}

pub async fn in_flight(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let section = Section {
        name: "in-flight",
        title: "Payouts and transfers in flight",
        empty: "Nothing is in flight.",
        ..Section::default()
    };
    let aged = age(snapshot, period, (IN_FLIGHT, "assets:in-flight:"), None, detail, &section).await?;
    aged.with_context(|| not_adding_up("assets:in-flight"))
}

/// `None` if the items do not add up to the balances.
async fn age(
    snapshot: &mut Snapshot,
    period: &Period,
    (query, prefix): (&'static str, &str),
    payments: Option<Vec<String>>,
    detail: Detail,
    section: &Section,
) -> Result<Option<Section>> {
    let client = period.client.as_str();
    let query = sqlx::query_as(query).bind(client).bind(period.to.end).bind(period.to.position).bind(&payments);
    let items: Vec<(String, Currency, String, String, Time, Amount)> = query.fetch_all(&mut *snapshot.tx).await?;
    let mut tally =
        Tally::new(&["client", "account", "currency", "age"], &["kind", "id", "since", "age_days"], ["amount"], detail);
    let (today, mut sums) = (period.day(period.clock()), Balances::new());
    for (account, currency, kind, id, since, amount) in items {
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
            tally.add((currency, account, band.0), labels, cells![kind, id, since, days], [amount])?;
        }
    }
    let mut balances = period.to.shown(snapshot, client)?;
    balances.retain(|(account, _), _| account.starts_with(prefix));
    sums.retain(|_, sum| !sum.is_zero());
    let adds_up = sums == balances || payments.is_none() && period.is_restated();
    Ok(adds_up.then(|| tally.finish(Section { totals: &["amount"], ..section.clone() })))
}
