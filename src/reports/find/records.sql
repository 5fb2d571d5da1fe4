-- Your own records, by their id, reference or customer, and the items that they are linked to. The parameters are listed in mod.rs.
WITH named AS (
    SELECT * FROM records WHERE client = $1 AND is_current
        AND (id = ANY ($3) OR lower(reference) = lower($2 COLLATE "C") OR lower(customer) = lower($2 COLLATE "C"))
    UNION ALL SELECT * FROM records WHERE $16 AND NOT $15 AND client = $1 AND is_current AND customer ~ $4
    UNION ALL SELECT * FROM records WHERE $15 AND client = $1 AND is_current AND concat_ws(' ', id, reference, customer) ~ $4
), own AS (
    SELECT id, kind, date, CASE WHEN id ~ $4 THEN 'id' WHEN customer ~ $4 THEN 'customer' ELSE 'reference' END AS matched,
           CASE WHEN id ~ $4 THEN id WHEN customer ~ $4 THEN customer ELSE reference END AS value
    FROM named WHERE date BETWEEN $13 AND $14
), best AS (
    SELECT DISTINCT *, CASE WHEN lower(value) = lower($2 COLLATE "C") THEN -1 ELSE 5 END AS rank FROM own
    ORDER BY rank, date DESC, id, kind LIMIT $12
)
SELECT rank, 'record' AS kind, id, date::timestamptz AS created_at, state AS status, currency, amount, NULL AS original, matched, value
FROM best, LATERAL (
    SELECT state, currency, amount FROM reporting.records r WHERE r.client = $1 AND (r.id, r.kind) = (best.id, best.kind) OFFSET 0) AS r
UNION ALL
SELECT rank + 1, r.kind, r.id, r.created_at, r.status COLLATE "C", r.currency, r.amount, r.original_id, 'record ' || matched, value
FROM best JOIN links l ON l.client = $1 AND l.evidence = best.id AND l.scope = best.kind AND l."check" = 'records' AND l.state = 'matched' AND l.last_position IS NULL
JOIN resources r ON r.client = $1 AND (r.id, r.kind) = (l.resource, l.resource_kind)
