-- What running the service needs. None of it is in the log, and the books do not depend on it.

CREATE TABLE tieout.sync_cursors (
    client text COLLATE "C" NOT NULL,
    list   text COLLATE "C" NOT NULL,
    done   timestamptz,
    began  timestamptz NOT NULL,
    next   text,
    PRIMARY KEY (client, list)
);
COMMENT ON TABLE tieout.sync_cursors IS
    'For each of Circle''s lists: when its last whole reading began, and the next page of an unfinished one.';

CREATE INDEX resources_uncaptured ON tieout.resources (client, created_at) WHERE remark = 'uncaptured';

CREATE TABLE tieout.tokens (
    hash       bytea PRIMARY KEY,
    name       text NOT NULL,
    role       text NOT NULL CHECK (role IN ('viewer', 'operator')),
    created_at timestamptz NOT NULL DEFAULT now(),
    revoked_at timestamptz
);
COMMENT ON TABLE tieout.tokens IS 'Tokens for the HTTP routes. Only their SHA-256 is kept.';

CREATE UNIQUE INDEX tokens_by_name ON tieout.tokens (name) WHERE revoked_at IS NULL;
