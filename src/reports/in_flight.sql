-- What is in flight now, less what was posted after the cut.
-- $1 client, $2 end, $3 position, $4 how the accounts' names start.
WITH parts AS (
    SELECT account, currency, kind, id, amount FROM in_flight WHERE client = $1
    UNION ALL
    SELECT account, currency, kind, id, -change FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS leg (account, change)
    WHERE client = $1 AND (effective_at > $2 OR position > $3) AND NOT summed
    AND (starts_with(debit, $4) OR starts_with(credit, $4)) AND starts_with(account, $4)
)
SELECT account, currency, kind, id, sum(amount) AS amount, (
    SELECT min(effective_at) FROM (SELECT * FROM journal WHERE client = $1 AND kind IN ('payout', 'transfer', 'action') AND id = parts.id OFFSET 0) AS j
    WHERE (j.kind, j.currency) = (parts.kind, parts.currency) AND parts.account IN (debit, credit) AND effective_at <= $2 AND position <= $3
) AS since
FROM parts GROUP BY account, currency, kind, id HAVING sum(amount) <> 0 ORDER BY currency, account, since, id, kind
