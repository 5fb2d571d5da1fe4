//! Money on its way, by age. The items add up to the balances of the accounts that hold it.

use anyhow::{Result, ensure};

use super::{Detail, Section, Tally, not_adding_up};
use crate::money::{Amount, Currency};
use crate::report::breaks::age_band;
use crate::report::period::{self, Balances, Period};
use crate::report::{Snapshot, cells};
use crate::time::Time;

/// What each resource has put into the account, less what a settlement has paid out for it. An
/// unmatched settlement takes its probable members with it, and is left with its difference.
const UNSETTLED: &str = "
    WITH paid AS (
        SELECT settlement, kind, id, wallet, currency, credits - debits - payment_fees - chargeback_fees AS net FROM members WHERE client = $1
        UNION ALL
        SELECT m.settlement, i.kind, i.id, i.wallet, i.currency, i.credits - i.debits - i.payment_fees - i.chargeback_fees
        FROM matches m JOIN items i ON (i.client, i.wallet, i.currency) = (m.client, m.wallet, m.currency) AND i.at BETWEEN m.first_at AND m.last_at
        WHERE m.client = $1 AND m.match = 'unmatched' AND i.stated IS NULL AND NOT i.aside AND NOT EXISTS (
            SELECT FROM held_items h WHERE (h.client, h.id, h.kind, h.entry, h.currency) = (i.client, i.id, i.kind, i.entry, i.currency) AND h.settlement IS NOT NULL)
    ), parts AS (
        SELECT account, currency, kind, id, effective_at AS at, change FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
        WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND account LIKE 'assets:unsettled:%'
        UNION ALL
        SELECT 'assets:unsettled:' || paid.wallet, paid.currency, side.kind, side.id, side.at, side.change
        FROM paid JOIN resources s ON s.client = $1 AND s.kind = 'settlement' AND s.id = paid.settlement AND s.created_at <= $2,
        LATERAL (VALUES (paid.kind, paid.id, NULL, -net), (s.kind, s.id, s.created_at, net)) AS side (kind, id, at, change)
    )
    SELECT account, currency, kind, id, coalesce(max(at), $2) AS since, sum(change) FROM parts
    GROUP BY account, currency, kind, id HAVING sum(change) <> 0 ORDER BY currency, account, since, id, kind";

const IN_FLIGHT: &str = "
    SELECT account, currency, kind, id, min(effective_at) AS since, sum(change)
    FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
    WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND (debit LIKE 'assets:in-flight:%' OR credit LIKE 'assets:in-flight:%')
    AND account LIKE 'assets:in-flight:%' GROUP BY account, currency, kind, id HAVING sum(change) <> 0 ORDER BY currency, account, since, id, kind";

pub async fn unsettled(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let section = Section {
        name: "unsettled",
        title: "Unsettled money by age",
        empty: "Nothing is unsettled.",
        ..Section::default()
    };
    age(snapshot, period, (UNSETTLED, "assets:unsettled:"), detail, section).await
}

pub async fn in_flight(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let section = Section {
        name: "in-flight",
        title: "Payouts and transfers in flight",
        empty: "Nothing is in flight.",
        ..Section::default()
    };
    age(snapshot, period, (IN_FLIGHT, "assets:in-flight:"), detail, section).await
}

async fn age(
    snapshot: &mut Snapshot,
    period: &Period,
    (query, prefix): (&'static str, &str),
    detail: Detail,
    section: Section,
) -> Result<Section> {
    let client = period.client.as_str();
    let query = sqlx::query_as(query).bind(client).bind(period.to.end).bind(period.to.position);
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
    ensure!(sums == balances || period.is_restated(), not_adding_up(prefix.trim_end_matches(':')));
    Ok(tally.finish(Section { totals: &["amount"], ..section }))
}
