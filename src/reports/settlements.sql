-- The start of both queries of the settlement report. $1 client, $2 and $3 the period's ends, $4 late settlements, $5 position.
WITH settlements AS (
    SELECT s.*, m.match, m.items, m.difference, m.complete <= $5 AS is_complete FROM resource_versions s
    LEFT JOIN matches m ON (m.client, m.settlement) = (s.client, s.id) AND $5 BETWEEN m.first_position AND coalesce(m.last_position, $5)
    WHERE s.client = $1 AND s.kind = 'settlement' AND s.listed AND $5 BETWEEN s.first_position AND coalesce(s.last_position, $5)
    AND (s.created_at > $2 AND s.created_at <= $3 OR s.id = ANY ($4))
), known AS NOT MATERIALIZED (
    SELECT * FROM members WHERE client = $1 AND $5 BETWEEN first_position AND coalesce(last_position, $5)
)
