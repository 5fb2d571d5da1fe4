-- What Circle says of a credit line, and how a resource whose id is in doubt was heard of.

CREATE TABLE tieout.reported_credit (
    client        text COLLATE "C" NOT NULL,
    line          text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    at            timestamptz NOT NULL,
    currency      text COLLATE "C" NOT NULL,
    credit_limit  numeric NOT NULL,
    available     numeric NOT NULL,
    last_position bigint,
    PRIMARY KEY (client, line, position)
);
COMMENT ON TABLE tieout.reported_credit IS 'What Circle says a credit line had left to draw at an instant.';

ALTER TABLE tieout.resources ADD COLUMN heard_by text COLLATE "C";
COMMENT ON COLUMN tieout.resources.heard_by IS
    'For a credit fee, a repayment or a conversion that only one of them has told of: `api` or `notification`.';
CREATE INDEX resources_heard_once ON tieout.resources (heard_by, kind, amount, booked_at) WHERE heard_by IS NOT NULL;
