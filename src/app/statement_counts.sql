-- $1 client, $2 the position of a file. For each of its statements, how many lines are of each kind.
SELECT counts.* FROM statements s, LATERAL (
    SELECT count(*) FILTER (WHERE is_new) AS new, count(*) FILTER (WHERE state = 'matched') AS matched,
        count(*) FILTER (WHERE state = 'unmatched') AS unmatched
    FROM file_lines l WHERE l.client = $1 AND l.position = $2 AND l.number = s.number) AS counts
WHERE s.client = $1 AND s.position = $2 ORDER BY number
