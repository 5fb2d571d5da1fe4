-- What nodes and explorers say of the chain, what the check makes of it, and how far each sync has got.

ALTER TABLE tieout.resources ADD COLUMN chain_amount numeric;
ALTER TABLE tieout.resources ADD COLUMN chain_currency text COLLATE "C";
COMMENT ON COLUMN tieout.resources.chain_amount IS 'What Circle says went over a chain, if anything did.';
CREATE INDEX resources_on_chain ON tieout.resources (client, created_at) WHERE chain_amount IS NOT NULL;

CREATE TABLE tieout.chain_transfers (
    client      text COLLATE "C" NOT NULL,
    id          text COLLATE "C" NOT NULL,
    position    bigint NOT NULL,
    is_current  boolean NOT NULL,
    from_node   boolean NOT NULL,
    chain       text COLLATE "C" NOT NULL,
    hash        text COLLATE "C" NOT NULL,
    log_index   bigint,
    block       bigint,
    at          timestamptz NOT NULL,
    is_dated    boolean NOT NULL,
    token       text COLLATE "C" NOT NULL,
    is_bridged  boolean NOT NULL,
    is_fee      boolean NOT NULL,
    currency    text COLLATE "C" NOT NULL,
    amount      numeric NOT NULL,
    sender      text COLLATE "C",
    recipient   text COLLATE "C",
    explorer    text
);
COMMENT ON TABLE tieout.chain_transfers IS 'Each reading of a transfer. One reading of each is current.';
CREATE INDEX chain_transfers_by_hash ON tieout.chain_transfers (hash);
CREATE INDEX chain_transfers_by_time ON tieout.chain_transfers (client, at) WHERE is_current;

CREATE TABLE tieout.chain_transactions (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    chain    text COLLATE "C" NOT NULL,
    hash     text COLLATE "C" NOT NULL,
    outcome  text COLLATE "C" NOT NULL
);
CREATE INDEX chain_transactions_by_hash ON tieout.chain_transactions (hash);

CREATE TABLE tieout.chain_searches (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    chain    text COLLATE "C" NOT NULL,
    address  text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    amount   numeric,
    since    timestamptz NOT NULL,
    until    timestamptz NOT NULL
);
CREATE INDEX chain_searches_by_address ON tieout.chain_searches (address, until);

CREATE TABLE tieout.chain_balances (
    client        text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    chain         text COLLATE "C" NOT NULL,
    address       text COLLATE "C" NOT NULL,
    currency      text COLLATE "C" NOT NULL,
    amount        numeric NOT NULL,
    before        timestamptz NOT NULL,
    block         bigint,
    last_position bigint
);
CREATE INDEX chain_balances_by_address ON tieout.chain_balances (address, currency, before);

CREATE TABLE tieout.chain_states (
    client         text COLLATE "C" NOT NULL,
    id             text COLLATE "C" NOT NULL,
    kind           text COLLATE "C" NOT NULL,
    chain          text COLLATE "C",
    hash           text COLLATE "C",
    address        text COLLATE "C",
    currency       text COLLATE "C" NOT NULL,
    amount         numeric NOT NULL,
    created_at     timestamptz NOT NULL,
    completed_at   timestamptz,
    state          text COLLATE "C" NOT NULL,
    transfer       text COLLATE "C",
    moved_at       timestamptz,
    wallet         text COLLATE "C",
    wallet_change  numeric,
    booked_at      timestamptz,
    question       text COLLATE "C",
    owner          bigint NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
COMMENT ON TABLE tieout.chain_states IS 'Each of Circle''s items on a chain, and what is still to be asked of a node about it.';
CREATE INDEX chain_states_by_owner ON tieout.chain_states (owner);
CREATE INDEX chain_states_by_id ON tieout.chain_states (id);
CREATE INDEX chain_states_in_question ON tieout.chain_states (client, chain) WHERE question IS NOT NULL AND last_position IS NULL;
CREATE INDEX chain_states_of_wallets ON tieout.chain_states (client, wallet) WHERE wallet IS NOT NULL;

CREATE TABLE tieout.deposit_addresses (
    client         text COLLATE "C" NOT NULL,
    address        text COLLATE "C" NOT NULL,
    since          timestamptz NOT NULL,
    owner          bigint NOT NULL,
    digest         bigint NOT NULL,
    first_position bigint NOT NULL,
    last_position  bigint
);
CREATE INDEX deposit_addresses_by_owner ON tieout.deposit_addresses (owner);

-- These three stand outside the log. Without them a sync reads everything again, and stores nothing twice.
CREATE TABLE tieout.chain_cursors (
    client text COLLATE "C" NOT NULL,
    chain  text COLLATE "C" NOT NULL,
    name   text COLLATE "C" NOT NULL,
    block  bigint NOT NULL,
    at     timestamptz NOT NULL,
    PRIMARY KEY (client, chain, name)
);

CREATE TABLE tieout.chain_watches (
    client  text COLLATE "C" NOT NULL,
    chain   text COLLATE "C" NOT NULL,
    address text COLLATE "C" NOT NULL,
    block   bigint NOT NULL,
    at      timestamptz NOT NULL,
    PRIMARY KEY (client, chain, address)
);
COMMENT ON TABLE tieout.chain_watches IS 'Each deposit address has been read from the block after this one on.';

CREATE TABLE tieout.chain_syncs (
    client      text COLLATE "C" NOT NULL,
    chain       text COLLATE "C" NOT NULL,
    ended_at    timestamptz NOT NULL,
    final_block bigint,
    final_at    timestamptz,
    failures    integer NOT NULL,
    reason      text,
    PRIMARY KEY (client, chain)
);
