-- The log, the journal, and what was signed off.

CREATE OR REPLACE VIEW reporting.journal AS
SELECT client, position, line, effective_at,
    (SELECT recorded_at FROM tieout.events e WHERE (e.client, e.position) = (j.client, j.position)) AS recorded_at,
    kind, id, rule, effect, debit, credit, currency, amount,
    (SELECT name FROM tieout.customers c WHERE (c.client, c.customer) = (j.client, j.customer)) AS customer
FROM tieout.journal j;

CREATE OR REPLACE VIEW reporting.customers AS
SELECT client, name AS customer, currency, -balance AS owed FROM tieout.customer_totals JOIN tieout.customers USING (client, customer);

CREATE OR REPLACE VIEW reporting.balances AS
SELECT client, account, currency, sum(change) AS balance FROM tieout.daily_totals GROUP BY client, account, currency HAVING sum(change) <> 0;

CREATE OR REPLACE VIEW reporting.events AS
SELECT client, position, e.recorded_at, e.kind, e.trust, r.message_id, r.sent_at, r.topic, r.kind AS resource_kind, r.id AS resource,
    r.status, e.batch, r.retracted_by, convert_from(e.header, 'UTF8')::json ->> 'author' AS author,
    convert_from(e.header, 'UTF8')::json #>> '{origin,file}' AS file,
    (convert_from(e.header, 'UTF8')::json #>> '{origin,line}')::bigint AS line, encode(e.hash, 'hex') AS hash
FROM tieout.events e JOIN tieout.readings r USING (client, position);

CREATE OR REPLACE VIEW reporting.batches AS
SELECT b.client, b.batch AS id, e.recorded_at, e.kind, e.trust, b.events, b.first_position, b.last_position,
    convert_from(e.header, 'UTF8')::json ->> 'author' AS author, convert_from(e.header, 'UTF8')::json #>> '{origin,file}' AS file, b.retracted_by
-- Each has its event. Outer joins are left out of a query that only counts.
FROM tieout.batch_spans b LEFT JOIN tieout.events e ON (e.client, e.position) = (b.client, b.first_position)
    ;

CREATE OR REPLACE VIEW reporting.actions AS
SELECT a.client, a.position, (SELECT recorded_at FROM tieout.events e WHERE (e.client, e.position) = (a.client, a.position)) AS recorded_at,
    a.action, a.state, a.author, a.reason, a.break_id AS break, a.subject, a.assignee,
    a.currency, a.amount, a.effective_at, a.decided AS decided_position, a.ended AS undone_position,
    a.target AS target_position, a.debited AS debit, a.credited AS credit, a.document, a.attachment,
    a.verified_by IS NOT NULL AS verified, a.verified_by
FROM tieout.actions a
UNION ALL
-- One that waited is already here, as the action that asked for it. The first release's list, without its own, stays as it was.
SELECT client, position, recorded_at, 'retract', 'done', convert_from(header, 'UTF8')::json ->> 'author',
    convert_from(body, 'UTF8')::json ->> 'reason', NULL, convert_from(body, 'UTF8')::json ->> 'batch', NULL,
    NULL, NULL, NULL, position, NULL, NULL, NULL, NULL, NULL, NULL,
    convert_from(header, 'UTF8')::json ->> 'verified_by' IS NOT NULL, convert_from(header, 'UTF8')::json ->> 'verified_by'
FROM tieout.events WHERE kind = 'retraction' AND CASE WHEN kind = 'retraction' THEN
    convert_from(body, 'UTF8')::json ->> 'requested' IS NULL AND convert_from(body, 'UTF8')::json ->> 'version' <> '1' END;

CREATE OR REPLACE VIEW reporting.reports AS
SELECT client, position, (body ->> 'date')::date AS date, body ->> 'zone' AS timezone, recorded_at, body ->> 'verdict' AS verdict,
    body ->> 'headline' AS headline, json_array_length(body -> 'breaks') AS breaks, (body ->> 'position')::bigint AS known_at, body ->> 'hash' AS hash,
    nullif(max(position) OVER (PARTITION BY client, body ->> 'date', body ->> 'zone'), position) AS replaced_by, overtaken_by,
    (SELECT string_agg(DISTINCT author, ', ') FROM tieout.actions a
     WHERE a.client = reports.client AND a.target = reports.position AND a.action = 'review' AND a.state = 'done') AS reviewed_by
FROM (SELECT client, position, recorded_at, convert_from(body, 'UTF8')::json AS body FROM tieout.events WHERE kind = 'report') AS reports
    LEFT JOIN (SELECT client, position, overtaken_by FROM tieout.report_states) AS states USING (client, position);

CREATE OR REPLACE VIEW tieout.send_states AS
SELECT client, date, channel,
    CASE WHEN sent_at IS NOT NULL THEN CASE WHEN refused_at IS NULL THEN 'sent' ELSE 'partly_sent' END
        WHEN next_at IS NULL THEN 'refused' WHEN attempts > 0 THEN 'failing' ELSE 'waiting' END AS state,
    attempts, sent_at, CASE WHEN sent_at IS NULL THEN next_at END AS next_at,
    nullif(array_to_string(refusals || error, '; '), '') AS error, message,
    message = '00000000-0000-0000-0000-000000000000' AS is_report,
    -- A refusal never clears, so it needs attention only while it is recent.
    sent_at IS NULL AND next_at IS NOT NULL AND attempts > 0 OR coalesce(refused_at > now() - interval '2 days', false) AS needs_attention
FROM tieout.sends;

CREATE OR REPLACE VIEW reporting.report_sends AS
SELECT client, date, channel, state, attempts, sent_at, next_at, error, needs_attention FROM tieout.send_states WHERE is_report;

CREATE OR REPLACE VIEW reporting.closes AS
SELECT client, position, body ->> 'month' AS month, body ->> 'zone' AS timezone, (body ->> 'end')::timestamptz AS cut_off, recorded_at,
    coalesce(body ->> 'prepared_by', convert_from(header, 'UTF8')::json ->> 'author') AS author, body ->> 'reason' AS reason,
    json_array_length(body -> 'breaks') AS breaks,
    (body ->> 'position')::bigint AS known_at, body ->> 'hash' AS hash, (body ->> 'rules')::integer AS rules,
    CASE WHEN reopened IS NULL THEN 'closed' ELSE 'reopened' END AS state, body ->> 'approved_by' AS approved_by, reopened AS reopened_position,
    body ->> 'preparer_verified_by' IS NOT NULL AND convert_from(header, 'UTF8')::json ->> 'verified_by' IS NOT NULL AS verified
FROM (SELECT client, position, recorded_at, header, convert_from(body, 'UTF8')::json AS body FROM tieout.events WHERE kind = 'close') AS closes
LEFT JOIN (SELECT client, target AS position, decided AS reopened FROM tieout.actions WHERE action = 'reopen-month' AND state = 'done') AS reopenings
    USING (client, position);

CREATE OR REPLACE VIEW tieout.resource_versions AS
SELECT client, id, kind, listed, status, wallet, currency, amount, booked, undone, other_amount, credits, debits, payment_fees,
       chargeback_fees, created_at, updated_at, booked_at, due_at, waiting_since, original_kind, original_id, line_id,
       version AS first_position, NULL::bigint AS last_position
FROM tieout.resources
UNION ALL TABLE tieout.past_resources;
