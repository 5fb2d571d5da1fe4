-- $1 client, $2 end, $3 position, $4 how the accounts' names start.
SELECT account, currency, kind, id, min(effective_at) AS since, sum(change) AS amount
FROM journal, LATERAL (VALUES (debit, amount), (credit, -amount)) AS leg (account, change)
WHERE client = $1 AND effective_at <= $2 AND position <= $3 AND NOT summed
AND (starts_with(debit, $4) OR starts_with(credit, $4)) AND starts_with(account, $4)
GROUP BY account, currency, kind, id HAVING sum(change) <> 0 ORDER BY currency, account, since, id, kind
