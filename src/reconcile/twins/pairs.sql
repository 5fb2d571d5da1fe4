-- Each of the resources in $3, of the kind $2, that only the API has told of, with the nearest like it that was only notified.
SELECT DISTINCT ON (listed.id) listed.id, notified.id AS twin, amount, currency, listed.wallet, listed.booked_at,
    greatest(listed.first_position, notified.first_position) AS position
FROM resources listed JOIN resources notified USING (client, kind, amount, currency)
WHERE client = $1 AND kind = $2 AND listed.id = ANY ($3) AND listed.heard_by = 'api' AND notified.heard_by = 'notification'
    AND notified.booked_at BETWEEN listed.booked_at - interval '2 days' AND listed.booked_at + interval '2 days'
    AND listed.status IS DISTINCT FROM 'failed' AND notified.status IS DISTINCT FROM 'failed'
    AND (listed.original_id = notified.original_id) IS NOT FALSE
    AND CASE kind
        WHEN 'conversion' THEN (listed.other_amount, listed.other_currency) = (notified.other_amount, notified.other_currency)
        -- A draw's fees are equal, and may come every hour. The API may give one only a date.
        WHEN 'credit_fee' THEN abs(extract(epoch FROM listed.booked_at - notified.booked_at)) < 1800
            OR abs(extract(epoch FROM listed.created_at - notified.created_at)) < 1800
            OR listed.booked_at = date_trunc('day', notified.booked_at)
        ELSE true
    END
ORDER BY listed.id, abs(extract(epoch FROM listed.booked_at - notified.booked_at)), notified.id
