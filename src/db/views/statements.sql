-- Statements and their lines.

-- Each line that stands, once.
CREATE OR REPLACE VIEW tieout.lines AS
SELECT * FROM tieout.statement_lines l
WHERE NOT EXISTS (SELECT FROM tieout.statement_lines earlier WHERE (earlier.client, earlier.id) = (l.client, l.id) AND earlier.position < l.position);

CREATE OR REPLACE VIEW reporting.statements AS
SELECT client, position, number, format, account, from_circle, first_day, last_day, currency, opening, closing, lines, shortfall
FROM tieout.statements;

CREATE OR REPLACE VIEW reporting.statement_lines AS
SELECT l.client, l.id, l.account, l.from_circle, l.date, l.value_date, l.currency, l.amount,
       (SELECT min(resource_kind) FROM tieout.links k
        WHERE (k.client, k.evidence) = (l.client, l.id) AND state = 'matched' AND last_position IS NULL) AS matched_kind,
       (SELECT string_agg(resource, ' ' ORDER BY resource) FROM tieout.links k
        WHERE (k.client, k.evidence) = (l.client, l.id) AND state = 'matched' AND last_position IS NULL) AS matched,
       l.reference, l.text, l.position, l.line,
       (SELECT min(basis) FROM tieout.links k WHERE (k.client, k.evidence) = (l.client, l.id) AND last_position IS NULL) AS basis,
       (SELECT min(resource) FROM tieout.links k
        WHERE (k.client, k.evidence) = (l.client, l.id) AND state = 'suggested' AND last_position IS NULL) AS suggested
FROM tieout.lines l;
