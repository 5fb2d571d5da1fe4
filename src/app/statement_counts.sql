-- $1 client, $2 the position of a file. For each of its statements, how many lines are of each kind.
SELECT count(l.id) FILTER (WHERE is_new) AS new, count(l.id) FILTER (WHERE state = 'matched') AS matched,
    count(l.id) FILTER (WHERE state = 'unmatched') AS unmatched
FROM statements s LEFT JOIN file_lines l USING (client, position, number)
WHERE client = $1 AND position = $2 GROUP BY number ORDER BY number
