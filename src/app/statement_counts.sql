-- $1 client, $2 the position of a file. For each of its statements, how many lines are of each kind.
SELECT count(*) FILTER (WHERE is_new) AS new, count(*) FILTER (WHERE state = 'matched') AS matched,
    count(*) FILTER (WHERE state = 'unmatched') AS unmatched
FROM (
    SELECT number, is_new, state FROM file_lines WHERE client = $1 AND position = $2
    -- This gives a row to a statement that has no lines.
    UNION ALL SELECT number, NULL, NULL FROM statements WHERE client = $1 AND position = $2
) AS lines
GROUP BY number HAVING bool_or(state IS NULL) ORDER BY number
