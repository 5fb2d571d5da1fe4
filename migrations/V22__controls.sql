ALTER TABLE tieout.actions ADD COLUMN verified_by text, ADD COLUMN items text[] COLLATE "C";
COMMENT ON COLUMN tieout.actions.items IS 'The ids that it matched or unmatched, or the instructions that it changed.';
ALTER TABLE tieout.records ADD COLUMN amendments text;
COMMENT ON COLUMN tieout.records.amendments IS 'The terms that an instruction had before each change that was made under approval.';

-- Only a rehearsal, which is rolled back, has such positions. So these stay empty, and find what it changed at once.
CREATE INDEX links_rehearsed ON tieout.links (client) WHERE greatest(first_position, last_position) >= 1099511627776;
CREATE INDEX members_rehearsed ON tieout.members (client) WHERE greatest(first_position, last_position) >= 1099511627776;

ALTER TABLE tieout.tokens
    DROP CONSTRAINT tokens_role_check,
    ADD CONSTRAINT tokens_role_check CHECK (role IN ('importer', 'viewer', 'operator')),
    ADD COLUMN owner text,
    ADD COLUMN expires_at timestamptz,
    ADD COLUMN granted_by text,
    ADD COLUMN revoked_by text,
    ADD COLUMN last_used_at timestamptz;

CREATE TABLE tieout.grants (
    kind       text NOT NULL CHECK (kind IN ('group', 'email')),
    name       text NOT NULL,
    role       text NOT NULL CHECK (role IN ('viewer', 'operator')),
    clients    text[] NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    granted_by text NOT NULL,
    revoked_at timestamptz,
    revoked_by text
);
COMMENT ON TABLE tieout.grants IS 'What a group or an address at the sign-in provider may do. No clients means all. Rows are never deleted.';
CREATE UNIQUE INDEX grants_by_name ON tieout.grants (kind, name, role) WHERE revoked_at IS NULL;

CREATE TABLE tieout.people (
    account      text PRIMARY KEY,
    issuer       text NOT NULL,
    name         text NOT NULL,
    email        text NOT NULL,
    groups       text[] NOT NULL,
    last_used_at timestamptz NOT NULL
);
COMMENT ON TABLE tieout.people IS 'Those who have signed in, as the provider last described them. The name is their first address.';

ALTER TABLE tieout.sessions ALTER COLUMN token DROP NOT NULL, ADD COLUMN account text REFERENCES tieout.people;

CREATE TRIGGER never_removed BEFORE DELETE OR TRUNCATE ON tieout.grants FOR EACH STATEMENT EXECUTE FUNCTION tieout.refuse_change();
CREATE TRIGGER never_removed BEFORE DELETE OR TRUNCATE ON tieout.tokens FOR EACH STATEMENT EXECUTE FUNCTION tieout.refuse_change();
