//! The period's settlements, each with what it paid for.

use anyhow::Result;

use super::period::Period;
use super::{Detail, Section, Snapshot, arguments};

const SUMMARY: &str = "
    SELECT s.client, s.id, s.created_at, s.wallet, s.currency, coalesce(m.match, 'unmatched') AS match, m.items,
        s.credits, s.debits, s.payment_fees + s.chargeback_fees AS fees, s.booked AS net,
        m.credits - m.debits - m.payment_fees - m.chargeback_fees AS difference, s.created_at <= $2 AS prior_period
    FROM resources s LEFT JOIN matches m ON (m.client, m.settlement) = (s.client, s.id)
    WHERE s.client = $1 AND s.kind = 'settlement' AND s.listed AND (s.created_at > $2 AND s.created_at <= $3 OR s.id = ANY ($4))
    ORDER BY s.created_at, s.id";

/// No member is named that is only probable. What the known ones leave of a settlement is a row of its own.
const ITEMS: &str = "
    WITH settlements AS (
        SELECT * FROM resources WHERE client = $1 AND kind = 'settlement' AND listed AND (created_at > $2 AND created_at <= $3 OR id = ANY ($4))
    ), known AS (
        SELECT s.created_at, m.* FROM settlements s, LATERAL (
            SELECT settlement, currency, kind, id, min(at) AS booked_at, CASE WHEN bool_and(stated IS NOT NULL) THEN 'stated' ELSE 'inferred' END AS match,
                sum(credits) AS credits, sum(debits) AS debits, sum(payment_fees + chargeback_fees) AS fees
            FROM members WHERE client = $1 AND settlement = s.id AND currency = s.currency GROUP BY settlement, currency, kind, id) AS m
    ), rest AS (
        SELECT s.created_at, s.id, s.currency, 'remainder', NULL, NULL::timestamptz, 'unmatched', s.credits - coalesce(k.credits, 0) AS credits,
            s.debits - coalesce(k.debits, 0) AS debits, s.payment_fees + s.chargeback_fees - coalesce(k.fees, 0) AS fees
        FROM settlements s LEFT JOIN (SELECT settlement, sum(credits) AS credits, sum(debits) AS debits, sum(fees) AS fees FROM known GROUP BY 1) AS k
        ON k.settlement = s.id
    )
    SELECT $1 AS client, settlement, currency, kind, id, booked_at, match, credits, debits, fees, credits - debits - fees AS net
    FROM (TABLE known UNION ALL SELECT * FROM rest WHERE (credits, debits, fees) <> (0, 0, 0)) AS items
    ORDER BY created_at, settlement, booked_at, id, kind LIMIT $5";

/// Those of an earlier period that were first booked after it had closed.
const LATE: &str = "
    SELECT id FROM journal WHERE client = $1 AND NOT plain AND rule = 'settlement' AND effective_at <= $2 GROUP BY id HAVING min(position) > $3";

pub async fn settlements(snapshot: &mut Snapshot, period: &Period, detail: Detail) -> Result<Section> {
    let (client, from, to) = (&period.client, period.from.end, period.to.end);
    let late = sqlx::query_scalar(LATE).bind(client).bind(from).bind(period.from.position);
    let late: Vec<String> = late.fetch_all(&mut *snapshot.tx).await?;
    let summary = snapshot.table(SUMMARY, arguments![client, from, to, &late]).await?;
    Ok(Section {
        name: "settlements",
        title: "Settlements",
        empty: "No settlements.",
        summary: if period.is_month() { summary } else { summary.without("prior_period") },
        items: snapshot
            .table(ITEMS, arguments![client, from, to, late, (detail == Detail::Summary).then_some(0i64)])
            .await?,
        totals: &["credits", "debits", "fees", "net"],
    })
}
