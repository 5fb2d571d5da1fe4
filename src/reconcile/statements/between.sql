-- $1 client, $2 series; $3 to $5 the position, number and last day of a statement; $6 to $8 those and the first day of a later one.
-- What moved from the one's closing balance to the other's opening balance: the lines that only statements
-- without balances have, less those that both have.
SELECT coalesce(sum(CASE WHEN earlier AND later THEN -amount WHEN NOT (earlier OR later OR balanced) THEN amount END), 0)
FROM (
    SELECT min(e.amount) AS amount, bool_or((position, number) = ($3, $4)) AS earlier, bool_or((position, number) = ($6, $7)) AS later,
        bool_or(o.opening IS NOT NULL AND o.closing IS NOT NULL) AS balanced
    FROM statement_entries e JOIN statement_outlines o USING (client, position, number) JOIN statements s USING (client, position, number)
    WHERE client = $1 AND o.series = $2 AND e.date BETWEEN $5 AND $8 AND e.currency = o.currency
        AND (NOT e.is_provisional OR (position, number) IN (($3, $4), ($6, $7)))
    GROUP BY e.id
) AS lines
