-- Each customer's debit-positive balance from the postings dated up to $2 and made up to the position $3: the total, less what
-- came later. $1 client, $4 the control account, $5 one customer or none for all.
SELECT customer, currency, sum(change) AS balance FROM (
    SELECT customer, currency, balance AS change FROM customer_totals WHERE client = $1 AND (customer = $5 OR $5 IS NULL)
    UNION ALL
    SELECT customer, currency, CASE debit WHEN $4 THEN -amount ELSE amount END FROM (
        SELECT * FROM journal WHERE client = $1 AND effective_at > $2 AND $5 IS NULL
        UNION ALL
        SELECT * FROM journal WHERE client = $1 AND customer = $5 AND effective_at > $2
        UNION ALL
        SELECT * FROM (SELECT * FROM journal WHERE client = $1 AND position > $3 OFFSET 0) AS learnt WHERE effective_at <= $2
    ) AS later
    WHERE customer = coalesce($5, customer)
) AS changes
GROUP BY customer, currency
