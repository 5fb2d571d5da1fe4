-- $1 client, $2 the position of a file, $3 which of its lines, $4 how many to skip, $5 how many to give.
SELECT CASE WHEN state <> 'replaced' THEN id END AS id, date, currency, amount, state, text,
    (SELECT min(resource) FROM links k WHERE (k.client, k.evidence) = (l.client, l.id) AND k.state = 'matched' AND last_position IS NULL) AS matched
FROM file_lines l
WHERE client = $1 AND position = $2 AND ($3 IN ('lines', state) OR $3 = 'new' AND is_new)
ORDER BY number, ordinal OFFSET $4 LIMIT $5
