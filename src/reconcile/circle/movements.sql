-- A wallet's postings between two instants, with corrections netted out. $1 client, $2 accounts, $3 currency, $4 from, $5 before.
-- A write-off explains a difference from Circle and an opening balance starts afresh: neither is a movement.
SELECT m.*, (SELECT original_id FROM resources r WHERE r.client = $1 AND (r.id, r.kind) = (m.id, m.kind)) AS original
FROM (
    SELECT kind, id, rule, effective_at AS at, sum(amount * ((debit = ANY ($2))::int - (credit = ANY ($2))::int)) AS amount,
           max(position) AS position
    FROM journal
    WHERE client = $1 AND NOT summed AND effective_at >= $4 AND effective_at < $5 AND currency = $3
    AND (debit = ANY ($2) OR credit = ANY ($2)) AND rule NOT IN ('write_off', 'opening')
    GROUP BY kind, id, rule, effective_at
) AS m
WHERE amount <> 0
