-- Projections that match the books to settlements and statements, and record what people did.

CREATE TABLE tieout.match_due (
    client   text COLLATE "C" NOT NULL,
    wallet   text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    since    timestamptz,
    terms    boolean NOT NULL,
    PRIMARY KEY (client, wallet, currency)
);
COMMENT ON TABLE tieout.match_due IS 'What has changed since matching last ran: the earliest item, and whether a settlement or its stated members did.';

CREATE TABLE tieout.item_hours (
    client          text COLLATE "C" NOT NULL,
    wallet          text COLLATE "C" NOT NULL,
    currency        text COLLATE "C" NOT NULL,
    hour            timestamptz NOT NULL,
    items           bigint NOT NULL,
    credits         numeric NOT NULL,
    debits          numeric NOT NULL,
    payment_fees    numeric NOT NULL,
    chargeback_fees numeric NOT NULL,
    first_at        timestamptz NOT NULL,
    last_at         timestamptz NOT NULL,
    first_paid      timestamptz,
    last_paid       timestamptz,
    lowest_credit   numeric,
    highest_credit  numeric,
    position        bigint NOT NULL,
    PRIMARY KEY (client, wallet, currency, hour)
);
COMMENT ON TABLE tieout.item_hours IS 'The items that nobody has placed, summed by hour. Most matching needs no more.';

CREATE TABLE tieout.matches (
    client          text COLLATE "C" NOT NULL,
    settlement      text COLLATE "C" NOT NULL,
    wallet          text COLLATE "C" NOT NULL,
    currency        text COLLATE "C" NOT NULL,
    match           text NOT NULL,
    first_at        timestamptz,
    last_at         timestamptz,
    items           bigint NOT NULL,
    credits         numeric NOT NULL,
    debits          numeric NOT NULL,
    payment_fees    numeric NOT NULL,
    chargeback_fees numeric NOT NULL,
    working         bytea NOT NULL,
    PRIMARY KEY (client, settlement)
);
COMMENT ON TABLE tieout.matches IS
    'Each settlement''s verdict: the span of its members (probable ones, if unmatched), and its totals less theirs.';

CREATE INDEX matches_by_time ON tieout.matches (client, wallet, currency, first_at);

CREATE TABLE tieout.held_items (
    client     text COLLATE "C" NOT NULL,
    id         text COLLATE "C" NOT NULL,
    kind       text COLLATE "C" NOT NULL,
    entry      integer NOT NULL,
    currency   text COLLATE "C" NOT NULL,
    wallet     text COLLATE "C" NOT NULL,
    settlement text COLLATE "C",
    PRIMARY KEY (client, id, kind, entry, currency)
);
COMMENT ON TABLE tieout.held_items IS 'Items held over from the span that they lie in, and the settlement that took them, if it is matched.';

CREATE TABLE tieout.reconciliation_breaks (LIKE tieout.breaks INCLUDING ALL);
COMMENT ON TABLE tieout.reconciliation_breaks IS 'Like `breaks`, for those that matching raises.';

CREATE TABLE tieout.statements (
    client       text COLLATE "C" NOT NULL,
    position     bigint NOT NULL,
    number       integer NOT NULL,
    format       text NOT NULL,
    account      text COLLATE "C" NOT NULL,
    from_circle  boolean NOT NULL,
    wallet       text COLLATE "C",
    currency     text COLLATE "C",
    first_day    date,
    last_day     date,
    opening      numeric,
    closing      numeric,
    shortfall    numeric,
    lines        bigint NOT NULL,
    PRIMARY KEY (client, position, number)
);

CREATE TABLE tieout.statement_lines (
    client      text COLLATE "C" NOT NULL,
    id          text COLLATE "C" NOT NULL,
    position    bigint NOT NULL,
    line        bigint NOT NULL,
    account     text COLLATE "C" NOT NULL,
    from_circle boolean NOT NULL,
    date        date NOT NULL,
    value_date  date,
    amount      numeric NOT NULL,
    currency    text COLLATE "C" NOT NULL,
    reference   text,
    text        text NOT NULL,
    PRIMARY KEY (client, id, position)
);
COMMENT ON TABLE tieout.statement_lines IS 'A line that two files hold has one id and two rows, so that either file can be retracted.';

CREATE TABLE tieout.bank_matches (
    client  text COLLATE "C" NOT NULL,
    line    text COLLATE "C" NOT NULL,
    kind    text COLLATE "C" NOT NULL,
    id      text COLLATE "C" NOT NULL,
    by_hand boolean NOT NULL,
    PRIMARY KEY (client, line)
);
CREATE INDEX bank_matches_by_item ON tieout.bank_matches (client, id);

