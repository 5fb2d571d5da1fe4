-- $1 client, $2 and $3 the first and last day.
SELECT DISTINCT ON (series, day, c.currency) series, day, c.position, amount, c.currency, explanation
FROM statement_conflicts c
WHERE client = $1 AND day BETWEEN $2 AND $3
    AND EXISTS (SELECT FROM statements s WHERE (s.client, s.position) = (c.client, c.position))
    AND EXISTS (SELECT FROM statements s WHERE (s.client, s.position) = (c.client, c.other_position))
ORDER BY series, day, c.currency, c.position, ordinal
