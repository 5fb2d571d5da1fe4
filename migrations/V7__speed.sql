-- Fewer bytes and fewer comparisons for each event.

CREATE TABLE tieout.tallies (
    client text COLLATE "C" NOT NULL,
    id     text COLLATE "C" NOT NULL,
    kind   text COLLATE "C" NOT NULL,
    state  bytea NOT NULL,
    PRIMARY KEY (id, kind, client)
);
COMMENT ON TABLE tieout.tallies IS
    'What the projector needs of a large draw''s fees or a large intent''s payments, so that it does not read them all.';

ALTER TABLE tieout.match_due ADD COLUMN hours timestamptz[] NOT NULL DEFAULT '{}';
COMMENT ON TABLE tieout.match_due IS
    'What has changed since matching last ran: the earliest item, whether a settlement or its stated members did, and the hours to sum again.';

-- Compressed, a notification's row takes a quarter of a page instead of a third. The default method
-- is too slow for that to pay, so a server without LZ4 stores bodies as they are. MAIN keeps them inline.
DO $$
BEGIN
    ALTER TABLE tieout.events ALTER body SET COMPRESSION lz4, ALTER header SET COMPRESSION lz4,
        ALTER body SET STORAGE MAIN, ALTER header SET STORAGE MAIN, ALTER client SET STORAGE MAIN,
        ALTER key SET STORAGE MAIN, ALTER hash SET STORAGE MAIN, RESET (toast_tuple_target);
EXCEPTION WHEN feature_not_supported THEN NULL;
END $$;

-- An index that is searched for one value leads with that value, and not with the client. Most
-- comparisons then end at the first column. And the planner, which takes a client that its
-- statistics have not met to have no rows, is offered no index in which to read all of them.

ALTER TABLE tieout.events DROP CONSTRAINT events_client_key_trust_key;
ALTER TABLE tieout.events ADD UNIQUE (key, trust, client);
-- The log's primary key must lead with the client, so here the planner is kept from knowing of any.
ALTER TABLE tieout.events ALTER client SET STATISTICS 0;

ALTER TABLE tieout.readings DROP CONSTRAINT readings_pkey;
ALTER TABLE tieout.readings ADD PRIMARY KEY (position, client);

ALTER TABLE tieout.resources DROP CONSTRAINT resources_pkey;
ALTER TABLE tieout.resources ADD PRIMARY KEY (id, kind, client);
DROP INDEX tieout.resources_by_original, tieout.resources_by_intent, tieout.resources_by_reference,
    tieout.resources_by_external, tieout.resources_by_hash, tieout.resources_by_email, tieout.resources_by_amount,
    tieout.resources_by_instrument;
CREATE INDEX resources_by_original ON tieout.resources (original_id, kind) WHERE original_id IS NOT NULL;
CREATE INDEX resources_by_intent ON tieout.resources (intent_id) WHERE intent_id IS NOT NULL;
CREATE INDEX resources_by_reference ON tieout.resources (tracking_ref) WHERE tracking_ref IS NOT NULL;
CREATE INDEX resources_by_external ON tieout.resources (external_ref) WHERE external_ref IS NOT NULL;
CREATE INDEX resources_by_hash ON tieout.resources (lower(transaction_hash)) WHERE transaction_hash IS NOT NULL;
CREATE INDEX resources_by_email ON tieout.resources ((lower(email) COLLATE "C")) WHERE email IS NOT NULL;
CREATE INDEX resources_by_amount ON tieout.resources (amount) WHERE amount IS NOT NULL;
CREATE INDEX resources_by_instrument ON tieout.resources (coalesce(source, destination)) WHERE coalesce(source, destination) IS NOT NULL;
-- Or one large family would make the planner scan the table for every id that it is asked about.
ALTER TABLE tieout.resources ALTER original_id SET (n_distinct = -1), ALTER intent_id SET (n_distinct = -1);

