-- Follows `WITH candidates AS (…),`. The parameters are listed in mod.rs.
-- A card's or a recipient's details find the payments and payouts that used it, and a payment's find what followed from it.
own AS (
    SELECT id, kind, created_at, found.* FROM candidates, LATERAL (
        SELECT CASE WHEN exact THEN 0 ELSE 3 END AS rank, matched, value FROM (
            SELECT matched, value, lower(value) = ANY ($3) OR value = ANY ($3) AS exact
            FROM (VALUES ('id', id), ('email', email), ('name', name), ('tracking_ref', tracking_ref), ('external_ref', external_ref),
                ('customer_ref', customer_ref), ('transaction_hash', transaction_hash), ('source', source), ('destination', destination), ('address', address),
                ('description', description)) AS field (matched, value)
            WHERE value ~ $4
            UNION ALL SELECT 'last4', last4, true WHERE last4 = $7 AND coalesce(lower(type) = $8, true)
            UNION ALL SELECT 'phone', phone, true WHERE strpos(regexp_replace(phone, '\D', '', 'g'), $9) > 0
            UNION ALL SELECT 'amount', amount || ' ' || currency, true WHERE amount = $5 AND currency = coalesce($6, currency)
            UNION ALL SELECT 'amount', other_amount || ' ' || other_currency, true
                WHERE other_amount = $5 AND other_currency = coalesce($6, other_currency) AND kind NOT IN ('draw', 'repayment')
        ) AS all_found ORDER BY rank LIMIT 1) AS found
    WHERE listed
      AND (concat_ws(' ', id, email, name, tracking_ref, external_ref, customer_ref, transaction_hash, source, destination, address, description) ~ $4
           OR last4 = $7 OR $5 IN (amount, other_amount) OR $9 IS NOT NULL AND phone IS NOT NULL)
), used AS (
    SELECT r.id, r.kind, r.created_at, own.rank + 1, own.kind || ' ' || own.matched, own.value
    FROM own, LATERAL (
        SELECT * FROM resources WHERE client = $1 AND coalesce(source, destination) = own.id AND created_at BETWEEN $10 AND $11
        ORDER BY created_at DESC, id LIMIT $12) AS r
    WHERE own.kind IN ('card', 'wire_account', 'ach_account', 'recipient') AND own.matched <> 'id'
), followed AS (
    SELECT r.id, r.kind, r.created_at, own.rank + 1, own.kind || ' ' || own.matched, own.value
    FROM own, LATERAL (SELECT * FROM resources WHERE client = $1 AND (original_id, original_kind) = (own.id, own.kind) OFFSET 0) AS r
    WHERE own.matched IN ('email', 'phone')
), best AS (
    SELECT * FROM (
        SELECT DISTINCT ON (id, kind) * FROM (TABLE own UNION ALL TABLE used UNION ALL TABLE followed) AS found
        WHERE created_at BETWEEN $10 AND $11 ORDER BY id, kind, rank, matched) AS once
    ORDER BY rank, created_at DESC, id, kind LIMIT $12
)
SELECT rank, kind, id, created_at, status, currency, amount, original_id AS original, matched, value
FROM best, LATERAL (SELECT status, currency, amount, original_id FROM resources r WHERE r.client = $1 AND (r.id, r.kind) = (best.id, best.kind) OFFSET 0) AS r
