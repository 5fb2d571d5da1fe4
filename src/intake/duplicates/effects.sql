-- What each of these resources adds to a figure that Circle also states, and by how much Circle's figure exceeds the books'.
-- $1 client, $2 the resources' ids, with the two of each pair side by side, $3 the master wallet's id.
WITH copies AS MATERIALIZED (
    SELECT * FROM resources WHERE client = $1 AND id = ANY ($2) AND kind IN ('conversion', 'credit_fee', 'repayment')
), differences AS MATERIALIZED (
    SELECT * FROM breaks WHERE client = $1 AND "check" IN ('circle', 'credit') AND last_position IS NULL AND cleared IS NULL
        AND kind IN ('balance_mismatch', 'circle_unmatched', 'credit_mismatch')
), moves AS MATERIALIZED (
    SELECT c.kind, c.id, CASE leg.wallet WHEN 'master' THEN $3 ELSE leg.wallet END AS wallet, j.currency, sum(leg.change) AS change,
        max(j.effective_at) AS at
    FROM copies c JOIN journal j ON (j.client, j.kind, j.id) = (c.client, c.kind, c.id) AND NOT j.summed,
        LATERAL (VALUES (substring(j.debit FROM '^assets:wallet:(.*)'), j.amount), (substring(j.credit FROM '^assets:wallet:(.*)'), -j.amount)) AS leg (wallet, change)
    WHERE leg.wallet IS NOT NULL GROUP BY 1, 2, 3, 4 HAVING sum(leg.change) <> 0
)
-- A day's statement is evidence of each movement by itself, if it lacks that one and has another just like it.
SELECT m.id, 'statement' AS evidence, concat_ws(' ', m.id, m.wallet, m.currency) AS scope, '' AS figure, m.change, d.amount AS difference
FROM moves m JOIN differences d ON (d.kind, d.resource_kind, d.resource, d.wallet, d.currency) = ('circle_unmatched', m.kind, m.id, m.wallet, m.currency)
WHERE EXISTS (
    SELECT FROM moves other JOIN links l ON (l.client, l.resource_kind, l.resource) = ($1, other.kind, other.id)
    WHERE other.id = ($2)[array_position($2, m.id) + CASE array_position($2, m.id) % 2 WHEN 1 THEN 1 ELSE -1 END]
        AND (other.wallet, other.currency, other.change) = (m.wallet, m.currency, m.change)
        AND l."check" = 'circle' AND l.currency = m.currency AND l.evidence IS NOT NULL AND l.last_position IS NULL)
UNION ALL
SELECT m.id, 'balance', '', m.wallet || ' ' || m.currency, m.change, coalesce(d.amount, 0)
FROM moves m LEFT JOIN differences d ON (d.kind, d.wallet, d.currency) = ('balance_mismatch', m.wallet, m.currency)
WHERE m.at < (SELECT max(before) FROM reported_balances WHERE client = $1 AND last_position IS NULL)
UNION ALL
SELECT c.id, 'available credit', d.resource, '', c.undone, d.amount
FROM copies c JOIN differences d ON (d."check", d.currency) = ('credit', c.currency) WHERE c.kind = 'repayment' AND c.undone > 0
UNION ALL
-- Circle's `outstanding` may or may not take in the fees.
SELECT c.id, figure.evidence, d.id, '', figure.change, figure.difference
FROM copies c JOIN resources d ON (d.client, d.id, d.kind) = (c.client, c.original_id, 'draw'),
    LATERAL (SELECT d.booked - d.undone AS principal, d.family_fees - d.fees_repaid AS fees) AS owed,
    LATERAL (VALUES
        ('outstanding principal', -c.undone, d.other_amount - owed.principal),
        ('outstanding balance', CASE c.kind WHEN 'credit_fee' THEN c.booked ELSE -c.booked END,
            nullif(d.other_amount, owed.principal) - owed.principal - owed.fees),
        ('total of fees', CASE c.kind WHEN 'credit_fee' THEN c.booked END, d.stated_fee - d.family_fees)
    ) AS figure (evidence, change, difference)
WHERE figure.change <> 0 AND figure.difference IS NOT NULL
    -- A draw's figures bear no date, and say nothing of what came after they were read.
    AND (SELECT max(booked_at) FROM copies WHERE original_id = d.id)
        < (SELECT done FROM sync_cursors WHERE client = $1 AND list = '/v1/credit/transfers')
