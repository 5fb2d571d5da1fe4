-- Links and breaks keep the positions between which they stood, so that a past state is a WHERE.
-- The new rules rebuild every projection from the log, so no rows are carried over.
--
-- A table with `first_position` and `last_position` holds versions: the one that stands has no
-- last position. `digest` is of a version's other columns, and tells whether it has changed.

-- From here on the views are defined in src/db/views, which is applied after any migration. This
-- empties those of `reporting` without dropping them, since analysts' own views depend on them.
DO $$
DECLARE
    v record;
BEGIN
    FOR v IN
        SELECT c.oid::regclass::text AS name, string_agg(format('NULL::%s%s AS %I', format_type(atttypid, atttypmod),
            CASE WHEN collname = 'C' THEN ' COLLATE "C"' END, attname), ', ' ORDER BY attnum) AS columns
        FROM pg_class c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 LEFT JOIN pg_collation k ON k.oid = attcollation
        WHERE relnamespace = 'reporting'::regnamespace AND relname IN ('payments', 'refunds', 'chargebacks', 'settlements',
            'settlement_items', 'unsettled', 'statement_lines', 'breaks')
        GROUP BY c.oid
    LOOP
        EXECUTE format('CREATE OR REPLACE VIEW %s AS SELECT %s FROM tieout.streams WHERE false', v.name, v.columns);
    END LOOP;
END $$;

DROP VIEW tieout.placed_items, tieout.members, tieout.loose_items, tieout.wires, tieout.spells, tieout.worked_breaks;
DROP FUNCTION tieout.break_state;
DROP TABLE tieout.match_due, tieout.matches, tieout.bank_matches, tieout.reconciliation_breaks, tieout.breaks, tieout.items,
    tieout.reported_balances;

ALTER TABLE tieout.checkpoints ADD COLUMN mark bigint NOT NULL DEFAULT 0;
COMMENT ON COLUMN tieout.checkpoints.mark IS 'The latest position at which the checks'' findings are kept for good.';
ALTER TABLE tieout.checkpoints ADD COLUMN master text COLLATE "C";
COMMENT ON COLUMN tieout.checkpoints.master IS 'The wallet that the checks last took `master` to be.';

ALTER TABLE tieout.journal RENAME COLUMN plain TO summed;
ALTER TABLE tieout.plain_totals RENAME TO quarter_totals;
COMMENT ON COLUMN tieout.journal.summed IS 'A sale, a refund, a reversal or its fee, as first posted. It is counted in `quarter_totals`.';
COMMENT ON TABLE tieout.quarter_totals IS 'The journal''s summed rows by quarter of an hour, with the span of the log that made them.';

ALTER TABLE tieout.resources RENAME COLUMN aside TO excluded;
ALTER TABLE tieout.resources ADD COLUMN version bigint;
COMMENT ON COLUMN tieout.resources.version IS 'The position from which this row has stood.';
CREATE TABLE tieout.past_resources (
    client          text COLLATE "C" NOT NULL,
    id              text COLLATE "C" NOT NULL,
    kind            text COLLATE "C" NOT NULL,
    listed          boolean NOT NULL,
    status          text,
    wallet          text COLLATE "C",
    currency        text COLLATE "C",
    amount          numeric,
    booked          numeric NOT NULL,
    undone          numeric NOT NULL,
    other_amount    numeric,
    credits         numeric,
    debits          numeric,
    payment_fees    numeric,
    chargeback_fees numeric,
    created_at      timestamptz,
    updated_at      timestamptz,
    booked_at       timestamptz,
    due_at          timestamptz,
    waiting_since   timestamptz,
    original_kind   text COLLATE "C",
    original_id     text COLLATE "C",
    line_id         text COLLATE "C",
    first_position  bigint NOT NULL,
    last_position   bigint NOT NULL
);
COMMENT ON TABLE tieout.past_resources IS
    'Earlier versions of the resources whose past a report asks for: settlements, credit, and whatever was waiting.';
CREATE INDEX past_resources_by_position ON tieout.past_resources (last_position);
CREATE INDEX past_resources_by_id ON tieout.past_resources (id);

