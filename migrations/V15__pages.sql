-- A credit line's terms from the policy, and what the search box and the lists look up.

CREATE TABLE tieout.credit_terms (
    client        text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    line          text COLLATE "C",
    currency      text COLLATE "C" NOT NULL,
    credit_limit  numeric NOT NULL,
    min_balance   numeric,
    last_position bigint
);
COMMENT ON TABLE tieout.credit_terms IS 'Each policy''s credit lines, until the next policy. What a sync gives counts before them.';

CREATE INDEX journal_of_credit ON tieout.journal (client, effective_at) WHERE kind IN ('draw', 'credit_fee', 'repayment', 'action');

DROP INDEX tieout.resources_by_amount;
CREATE INDEX resources_by_amount ON tieout.resources (amount, created_at) WHERE amount IS NOT NULL;
CREATE INDEX resources_by_other_amount ON tieout.resources (other_amount) WHERE (other_amount, other_currency) <> (amount, currency);
CREATE INDEX bank_lines_by_day ON tieout.statement_lines (client, date) WHERE NOT from_circle;
CREATE INDEX wires_not_matched ON tieout.wires (client, day) WHERE state <> 'matched' AND last_position IS NULL;
CREATE INDEX members_charged_back ON tieout.members (client, settlement) WHERE kind = 'chargeback';
