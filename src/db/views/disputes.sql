-- Refunds and chargebacks against sales.

CREATE OR REPLACE VIEW tieout.payments_by_other_means AS
SELECT client, id, booked_at, currency, booked FROM tieout.resources WHERE kind = 'payment'
    AND coalesce(source_type IN ('ach', 'wire', 'sepa', 'blockchain'), coalesce(intent_id, transaction_hash) IS NOT NULL);

-- Those whose sale was posted once and never taken back, so that their own row says all of it.
CREATE OR REPLACE VIEW tieout.plain_other_sales AS
SELECT * FROM tieout.payments_by_other_means p WHERE booked_at IS NOT NULL
    AND NOT EXISTS (SELECT FROM tieout.journal j WHERE (j.client, j.id) = (p.client, p.id) AND rule = 'sale' AND NOT summed);

-- The postings of refunds, of chargebacks, and of the other sales that were not by card. All sales together come from the
-- journal's totals. One that takes another back, for a failure or a correction, counts as minus one.
CREATE OR REPLACE VIEW tieout.dispute_postings AS
WITH instants AS (
    -- The journal has no index by resource. A sale is posted when it is booked, or else where a posting that is not summed is.
    SELECT DISTINCT client, id, unnest((
        SELECT ARRAY[booked_at, effective_at] FROM tieout.payments_by_other_means p WHERE (p.client, p.id) = (j.client, j.id))) AS at
    FROM tieout.journal j WHERE rule = 'sale' AND NOT summed
), parts AS (
    SELECT j.*, 'refund' AS part FROM tieout.journal j WHERE rule = 'refund'
    UNION ALL
    -- It counts when it is first taken, and not again after a reversal.
    SELECT j.*, 'chargeback' FROM tieout.journal j WHERE rule = 'chargeback_taken' AND (
        SELECT NOT coalesce(bool_or(i.at = j.effective_at) AND min(i.at) < j.effective_at, false) FROM tieout.members i
        WHERE i.last_position IS NULL AND (i.client, i.id, i.kind) = (j.client, j.id, j.kind) AND i.debits > 0)
    UNION ALL
    -- Grouping by the key keeps the planner from reading the whole journal instead.
    SELECT j.*, 'other_sale' FROM instants i, LATERAL (
        SELECT * FROM tieout.journal j WHERE (j.client, j.effective_at, j.id, j.kind, j.rule) = (i.client, i.at, i.id, 'payment', 'sale')
        GROUP BY client, position, line) AS j
)
SELECT client, position, effective_at, part, kind, id, currency, sign AS count, sign * amount AS amount FROM (
    SELECT *, CASE WHEN credit = 'income:payments' OR debit IN ('income:refunds', 'income:chargebacks') THEN 1 ELSE -1 END AS sign FROM parts
) AS signed;

CREATE OR REPLACE VIEW reporting.disputes AS
SELECT client, month, currency,
    CASE WHEN card_payments > 0 THEN round(100.0 * chargebacks / card_payments, 3) END AS chargeback_rate,
    CASE WHEN card_sales > 0 THEN round(100.0 * charged_back / card_sales, 3) END AS chargeback_value_rate,
    CASE WHEN payments > 0 THEN round(100.0 * refunds / payments, 3) END AS refund_rate,
    CASE WHEN sales > 0 THEN round(100.0 * refunded / sales, 3) END AS refund_value_rate,
    chargebacks, charged_back, card_payments, card_sales, refunds, refunded, payments, sales
FROM (
    SELECT client, to_char(at AT TIME ZONE 'UTC', 'YYYY-MM') AS month, currency,
        sum(count * (part = 'chargeback')::int)::bigint AS chargebacks, sum(amount * (part = 'chargeback')::int) AS charged_back,
        sum(count * ((part = 'sale')::int - (part = 'other_sale')::int))::bigint AS card_payments,
        sum(amount * ((part = 'sale')::int - (part = 'other_sale')::int)) AS card_sales,
        sum(count * (part = 'refund')::int)::bigint AS refunds, sum(amount * (part = 'refund')::int) AS refunded,
        sum(count * (part = 'sale')::int)::bigint AS payments, sum(amount * (part = 'sale')::int) AS sales
    FROM (
        SELECT client, effective_at AS at, part, currency, count, amount FROM tieout.dispute_postings
        UNION ALL
        SELECT client, booked_at, 'other_sale', currency, 1, booked FROM tieout.plain_other_sales
        UNION ALL
        SELECT client, quarter, rule, currency, postings, amount FROM tieout.quarter_totals WHERE rule = 'sale'
        UNION ALL
        SELECT client, effective_at, rule, currency, sign, sign * amount
        FROM (SELECT *, CASE credit WHEN 'income:payments' THEN 1 ELSE -1 END AS sign FROM tieout.journal) AS signed WHERE NOT summed AND rule = 'sale'
    ) AS parts GROUP BY 1, 2, 3
) AS months WHERE (payments, sales, refunds, refunded, chargebacks, charged_back) <> (0, 0, 0, 0, 0, 0);
