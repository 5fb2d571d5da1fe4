-- A wallet's settlements, each with its totals less those of its stated members. $1 client, $2 wallet, $3 currency.
SELECT s.id, s.first_position AS position, s.created_at AS at, s.booked AS net, s.excluded,
       stated.items AS stated, stated.position AS stated_position, stated.is_regular,
       s.credits - coalesce(stated.credits, 0) AS credits, s.debits - coalesce(stated.debits, 0) AS debits,
       s.payment_fees - coalesce(stated.payment_fees, 0) AS payment_fees,
       s.chargeback_fees - coalesce(stated.chargeback_fees, 0) AS chargeback_fees
FROM resources s, LATERAL (
    SELECT coalesce(sum(items) FILTER (WHERE counts), 0)::bigint AS items, coalesce(max(position) FILTER (WHERE counts), 0) AS position,
           coalesce(bool_and(counts AND wallet = $2 AND last_at <= s.created_at), true) AS is_regular,
           sum(credits) FILTER (WHERE counts) AS credits, sum(debits) FILTER (WHERE counts) AS debits,
           sum(payment_fees) FILTER (WHERE counts) AS payment_fees, sum(chargeback_fees) FILTER (WHERE counts) AS chargeback_fees
    FROM (SELECT *, currency = $3 AS counts FROM stated_totals WHERE client = $1 AND settlement = s.id) AS i) AS stated
WHERE s.client = $1 AND s.kind = 'settlement' AND s.wallet = $2 AND s.currency = $3 ORDER BY s.created_at, s.id
