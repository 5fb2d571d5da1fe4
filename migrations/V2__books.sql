-- Projections of the log. Only the projector writes them, and `tieout rebuild` makes them again.

CREATE TABLE tieout.checkpoints (
    client     text COLLATE "C" PRIMARY KEY,
    rules      integer NOT NULL,
    position   bigint NOT NULL DEFAULT 0,
    reconciled bigint NOT NULL DEFAULT 0
);
COMMENT ON TABLE tieout.checkpoints IS
    'How far into each stream the books, and then the matches, have got. A projector locks its row.';

CREATE TABLE tieout.readings (
    client       text COLLATE "C" NOT NULL,
    position     bigint NOT NULL,
    message_id   text COLLATE "C",
    topic        text,
    kind         text COLLATE "C",
    id           text COLLATE "C",
    status       text,
    sent_at      timestamptz,
    retracted_by bigint,
    PRIMARY KEY (client, position)
);
COMMENT ON TABLE tieout.readings IS 'What each event was read to be about.';

CREATE TABLE tieout.resources (
    client           text COLLATE "C" NOT NULL,
    id               text COLLATE "C" NOT NULL,
    kind             text COLLATE "C" NOT NULL,
    listed           boolean NOT NULL,
    first_position   bigint,
    status           text,
    remark           text,
    by_hand          boolean NOT NULL,
    aside            boolean NOT NULL,
    wallet           text COLLATE "C",
    currency         text COLLATE "C",
    amount           numeric,
    booked           numeric NOT NULL,
    own_fees         numeric NOT NULL,
    family_fees      numeric NOT NULL,
    undone           numeric NOT NULL,
    charged_back     numeric NOT NULL,
    fees_repaid      numeric NOT NULL,
    other_amount     numeric,
    other_currency   text,
    credits          numeric,
    debits           numeric,
    payment_fees     numeric,
    chargeback_fees  numeric,
    created_at       timestamptz,
    updated_at       timestamptz,
    booked_at        timestamptz,
    completed_at     timestamptz,
    due_at           timestamptz,
    waiting_since    timestamptz,
    original_kind    text COLLATE "C",
    original_id      text COLLATE "C",
    intent_id        text COLLATE "C",
    line_id          text COLLATE "C",
    from_wallet      text COLLATE "C",
    to_wallet        text COLLATE "C",
    type             text,
    source_type      text,
    source           text COLLATE "C",
    destination_type text,
    destination      text COLLATE "C",
    chain            text,
    tracking_ref     text COLLATE "C",
    external_ref     text COLLATE "C",
    transaction_hash text COLLATE "C",
    reason           text,
    description      text,
    name             text,
    email            text,
    phone            text,
    last4            text,
    state            bytea NOT NULL,
    PRIMARY KEY (client, id, kind)
) WITH (toast_tuple_target = 8160);
COMMENT ON TABLE tieout.resources IS
    'Each resource, merged. `state` is what the projector reads back; the other columns are for the views. One that is retracted, or only mentioned by another, is not `listed`.';

CREATE INDEX resources_by_original ON tieout.resources (client, original_id) WHERE original_id IS NOT NULL;
CREATE INDEX resources_by_intent ON tieout.resources (client, intent_id) WHERE intent_id IS NOT NULL;
CREATE INDEX resources_by_kind ON tieout.resources (client, kind, created_at) WHERE kind <> 'payment';
CREATE INDEX resources_waiting ON tieout.resources (client, waiting_since) WHERE waiting_since IS NOT NULL;
CREATE INDEX resources_by_reference ON tieout.resources (client, tracking_ref) WHERE tracking_ref IS NOT NULL;
CREATE INDEX resources_by_external ON tieout.resources (client, external_ref) WHERE external_ref IS NOT NULL;
CREATE INDEX resources_by_hash ON tieout.resources (client, lower(transaction_hash)) WHERE transaction_hash IS NOT NULL;

CREATE TABLE tieout.journal (
    position     bigint NOT NULL,
    effective_at timestamptz NOT NULL,
    line         integer NOT NULL,
    client       text COLLATE "C" NOT NULL,
    kind         text COLLATE "C" NOT NULL,
    id           text COLLATE "C" NOT NULL,
    rule         text NOT NULL,
    effect       text NOT NULL,
    debit        text COLLATE "C" NOT NULL,
    credit       text COLLATE "C" NOT NULL,
    amount       numeric NOT NULL,
    currency     text COLLATE "C" NOT NULL,
    PRIMARY KEY (client, position, line)
);
COMMENT ON TABLE tieout.journal IS
    'Every posting, with when it took effect and the log position at which it became known. The projector only appends.';

CREATE INDEX journal_by_time ON tieout.journal (client, effective_at);
CREATE INDEX journal_of_actions ON tieout.journal (client, id) WHERE kind = 'action';

CREATE TRIGGER never_edited BEFORE UPDATE ON tieout.journal FOR EACH STATEMENT EXECUTE FUNCTION tieout.refuse_change();

CREATE TABLE tieout.daily_totals (
    client   text COLLATE "C" NOT NULL,
    account  text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    day      date NOT NULL,
    change   numeric NOT NULL,
    PRIMARY KEY (client, account, currency, day)
) WITH (fillfactor = 70);
COMMENT ON TABLE tieout.daily_totals IS 'The journal, summed by account and UTC day, debit-positive.';

CREATE TABLE tieout.breaks (
    client        text COLLATE "C" NOT NULL,
    id            text COLLATE "C" NOT NULL,
    opened        bigint NOT NULL,
    cleared       bigint,
    kind          text COLLATE "C" NOT NULL,
    resource_kind text COLLATE "C" NOT NULL,
    resource      text COLLATE "C" NOT NULL,
    wallet        text COLLATE "C",
    amount        numeric,
    currency      text COLLATE "C",
    since         timestamptz NOT NULL,
    explanation   text NOT NULL,
    PRIMARY KEY (client, id, opened)
);
COMMENT ON TABLE tieout.breaks IS 'Each spell of each break, from the log position that raised it to the one that cleared it.';

CREATE INDEX breaks_by_resource ON tieout.breaks (client, resource);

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
    stated          text COLLATE "C",
    aside           boolean NOT NULL,
    paid_at         timestamptz,
    position        bigint NOT NULL,
    PRIMARY KEY (client, id, kind, entry, currency)
);
COMMENT ON TABLE tieout.items IS 'Money that only a settlement moves into the wallet.';

CREATE INDEX items_by_time ON tieout.items (client, wallet, currency, at);
CREATE INDEX items_aside ON tieout.items (client) WHERE aside;
CREATE INDEX items_by_settlement ON tieout.items (client, stated) WHERE stated IS NOT NULL;
