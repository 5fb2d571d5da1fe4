-- What leads from some wallets' totals of whole UTC days to their balances at an instant: the part of the last day, and what was
-- learnt later. $1 client, $2 accounts, $3 position, $4 and $5 the starts and the ends of the parts of days, $6 every instant that
-- matters, in order. A `bucket` is how many of those a posting is not earlier than.
SELECT is_later, debit, credit, currency, width_bucket(effective_at, $6::timestamptz[]) AS bucket, sum(amount) AS amount FROM (
    SELECT false AS is_later, j.* FROM unnest($4::timestamptz[], $5::timestamptz[]) AS span (midnight, before), LATERAL (
        SELECT debit, credit, currency, effective_at, amount FROM journal
        WHERE client = $1 AND NOT summed AND effective_at >= midnight AND effective_at < before AND position <= $3 OFFSET 0) AS j
    UNION ALL
    SELECT true, debit, credit, currency, effective_at, amount FROM journal
    WHERE client = $1 AND rule NOT IN ('sale', 'payment_fee') AND position > $3
) AS postings WHERE debit = ANY ($2) OR credit = ANY ($2) GROUP BY 1, 2, 3, 4, 5
