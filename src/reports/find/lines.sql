-- Any statement's lines by their id or reference, and a bank's by their amount or text too. The parameters are listed in mod.rs.
WITH found AS (
    SELECT id, date, currency, amount, 2 AS rank, CASE WHEN id = ANY ($3) THEN 'id' WHEN from_circle THEN 'reference on Circle''s statement'
        ELSE 'reference on the bank statement' END AS matched, $2 AS value
    FROM lines WHERE client = $1 AND (id = ANY ($3) OR reference = ANY ($3))
    UNION ALL
    SELECT id, date, currency, amount, 0, 'amount on the bank statement', text
    FROM lines WHERE client = $1 AND NOT from_circle AND amount IN ($5, -$5) AND currency = coalesce($6, currency)
    UNION ALL
    SELECT id, date, currency, amount, 3, 'text on the bank statement', text
    FROM lines WHERE client = $1 AND NOT from_circle AND concat_ws(' ', text, other_text) ~ $4
)
SELECT * FROM (
    SELECT DISTINCT ON (id) rank, 'statement_line' AS kind, id, date::timestamptz AS created_at, NULL AS status, currency, amount, NULL AS original, matched, value
    FROM found WHERE date BETWEEN $13 AND $14 ORDER BY id, rank) AS once
ORDER BY rank, created_at DESC, id LIMIT $12
