-- Each token, each grant to a group or an address, and each person who has signed in under a grant.
WITH admitted AS (
    SELECT g.*, p.name AS person, p.last_used_at FROM grants g
    JOIN people p ON CASE g.kind WHEN 'email' THEN g.name = p.email ELSE g.name = ANY (p.groups) END
), everyone AS (
    SELECT 'token' AS kind, name, coalesce(owner, name) AS person, role, clients, granted_by, created_at, expires_at, last_used_at,
        revoked_by, revoked_at
    FROM tokens
    UNION ALL
    SELECT kind, name, CASE kind WHEN 'email' THEN name END, role, clients, granted_by, created_at, NULL,
        (SELECT max(a.last_used_at) FROM admitted a WHERE (a.kind, a.name, a.created_at) = (g.kind, g.name, g.created_at)
            AND a.last_used_at BETWEEN g.created_at AND coalesce(g.revoked_at, 'infinity')),
        revoked_by, revoked_at
    FROM grants g
    UNION ALL
    SELECT 'member', name, person, role, clients, granted_by, created_at, NULL, last_used_at, NULL, NULL
    FROM admitted WHERE kind = 'group' AND revoked_at IS NULL
)
SELECT kind, name, person, role,
    CASE WHEN cardinality(clients) = 0 THEN 'all'
        ELSE (SELECT string_agg(one, ' ') FROM unnest(clients) AS one WHERE cardinality($1::text[]) = 0 OR one = ANY ($1)) END AS clients,
    CASE WHEN revoked_at IS NOT NULL THEN 'revoked' WHEN expires_at <= now() THEN 'expired' ELSE 'active' END AS state,
    granted_by, created_at AS granted_at, expires_at, last_used_at, revoked_by, revoked_at
FROM everyone WHERE cardinality($1) = 0 OR cardinality(clients) = 0 OR clients && $1
ORDER BY revoked_at IS NOT NULL, created_at, kind, person
