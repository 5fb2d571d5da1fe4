-- Each statement file's own account of things. `statement_lines` holds what they come to, each line once.
--
-- A retraction removes a file's rows from `statements`, and none of these, so that a line which comes again has its old id.

CREATE TABLE tieout.statement_files (
    client       text COLLATE "C" NOT NULL,
    position     bigint NOT NULL,
    key          bytea NOT NULL,
    name         text NOT NULL,
    -- The flags that it was read with, as JSON, without the account.
    options      text NOT NULL,
    PRIMARY KEY (client, position)
);
CREATE INDEX statement_files_by_key ON tieout.statement_files (client, key);
CREATE INDEX statement_files_with_options ON tieout.statement_files (client, position) WHERE options <> '{}';

-- The columns are the fields of `identity::Outline`, which explains them.
CREATE TABLE tieout.statement_outlines (
    client        text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    number        integer NOT NULL,
    -- The same for all the statements of one account and currency, however they name it.
    series        text COLLATE "C" NOT NULL,
    part          integer NOT NULL,
    format        text NOT NULL,
    layout        text,
    account       text COLLATE "C" NOT NULL,
    iban          text COLLATE "C",
    from_circle   boolean NOT NULL,
    currency      text COLLATE "C",
    page          integer,
    first_day     date,
    last_day      date,
    covers_from   date,
    covers_to     date,
    sure_from     date,
    sure_to       date,
    opening       numeric,
    closing       numeric,
    shortfall     numeric,
    lines         bigint NOT NULL,
    has_fixed_ids boolean NOT NULL,
    PRIMARY KEY (client, position, number)
);
CREATE INDEX statement_outlines_by_day ON tieout.statement_outlines (client, last_day);
CREATE INDEX statement_outlines_by_end ON tieout.statement_outlines (client, series, last_day);
CREATE INDEX statement_outlines_by_start ON tieout.statement_outlines (client, series, first_day);

CREATE TABLE tieout.statement_accounts (
    client      text COLLATE "C" NOT NULL,
    position    bigint NOT NULL,
    number      integer NOT NULL,
    series      text COLLATE "C" NOT NULL,
    account     text COLLATE "C" NOT NULL,
    iban        text COLLATE "C",
    from_circle boolean NOT NULL,
    currency    text COLLATE "C",
    PRIMARY KEY (client, position, number)
);
COMMENT ON TABLE tieout.statement_accounts IS 'The first statement of each account that has a name, so that finding its series reads no history.';

CREATE TABLE tieout.statement_entries (
    client         text COLLATE "C" NOT NULL,
    position       bigint NOT NULL,
    number         integer NOT NULL,
    ordinal        integer NOT NULL,
    id             text COLLATE "C" NOT NULL,
    line           bigint NOT NULL,
    date           date NOT NULL,
    value_date     date,
    amount         numeric NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    reference      text,
    text           text NOT NULL,
    balance        numeric,
    is_provisional boolean NOT NULL,
    -- No standing file had the line when this one came.
    is_new         boolean NOT NULL,
    PRIMARY KEY (client, position, number, ordinal)
);
CREATE INDEX statement_entries_by_id ON tieout.statement_entries (client, id);
CREATE INDEX statement_entries_by_day ON tieout.statement_entries (client, date);

CREATE TABLE tieout.statement_replacements (
    client      text COLLATE "C" NOT NULL,
    id          text COLLATE "C" NOT NULL,
    position    bigint NOT NULL,
    number      integer NOT NULL,
    by_position bigint NOT NULL,
    by_number   integer NOT NULL,
    PRIMARY KEY (client, id, position, number, by_position, by_number)
);
CREATE INDEX statement_replacements_by_file ON tieout.statement_replacements (client, by_position);
COMMENT ON TABLE tieout.statement_replacements IS 'An interim report''s line that the statement of its day lacks. It counts for nothing while that statement stands.';

CREATE TABLE tieout.statement_conflicts (
    client         text COLLATE "C" NOT NULL,
    position       bigint NOT NULL,
    ordinal        integer NOT NULL,
    other_position bigint NOT NULL,
    series         text COLLATE "C" NOT NULL,
    day            date NOT NULL,
    amount         numeric NOT NULL,
    currency       text COLLATE "C" NOT NULL,
    explanation    text NOT NULL,
    PRIMARY KEY (client, position, ordinal)
);
CREATE INDEX statement_conflicts_by_day ON tieout.statement_conflicts (client, day);
COMMENT ON TABLE tieout.statement_conflicts IS 'A day about which two files disagree. It is a break while both stand.';

ALTER TABLE tieout.statement_lines ADD COLUMN other_text text;
COMMENT ON TABLE tieout.statement_lines IS 'Each line that stands, once, however many files have it.';
COMMENT ON COLUMN tieout.statement_lines.other_text IS 'What the other files that have it say. A reference may be in only one of them.';
