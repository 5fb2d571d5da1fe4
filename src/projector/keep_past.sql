-- $1 client, $2 kinds and $3 ids of resources about to change, $4 the last mark.
INSERT INTO past_resources (client, id, kind, listed, status, wallet, currency, amount, booked, undone, other_amount, credits, debits, payment_fees,
    chargeback_fees, created_at, updated_at, booked_at, due_at, waiting_since, original_kind, original_id, line_id, first_position, last_position)
SELECT client, id, kind, listed, status, wallet, currency, amount, booked, undone, other_amount, credits, debits, payment_fees,
    chargeback_fees, created_at, updated_at, booked_at, due_at, waiting_since, original_kind, original_id, line_id, version, $4
FROM resources
WHERE client = $1 AND id = ANY ((SELECT $3::text[])::text[]) AND (kind, id) IN (SELECT * FROM unnest($2::text[], $3::text[])) AND version <= $4
AND (kind IN ('settlement', 'draw', 'credit_fee', 'repayment', 'credit_line') OR waiting_since IS NOT NULL)