CREATE TABLE tieout.items (
    client          text COLLATE "C" NOT NULL,
    id              text COLLATE "C" NOT NULL,
    kind            text COLLATE "C" NOT NULL,
    entry           integer NOT NULL,
    currency        text COLLATE "C" NOT NULL,
    wallet          text COLLATE "C" NOT NULL,
    at              timestamptz NOT NULL,
    credits         numeric NOT NULL,
    debits          numeric NOT NULL,
    payment_fees    numeric NOT NULL,
    chargeback_fees numeric NOT NULL,
    net             numeric NOT NULL,
    stated          text COLLATE "C",
    by_hand         boolean NOT NULL,
    excluded        boolean NOT NULL,
    paid_at         timestamptz,
    position        bigint NOT NULL,
    PRIMARY KEY (id, kind, entry, currency, client)
);
COMMENT ON TABLE tieout.items IS 'Money that only a settlement moves into the wallet.';
CREATE INDEX items_by_time ON tieout.items (wallet, currency, at, client);
CREATE INDEX items_by_settlement ON tieout.items (client, stated) WHERE stated IS NOT NULL;
CREATE INDEX chargebacks_by_settlement ON tieout.items (client, stated) WHERE kind = 'chargeback';

CREATE TABLE tieout.irregular_instants (
    client   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    at       timestamptz NOT NULL,
    ended_at timestamptz NOT NULL,
    position bigint NOT NULL,
    PRIMARY KEY (id, kind, at, client)
);
COMMENT ON TABLE tieout.irregular_instants IS
    'The instants at which a resource''s postings to an unsettled account are, or ever were, anything but items that never changed. From `ended_at` on, as known from `position` on, it has nothing unsettled.';
CREATE INDEX irregular_instants_by_end ON tieout.irregular_instants (ended_at);
CREATE INDEX irregular_instants_by_position ON tieout.irregular_instants (position);

CREATE TABLE tieout.changes (
    client  text COLLATE "C" NOT NULL,
    changes bytea NOT NULL
);
COMMENT ON TABLE tieout.changes IS 'What has changed in the books since the checks last ran.';

