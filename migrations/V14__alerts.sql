-- Alerts. They stand outside the log, so a rebuild leaves them, and they hold nothing that an erasure must reach.

CREATE TABLE tieout.alert_cursors (
    client    text COLLATE "C" PRIMARY KEY,
    position  bigint NOT NULL,
    looked_at timestamptz NOT NULL,
    state     text,
    rules     text,
    sent_at   timestamptz
);
COMMENT ON TABLE tieout.alert_cursors IS 'How far into each log the servers have looked for alerts, and when they last made a message.';
COMMENT ON COLUMN tieout.alert_cursors.state IS 'What the books and the queue were at the last look. While they are the same there is nothing to find.';
COMMENT ON COLUMN tieout.alert_cursors.rules IS 'The thresholds, settings and accounting rules of the last look. Null before the first.';

CREATE TABLE tieout.alert_conditions (
    client     text COLLATE "C" NOT NULL,
    kind       text COLLATE "C" NOT NULL,
    key        text COLLATE "C" NOT NULL,
    cleared_at timestamptz,
    PRIMARY KEY (client, kind, key)
);
COMMENT ON TABLE tieout.alert_conditions IS 'What has been told already, or was too old to tell. A row goes soon after its condition clears.';

CREATE TABLE tieout.alerts (
    client    text COLLATE "C" NOT NULL,
    id        uuid NOT NULL,
    kind      text COLLATE "C" NOT NULL,
    key       text COLLATE "C" NOT NULL,
    raised_at timestamptz NOT NULL,
    subject   text COLLATE "C",
    wallet    text COLLATE "C",
    currency  text COLLATE "C",
    amount    numeric,
    text      text NOT NULL,
    page      text NOT NULL,
    message   uuid,
    PRIMARY KEY (id, client)
);
COMMENT ON COLUMN tieout.alerts.message IS 'The message that it goes out in. Null while it waits for others to join it.';
CREATE INDEX alerts_by_message ON tieout.alerts (message, client);

-- Reports and alerts share one queue.
ALTER TABLE tieout.report_sends DROP CONSTRAINT report_sends_channel_check;
ALTER TABLE tieout.report_sends DROP CONSTRAINT report_sends_pkey;
ALTER TABLE tieout.report_sends RENAME TO sends;
ALTER TABLE tieout.sends ADD COLUMN message uuid NOT NULL DEFAULT '00000000-0000-0000-0000-000000000000';
ALTER TABLE tieout.sends ADD PRIMARY KEY (client, date, channel, message);
COMMENT ON COLUMN tieout.sends.message IS 'A message of alerts, or all zeros for the nightly report of `date`.';
CREATE INDEX sends_waiting ON tieout.sends (client, next_at) WHERE sent_at IS NULL;

CREATE INDEX resources_by_destination ON tieout.resources (lower(destination), first_position)
    WHERE kind IN ('payout', 'transfer') AND destination IS NOT NULL;
CREATE INDEX draws_owed ON tieout.resources (client, due_at) WHERE kind = 'draw' AND booked - undone > 0;
CREATE INDEX payments_not_by_card ON tieout.resources (client, id) WHERE kind = 'payment'
    AND coalesce(source_type IN ('ach', 'wire', 'sepa', 'blockchain'), coalesce(intent_id, transaction_hash) IS NOT NULL);
