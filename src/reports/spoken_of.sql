-- Each wallet and currency that Circle has given a balance or a line for. $1 client.
-- The balances are stepped through in the index, since every sync adds to them.
WITH RECURSIVE reported AS (
    (SELECT wallet, currency FROM reported_balances WHERE client = $1 ORDER BY wallet, currency LIMIT 1)
    UNION ALL
    SELECT next.* FROM reported, LATERAL (
        SELECT wallet, currency FROM reported_balances
        WHERE client = $1 AND (wallet, currency) > (reported.wallet, reported.currency) ORDER BY wallet, currency LIMIT 1) AS next
)
TABLE reported UNION SELECT wallet, currency FROM differences WHERE client = $1
