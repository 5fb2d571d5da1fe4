-- The period's postings to customers, and to what is owed to nobody that is known. Money that is owed is positive.
-- $1 client, $2 and $3 the opening instant and position, $4 and $5 the closing ones, $6 the control account, $7 the account of what is
-- unallocated, $8 one customer or none for all, $9 whether each item is wanted.
WITH postings AS (
    SELECT *, false AS is_prior FROM journal
    WHERE client = $1 AND effective_at > $2 AND effective_at <= $4 AND $8::text IS NULL AND rule NOT IN ('sale', 'payment_fee')
    UNION ALL
    SELECT *, false FROM journal WHERE client = $1 AND customer = $8 AND effective_at > $2 AND effective_at <= $4
    UNION ALL
    SELECT *, true FROM (SELECT * FROM journal WHERE client = $1 AND position > $3 AND position <= $5 OFFSET 0) AS learnt
    WHERE effective_at <= $2 AND (customer = $8 OR $8 IS NULL)
)
SELECT CASE WHEN side.account = $6 THEN customer END AS customer, currency, is_prior, rule,
       CASE WHEN $9 THEN effective_at END AS at, CASE WHEN $9 THEN kind END AS kind, CASE WHEN $9 THEN id END AS id,
       sum(side.change) AS amount
FROM postings, LATERAL (VALUES (debit, -amount), (credit, amount)) AS side (account, change)
WHERE position <= $5 AND (side.account = $6 OR side.account = $7 AND $8 IS NULL)
GROUP BY 1, 2, 3, 4, 5, 6, 7 HAVING sum(side.change) <> 0
ORDER BY is_prior DESC, at, id, kind, rule
