-- What the deposits, returns, transfers, refunds and payouts that were pending at a cut will still do to a wallet.
-- A payout has left already, and only a fee that is not inside it is to come. $1 client, $2 end, $3 position.
SELECT * FROM (
    SELECT kind, id, created_at AS since, currency, CASE kind WHEN 'transfer' THEN to_wallet ELSE wallet END AS wallet,
        CASE WHEN kind IN ('transfer', 'return') THEN amount
             WHEN kind = 'refund' THEN CASE WHEN booked_at IS NULL THEN -amount - coalesce(stated_fee, 0) ELSE 0 END
            WHEN kind = 'deposit' THEN amount - coalesce(stated_fee, 0)
             WHEN other_currency = currency AND amount - other_amount >= stated_fee THEN 0
             ELSE -stated_fee END AS amount
    FROM (SELECT kind, id FROM resources WHERE client = $1 AND kind IN ('deposit', 'return', 'transfer', 'payout', 'refund') AND completed_at > $2
          UNION SELECT kind, id FROM {resource_versions AS OF $3} r WHERE waiting_since IS NOT NULL) AS unfinished (its_kind, its_id),
        LATERAL (SELECT * FROM resources WHERE client = $1 AND (id, kind) = (its_id, its_kind) OFFSET 0) AS r
    WHERE kind IN ('deposit', 'return', 'transfer', 'payout', 'refund') AND listed AND created_at <= $2 AND first_position <= $3
) AS pending WHERE wallet IS NOT NULL AND currency IS NOT NULL AND amount <> 0 ORDER BY since, id
