-- The resources that an index finds by the text or its start, and the latest of the rest. The parameters are listed in mod.rs.
-- Many may share an amount or a party, so there the newest are taken.
(SELECT * FROM resources WHERE client = $1 AND id = ANY ($3))
UNION ALL (SELECT * FROM resources WHERE client = $1 AND (tracking_ref = ANY ($3) OR external_ref = ANY ($3) OR customer_ref = ANY ($3)))
UNION ALL (SELECT * FROM resources WHERE client = $1 AND transaction_hash IS NOT NULL AND lower(transaction_hash) = ANY ($3))
UNION ALL (SELECT * FROM resources WHERE client = $1 AND email IS NOT NULL AND lower(email) COLLATE "C" = lower($2))
UNION ALL
(SELECT * FROM resources WHERE client = $1 AND address IS NOT NULL AND lower(address) = lower($2 COLLATE "C") ORDER BY created_at DESC, id LIMIT $12)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND $16 AND name ~ $4)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND last4 COLLATE "C" = $7)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND coalesce(source, destination) = ANY ($3) AND created_at BETWEEN $10 AND $11
    ORDER BY created_at DESC, id LIMIT $12)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND amount = $5 AND currency = coalesce($6, currency) AND listed AND created_at BETWEEN $10 AND $11
    ORDER BY created_at DESC, id LIMIT $12)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND other_amount = $5 AND (other_amount, other_currency) <> (amount, currency)
    AND other_currency = coalesce($6, other_currency) AND listed AND created_at BETWEEN $10 AND $11 ORDER BY created_at DESC, id LIMIT $12)
UNION ALL SELECT started.* FROM (VALUES ($2), (lower($2))) AS spelling (start), LATERAL (
    SELECT * FROM resources WHERE client = $1 AND id >= start AND id < start || chr(1114111) ORDER BY id LIMIT 1000) AS started
UNION ALL (SELECT * FROM resources WHERE client = $1 AND email IS NOT NULL
    AND lower(email) COLLATE "C" >= lower($2) AND lower(email) COLLATE "C" < lower($2) || chr(1114111) ORDER BY lower(email) COLLATE "C" LIMIT 1000)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND transaction_hash IS NOT NULL AND length($2) >= 8
    AND lower(transaction_hash) >= lower($2) AND lower(transaction_hash) < lower($2) || chr(1114111) LIMIT 1000)
UNION ALL (SELECT * FROM resources WHERE client = $1 AND kind = 'payment' AND created_at BETWEEN $10 AND $11 ORDER BY created_at DESC LIMIT 2000)
UNION ALL SELECT latest.* FROM unnest('{refund,payout,transfer,deposit,card,wire_account,ach_account,recipient}'::text[]) AS of (kind), LATERAL (
    SELECT * FROM resources r WHERE client = $1 AND r.kind = of.kind AND r.kind <> 'payment' AND created_at <= $11 ORDER BY created_at DESC LIMIT 500) AS latest
