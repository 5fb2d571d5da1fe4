-- What Circle charged on the resources with the kinds in $2 and the ids in $3. A fee that it has not stated is not a fee of zero.
SELECT * FROM (
    SELECT r.kind, r.id, r.currency, r.first_position AS position,
        CASE WHEN r.kind IN ('payout', 'return') THEN coalesce(r.completed_at, r.booked_at) ELSE coalesce(r.booked_at, r.created_at) END AS at,
        CASE r.kind WHEN 'payout' THEN r.destination_type
                    ELSE coalesce(r.source_type, CASE WHEN coalesce(r.intent_id, r.transaction_hash) IS NOT NULL THEN 'blockchain' END) END AS method,
        CASE r.kind WHEN 'credit_fee' THEN (SELECT draw.amount FROM resources draw WHERE draw.client = $1 AND draw.id = r.original_id AND draw.kind = 'draw')
                    WHEN 'chargeback' THEN r.amount ELSE nullif(r.booked, 0) END AS volume,
        CASE r.kind WHEN 'credit_fee' THEN nullif(r.booked, 0) WHEN 'chargeback' THEN nullif(r.own_fees, 0)
                    ELSE CASE WHEN r.stated_fee = r.own_fees - r.network_fees THEN r.stated_fee END END AS charged,
        CASE r.kind WHEN 'chargeback' THEN (SELECT count(*) FROM items i WHERE i.client = $1 AND i.id = r.id AND i.kind = r.kind AND i.chargeback_fees > 0 AND i.debits > 0)
                    ELSE 1 END AS times
    FROM unnest($2::text[], $3::text[]) AS wanted (kind, id),
        LATERAL (SELECT * FROM resources WHERE client = $1 AND id = wanted.id AND kind = wanted.kind OFFSET 0) AS r
    WHERE r.listed AND r.kind IN ('payment', 'payout', 'return', 'chargeback', 'credit_fee')
) AS charges WHERE num_nulls(currency, position, at, volume, charged) = 0
