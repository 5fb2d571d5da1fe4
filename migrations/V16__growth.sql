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
