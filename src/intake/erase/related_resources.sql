-- The resources that have one of the ids in $2, follow from one, came from or went to one, or have one of the email addresses in $3.
SELECT found.* FROM unnest($2::text[]) AS wanted (id), LATERAL (
    SELECT kind, id, state FROM resources WHERE client = $1 AND id = wanted.id
    UNION ALL SELECT kind, id, state FROM resources WHERE client = $1 AND original_id = wanted.id
    UNION ALL SELECT kind, id, state FROM resources WHERE client = $1 AND coalesce(source, destination) = wanted.id
    OFFSET 0) AS found
UNION ALL
SELECT found.* FROM unnest($3::text[]) AS wanted (email), LATERAL (
    SELECT kind, id, state FROM resources WHERE client = $1 AND email IS NOT NULL AND lower(email) COLLATE "C" = wanted.email
    OFFSET 0) AS found
