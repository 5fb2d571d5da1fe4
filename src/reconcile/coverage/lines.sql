-- Each change that `postings` make to the wallets and the unsettled money up to the instant $2, as known at the position $3, with whose it is.
-- $4 are the accounts of wallets that are other people's. The lines add up to the books.
legs AS (
    SELECT j.position, j.line, j.effective_at AS at, j.kind, j.id, j.currency, sum(side.change) AS change,
        CASE WHEN j.rule IN ('sale', 'deposit', 'transfer_complete') THEN 'received'
             WHEN j.rule IN ('refund', 'reversal') THEN 'refunds'
             WHEN j.rule IN ('chargeback_taken', 'chargeback_returned') THEN 'chargebacks'
             WHEN j.rule IN ('payout_sent', 'return', 'transfer_sent') THEN 'payouts'
             WHEN j.rule LIKE '%\_fee' THEN 'fees' ELSE 'other' END AS category
    FROM postings j, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
    WHERE j.effective_at <= $2 AND j.position <= $3
        AND (starts_with(account, $5) OR starts_with(account, $6)) AND account <> ALL ($4)
    GROUP BY j.position, j.line, j.effective_at, j.kind, j.id, j.currency, j.rule HAVING sum(side.change) <> 0
), shares AS NOT MATERIALIZED (
    SELECT * FROM record_items WHERE client = $1 AND customer IS NOT NULL AND whole > 0 AND $3 BETWEEN first_position AND coalesce(last_position, $3)
), followers AS (
    -- What undoes an item is its customer's, unless its own record names one.
    SELECT r.kind, r.id, r.original_kind, r.original_id FROM resources r
    WHERE r.client = $1 AND r.kind IN ('refund', 'cancel', 'reversal', 'chargeback', 'return') AND r.original_id IS NOT NULL
        AND NOT EXISTS (SELECT FROM shares s WHERE (s.id, s.kind) = (r.id, r.kind))
), parts AS (
    SELECT legs.*, s.customer, s.record,
        CASE WHEN s.share = s.whole THEN change WHEN s.share > 0 THEN round(change * s.share / s.whole, greatest(2, min_scale(change), min_scale(s.share))) ELSE 0 END AS part,
        CASE WHEN f.id IS NULL AND category IN ('received', 'refunds') THEN -sign(change) * s.commission ELSE 0 END AS commission
    FROM legs LEFT JOIN followers f USING (kind, id)
        LEFT JOIN shares s ON (s.id, s.kind) = (coalesce(f.original_id, legs.id), coalesce(f.original_kind, legs.kind))
            AND category NOT IN ('fees', 'other')
), lines AS (
    SELECT position, line, at, kind, id, currency, whose.* FROM parts, LATERAL (VALUES
        (customer, record, category, part), (customer, record, 'commission', commission), (NULL, record, 'commission', -commission)
    ) AS whose (customer, record, category, amount) WHERE parts.customer IS NOT NULL AND whose.amount <> 0
    UNION ALL
    SELECT position, line, at, kind, id, currency, NULL, NULL, category, change - coalesce(sum(part), 0) FROM parts
    GROUP BY position, line, at, kind, id, currency, category, change HAVING change <> coalesce(sum(part), 0)
)
