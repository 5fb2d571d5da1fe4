-- Counts the redemption fees that confirm that they are invoiced, those that contradict it, and those that show nothing.
-- Circle does not say on which day it collects a fee. So one is tested only once it is paid, and by any figure after its day.
-- $1 client.
WITH fees AS (
    SELECT currency, booked, booked_at, status = 'paid' AS is_paid,
        sum(booked) OVER (PARTITION BY currency, booked_at) AS of_its_day,
        sum(booked) OVER (PARTITION BY currency, date_trunc('month', booked_at)) AS of_its_month,
        sum(booked) OVER (PARTITION BY currency ORDER BY booked_at) AS so_far
    FROM resources WHERE client = $1 AND kind = 'redemption_fee' AND booked > 0
        -- An opening balance takes in whatever came before it.
        AND booked_at > (SELECT coalesce(max(effective_at), '-infinity') FROM actions
                         WHERE client = $1 AND action = 'opening' AND state = 'done' AND starts_with(subject, 'assets:wallet:'))
), differences AS (
    SELECT currency, amount, CASE WHEN kind = 'circle_unmatched' THEN since END AS at FROM breaks
    WHERE client = $1 AND kind IN ('balance_mismatch', 'circle_unmatched') AND last_position IS NULL AND cleared IS NULL
), booked_by_hand AS MATERIALIZED (
    SELECT currency, date, amount FROM reporting.statement_lines WHERE client = $1 AND from_circle AND matched_kind = 'action'
), tested AS (
    SELECT is_paid AND booked_at < (SELECT max(before) FROM reported_balances b WHERE client = $1 AND b.currency = f.currency AND last_position IS NULL) AS is_due,
        EXISTS (SELECT FROM differences d WHERE d.currency = f.currency AND (d.at IS NULL OR d.at > booked_at - interval '1 day')) AS differs,
        EXISTS (SELECT FROM differences d WHERE d.currency = f.currency AND (d.at IS NULL OR d.at > booked_at - interval '1 day')
                AND -d.amount IN (booked, of_its_day, of_its_month, so_far))
        -- A person may have booked the line by hand since.
        OR EXISTS (SELECT FROM booked_by_hand l WHERE l.currency = f.currency
                   AND l.date BETWEEN booked_at::date AND booked_at::date + 65 AND -l.amount IN (booked, of_its_day, of_its_month)) AS fits
    FROM fees f
)
SELECT count(*) FILTER (WHERE is_due AND NOT differs AND NOT fits), count(*) FILTER (WHERE fits),
    count(*) FILTER (WHERE is_due AND differs AND NOT fits)
FROM tested
