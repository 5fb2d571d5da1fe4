-- What the checks found.

-- The conditions stand outside the union, so that a page of it is read from the two indexes in order.
CREATE OR REPLACE VIEW reporting.links AS
SELECT client, "check", evidence, resource, basis, state, currency, difference, resource_kind, first_position FROM (
    SELECT client, "check", evidence, resource, basis, state, currency, difference, resource_kind, first_position, last_position,
        true AS is_link
    FROM tieout.links
    UNION ALL
    SELECT client, 'settlements'::text, settlement, id, basis, 'matched'::text, currency, 0.00, kind, first_position, last_position,
        is_settled AND CASE WHEN entry = 0 THEN true ELSE NOT EXISTS (
            SELECT FROM tieout.members earlier
            WHERE (earlier.client, earlier.id, earlier.kind, earlier.settlement, earlier.currency) = (m.client, m.id, m.kind, m.settlement, m.currency)
                AND earlier.entry < m.entry AND earlier.is_settled AND earlier.last_position IS NULL) END
    FROM tieout.members m
) AS both_kinds
WHERE is_link AND evidence IS NOT NULL AND last_position IS NULL;

CREATE OR REPLACE VIEW reporting.wires AS
SELECT client, id, kind, day AS date, wallet, currency, amount, bank_account, state FROM tieout.wires WHERE last_position IS NULL;

-- A check either says when an episode cleared, or just stops finding it. One that was not yet due then was never a break.
CREATE OR REPLACE VIEW tieout.cleared_breaks AS
SELECT client, id, kind, resource_kind, resource, wallet, amount, currency, since, explanation, about, cause, opened, cleared,
       first_position, last_position, "check", due, next
FROM tieout.breaks b WHERE cleared IS NOT NULL
UNION ALL
SELECT client, id, kind, resource_kind, resource, wallet, amount, currency, since, explanation, about, cause, opened, last_position + 1,
       last_position + 1, NULL, "check", due, next
FROM tieout.breaks b WHERE cleared IS NULL AND last_position IS NOT NULL AND opened > 0
    AND due <= (SELECT recorded_at FROM tieout.events e WHERE (e.client, e.position) = (b.client, b.last_position + 1))
    AND NOT EXISTS (
        SELECT FROM tieout.breaks later WHERE (later.client, later.id) = (b.client, b.id) AND later.first_position = b.last_position + 1);

-- The published queue, and the breaks on records that it leaves out.
CREATE OR REPLACE VIEW tieout.whole_queue AS
SELECT client, id, kind, resource, resource_kind, wallet, currency, amount, since, due, state, assignee, explanation, next, about, opened, cause
FROM tieout.queue
UNION ALL
SELECT client, id, kind, resource, resource_kind, wallet, currency, amount, since, due, 'open', NULL, explanation, next, about, opened,
       (SELECT min(c.id) FROM tieout.breaks c WHERE (c.client, c.id) = (b.client, b.cause) AND c.last_position IS NULL AND c.due <= now())
FROM tieout.breaks b WHERE "check" = 'records' AND last_position IS NULL AND due <= now()
    AND NOT EXISTS (SELECT FROM tieout.queue q WHERE (q.client, q.id) = (b.client, b.id));

CREATE OR REPLACE VIEW reporting.breaks AS
SELECT client, id, kind, resource, resource_kind, wallet, currency, amount, since, state, assignee, explanation,
       opened AS opened_position, NULL::bigint AS cleared_position, cause, next
FROM tieout.whole_queue
UNION ALL
SELECT client, id, kind, resource, resource_kind, wallet, currency, amount, since, 'cleared', NULL, explanation, opened, cleared, NULL, NULL
FROM tieout.cleared_breaks WHERE last_position IS NULL;
