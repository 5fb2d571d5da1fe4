-- The line $2 of Circle's statement, with the middle of its day, and what it is paired or about to be paired with.
SELECT coalesce(l.wallet, 'master') AS wallet, amount, l.currency, date,
       (date + time '12:00') AT TIME ZONE 'UTC' - interval '1 second' * (
           SELECT min(utc_offset) FROM statements s WHERE s.client = $1 AND s.position = l.position) AS noon,
       coalesce(
           (SELECT min(resource_kind || ' ' || resource) FROM links
            WHERE client = $1 AND evidence = $2 AND "check" = 'circle' AND last_position IS NULL),
           (SELECT 'the entry at position ' || min(position) FROM actions
            WHERE client = $1 AND document = $2 AND state IN ('done', 'waiting'))) AS paired_with
FROM statement_lines l WHERE client = $1 AND id = $2 AND from_circle
