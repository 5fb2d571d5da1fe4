-- For each of Circle's statements and each assumption that it puts to the test: by how much Circle's movement would exceed
-- ours if that assumption alone were wrong (`stake`), and by how much it does (`difference`).
-- $1 client, $2 the master wallet's id, $3 how many of the newest statements to look at.
WITH periods AS MATERIALIZED (
    SELECT *, ARRAY['assets:wallet:' || wallet, CASE WHEN wallet = $2 THEN 'assets:wallet:master' ELSE '' END] AS accounts FROM (
        SELECT DISTINCT ON (1, 2, 3, 4)
            (last_day + 1)::timestamptz - make_interval(secs => utc_offset) AS before,
            first_day::timestamptz - make_interval(secs => utc_offset) AS since,
            CASE wallet WHEN 'master' THEN $2 ELSE wallet END AS wallet, currency, closing - opening AS moved
        FROM statements WHERE client = $1 AND from_circle AND first_day IS NOT NULL AND closing - opening IS NOT NULL
        ORDER BY 1 DESC, 2, 3, 4, position DESC LIMIT $3
    ) AS newest
), postings AS MATERIALIZED (
    -- Only those that an assumption bears on need their resource. The others are added up.
    SELECT since, before, j.*, r.status, r.payment_fees + r.chargeback_fees AS fees, r.booked, r.amount AS stated,
        CASE r.wallet WHEN 'master' THEN $2 ELSE r.wallet END AS wallet
    FROM (SELECT DISTINCT since, before FROM periods) AS spans, LATERAL (
        SELECT kind, CASE WHEN is_at_stake THEN id END AS id, rule, debit, credit, currency, sum(amount) AS amount
        FROM (SELECT *, rule IN ('settlement', 'network_fee', 'return_fee', 'fx', 'deposit_fee', 'conversion', 'draw') AS is_at_stake
              FROM journal WHERE client = $1 AND NOT summed AND effective_at >= since AND effective_at < before) AS own
        WHERE kind NOT IN ('action', 'statement_line') GROUP BY 1, 2, 3, 4, 5, 6, CASE WHEN is_at_stake THEN ARRAY[position, line] END) AS j
    LEFT JOIN LATERAL (SELECT * FROM resources WHERE client = $1 AND id = j.id AND kind = j.kind OFFSET 0) AS r ON true
), legs AS (
    SELECT p.before, p.since, p.wallet, p.currency, p.moved, it.rule, it.status, it.amount, it.debit, it.credit, it.fees, it.booked, it.stated,
        it.amount * ((it.debit = ANY (accounts))::int - (it.credit = ANY (accounts))::int) AS change
    FROM (
        SELECT *, unnest(ARRAY(SELECT DISTINCT CASE name WHEN 'master' THEN $2 ELSE name END FROM unnest(ARRAY[
            wallet, substring(debit FROM '^assets:wallet:(.*)'), substring(credit FROM '^assets:wallet:(.*)')]) AS name)) AS touched
        FROM postings
    ) AS it
    JOIN periods p ON (p.wallet, p.currency, p.since, p.before) = (it.touched, it.currency, it.since, it.before)
), by_rule AS (
    SELECT before, since, wallet, currency, rule,
        moved - sum(sum(change)) OVER (PARTITION BY before, since, wallet, currency) AS difference,
        sum(CASE
            WHEN rule = 'settlement' THEN fees * sign(change) * sign(booked)
            WHEN rule = 'network_fee' THEN amount * ((debit = 'liabilities:fees-payable')::int - (credit = 'liabilities:fees-payable')::int)
            WHEN rule = 'return_fee' THEN amount * ((debit = 'external:payouts')::int - (credit = 'external:payouts')::int) - change
            -- A deposit that says what the bank sent rests on no assumption.
            WHEN rule = 'deposit_fee' AND booked <> stated THEN 0
            WHEN rule IN ('fx', 'deposit_fee', 'conversion') OR rule = 'draw' AND status = 'closed' THEN -change
        END) AS stake
    FROM legs GROUP BY before, since, wallet, currency, moved, rule
)
SELECT dense_rank() OVER (ORDER BY before, since, wallet, currency) AS statement, rule, stake, difference
FROM by_rule WHERE stake <> 0 ORDER BY 1, 2
