-- Statements and their lines.

-- Each line that stands, once.
CREATE OR REPLACE VIEW tieout.lines AS
SELECT * FROM tieout.statement_lines;

-- Each file's own lines, and what became of them.
CREATE OR REPLACE VIEW tieout.file_lines AS
SELECT e.*, CASE
    WHEN EXISTS (SELECT FROM tieout.links k WHERE (k.client, k.evidence) = (e.client, e.id) AND k.state = 'matched' AND last_position IS NULL) THEN 'matched'
    WHEN EXISTS (SELECT FROM tieout.statement_lines l WHERE (l.client, l.id) = (e.client, e.id)) THEN 'unmatched'
    ELSE 'replaced' END AS state
FROM tieout.statement_entries e;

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

CREATE OR REPLACE VIEW reporting.statement_files AS
SELECT f.client, f.position, f.name AS file,
       -- A join could be planned as a walk through the whole log.
       (SELECT recorded_at FROM tieout.events e WHERE (e.client, e.position) = (f.client, f.position)) AS recorded_at,
       (SELECT convert_from(header, 'UTF8')::json ->> 'author' FROM tieout.events e WHERE (e.client, e.position) = (f.client, f.position)) AS author,
       (SELECT batch FROM tieout.events e WHERE (e.client, e.position) = (f.client, f.position)) AS batch,
       s.format, s.account, s.first_day, s.last_day, l.lines, l.new, l.matched, l.unmatched
FROM tieout.statement_files f JOIN tieout.readings r USING (client, position),
LATERAL (
    SELECT string_agg(DISTINCT format, ' ') AS format, left(string_agg(DISTINCT nullif(account, ''), ', '), 200) AS account,
           min(first_day) AS first_day, max(last_day) AS last_day
    FROM tieout.statement_outlines o WHERE (o.client, o.position) = (f.client, f.position)) AS s,
LATERAL (
    SELECT count(*) AS lines, count(*) FILTER (WHERE is_new) AS new, count(*) FILTER (WHERE state = 'matched') AS matched,
           count(*) FILTER (WHERE state = 'unmatched') AS unmatched
    FROM tieout.file_lines l WHERE (l.client, l.position) = (f.client, f.position)) AS l
WHERE r.retracted_by IS NULL;

CREATE OR REPLACE VIEW reporting.statement_coverage AS
WITH covering AS (
    SELECT o.*, max(covers_to) OVER (PARTITION BY client, series ORDER BY covers_from, position, number ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reached,
           first_value(o.account) OVER (PARTITION BY client, series ORDER BY o.account = '', position, number) AS name
    FROM tieout.statement_outlines o JOIN tieout.statements s USING (client, position, number) WHERE covers_from IS NOT NULL
), numbered AS (
    SELECT *, count(*) FILTER (WHERE covers_from > reached + 1) OVER (PARTITION BY client, series ORDER BY covers_from, position, number) AS run
    FROM covering
), runs AS (
    SELECT client, series, name, from_circle, currency, min(covers_from) AS first_day, max(covers_to) AS last_day,
           (array_agg(opening ORDER BY covers_from, position, number))[1] AS opening,
           (array_agg(closing ORDER BY covers_to DESC, position DESC, number DESC))[1] AS closing
    FROM numbered GROUP BY client, series, name, from_circle, currency, run
), spans AS (
    SELECT client, series, name, from_circle, currency, first_day, last_day, 'covered' AS state FROM runs
    UNION ALL
    SELECT client, series, name, from_circle, currency, lag(last_day) OVER account + 1, first_day - 1,
           CASE WHEN lag(closing) OVER account = opening THEN 'balance_unchanged' ELSE 'missing' END
    FROM runs WINDOW account AS (PARTITION BY client, series ORDER BY first_day)
)
SELECT client, name AS account, from_circle, currency, first_day, last_day, (last_day - first_day + 1)::bigint AS days, state, series
FROM spans WHERE first_day IS NOT NULL;
