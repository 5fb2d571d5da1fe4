-- The log. Everything else in the database can be rebuilt from it.
--
-- `client` leads every key and no query joins across clients, so the tables can be distributed by
-- it. Keys use the "C" collation: ids are opaque, and byte order is the fastest and never changes.

CREATE TABLE tieout.streams (
    client      text COLLATE "C" PRIMARY KEY,
    environment text CHECK (environment IN ('sandbox', 'production')),
    position    bigint NOT NULL DEFAULT 0,
    hash        bytea NOT NULL DEFAULT decode(repeat('00', 32), 'hex'),
    recorded_at timestamptz NOT NULL DEFAULT 'epoch'
);
COMMENT ON TABLE tieout.streams IS
    'The head of each client''s chain. Appenders lock its row, which is what keeps positions gapless.';

CREATE TABLE tieout.events (
    position    bigint NOT NULL,
    recorded_at timestamptz NOT NULL,
    batch       uuid NOT NULL,
    client      text COLLATE "C" NOT NULL,
    kind        text COLLATE "C" NOT NULL,
    trust       text COLLATE "C" NOT NULL,
    key         bytea NOT NULL,
    hash        bytea NOT NULL,
    header      bytea NOT NULL,
    -- These two may be null only so that an erasure needs no change to the table.
    salt        bytea,
    body        bytea,
    PRIMARY KEY (client, position),
    UNIQUE (client, key, trust)
) WITH (toast_tuple_target = 8160); -- Compressing a 2 KB body and moving it out of line halves the rate of COPY.
COMMENT ON TABLE tieout.events IS
    'The append-only log. The header is the record; the other columns repeat it for indexing, and `tieout verify` compares them.';

CREATE INDEX events_rare_kinds ON tieout.events (client, kind, position) WHERE kind NOT IN ('notification', 'api');
CREATE INDEX events_live ON tieout.events (client, position) WHERE trust IN ('signed', 'api');

CREATE FUNCTION tieout.refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION 'the log is append-only: % on %.% is refused', TG_OP, TG_TABLE_SCHEMA, TG_TABLE_NAME
        USING HINT = 'Mend a mistake with another event, such as `tieout retract`.';
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON tieout.events
    FOR EACH STATEMENT EXECUTE FUNCTION tieout.refuse_change();
CREATE TRIGGER never_removed BEFORE DELETE OR TRUNCATE ON tieout.streams
    FOR EACH STATEMENT EXECUTE FUNCTION tieout.refuse_change();
CREATE TRIGGER only_forward BEFORE UPDATE ON tieout.streams FOR EACH ROW
    WHEN (NEW.position <= OLD.position OR NEW.client <> OLD.client OR NEW.recorded_at < OLD.recorded_at
        OR (OLD.environment IS NOT NULL AND NEW.environment IS DISTINCT FROM OLD.environment))
    EXECUTE FUNCTION tieout.refuse_change();
