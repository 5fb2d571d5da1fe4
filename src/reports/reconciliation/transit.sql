-- What is in transit at the instant $3, as known at the position $2. A wire, the line that it is matched to, and any write-off of
-- either are one item. $1 client, $4 how the accounts' names start.
WITH by_hand AS (
    SELECT j.kind, CASE WHEN a.action = 'write-off' THEN a.subject ELSE j.id END AS id, j.effective_at, debit, credit, j.currency, j.amount
    FROM journal j JOIN actions a ON a.client = j.client AND a.position::text = j.id
    WHERE j.client = $1 AND j.kind = 'action' AND j.effective_at <= $3 AND j.position <= $2
        AND (starts_with(debit, $4) OR starts_with(credit, $4))
), suspects AS (
    -- A passage is kept only as it stood at a mark, so later ones count too, and so do later postings.
    SELECT id FROM passages WHERE client = $1 AND until >= $3 AND since <= $3 AND coalesce(last_position, 9223372036854775807) >= $2
    UNION SELECT id FROM journal
    WHERE client = $1 AND rule IN ('own_wire', 'bank_line') AND NOT summed AND effective_at <= $3 AND position > $2
    UNION SELECT id FROM by_hand
), near AS (
    SELECT id FROM suspects
    UNION SELECT link.* FROM suspects, LATERAL (
        SELECT evidence FROM links WHERE client = $1 AND resource = suspects.id AND "check" = 'bank'
        UNION ALL SELECT resource FROM links WHERE client = $1 AND evidence = suspects.id AND "check" = 'bank' OFFSET 0) AS link
), items AS (
    SELECT DISTINCT coalesce(link.evidence, id) AS item FROM near LEFT JOIN LATERAL (
        SELECT evidence FROM {links AS OF $2} l WHERE resource = near.id AND "check" = 'bank' AND state = 'matched' LIMIT 1) AS link ON true
), parts AS (
    SELECT item, item AS id, NULL::date AS bank_day FROM items
    UNION ALL SELECT item, link.* FROM items, LATERAL (
        SELECT resource, day FROM {links AS OF $2} l WHERE evidence = item AND "check" = 'bank' AND state = 'matched' OFFSET 0) AS link
), postings AS (
    SELECT item, bank_day, j.* FROM parts, LATERAL (
        SELECT kind, id, effective_at, debit, credit, currency, amount, position FROM journal
        WHERE client = $1 AND id = parts.id AND rule IN ('own_wire', 'bank_line') OFFSET 0) AS j
    WHERE effective_at <= $3 AND position <= $2
    UNION ALL SELECT item, bank_day, by_hand.*, NULL FROM parts JOIN by_hand USING (id)
), sums AS (
    SELECT account, currency, item, bank_day, kind, id, sum(change) AS amount, max(effective_at) AS at
    FROM postings, LATERAL (VALUES (debit, amount), (credit, -amount)) AS side (account, change)
    WHERE starts_with(account, $4) GROUP BY 1, 2, 3, 4, 5, 6 HAVING sum(change) <> 0
)
SELECT account, currency, min(at) AS at, sum(amount) AS amount, max(bank_day) AS bank_day,
       min(kind) FILTER (WHERE kind NOT IN ('statement_line', 'action')) AS wire_kind,
       min(id) FILTER (WHERE kind NOT IN ('statement_line', 'action')) AS wire,
       min(id) FILTER (WHERE kind = 'statement_line') AS line, min(id) AS id
FROM sums GROUP BY account, currency, item HAVING sum(amount) <> 0
ORDER BY account, currency, at, item