CREATE TABLE tieout.reported_balances (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    number   integer NOT NULL,
    wallet   text COLLATE "C" NOT NULL,
    currency text COLLATE "C" NOT NULL,
    before   timestamptz NOT NULL,
    amount   numeric NOT NULL,
    ours     numeric NOT NULL,
    source   text NOT NULL,
    PRIMARY KEY (client, position, number)
);
COMMENT ON TABLE tieout.reported_balances IS 'What Circle says a wallet held after everything earlier than `before`, and what the books said when we heard it.';

CREATE TABLE tieout.master_wallets (
    client   text COLLATE "C" NOT NULL,
    position bigint NOT NULL,
    wallet   text COLLATE "C" NOT NULL,
    PRIMARY KEY (client, position)
);
COMMENT ON TABLE tieout.master_wallets IS 'Each time that Circle named the master wallet. The last one counts.';

CREATE TABLE tieout.actions (
    client        text COLLATE "C" NOT NULL,
    position      bigint NOT NULL,
    action        text COLLATE "C" NOT NULL,
    state         text COLLATE "C" NOT NULL,
    author        text NOT NULL,
    reason        text NOT NULL,
    break_id      text COLLATE "C",
    subject       text COLLATE "C",
    assignee      text,
    amount        numeric,
    currency      text COLLATE "C",
    effective_at  timestamptz,
    decided       bigint,
    ended         bigint,
    PRIMARY KEY (client, position)
);
COMMENT ON TABLE tieout.actions IS
    'People''s actions. `decided` is the position at which one took effect or was rejected, and `ended` that of its undoing.';

CREATE INDEX actions_by_break ON tieout.actions (client, break_id, position) WHERE break_id IS NOT NULL;

-- Each item with the settlement that it is in, if any. Fast from the item's side.
CREATE VIEW tieout.placed_items AS
SELECT i.*, CASE
        WHEN i.stated IS NOT NULL THEN i.stated
        WHEN i.aside THEN NULL
        WHEN h.id IS NOT NULL THEN h.settlement
        ELSE (SELECT m.settlement FROM (
                  SELECT settlement, last_at FROM tieout.matches
                  WHERE (client, wallet, currency, match) = (i.client, i.wallet, i.currency, 'inferred') AND first_at <= i.at
                  ORDER BY first_at DESC LIMIT 1) AS m
              WHERE m.last_at >= i.at)
    END AS settlement
FROM tieout.items i LEFT JOIN tieout.held_items h USING (client, id, kind, entry, currency);

-- The same pairs, fast from the settlement's side.
CREATE VIEW tieout.members AS
SELECT m.settlement, i.* FROM tieout.matches m JOIN tieout.items i ON (i.client, i.stated) = (m.client, m.settlement)
UNION ALL
SELECT m.settlement, i.* FROM tieout.matches m
JOIN tieout.items i ON (i.client, i.wallet, i.currency) = (m.client, m.wallet, m.currency) AND i.at BETWEEN m.first_at AND m.last_at
WHERE m.match = 'inferred' AND i.stated IS NULL AND NOT i.aside AND NOT EXISTS (
    SELECT FROM tieout.held_items h WHERE (h.client, h.id, h.kind, h.entry, h.currency) = (i.client, i.id, i.kind, i.entry, i.currency))
UNION ALL
SELECT h.settlement, i.* FROM tieout.held_items h JOIN tieout.items i USING (client, id, kind, entry, currency)
WHERE h.settlement IS NOT NULL;

-- What should show on the company's bank statement. A return bears its payout's references.
CREATE VIEW tieout.wires AS
SELECT r.client, r.kind, r.id, r.first_position, r.created_at, r.amount, r.currency,
    CASE WHEN r.remark = 'returned' THEN coalesce(r.completed_at, r.created_at) ELSE r.completed_at END AS completed_at,
    CASE WHEN r.kind = 'payout' THEN r.other_amount END AS other_amount, r.other_currency,
    array_remove(ARRAY[r.tracking_ref, r.external_ref, payout.tracking_ref, payout.external_ref], NULL) AS refs,
    CASE WHEN r.remark = 'returned' THEN r.id ELSE payout.id END AS bounced
FROM tieout.resources r
LEFT JOIN tieout.resources payout ON (payout.client, payout.id, payout.kind, r.kind) = (r.client, r.original_id, 'payout', 'return')
WHERE r.kind IN ('payout', 'return', 'deposit', 'repayment') AND r.amount > 0
    AND (r.status IN ('pending', 'complete') OR r.remark = 'returned')
    AND (r.kind <> 'repayment' OR r.type IS DISTINCT FROM 'crypto')
    AND coalesce(r.destination_type, payout.destination_type, '') NOT IN ('address_book', 'blockchain', 'verified_blockchain');
