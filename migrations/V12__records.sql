-- The company's own records, and Circle's fees against the contract.

ALTER TABLE tieout.resources ADD COLUMN customer_ref text COLLATE "C";
ALTER TABLE tieout.resources ADD COLUMN stated_fee numeric;
ALTER TABLE tieout.resources ADD COLUMN network_fees numeric;
COMMENT ON COLUMN tieout.resources.stated_fee IS 'Circle''s own fee, if it has given one in this currency.';
CREATE INDEX resources_by_customer ON tieout.resources (customer_ref) WHERE customer_ref IS NOT NULL;

CREATE TABLE tieout.records (
    client     text COLLATE "C" NOT NULL,
    id         text COLLATE "C" NOT NULL,
    kind       text COLLATE "C" NOT NULL,
    position   bigint NOT NULL,
    is_current boolean NOT NULL,
    amount     numeric NOT NULL,
    currency   text COLLATE "C" NOT NULL,
    date       date NOT NULL,
    circle_id  text COLLATE "C",
    reference  text COLLATE "C",
    customer   text COLLATE "C",
    party      text COLLATE "C",
    due        date,
    cancelled  boolean NOT NULL,
    commission numeric,
    named_by   text[] NOT NULL,
    PRIMARY KEY (id, kind, position, client)
);
COMMENT ON TABLE tieout.records IS 'Each row of the company''s records that is not retracted. The latest for a record is current.';
CREATE INDEX records_by_file ON tieout.records (position);
CREATE INDEX records_by_date ON tieout.records (kind, client, date) WHERE is_current;
CREATE INDEX records_by_customer ON tieout.records (lower(customer)) WHERE is_current AND customer IS NOT NULL;
CREATE INDEX records_by_reference ON tieout.records (lower(reference)) WHERE is_current AND reference IS NOT NULL;

CREATE TABLE tieout.record_layouts (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    layout   text COLLATE "C" NOT NULL,
    options  text NOT NULL,
    PRIMARY KEY (client, position)
);
COMMENT ON TABLE tieout.record_layouts IS 'The flags that each file of records was read with, by a digest of its header.';

CREATE TABLE tieout.record_decisions (
    client    text COLLATE "C" NOT NULL,
    id        text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    item_kind text COLLATE "C" NOT NULL,
    item      text COLLATE "C" NOT NULL,
    is_linked boolean NOT NULL,
    position  bigint NOT NULL,
    PRIMARY KEY (id, kind, item, item_kind, client)
);
COMMENT ON TABLE tieout.record_decisions IS 'People''s last word on whether an item belongs to a record.';

CREATE TABLE tieout.watchers (
    client text COLLATE "C" NOT NULL,
    queue  text COLLATE "C" NOT NULL,
    PRIMARY KEY (client, queue)
);
COMMENT ON TABLE tieout.watchers IS 'The checks that must hear of each resource that changes. Most ledgers have none.';

CREATE TABLE tieout.pending (
    client text COLLATE "C" NOT NULL,
    queue  text COLLATE "C" NOT NULL,
    mark   bigint NOT NULL,
    id     text COLLATE "C" NOT NULL,
    kind   text COLLATE "C" NOT NULL,
    PRIMARY KEY (mark, queue, client, id, kind)
);
COMMENT ON TABLE tieout.pending IS 'The records and resources that those checks have yet to look at.';

CREATE TABLE tieout.record_keys (
    key       bigint NOT NULL,
    first_day integer NOT NULL,
    last_day  integer NOT NULL,
    is_record boolean NOT NULL,
    client    text COLLATE "C" NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    id        text COLLATE "C" NOT NULL
);
COMMENT ON TABLE tieout.record_keys IS 'What each record seeks and each item offers. Those that share no key on any day cannot bear on each other.';
CREATE INDEX record_keys_by_key ON tieout.record_keys (key, is_record, last_day);
CREATE INDEX record_keys_by_id ON tieout.record_keys (id);

CREATE TABLE tieout.record_states (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    date           date NOT NULL,
    due            date NOT NULL,
    late_at        timestamptz NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    amount         numeric NOT NULL,
    moved          numeric NOT NULL,
    basis          text COLLATE "C",
    state          text COLLATE "C" NOT NULL,
    suggested      text COLLATE "C",
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.record_states IS 'What became of each record. One that is `missing` is only waiting until `late_at`.';
CREATE INDEX record_states_by_id ON tieout.record_states (id);
CREATE INDEX record_states_by_date ON tieout.record_states (kind, client, date);
CREATE INDEX record_states_missing ON tieout.record_states (client, last_position, late_at) WHERE state = 'missing';

CREATE TABLE tieout.record_items (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    at             timestamptz NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    whole          numeric NOT NULL,
    share          numeric NOT NULL,
    counts         boolean NOT NULL,
    record         text COLLATE "C",
    record_kind    text COLLATE "C",
    customer       text COLLATE "C",
    commission     numeric NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.record_items IS 'Each item''s share for each of its records, or for none. One that failed or came back does not count.';
CREATE INDEX record_items_by_id ON tieout.record_items (id);

CREATE TABLE tieout.fee_items (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    at             timestamptz NOT NULL,
    month          text COLLATE "C" NOT NULL,
    charged_on     text COLLATE "C" NOT NULL,
    rule           text COLLATE "C" NOT NULL,
    terms          text NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    volume         numeric NOT NULL,
    expected       numeric NOT NULL,
    charged        numeric NOT NULL,
    is_off         boolean NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.fee_items IS 'Each fee that a rule of the contract speaks for.';
CREATE INDEX fee_items_by_id ON tieout.fee_items (id);
CREATE INDEX fee_items_by_time ON tieout.fee_items (at);
CREATE INDEX fee_items_off ON tieout.fee_items (client, last_position) WHERE is_off;
