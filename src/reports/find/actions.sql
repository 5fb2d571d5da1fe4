-- People's actions, by their reason or their document. The parameters are listed in mod.rs.
SELECT 3 AS rank, 'action' AS kind, position::text AS id, recorded_at AS created_at, state AS status, currency, amount, break AS original,
       action || CASE WHEN reason ~ $4 THEN ', reason' ELSE ', document' END AS matched,
       CASE WHEN reason ~ $4 THEN reason ELSE document END AS value
FROM reporting.actions
WHERE client = $1 AND (reason ~ $4 OR document ~ $4) AND recorded_at BETWEEN $10 AND $11
ORDER BY recorded_at DESC, id LIMIT $12
