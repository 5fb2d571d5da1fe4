-- Erasure, reports, closes, and what the pages need.

ALTER TABLE tieout.streams ADD COLUMN last_erasure bigint;
COMMENT ON COLUMN tieout.streams.last_erasure IS 'The position of its latest erasure, so that an appender need not look for one.';

-- A body and its salt may be replaced, but only by the very ones that an erasure in the log names.
CREATE FUNCTION tieout.refuse_unless_erased() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    named boolean;
BEGIN
    EXECUTE format('SELECT true FROM %s WHERE client = $1 AND kind = ''erasure'' AND position > $2 AND position($3 IN body) > 0
                    ORDER BY position DESC LIMIT 1', TG_RELID::regclass)
    INTO named USING OLD.client, OLD.position,
        convert_to(format('{"position":%s,"digest":"%s"}', OLD.position, encode(sha256(NEW.salt || NEW.body), 'hex')), 'UTF8');
    IF named IS NULL OR to_jsonb(NEW) - 'salt' - 'body' <> to_jsonb(OLD) - 'salt' - 'body' THEN
        RAISE EXCEPTION 'the log is append-only: UPDATE on %.% is refused', TG_TABLE_SCHEMA, TG_TABLE_NAME
            USING HINT = 'Mend a mistake with another event, such as `tieout retract` or `tieout erase`.';
    END IF;
    RETURN NEW;
END $$;

DROP TRIGGER append_only ON tieout.events;
CREATE TRIGGER append_only BEFORE DELETE OR TRUNCATE ON tieout.events FOR EACH STATEMENT EXECUTE FUNCTION tieout.refuse_change();
CREATE TRIGGER only_erased BEFORE UPDATE ON tieout.events FOR EACH ROW EXECUTE FUNCTION tieout.refuse_unless_erased();

-- For a page of payments, and for the search box.
CREATE INDEX payments_by_time ON tieout.resources (client, created_at) WHERE kind = 'payment';
CREATE INDEX resources_by_email ON tieout.resources (client, (lower(email) COLLATE "C")) WHERE email IS NOT NULL;
CREATE INDEX resources_by_amount ON tieout.resources (client, amount) WHERE amount IS NOT NULL;
CREATE INDEX resources_by_instrument ON tieout.resources (client, coalesce(source, destination)) WHERE coalesce(source, destination) IS NOT NULL;

-- People's last word on each break. It reads no table from a function, so that a BI role needs only `reporting`.
CREATE VIEW tieout.worked_breaks AS
SELECT client, break_id AS id, (array_agg(assignee ORDER BY position DESC) FILTER (WHERE action = 'assign'))[1] AS assignee,
    (array_agg(said ORDER BY position DESC) FILTER (WHERE said IS NOT NULL))[1] AS said,
    (array_agg(amount ORDER BY position DESC) FILTER (WHERE said IS NOT NULL))[1] AS said_amount,
    max(position) FILTER (WHERE said IS NOT NULL) AS said_at
FROM (
    SELECT *, CASE
        WHEN state NOT IN ('done', 'waiting') THEN NULL
        WHEN action = 'write-off' THEN CASE state WHEN 'waiting' THEN 'awaiting_approval' ELSE 'written_off' END
        WHEN action = 'accept' THEN 'accepted'
        WHEN action = 'reopen' THEN 'open' END AS said
    FROM tieout.actions WHERE break_id IS NOT NULL
) AS actions GROUP BY client, break_id;

-- A write-off counts once it is posted; an acceptance, while the amount is the one accepted and the
-- break has not cleared and come back since.
CREATE FUNCTION tieout.break_state(said text, said_amount numeric, said_at bigint, amount numeric, opened bigint) RETURNS text
LANGUAGE sql IMMUTABLE AS $$
    SELECT CASE WHEN said = 'awaiting_approval'
        OR said_amount IS NOT DISTINCT FROM amount AND (said = 'written_off' OR said = 'accepted' AND said_at > opened)
    THEN said ELSE 'open' END
$$;

CREATE VIEW tieout.spells AS
SELECT b.client, b.id, b.kind, b.resource, b.resource_kind, b.wallet, b.currency, b.amount, b.since,
    CASE WHEN b.cleared IS NOT NULL THEN 'cleared' ELSE tieout.break_state(said, said_amount, said_at, b.amount, b.opened) END COLLATE "C" AS state,
    w.assignee COLLATE "C" AS assignee, b.explanation, b.opened AS opened_position, b.cleared AS cleared_position
FROM (TABLE tieout.breaks UNION ALL TABLE tieout.reconciliation_breaks) AS b LEFT JOIN tieout.worked_breaks w USING (client, id);

CREATE OR REPLACE VIEW reporting.breaks AS TABLE tieout.spells;
DROP FUNCTION tieout.break_state(text, text, numeric, bigint), tieout.break_assignee(text, text);

-- The items that no settlement in the log holds, found without reading those that one does.
CREATE VIEW tieout.loose_items AS
SELECT client, id, kind, entry, currency, i.wallet, at, credits, debits, payment_fees, chargeback_fees, stated, aside FROM tieout.items i WHERE stated IS NOT NULL AND NOT EXISTS (SELECT FROM tieout.matches m WHERE (m.client, m.settlement) = (i.client, i.stated))
UNION ALL
SELECT client, id, kind, entry, currency, i.wallet, at, credits, debits, payment_fees, chargeback_fees, stated, aside FROM tieout.items i WHERE aside AND stated IS NULL
UNION ALL
SELECT client, id, kind, entry, currency, i.wallet, at, credits, debits, payment_fees, chargeback_fees, stated, aside FROM tieout.held_items h JOIN tieout.items i USING (client, id, kind, entry, currency)
WHERE h.settlement IS NULL AND i.stated IS NULL AND NOT i.aside
UNION ALL
SELECT gap.client, i.id, i.kind, i.entry, i.currency, i.wallet, i.at, i.credits, i.debits, i.payment_fees, i.chargeback_fees, i.stated, i.aside FROM (
    SELECT client, wallet, currency, last_at AS after, lead(first_at, 1, 'infinity') OVER (PARTITION BY client, wallet, currency ORDER BY first_at) AS before
    FROM (SELECT client, wallet, currency, first_at, last_at FROM tieout.matches WHERE match = 'inferred' AND first_at IS NOT NULL
          UNION ALL SELECT DISTINCT client, wallet, currency, '-infinity'::timestamptz, '-infinity'::timestamptz FROM tieout.item_hours) AS spans
) AS gap, LATERAL (
    SELECT * FROM tieout.items i WHERE (i.client, i.wallet, i.currency) = (gap.client, gap.wallet, gap.currency) AND at > gap.after AND at < gap.before OFFSET 0
) AS i
WHERE i.stated IS NULL AND NOT i.aside AND NOT EXISTS (
    SELECT FROM tieout.held_items h WHERE (h.client, h.id, h.kind, h.entry, h.currency) = (i.client, i.id, i.kind, i.entry, i.currency));

CREATE OR REPLACE VIEW reporting.unsettled AS
SELECT client, kind, id, booked_at, current_date - (booked_at AT TIME ZONE 'UTC')::date AS age_days, wallet, currency, net,
    (SELECT min(settlement) FROM tieout.matches m
     WHERE (m.client, m.wallet, m.currency, m.match) = (i.client, i.wallet, i.currency, 'unmatched')
       AND i.booked_at BETWEEN m.first_at AND m.last_at) AS probable_settlement
FROM (
    -- Only a chargeback can be several items.
    SELECT client, kind, id, at AS booked_at, wallet, currency, credits - debits - payment_fees - chargeback_fees AS net
    FROM tieout.loose_items WHERE kind <> 'chargeback' AND credits + debits + payment_fees + chargeback_fees > 0
    UNION ALL
    SELECT client, kind, id, min(at), wallet, currency, sum(credits - debits - payment_fees - chargeback_fees) FROM tieout.placed_items i
    WHERE kind = 'chargeback' AND NOT EXISTS (SELECT FROM tieout.matches m WHERE (m.client, m.settlement) = (i.client, i.settlement))
    GROUP BY client, kind, id, wallet, currency HAVING sum(credits + debits + payment_fees + chargeback_fees) > 0
) AS i;

CREATE TABLE tieout.report_files (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    format   text NOT NULL CHECK (format IN ('html', 'xlsx', 'zip')),
    content  bytea NOT NULL,
    PRIMARY KEY (client, position, format)
);
COMMENT ON TABLE tieout.report_files IS 'The files of the nightly report whose figures are the event at that position.';

CREATE TABLE tieout.report_nights (
    client text COLLATE "C" PRIMARY KEY,
    date   date NOT NULL
);
COMMENT ON TABLE tieout.report_nights IS 'The last day that a server reported on by its schedule.';

CREATE TABLE tieout.report_sends (
    client   text COLLATE "C" NOT NULL,
    date     date NOT NULL,
    channel  text NOT NULL CHECK (channel IN ('mail', 'chat')),
    position bigint NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    next_at  timestamptz NOT NULL DEFAULT now(),
    sent_at  timestamptz,
    error    text,
    PRIMARY KEY (client, date, channel)
);

ALTER TABLE tieout.tokens ADD COLUMN clients text[] NOT NULL DEFAULT '{}';
COMMENT ON COLUMN tieout.tokens.clients IS 'The clients that it is limited to. None means all.';

CREATE TABLE tieout.sessions (
    hash       bytea PRIMARY KEY,
    token      bytea NOT NULL REFERENCES tieout.tokens,
    expires_at timestamptz NOT NULL
);
COMMENT ON TABLE tieout.sessions IS 'Browsers that have signed in. Only the SHA-256 of each cookie is kept.';

CREATE VIEW reporting.reports AS
SELECT client, position, (body ->> 'date')::date AS date, body ->> 'zone' AS timezone, recorded_at, body ->> 'verdict' AS verdict,
    body ->> 'headline' AS headline, json_array_length(body -> 'breaks') AS breaks, (body ->> 'position')::bigint AS known_at, body ->> 'hash' AS hash
FROM (SELECT client, position, recorded_at, convert_from(body, 'UTF8')::json AS body FROM tieout.events WHERE kind = 'report') AS reports;

CREATE VIEW reporting.report_sends AS
SELECT client, date, channel, CASE WHEN sent_at IS NOT NULL THEN 'sent' WHEN attempts > 0 THEN 'failing' ELSE 'waiting' END AS state,
    attempts, sent_at, CASE WHEN sent_at IS NULL THEN next_at END AS next_at, error
FROM tieout.report_sends;

CREATE VIEW reporting.closes AS
SELECT client, position, body ->> 'month' AS month, body ->> 'zone' AS timezone, (body ->> 'end')::timestamptz AS cut_off, recorded_at,
    convert_from(header, 'UTF8')::json ->> 'author' AS author, body ->> 'reason' AS reason, json_array_length(body -> 'breaks') AS breaks,
    (body ->> 'position')::bigint AS known_at, body ->> 'hash' AS hash, (body ->> 'rules')::integer AS rules
FROM (SELECT client, position, recorded_at, header, convert_from(body, 'UTF8')::json AS body FROM tieout.events WHERE kind = 'close') AS closes;

COMMENT ON COLUMN reporting.events.kind IS 'notification, statement, action, retraction, api, certificate, report, close or erasure.';

DO $$
DECLARE
    notes constant jsonb := $notes${
".client": "Circle's clientId, or (none).",
".position": "The event's position in the client's log.",
".recorded_at": "When the event was stored.",
".date": "The day that the report is for.",
".timezone": "The zone in which its days begin.",
".breaks": "How many breaks were open.",
".known_at": "The log position that its figures reflect.",
".hash": "The log's hash at that position.",

"reports": "Each nightly report whose figures are in the log. A day has several if it was run again after its figures changed.",
"reports.verdict": "ties, partly_compared, not_compared or differs.",
"reports.headline": "The verdict in words.",
"report_sends": "Each nightly report's way to its readers.",
"report_sends.channel": "mail or chat.",
"report_sends.state": "waiting, failing or sent.",
"report_sends.attempts": "How often it has been tried.",
"report_sends.sent_at": "When it was sent.",
"report_sends.next_at": "When it will next be tried.",
"report_sends.error": "Why the last try failed.",
"closes": "The months that are closed.",
"closes.month": "The month, as YYYY-MM.",
"closes.cut_off": "Its last instant.",
"closes.author": "Who closed it.",
"closes.reason": "Why it was closed despite open breaks, or any other remark.",
"closes.rules": "The version of the accounting rules that made its figures."
}$notes$;
    v name;
    c name;
BEGIN
    FOR v, c IN SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'reporting' AND notes ? table_name LOOP
        EXECUTE format('COMMENT ON VIEW reporting.%I IS %L', v, notes ->> v);
        EXECUTE format('COMMENT ON COLUMN reporting.%I.%I IS %L', v, c, coalesce(notes ->> (v || '.' || c), notes ->> ('.' || c)));
    END LOOP;
END $$;
