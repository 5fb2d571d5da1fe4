-- The links that a person may confirm or undo, of the ids $2 on either side, with both sides' particulars.
-- $1 is the client, and $3 the most rows. A settlement's own members have their list.
WITH own AS (
    SELECT "check", scope, evidence, resource, resource_kind, state, basis FROM links
    WHERE client = $1 AND evidence = ANY ($2) AND last_position IS NULL
    UNION
    SELECT "check", scope, evidence, resource, resource_kind, state, basis FROM links
    WHERE client = $1 AND resource = ANY ($2) AND last_position IS NULL
    UNION
    SELECT 'settlements', NULL, settlement, id, kind, 'matched', basis FROM members
    WHERE client = $1 AND id = ANY ($2) AND settlement IS NOT NULL AND last_position IS NULL
), shown AS (
    SELECT * FROM own
    WHERE "check" IN ('bank', 'records', 'settlements') OR "check" = 'chain' AND (state = 'suggested' OR basis = 'person')
    ORDER BY "check", evidence, resource LIMIT $3
)
SELECT l."check", l.scope, l.state, l.basis,
    l.evidence, e.date AS evidence_date, e.currency AS evidence_currency, e.amount AS evidence_amount, e.text AS evidence_text,
    l.resource, l.resource_kind, r.created_at, r.currency, r.amount,
    concat_ws(' · ', r.status, r.description, coalesce(r.tracking_ref, r.external_ref)) AS text
FROM shown l
LEFT JOIN LATERAL (
    SELECT date, currency, amount, concat_ws(' · ', account, text) AS text FROM lines
    WHERE client = $1 AND l."check" = 'bank' AND id = l.evidence
    UNION ALL
    SELECT date, currency, amount, concat_ws(' · ', customer, reference) FROM reporting.records
    WHERE client = $1 AND l."check" = 'records' AND id = l.evidence AND kind = l.scope
    UNION ALL
    SELECT (created_at AT TIME ZONE 'UTC')::date, currency, net, match FROM reporting.settlements
    WHERE client = $1 AND l."check" = 'settlements' AND id = l.evidence
    UNION ALL
    SELECT (moved_at AT TIME ZONE 'UTC')::date, currency, amount, chain FROM reporting.chain_transfers
    WHERE client = $1 AND l."check" = 'chain' AND id = l.evidence
    LIMIT 1) AS e ON true
LEFT JOIN LATERAL (SELECT * FROM resources WHERE client = $1 AND id = l.resource AND kind = l.resource_kind LIMIT 1) AS r ON true
ORDER BY l."check", l.evidence, l.resource
