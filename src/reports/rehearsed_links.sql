-- The links, and the members of settlements, that differ on the two sides of the position $2, where a rehearsal begins.
-- That position is also written out, since only a constant lets the planner use the two indexes that are made for this.
WITH versions AS (
    SELECT "check", evidence, resource, state, basis = 'person' AS is_by_hand, first_position <= $2 AS was, last_position IS NULL AS will_be
    FROM links WHERE client = $1 AND greatest(first_position, last_position) >= 1099511627776
    UNION ALL
    SELECT 'settlements', settlement, id, 'matched', basis = 'person', first_position <= $2, last_position IS NULL
    FROM members WHERE client = $1 AND greatest(first_position, last_position) >= 1099511627776 AND settlement IS NOT NULL
), changes AS (
    SELECT "check", evidence, resource, min(state) FILTER (WHERE was) AS before, min(state) FILTER (WHERE will_be) AS after,
        coalesce(bool_or(is_by_hand) FILTER (WHERE will_be), false) AS is_by_hand,
        coalesce(bool_or(is_by_hand) FILTER (WHERE was), false) AS was_by_hand
    FROM versions GROUP BY 1, 2, 3
), taken AS (
    SELECT *, CASE WHEN before <> 'suggested' AND after IS NULL THEN
        min(evidence) FILTER (WHERE after <> 'suggested') OVER (PARTITION BY "check", resource) END AS taken_by
    FROM changes WHERE (before, was_by_hand) IS DISTINCT FROM (after, is_by_hand)
)
SELECT *, count(*) OVER () AS count FROM taken ORDER BY taken_by IS NULL, NOT is_by_hand, "check", evidence, resource LIMIT $3
