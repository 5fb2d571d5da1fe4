-- Items that name a settlement which is not in the log, or was not when they came. $1 client.
-- The distinct settlements are stepped through in the index, since a sync states every payment's.
WITH RECURSIVE named (id) AS (
    SELECT min(stated) FROM items WHERE client = $1 AND stated IS NOT NULL
    UNION ALL
    SELECT (SELECT min(stated) FROM items WHERE client = $1 AND stated > named.id) FROM named WHERE id IS NOT NULL
), late AS (
    SELECT i.*, s.first_position AS arrived FROM named
    LEFT JOIN resources s ON s.client = $1 AND s.id = named.id AND s.kind = 'settlement' AND s.listed,
    LATERAL (
        (SELECT * FROM items WHERE client = $1 AND stated = named.id AND s.id IS NULL OFFSET 0)
        UNION ALL
        (SELECT * FROM items WHERE client = $1 AND stated = named.id AND s.id IS NOT NULL AND kind = 'chargeback' OFFSET 0)) AS i
    WHERE s.id IS NULL OR s.first_position > i.position
)
SELECT kind, id, min(wallet) AS wallet, currency, abs(sum(net)) AS amount, min(at) AS since,
       string_agg(DISTINCT stated, ', ' ORDER BY stated) AS settlements, min(position) AS opened, max(arrived) AS cleared
FROM late l WHERE arrived IS NULL OR NOT EXISTS (SELECT FROM late WHERE (kind, id) = (l.kind, l.id) AND arrived IS NULL)
GROUP BY kind, id, currency
