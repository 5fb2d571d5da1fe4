-- What the books had drawn or set aside on a line just before an instant.
-- $1 client, $2 line, $3 currency, $4 the account of principal, $5 the instant, $6 the midnight before it, $7 its day.
SELECT coalesce(sum(used), 0) FROM (
    SELECT -change AS used FROM daily_totals WHERE client = $1 AND account = $4 AND currency = $3 AND day < $7
    UNION ALL
    SELECT amount * ((credit = $4)::int - (debit = $4)::int) FROM journal
    WHERE client = $1 AND NOT summed AND effective_at >= $6 AND effective_at < $5 AND currency = $3
    UNION ALL
    -- A write-off explains a difference, and must not make it vanish.
    SELECT amount * ((debit = $4)::int - (credit = $4)::int) FROM journal
    WHERE client = $1 AND kind = 'action' AND rule = 'write_off' AND effective_at < $5 AND currency = $3
    UNION ALL
    SELECT CASE
        -- The account is shared with any other line.
        WHEN line_id <> $2 THEN CASE WHEN booked_at < $5 THEN undone - booked END
        -- It was reserved or requested then, whatever has become of it since.
        WHEN status IN ('funds_reserved', 'requested') OR coalesce(booked_at, updated_at) >= $5 THEN amount
    END
    FROM resources WHERE client = $1 AND kind = 'draw' AND currency = $3 AND created_at < $5
) AS parts
