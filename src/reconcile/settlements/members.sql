-- Which settlement each item of these hours is in. Nothing else decides that.
-- $1 client, $2 wallet, $3 currency, $4 hours.
WITH placed AS (
    SELECT i.*, CASE
        WHEN i.stated IS NOT NULL THEN i.stated
        WHEN i.excluded THEN NULL
        ELSE coalesce(
            (SELECT settlement FROM held_items h WHERE client = $1 AND (h.id, h.kind, h.entry, h.currency) = (i.id, i.kind, i.entry, $3)),
            (SELECT settlement FROM (
                SELECT settlement, last_at FROM matches
                WHERE client = $1 AND wallet = $2 AND currency = $3 AND first_at <= i.at AND last_position IS NULL
                ORDER BY first_at DESC LIMIT 1) AS span
             WHERE last_at >= i.at))
        END AS candidate
    FROM unnest($4::timestamptz[]) AS hour, LATERAL (
        SELECT * FROM items WHERE client = $1 AND wallet = $2 AND currency = $3 AND at >= hour AND at < hour + interval '1 hour' OFFSET 0) AS i
    OFFSET 0
)
SELECT id, kind, entry, currency, wallet, at, credits, debits, payment_fees, chargeback_fees, net, position,
       CASE WHEN is_certain THEN candidate END AS settlement,
       CASE WHEN stated IS NULL THEN CASE WHEN is_certain THEN 'totals' END WHEN by_hand THEN 'person' ELSE 'id' END AS basis,
       is_certain AND match IS NOT NULL AS is_settled,
       CASE WHEN NOT is_certain THEN candidate END AS probable
FROM placed
LEFT JOIN LATERAL (SELECT match FROM matches WHERE client = $1 AND settlement = candidate AND last_position IS NULL LIMIT 1) AS m ON true,
LATERAL (SELECT stated IS NOT NULL OR coalesce(match <> 'unmatched', false)) AS how (is_certain)
