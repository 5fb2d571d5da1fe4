-- What the checks found.

CREATE OR REPLACE VIEW reporting.links AS
SELECT client, "check", evidence, resource, basis, state, currency, difference, resource_kind, first_position
FROM tieout.links WHERE last_position IS NULL
UNION ALL
SELECT client, 'settlements', settlement, id, min(basis), 'matched', currency, 0.00, kind, min(first_position)
FROM tieout.members WHERE is_settled AND last_position IS NULL GROUP BY client, settlement, id, kind, currency;

CREATE OR REPLACE VIEW reporting.wires AS
SELECT client, id, kind, day AS date, wallet, currency, amount, bank_account, state FROM tieout.wires WHERE last_position IS NULL;

-- A check either says when an episode cleared, or just stops finding it.
CREATE OR REPLACE VIEW tieout.cleared_breaks AS
SELECT client, id, kind, resource_kind, resource, wallet, amount, currency, since, explanation, about, cause, opened, cleared,
       first_position, last_position
FROM tieout.breaks WHERE cleared IS NOT NULL
UNION ALL
SELECT client, id, kind, resource_kind, resource, wallet, amount, currency, since, explanation, about, cause, opened, last_position + 1,
       last_position + 1, NULL
FROM tieout.breaks b WHERE cleared IS NULL AND last_position IS NOT NULL AND NOT EXISTS (
    SELECT FROM tieout.breaks next WHERE (next.client, next.id) = (b.client, b.id) AND next.first_position = b.last_position + 1);

CREATE OR REPLACE VIEW reporting.breaks AS
SELECT client, id, kind, resource, resource_kind, wallet, currency, amount, since, state, assignee, explanation,
       opened AS opened_position, NULL::bigint AS cleared_position, cause
FROM tieout.queue
UNION ALL
SELECT client, id, kind, resource, resource_kind, wallet, currency, amount, since, 'cleared', NULL, explanation, opened, cleared, NULL
FROM tieout.cleared_breaks WHERE last_position IS NULL;
