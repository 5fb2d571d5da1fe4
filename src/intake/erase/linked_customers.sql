-- The customers whose records are linked to any of the resources in $2, or to money that came from or went to one of those.
WITH items AS (
    SELECT i.customer, r.kind IN ('payout', 'transfer') AND r.to_wallet IS NULL AS is_out,
        ARRAY[r.id, r.source, r.destination]::text[] && $2::text[] AS is_theirs,
        nullif(coalesce(r.email, (SELECT min(email) FROM resources o WHERE o.client = $1 AND o.id IN (r.source, r.destination))), '[erased]') AS email
    FROM record_items i JOIN resources r USING (client, kind, id)
    WHERE client = $1 AND last_position IS NULL AND i.customer IN (
        SELECT customer FROM record_items i JOIN resources r USING (client, kind, id)
        WHERE client = $1 AND last_position IS NULL AND (r.id = ANY ($2) OR coalesce(r.source, r.destination) = ANY ($2) OR r.destination = ANY ($2)))
)
SELECT customer AS name, bool_or(NOT is_theirs AND email IS NOT NULL) AS has_others,
    coalesce(bool_and(is_theirs) FILTER (WHERE is_out), false) AS is_paid_to_them
FROM items GROUP BY customer ORDER BY customer
