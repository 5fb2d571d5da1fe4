-- The credit line.

-- A draw learns its line from its fees and repayments, else it is on the client's only line.
CREATE OR REPLACE VIEW tieout.only_lines AS
SELECT client, min(coalesce(line_id, id)) AS id FROM tieout.resources
WHERE kind IN ('draw', 'credit_fee', 'repayment', 'credit_line') AND listed AND (line_id IS NOT NULL OR kind = 'credit_line')
GROUP BY client HAVING count(DISTINCT coalesce(line_id, id)) = 1;

CREATE OR REPLACE VIEW reporting.credit_draws AS
SELECT r.client, r.id, coalesce(line_id,
        (SELECT min(c.line_id) FROM tieout.resources c WHERE (c.client, c.original_id, c.original_kind) = (r.client, r.id, r.kind)),
        sole.id) AS line,
    type AS product, status, created_at, booked_at AS disbursed_at, due_at, completed_at AS paid_at, wallet, currency, amount,
    booked AS drawn, undone AS repaid, booked - undone AS principal, family_fees AS fees_accrued, family_fees - fees_repaid AS fees,
    other_amount AS outstanding
FROM tieout.resources r LEFT JOIN tieout.only_lines sole USING (client) WHERE kind = 'draw' AND listed;

CREATE OR REPLACE VIEW reporting.credit_fees AS
SELECT client, id, line_id AS line, original_id AS draw, type, created_at, booked_at, currency, booked AS amount
FROM tieout.resources WHERE kind = 'credit_fee' AND listed;

CREATE OR REPLACE VIEW reporting.credit_repayments AS
SELECT client, id, line_id AS line, original_id AS draw, type AS method, status, created_at, completed_at, currency, amount,
    booked AS repaid, undone AS principal, fees_repaid AS fees, other_amount AS outstanding
FROM tieout.resources WHERE kind = 'repayment' AND listed;

CREATE OR REPLACE VIEW reporting.credit_lines AS
SELECT client, id, currency, max("limit") AS "limit", sum(reserved) AS reserved, sum(principal) AS principal, sum(fees) AS fees,
    sum(past_due) AS past_due, max("limit") - sum(reserved) - sum(principal) AS available, sum(unassigned) AS unassigned,
    min(due_at) AS next_due_at, max(min_balance) AS min_balance
FROM (
    SELECT client, line AS id, currency, NULL::numeric AS "limit", NULL::numeric AS min_balance,
        CASE WHEN status IN ('funds_reserved', 'requested') THEN amount ELSE 0.00 END AS reserved, principal, fees,
        CASE WHEN status = 'past_due' OR due_at < now() THEN greatest(principal, 0.00) ELSE 0.00 END AS past_due,
        0.00 AS unassigned, CASE WHEN principal > 0 THEN due_at END AS due_at
    FROM reporting.credit_draws WHERE currency IS NOT NULL
    UNION ALL
    -- Fees and repayments that no draw in the log accounts for.
    SELECT c.client, coalesce(c.line_id, sole.id), c.currency, NULL, NULL, 0.00, -c.undone,
        CASE WHEN c.kind = 'credit_fee' THEN c.booked ELSE -c.fees_repaid END, 0.00,
        CASE WHEN c.kind = 'repayment' THEN c.booked - c.undone - c.fees_repaid ELSE 0.00 END, NULL
    FROM tieout.resources c LEFT JOIN tieout.only_lines sole USING (client)
    WHERE c.kind IN ('credit_fee', 'repayment') AND c.listed AND c.currency IS NOT NULL AND NOT EXISTS (
        SELECT FROM tieout.resources d WHERE (d.client, d.id, d.kind, d.currency) = (c.client, c.original_id, 'draw', c.currency))
    UNION ALL
    SELECT client, id, currency, amount, other_amount, 0.00, 0.00, 0.00, 0.00, 0.00, NULL
    FROM tieout.resources WHERE kind = 'credit_line' AND listed AND currency IS NOT NULL
) AS parts GROUP BY client, id, currency;
