-- The kept balances at the instant $2, summed by their sign. They are those of all time, less the lines that are dated later.
WITH currencies AS (
    SELECT DISTINCT currency FROM daily_totals WHERE client = $1
), parts AS (
    SELECT customer, currency, balance FROM customer_balances WHERE client = $1
    UNION ALL
    SELECT customer, currency, -amount FROM currencies,
        LATERAL (SELECT customer, amount FROM customer_lines l WHERE client = $1 AND l.currency = currencies.currency AND at > $2 OFFSET 0) AS later
), sums AS (
    SELECT currency, sum(balance) AS balance FROM (SELECT currency, sum(balance) AS balance FROM parts GROUP BY customer, currency) AS own
    GROUP BY currency, balance > 0
)
SELECT '' AS customer, currency, balance,
    (SELECT max(at) FROM customer_lines l WHERE client = $1 AND l.currency = sums.currency AND at <= $2) AS at
FROM sums
