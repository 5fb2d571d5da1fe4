-- When each wire was in transit.
CREATE TABLE tieout.passages (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    since          timestamptz NOT NULL,
    until          timestamptz NOT NULL,
    owner          bigint NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
CREATE INDEX passages_by_owner ON tieout.passages (owner);
CREATE INDEX passages_by_end ON tieout.passages (client, until, coalesce(last_position, 9223372036854775807), since);

-- These two hold all that is added up over them, so that the wide rows are not read.
DROP INDEX tieout.resources_on_chain;
CREATE INDEX resources_on_chain ON tieout.resources (client, created_at) INCLUDE (first_position, chain, chain_currency, chain_amount)
WHERE chain_amount IS NOT NULL;
DROP INDEX tieout.payments_not_by_card;
CREATE INDEX payments_not_by_card ON tieout.resources (client, booked_at) INCLUDE (id, currency, booked) WHERE kind = 'payment'
    AND coalesce(source_type IN ('ach', 'wire', 'sepa', 'blockchain'), coalesce(intent_id, transaction_hash) IS NOT NULL);

CREATE INDEX resources_by_completion ON tieout.resources (client, completed_at)
WHERE kind IN ('deposit', 'return', 'transfer', 'payout', 'refund');

-- A key is a digest of its client too. Without that column, the index is less than half as large.
ALTER TABLE tieout.check_items DROP CONSTRAINT check_items_pkey;
CREATE INDEX check_items_by_key ON tieout.check_items (key, part);

-- These two find what was learnt after a position about the time before an instant, without reading all of either side.
CREATE INDEX journal_not_plain_by_position ON tieout.journal (position, effective_at) WHERE NOT summed;
DROP INDEX tieout.journal_to_value;
CREATE INDEX journal_to_value ON tieout.journal (client, effective_at, position) WHERE (currency <> 'USD' OR min_scale(amount) > 2)::int = 1;