CREATE TABLE tieout.breaks (
    client         text COLLATE "C" NOT NULL,
    "check"        text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    resource_kind  text COLLATE "C" NOT NULL,
    resource       text COLLATE "C" NOT NULL,
    wallet         text COLLATE "C",
    amount         numeric,
    currency       text COLLATE "C",
    since          timestamptz NOT NULL,
    explanation    text NOT NULL,
    about          text COLLATE "C",
    cause          text COLLATE "C",
    opened         bigint NOT NULL,
    cleared        bigint,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.breaks IS 'Each episode of each break that does not depend on the clock.';
CREATE INDEX breaks_by_id ON tieout.breaks (id);
CREATE INDEX breaks_by_resource ON tieout.breaks (resource);
CREATE INDEX breaks_by_kind ON tieout.breaks (kind, wallet, since);
CREATE INDEX breaks_by_clearing ON tieout.breaks (cleared) WHERE cleared IS NOT NULL;
CREATE INDEX breaks_not_cleared ON tieout.breaks (client, last_position) WHERE cleared IS NULL;

CREATE TABLE tieout.queue (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    resource_kind  text COLLATE "C" NOT NULL,
    resource       text COLLATE "C" NOT NULL,
    wallet         text COLLATE "C",
    amount         numeric,
    currency       text COLLATE "C",
    since          timestamptz NOT NULL,
    state          text COLLATE "C" NOT NULL,
    assignee       text COLLATE "C",
    explanation    text NOT NULL,
    cause          text COLLATE "C",
    opened         bigint,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.queue IS 'The breaks that stand, deadlines among them, as tieout last worked them out. It is there for the views.';
CREATE INDEX queue_by_id ON tieout.queue (id);
CREATE TABLE tieout.queue_stamps (
    client text COLLATE "C" PRIMARY KEY,
    stamp  text NOT NULL
);
COMMENT ON TABLE tieout.queue_stamps IS 'The position, the minute and the settings for which `queue` was written.';

CREATE TABLE tieout.matches (
    client          text COLLATE "C" NOT NULL,
    settlement      text COLLATE "C" NOT NULL,
    wallet          text COLLATE "C" NOT NULL,
    currency        text COLLATE "C" NOT NULL,
    settled_at      timestamptz NOT NULL,
    net             numeric NOT NULL,
    match           text NOT NULL,
    first_at        timestamptz,
    last_at         timestamptz,
    items           bigint NOT NULL,
    credits         numeric NOT NULL,
    debits          numeric NOT NULL,
    payment_fees    numeric NOT NULL,
    chargeback_fees numeric NOT NULL,
    difference      numeric NOT NULL,
    is_regular      boolean NOT NULL,
    complete        bigint NOT NULL,
    working         bytea NOT NULL,
    digest          bigint NOT NULL,
    first_position  bigint NOT NULL,
    last_position   bigint
);
COMMENT ON TABLE tieout.matches IS
    'Each settlement''s verdict: the span of its members (probable ones, if unmatched), and its totals less theirs.';
COMMENT ON COLUMN tieout.matches.is_regular IS 'It is matched, and every member is of its own wallet and currency, and older than it.';
COMMENT ON COLUMN tieout.matches.complete IS 'The position by which all its members were known.';
CREATE INDEX matches_by_settlement ON tieout.matches (settlement);
CREATE INDEX matches_by_time ON tieout.matches (client, wallet, currency, first_at) WHERE last_position IS NULL;

COMMENT ON TABLE tieout.held_items IS 'Items held over from the span that they lie in, and the settlement that took them.';
COMMENT ON TABLE tieout.item_hours IS 'The items that are neither stated nor excluded, summed by hour. Most matching needs no more.';

CREATE TABLE tieout.members (
    client          text COLLATE "C" NOT NULL,
    id              text COLLATE "C" NOT NULL,
    kind            text COLLATE "C" NOT NULL,
    entry           integer NOT NULL,
    currency        text COLLATE "C" NOT NULL,
    wallet          text COLLATE "C" NOT NULL,
    at              timestamptz NOT NULL,
    credits         numeric NOT NULL,
    debits          numeric NOT NULL,
    payment_fees    numeric NOT NULL,
    chargeback_fees numeric NOT NULL,
    net             numeric NOT NULL,
    settlement      text COLLATE "C",
    basis           text COLLATE "C",
    is_settled      boolean NOT NULL,
    probable        text COLLATE "C",
    position        bigint NOT NULL,
    digest          bigint NOT NULL,
    first_position  bigint NOT NULL,
    last_position   bigint
);
COMMENT ON TABLE tieout.members IS 'Every item, with its link to a settlement if it has one.';
COMMENT ON COLUMN tieout.members.is_settled IS 'Its settlement is in the log.';
COMMENT ON COLUMN tieout.members.probable IS 'The unmatched settlement that has probably paid it.';
CREATE INDEX members_by_id ON tieout.members (id);
CREATE INDEX members_by_time ON tieout.members (at, wallet);
CREATE INDEX members_by_settlement ON tieout.members (settlement) WHERE settlement IS NOT NULL;
CREATE INDEX members_probable ON tieout.members (probable) WHERE probable IS NOT NULL;
CREATE INDEX members_unsettled ON tieout.members (client, last_position, at) WHERE NOT is_settled;

CREATE TABLE tieout.links (
    client         text COLLATE "C" NOT NULL,
    "check"        text COLLATE "C" NOT NULL,
    scope          text COLLATE "C" NOT NULL,
    day            date NOT NULL,
    evidence       text COLLATE "C" NOT NULL,
    resource_kind  text COLLATE "C" NOT NULL,
    resource       text COLLATE "C" NOT NULL,
    basis          text COLLATE "C" NOT NULL,
    state          text COLLATE "C" NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    difference     numeric,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.links IS 'Lines of statements, each with what it is for. `scope` and `day` are how a check finds its own again.';
CREATE INDEX links_by_evidence ON tieout.links (evidence);
CREATE INDEX links_by_resource ON tieout.links (resource);
CREATE INDEX links_by_day ON tieout.links (scope, day) WHERE "check" = 'circle';
CREATE INDEX links_by_circles_id ON tieout.links (scope) WHERE basis = 'id' AND last_position IS NULL;

ALTER TABLE tieout.statements ADD COLUMN utc_offset integer NOT NULL DEFAULT 0;
COMMENT ON COLUMN tieout.statements.utc_offset IS 'The seconds by which its days are ahead of UTC''s.';
ALTER TABLE tieout.statement_lines ADD COLUMN wallet text COLLATE "C";
CREATE INDEX statement_lines_by_day ON tieout.statement_lines (date, from_circle, client);
CREATE INDEX statement_lines_by_reference ON tieout.statement_lines (reference) WHERE reference IS NOT NULL;

ALTER TABLE tieout.master_wallets ADD COLUMN last_position bigint;
CREATE TABLE tieout.reported_balances (
    client        text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    wallet        text COLLATE "C" NOT NULL,
    currency      text COLLATE "C" NOT NULL,
    before        timestamptz NOT NULL,
    amount        numeric NOT NULL,
    source        text NOT NULL,
    last_position bigint,
    PRIMARY KEY (client, wallet, currency, before, position)
);
COMMENT ON TABLE tieout.reported_balances IS 'What Circle says a wallet held after everything earlier than `before`.';

CREATE TABLE tieout.differences (
    client         text COLLATE "C" NOT NULL,
    wallet         text COLLATE "C" NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    day            date NOT NULL,
    at             timestamptz NOT NULL,
    amount         numeric NOT NULL,
    line           text COLLATE "C",
    resource_kind  text COLLATE "C",
    resource       text COLLATE "C",
    rule           text,
    mentions       text[] NOT NULL,
    has_id         boolean NOT NULL,
    is_covered     boolean NOT NULL,
    position       bigint NOT NULL,
    side           text NOT NULL,
    item           text COLLATE "C" NOT NULL,
    began          timestamptz NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.differences IS
    'The lines of Circle''s statement, and the books'' movements, that nothing cancels on their own day. `amount` is Circle''s less ours.';
COMMENT ON COLUMN tieout.differences.item IS 'What the rows of one item share. Unless it is timing, it is the id of their break.';
CREATE INDEX differences_by_day ON tieout.differences (client, wallet, currency, day);

CREATE TABLE tieout.wires (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    day            date NOT NULL,
    wallet         text COLLATE "C" NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    amount         numeric NOT NULL,
    bank_account   text COLLATE "C",
    state          text COLLATE "C" NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.wires IS 'What became of each wire in the bank check.';
CREATE INDEX wires_by_id ON tieout.wires (id);

CREATE TABLE tieout.bank_keys (
    client text COLLATE "C" NOT NULL,
    key    text COLLATE "C" NOT NULL,
    kind   text COLLATE "C" NOT NULL,
    id     text COLLATE "C" NOT NULL,
    day    date NOT NULL
);
COMMENT ON TABLE tieout.bank_keys IS 'Bank lines and wires, each under its references and amounts. Those that share no key cannot bear on each other.';
-- None leads with the client: before a table has statistics, the planner could take that for every lookup.
CREATE INDEX bank_keys_by_key ON tieout.bank_keys (key, kind);
CREATE INDEX bank_keys_by_id ON tieout.bank_keys (id);
CREATE INDEX bank_keys_by_day ON tieout.bank_keys (day, client);

CREATE TABLE tieout.hand_links (
    client   text COLLATE "C" NOT NULL,
    line     text COLLATE "C" NOT NULL,
    kind     text COLLATE "C",
    id       text COLLATE "C",
    position bigint NOT NULL
);
COMMENT ON TABLE tieout.hand_links IS 'People''s last word on each bank line: its wires, or no wire.';
CREATE INDEX hand_links_by_line ON tieout.hand_links (line);
CREATE INDEX hand_links_by_wire ON tieout.hand_links (id);

CREATE TABLE tieout.policies (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    policy   text NOT NULL,
    PRIMARY KEY (client, position)
);
COMMENT ON TABLE tieout.policies IS 'Each policy, at the position at which it took effect.';

CREATE INDEX actions_opening ON tieout.actions (client) WHERE action = 'opening';
