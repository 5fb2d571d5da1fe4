-- Your own records, by their id, reference or customer, and the items that they are linked to. The parameters are listed in mod.rs.
-- The pattern is slow to try, so it is tried once on each customer, and on single fields only for the rows that are shown.
WITH names AS MATERIALIZED (
    SELECT DISTINCT customer FROM records WHERE $16 AND NOT $15 AND client = $1 AND is_current
), named AS (
    SELECT * FROM records WHERE client = $1 AND is_current
        AND (id = ANY ($3) OR lower(reference) = lower($2 COLLATE "C") OR lower(customer) = lower($2 COLLATE "C"))
    UNION ALL SELECT * FROM records WHERE $16 AND NOT $15 AND client = $1 AND is_current
        AND lower(customer) = ANY (ARRAY(SELECT lower(customer) FROM names WHERE customer ~ $4))
    UNION ALL SELECT * FROM records WHERE $15 AND client = $1 AND is_current AND concat_ws(' ', id, reference, customer) ~ $4
), shown AS (
    SELECT DISTINCT id, kind, date, customer, reference,
        CASE WHEN lower($2 COLLATE "C") IN (lower(id), lower(customer), lower(reference)) THEN -1 ELSE 5 END AS rank
    FROM named WHERE date BETWEEN $13 AND $14 ORDER BY rank, date DESC, id, kind LIMIT $12
), best AS (
    SELECT id, kind, date, rank, matched, value FROM shown, LATERAL (
        SELECT * FROM (VALUES (1, 'id', id), (2, 'customer', customer), (3, 'reference', reference)) AS field (place, matched, value)
        ORDER BY lower(value) = lower($2 COLLATE "C") IS TRUE DESC, value ~ $4 IS TRUE DESC, place LIMIT 1) AS field
)
SELECT rank, 'record' AS kind, id, date::timestamptz AS created_at, state AS status, currency, amount, NULL AS original, matched, value
FROM best, LATERAL (
    -- With the date, either of its indexes leads straight to the row.
    SELECT state, currency, amount FROM reporting.records r
    WHERE r.client = $1 AND (r.date, r.id, r.kind) = (best.date, best.id, best.kind) OFFSET 0) AS r
UNION ALL
SELECT rank + 1, r.kind, r.id, r.created_at, r.status COLLATE "C", r.currency, r.amount, r.original_id, 'record ' || matched, value
FROM best JOIN links l ON l.client = $1 AND l.evidence = best.id AND l.scope = best.kind AND l."check" = 'records' AND l.state = 'matched' AND l.last_position IS NULL
JOIN resources r ON r.client = $1 AND (r.id, r.kind) = (l.resource, l.resource_kind)
