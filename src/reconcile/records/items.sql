-- The items with the kinds in $2 and the ids in $3. A refund is also known by its payment's id and description.
SELECT r.kind, r.id, r.created_at AS at, r.wallet, r.currency, coalesce(nullif(r.booked, 0), r.amount, 0) AS whole,
    CASE WHEN r.remark = 'returned' THEN 0
         WHEN r.kind = 'payment' AND r.undone <> 0 THEN greatest(0, r.booked - coalesce((
             SELECT sum(back.booked) FROM resources back
             WHERE back.client = $1 AND back.original_id = r.id AND back.kind IN ('reversal', 'cancel') AND back.currency = r.currency), 0))
         ELSE r.booked END AS moved,
    r.other_amount, r.other_currency,
    r.kind IN ('payout', 'refund', 'cancel') OR r.from_wallet IS NOT NULL AS is_out,
    array_remove(ARRAY[r.id, r.intent_id, r.tracking_ref, r.transaction_hash, r.original_id], NULL) AS ids,
    array_remove(ARRAY[r.description COLLATE "C", r.customer_ref, r.external_ref,
        CASE WHEN r.kind IN ('deposit', 'transfer') THEN r.tracking_ref END,
        CASE WHEN r.original_id IS NOT NULL THEN (
            SELECT sale.description COLLATE "C" FROM resources sale WHERE sale.client = $1 AND sale.id = r.original_id AND sale.kind = 'payment') END], NULL) AS texts,
    array_remove(ARRAY[r.intent_id, r.source, r.destination, r.to_wallet, r.wallet, r.customer_ref], NULL) AS parties,
    r.first_position AS position
FROM unnest($2::text[], $3::text[]) AS wanted (kind, id),
    LATERAL (SELECT * FROM resources WHERE client = $1 AND id = wanted.id AND kind = wanted.kind OFFSET 0) AS r
WHERE r.listed AND r.currency IS NOT NULL AND r.created_at IS NOT NULL AND r.first_position IS NOT NULL
    AND r.kind IN ('payment', 'refund', 'cancel', 'payout', 'transfer', 'deposit')