ALTER TABLE tieout.items DROP CONSTRAINT items_pkey;
ALTER TABLE tieout.items ADD PRIMARY KEY (id, kind, entry, currency, client);
DROP INDEX tieout.items_by_time;
CREATE INDEX items_by_time ON tieout.items (wallet, currency, at, client);
CREATE INDEX chargebacks_by_settlement ON tieout.items (client, stated) WHERE kind = 'chargeback';

ALTER TABLE tieout.breaks DROP CONSTRAINT breaks_pkey;
ALTER TABLE tieout.breaks ADD PRIMARY KEY (id, opened, client);
DROP INDEX tieout.breaks_by_resource;
CREATE INDEX breaks_by_resource ON tieout.breaks (resource);

CREATE INDEX readings_by_message ON tieout.readings (hashtext(message_id)) WHERE message_id IS NOT NULL;

-- So that a report on a month need not read the month.

ALTER TABLE tieout.journal ADD COLUMN plain boolean NOT NULL DEFAULT false;
COMMENT ON COLUMN tieout.journal.plain IS 'A sale, a refund, a reversal or its fee, as first posted. It is counted in `plain_totals`.';
DROP INDEX tieout.journal_by_time;
CREATE INDEX journal_by_time ON tieout.journal (client, effective_at, position);
CREATE INDEX journal_not_plain ON tieout.journal (client, effective_at, position) WHERE NOT plain;

CREATE TABLE tieout.plain_totals (
    client         text COLLATE "C" NOT NULL,
    quarter        timestamptz NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    rule           text NOT NULL,
    debit          text COLLATE "C" NOT NULL,
    credit         text COLLATE "C" NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    amount         numeric NOT NULL,
    postings       bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint NOT NULL,
    PRIMARY KEY (client, quarter, kind, rule, debit, credit, currency)
);
COMMENT ON TABLE tieout.plain_totals IS 'The journal''s plain rows, summed by quarter of an hour, with the span of the log that made them.';
CREATE INDEX plain_totals_by_position ON tieout.plain_totals (last_position);

ALTER TABLE tieout.matches ADD COLUMN last_stated_at timestamptz;
COMMENT ON COLUMN tieout.matches.last_stated_at IS 'The date of its last stated member, which may be later than its own.';

-- For the rare rows among a million. Each of these holds few, so none slows an import much.

CREATE INDEX journal_apart ON tieout.journal (client, position, line) WHERE rule NOT IN ('sale', 'payment_fee');
CREATE INDEX payments_apart ON tieout.resources (client, created_at)
    WHERE kind = 'payment' AND (undone <> 0 OR charged_back <> 0 OR status NOT IN ('confirmed', 'paid'));
CREATE INDEX refunds_by_time ON tieout.resources (client, created_at) WHERE kind IN ('refund', 'cancel', 'reversal');
CREATE INDEX instruments_by_time ON tieout.resources (client, created_at)
    WHERE kind IN ('card', 'wire_account', 'ach_account', 'recipient', 'entity');
CREATE INDEX resources_by_last4 ON tieout.resources (last4 COLLATE "C") WHERE last4 IS NOT NULL;

CREATE TABLE tieout.batch_spans (
    client         text COLLATE "C" NOT NULL,
    batch          uuid NOT NULL,
    events         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint NOT NULL,
    PRIMARY KEY (client, batch)
);
COMMENT ON TABLE tieout.batch_spans IS 'Where in the log each import and sync lies.';

CREATE OR REPLACE VIEW reporting.batches AS
SELECT b.client, b.batch AS id, e.recorded_at, e.kind, e.trust, b.events, b.first_position, b.last_position, e.author, e.file, e.retracted_by
FROM tieout.batch_spans b JOIN reporting.events e ON (e.client, e.position) = (b.client, b.first_position);

-- A subquery among the columns is worked out only for the rows of the page.
CREATE OR REPLACE VIEW reporting.journal AS
SELECT client, position, line, effective_at,
    (SELECT recorded_at FROM tieout.events e WHERE (e.client, e.position) = (j.client, j.position)) AS recorded_at,
    kind, id, rule, effect, debit, credit, currency, amount
FROM tieout.journal j;
