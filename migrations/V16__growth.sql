-- So that what one more event costs does not grow with the history.

CREATE TABLE tieout.stated_totals (
    client          text COLLATE "C" NOT NULL,
    settlement      text COLLATE "C" NOT NULL,
    wallet          text COLLATE "C" NOT NULL,
    currency        text COLLATE "C" NOT NULL,
    items           bigint NOT NULL,
    credits         numeric NOT NULL,
    debits          numeric NOT NULL,
    payment_fees    numeric NOT NULL,
    chargeback_fees numeric NOT NULL,
    last_at         timestamptz NOT NULL,
    position        bigint NOT NULL,
    PRIMARY KEY (settlement, wallet, currency, client)
);
COMMENT ON TABLE tieout.stated_totals IS 'The items that Circle or a person has said to be in each settlement, summed.';

CREATE INDEX events_by_batch ON tieout.events (batch) WHERE trust IN ('imported', 'api');

CREATE TABLE tieout.customer_lines (
    client   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    customer text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    at       timestamptz NOT NULL,
    amount   numeric NOT NULL
);
COMMENT ON TABLE tieout.customer_lines IS 'What each resource adds to what customers are owed. Kept while the policy has customers_money.';
CREATE INDEX customer_lines_by_id ON tieout.customer_lines (id);
CREATE INDEX customer_lines_by_time ON tieout.customer_lines (client, currency, at);

CREATE TABLE tieout.customer_balances (
    client   text COLLATE "C" NOT NULL,
    customer text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    balance  numeric NOT NULL,
    PRIMARY KEY (customer, currency, client)
);
COMMENT ON TABLE tieout.customer_balances IS 'The sum of each customer''s lines, where that is not zero.';

CREATE TABLE tieout.in_flight (
    client   text COLLATE "C" NOT NULL,
    id       text COLLATE "C" NOT NULL,
    kind     text COLLATE "C" NOT NULL,
    account  text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    amount   numeric NOT NULL,
    PRIMARY KEY (id, kind, account, currency, client)
);
COMMENT ON TABLE tieout.in_flight IS 'The sum of each resource''s or action''s postings to an in-flight account, where that is not zero.';
CREATE INDEX journal_of_senders ON tieout.journal (id) WHERE kind IN ('payout', 'transfer', 'action');

CREATE INDEX batch_spans_in_order ON tieout.batch_spans (client, first_position);
CREATE INDEX journal_of_settlements ON tieout.journal (client, effective_at) WHERE rule = 'settlement';
