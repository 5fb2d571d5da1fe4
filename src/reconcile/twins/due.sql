-- The resources of the kind $2 whose twin may be another now that those in $3 have changed. $4 is the check.
SELECT id FROM resources WHERE client = $1 AND kind = $2 AND id = ANY ($3) AND heard_by = 'api'
UNION
SELECT listed.id FROM resources notified JOIN resources listed USING (client, kind, amount)
WHERE client = $1 AND kind = $2 AND notified.id = ANY ($3) AND notified.heard_by = 'notification' AND listed.heard_by = 'api'
    AND listed.booked_at BETWEEN notified.booked_at - interval '2 days' AND notified.booked_at + interval '2 days'
UNION
SELECT resource FROM breaks
WHERE client = $1 AND kind IN ('ambiguous', 'credit_mismatch') AND "check" = $4 AND resource_kind = $2 AND (resource = ANY ($3) OR about = ANY ($3))
