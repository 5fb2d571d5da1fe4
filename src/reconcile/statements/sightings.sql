-- $1 client, $2 ids of lines. Each standing statement that has one, in the order in which they speak for it.
SELECT e.id, e.position, e.line, s.account, s.from_circle, s.wallet, e.date, e.value_date, e.amount, e.currency, e.reference, e.text,
    NULL::text AS other_text
FROM statement_entries e JOIN statements s USING (client, position, number)
WHERE client = $1 AND e.id = ANY ($2) AND NOT (e.is_provisional AND EXISTS (
    SELECT FROM statement_replacements r JOIN statements whole ON (whole.client, whole.position) = (r.client, r.by_position)
    WHERE (r.client, r.id, r.position, r.number) = (e.client, e.id, e.position, e.number)))
ORDER BY e.id, e.is_provisional, e.position, e.number
