-- The public interface for SQL. A later migration may add views, or columns at the end of a view,
-- but never removes or renames one. `docs/views.md` is made from the comments at the foot.

CREATE SCHEMA IF NOT EXISTS reporting;

CREATE VIEW reporting.payments AS
SELECT client, id, status, remark AS note, created_at, booked_at, completed_at AS paid_at, wallet,
    coalesce(source_type, CASE WHEN intent_id IS NOT NULL THEN 'blockchain' END) AS method, currency, amount,
    booked AS gross, own_fees + family_fees AS fees, undone AS refunded, charged_back,
    booked - own_fees - family_fees - undone - charged_back AS net, own_fees AS payment_fees,
    (SELECT min(settlement) FROM tieout.placed_items i WHERE (i.client, i.id, i.kind) = (r.client, r.id, r.kind)) AS settlement,
    other_amount AS original_amount, other_currency AS original_currency, intent_id AS intent, source,
    tracking_ref, transaction_hash, email, description, reason
FROM tieout.resources r WHERE kind = 'payment' AND listed;

CREATE VIEW reporting.refunds AS
SELECT client, id, kind, status, remark AS note, original_id AS original, created_at, wallet, currency, amount,
    booked AS refunded, own_fees AS fees,
    (SELECT min(settlement) FROM tieout.placed_items i WHERE (i.client, i.id, i.kind) = (r.client, r.id, r.kind)) AS settlement,
    intent_id AS intent, tracking_ref, transaction_hash, reason
FROM tieout.resources r WHERE kind IN ('refund', 'cancel', 'reversal') AND listed;

CREATE VIEW reporting.chargebacks AS
SELECT client, id, status, original_id AS payment, created_at, updated_at, wallet, currency, amount,
    booked AS taken, undone AS given_back, charged_back, own_fees AS fees,
    (SELECT string_agg(DISTINCT settlement, ' ' ORDER BY settlement) FROM tieout.placed_items i
     WHERE (i.client, i.id, i.kind) = (r.client, r.id, r.kind)) AS settlement,
    reason
FROM tieout.resources r WHERE kind = 'chargeback' AND listed;

CREATE VIEW reporting.payouts AS
SELECT client, id, status, remark AS note, created_at, completed_at, wallet, destination_type AS method, destination,
    currency, amount, booked AS sent, own_fees + family_fees AS fees, undone AS returned,
    other_amount AS to_amount, other_currency AS to_currency, tracking_ref, external_ref, reason
FROM tieout.resources WHERE kind = 'payout' AND listed;

CREATE VIEW reporting.returns AS
SELECT client, id, status, original_id AS payout, created_at, completed_at, wallet, currency, amount,
    booked AS returned, own_fees AS fees, reason
FROM tieout.resources WHERE kind = 'return' AND listed;

CREATE VIEW reporting.settlements AS
SELECT r.client, r.id, r.created_at, r.wallet, r.currency, r.credits, r.debits, r.payment_fees, r.chargeback_fees,
    r.booked AS net, coalesce(m.match, 'unmatched') AS match, m.items, m.first_at AS first_item_at, m.last_at AS last_item_at,
    m.credits AS credits_difference, m.debits AS debits_difference, m.payment_fees AS payment_fees_difference,
    m.chargeback_fees AS chargeback_fees_difference, m.credits - m.debits - m.payment_fees - m.chargeback_fees AS difference
FROM tieout.resources r LEFT JOIN tieout.matches m ON (m.client, m.settlement) = (r.client, r.id)
WHERE r.kind = 'settlement' AND r.listed;

CREATE VIEW reporting.settlement_items AS
SELECT client, settlement, kind, id, CASE WHEN bool_and(stated IS NOT NULL) THEN 'stated' ELSE 'inferred' END AS match,
    min(at) AS booked_at, wallet, currency, sum(credits) AS credits, sum(debits) AS debits, sum(payment_fees) AS payment_fees,
    sum(chargeback_fees) AS chargeback_fees, sum(credits - debits - payment_fees - chargeback_fees) AS net
FROM tieout.members GROUP BY client, settlement, kind, id, wallet, currency;

CREATE VIEW reporting.unsettled AS
SELECT client, kind, id, min(at) AS booked_at, current_date - (min(at) AT TIME ZONE 'UTC')::date AS age_days, wallet, currency,
    sum(credits - debits - payment_fees - chargeback_fees) AS net,
    (SELECT min(settlement) FROM tieout.matches m
     WHERE (m.client, m.wallet, m.currency, m.match) = (i.client, i.wallet, i.currency, 'unmatched')
       AND min(i.at) BETWEEN m.first_at AND m.last_at) AS probable_settlement
FROM tieout.placed_items i
WHERE NOT EXISTS (SELECT FROM tieout.matches m WHERE (m.client, m.settlement) = (i.client, i.settlement))
GROUP BY client, kind, id, wallet, currency HAVING sum(credits + debits + payment_fees + chargeback_fees) > 0;

CREATE VIEW reporting.transfers AS
SELECT client, id, status, created_at, completed_at,
    CASE WHEN from_wallet IS NULL THEN 'in' WHEN to_wallet IS NULL THEN 'out' ELSE 'internal' END AS direction,
    from_wallet, to_wallet, currency, amount, booked AS moved, own_fees AS fees, chain, source, destination, transaction_hash, reason
FROM tieout.resources WHERE kind = 'transfer' AND listed;

CREATE VIEW reporting.deposits AS
SELECT client, id, status, created_at, completed_at, wallet, currency, amount, booked AS deposited, own_fees AS fees,
    source, tracking_ref, external_ref
FROM tieout.resources WHERE kind = 'deposit' AND listed;

CREATE VIEW reporting.conversions AS
SELECT client, id, status, created_at, completed_at, wallet, currency, amount, booked AS sold,
    other_amount AS to_amount, other_currency AS to_currency
FROM tieout.resources WHERE kind = 'conversion' AND listed;

CREATE VIEW reporting.intents AS
SELECT client, id, status, reason AS context, type, created_at, updated_at, wallet, currency, amount,
    other_amount AS amount_paid, booked AS payments, undone AS refunded, own_fees AS fees, chain, destination AS address
FROM tieout.resources WHERE kind = 'intent' AND listed;

-- A draw learns its line from its fees and repayments, else it is on the client's only line.
CREATE VIEW tieout.only_lines AS
SELECT client, min(coalesce(line_id, id)) AS id FROM tieout.resources
WHERE kind IN ('draw', 'credit_fee', 'repayment', 'credit_line') AND listed AND (line_id IS NOT NULL OR kind = 'credit_line')
GROUP BY client HAVING count(DISTINCT coalesce(line_id, id)) = 1;

CREATE VIEW reporting.credit_draws AS
SELECT r.client, r.id, coalesce(line_id,
        (SELECT min(c.line_id) FROM tieout.resources c WHERE (c.client, c.original_id, c.original_kind) = (r.client, r.id, r.kind)),
        sole.id) AS line,
    type AS product, status, created_at, booked_at AS disbursed_at, due_at, completed_at AS paid_at, wallet, currency, amount,
    booked AS drawn, undone AS repaid, booked - undone AS principal, family_fees AS fees_accrued, family_fees - fees_repaid AS fees,
    other_amount AS outstanding
FROM tieout.resources r LEFT JOIN tieout.only_lines sole USING (client) WHERE kind = 'draw' AND listed;

CREATE VIEW reporting.credit_fees AS
SELECT client, id, line_id AS line, original_id AS draw, type, created_at, booked_at, currency, booked AS amount
FROM tieout.resources WHERE kind = 'credit_fee' AND listed;

CREATE VIEW reporting.credit_repayments AS
SELECT client, id, line_id AS line, original_id AS draw, type AS method, status, created_at, completed_at, currency, amount,
    booked AS repaid, undone AS principal, fees_repaid AS fees, other_amount AS outstanding
FROM tieout.resources WHERE kind = 'repayment' AND listed;

CREATE VIEW reporting.credit_lines AS
SELECT client, id, currency, max("limit") AS "limit", sum(reserved) AS reserved, sum(principal) AS principal, sum(fees) AS fees,
    sum(past_due) AS past_due, max("limit") - sum(reserved) - sum(principal) AS available, sum(unassigned) AS unassigned,
    min(due_at) AS next_due_at, max(min_balance) AS min_balance
FROM (
    SELECT client, line AS id, currency, NULL::numeric AS "limit", NULL::numeric AS min_balance,
        CASE WHEN status IN ('funds_reserved', 'requested') THEN amount ELSE 0.00 END AS reserved, principal, fees,
        CASE WHEN status = 'past_due' OR due_at < now() THEN greatest(principal, 0.00) ELSE 0.00 END AS past_due,
        0.00 AS unassigned, CASE WHEN principal > 0 THEN due_at END AS due_at
    FROM reporting.credit_draws WHERE currency IS NOT NULL
    UNION ALL
    -- Fees and repayments that no draw in the log accounts for.
    SELECT c.client, coalesce(c.line_id, sole.id), c.currency, NULL, NULL, 0.00, -c.undone,
        CASE WHEN c.kind = 'credit_fee' THEN c.booked ELSE -c.fees_repaid END, 0.00,
        CASE WHEN c.kind = 'repayment' THEN c.booked - c.undone - c.fees_repaid ELSE 0.00 END, NULL
    FROM tieout.resources c LEFT JOIN tieout.only_lines sole USING (client)
    WHERE c.kind IN ('credit_fee', 'repayment') AND c.listed AND c.currency IS NOT NULL AND NOT EXISTS (
        SELECT FROM tieout.resources d WHERE (d.client, d.id, d.kind, d.currency) = (c.client, c.original_id, 'draw', c.currency))
    UNION ALL
    SELECT client, id, currency, amount, other_amount, 0.00, 0.00, 0.00, 0.00, 0.00, NULL
    FROM tieout.resources WHERE kind = 'credit_line' AND listed AND currency IS NOT NULL
) AS parts GROUP BY client, id, currency;

CREATE VIEW reporting.instruments AS
SELECT client, id, kind, status, created_at, updated_at, name, description, type AS network, last4, email, chain,
    destination AS address, CASE WHEN kind = 'entity' THEN nullif(wallet, 'master') END AS wallet, tracking_ref
FROM tieout.resources WHERE kind IN ('card', 'wire_account', 'ach_account', 'recipient', 'entity') AND listed;

CREATE VIEW reporting.approvals AS
SELECT client, id, status, created_at, updated_at FROM tieout.resources WHERE kind = 'approval' AND listed;

CREATE VIEW reporting.statements AS
SELECT client, position, number, format, account, from_circle, first_day, last_day, currency, opening, closing, lines, shortfall
FROM tieout.statements;

CREATE VIEW reporting.statement_lines AS
SELECT DISTINCT ON (l.client, l.id) l.client, l.id, l.account, l.from_circle, l.date, l.value_date, l.currency, l.amount,
    coalesce(m.kind, r.kind) AS matched_kind, coalesce(m.id, r.id) AS matched, l.reference, l.text, l.position, l.line
FROM tieout.statement_lines l LEFT JOIN tieout.bank_matches m ON (m.client, m.line) = (l.client, l.id)
LEFT JOIN tieout.resources r ON l.from_circle AND (r.client, r.id) = (l.client, l.reference) AND r.booked <> 0
ORDER BY l.client, l.id, l.position, r.kind;

CREATE VIEW reporting.journal AS
SELECT j.client, j.position, j.line, j.effective_at, e.recorded_at, j.kind, j.id, j.rule, j.effect, j.debit, j.credit, j.currency, j.amount
FROM tieout.journal j LEFT JOIN tieout.events e USING (client, position);

CREATE VIEW reporting.balances AS
SELECT client, account, currency, sum(change) AS balance FROM tieout.daily_totals GROUP BY client, account, currency HAVING sum(change) <> 0;

CREATE VIEW reporting.events AS
SELECT client, position, e.recorded_at, e.kind, e.trust, r.message_id, r.sent_at, r.topic, r.kind AS resource_kind, r.id AS resource,
    r.status, e.batch, r.retracted_by, convert_from(e.header, 'UTF8')::json ->> 'author' AS author,
    convert_from(e.header, 'UTF8')::json #>> '{origin,file}' AS file,
    (convert_from(e.header, 'UTF8')::json #>> '{origin,line}')::bigint AS line, encode(e.hash, 'hex') AS hash
FROM tieout.events e JOIN tieout.readings r USING (client, position);

CREATE VIEW reporting.batches AS
SELECT b.client, b.batch AS id, e.recorded_at, e.kind, e.trust, b.events, b.first_position, b.last_position, e.author, e.file, e.retracted_by
FROM (SELECT client, batch, count(*) AS events, min(position) AS first_position, max(position) AS last_position
      FROM tieout.events WHERE trust IN ('imported', 'api') GROUP BY client, batch) AS b
JOIN reporting.events e ON (e.client, e.position) = (b.client, b.first_position);

CREATE VIEW reporting.actions AS
SELECT a.client, a.position, e.recorded_at, a.action, a.state, a.author, a.reason, a.break_id AS break, a.subject, a.assignee,
    a.currency, a.amount, a.effective_at, a.decided AS decided_position, a.ended AS undone_position
FROM tieout.actions a JOIN tieout.events e USING (client, position);

-- What people have made of a break. A write-off counts once it is posted; an acceptance, while the
-- amount is the one accepted and the break has not cleared and come back since.
CREATE FUNCTION tieout.break_state(client text, id text, amount numeric, opened bigint) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT coalesce((
        SELECT CASE
            WHEN a.action = 'write-off' AND a.state = 'waiting' THEN 'awaiting_approval'
            WHEN a.amount IS DISTINCT FROM $3 THEN NULL
            WHEN a.action = 'write-off' THEN 'written_off'
            WHEN a.action = 'accept' AND a.position > $4 THEN 'accepted'
        END
        FROM tieout.actions a
        WHERE (a.client, a.break_id) = ($1, $2) AND a.action IN ('accept', 'write-off', 'reopen') AND a.state IN ('done', 'waiting')
        ORDER BY a.position DESC LIMIT 1), 'open')
$$;

CREATE FUNCTION tieout.break_assignee(client text, id text) RETURNS text LANGUAGE sql STABLE AS $$
    SELECT a.assignee FROM tieout.actions a WHERE (a.client, a.break_id, a.action) = ($1, $2, 'assign') ORDER BY a.position DESC LIMIT 1
$$;

CREATE VIEW reporting.breaks AS
SELECT b.client, b.id, b.kind, b.resource, b.resource_kind, b.wallet, b.currency, b.amount, b.since,
    CASE WHEN b.cleared IS NOT NULL THEN 'cleared' ELSE tieout.break_state(b.client, b.id, b.amount, b.opened) END AS state,
    tieout.break_assignee(b.client, b.id) AS assignee, b.explanation, b.opened AS opened_position, b.cleared AS cleared_position
FROM (TABLE tieout.breaks UNION ALL TABLE tieout.reconciliation_breaks) AS b;

DO $$
DECLARE
    -- By `view`, by `view.column`, and by `.column` for a column that means the same in many views.
    notes constant jsonb := $notes${
".client": "Circle's clientId, or (none).",
".id": "Circle's id.",
".status": "The highest status that Circle gave it, in lower case.",
".created_at": "When Circle created it.",
".updated_at": "Circle's latest updateDate.",
".booked_at": "The date of its first posting.",
".completed_at": "When it became complete.",
".wallet": "Its wallet's id, or master if Circle names none.",
".currency": "The currency of the amounts. USD and EUR are USDC and EURC.",
".amount": "What Circle says it is for, whether or not that has moved. Do not add this up.",
".fees": "The fees booked for it in this currency.",
".settlement": "The settlement that it is in, stated or inferred.",
".intent": "Its payment intent.",
".tracking_ref": "Circle's tracking reference.",
".external_ref": "Your own reference, or the bank network's.",
".transaction_hash": "The transaction on chain.",
".reason": "Circle's error code or reason.",
".description": "Its description or nickname.",
".email": "The customer's email address.",
".chain": "The blockchain.",
".address": "The blockchain address.",
".source": "The id or address that the money came from.",
".destination": "The id or address that the money went to.",
".to_amount": "What Circle says was delivered, in to_currency.",
".to_currency": "The currency delivered.",
".credits": "Payments, and chargebacks given back.",
".debits": "Refunds, cancels, reversals and chargebacks taken.",
".payment_fees": "Fees on payments, refunds, cancels and reversals.",
".chargeback_fees": "Fees on chargebacks.",
".net": "Credits less debits and fees.",
".line": "Its credit line.",
".draw": "Its draw.",
".outstanding": "What Circle last said was outstanding.",
".position": "The event's position in the client's log.",
".recorded_at": "When the event was stored.",
".trust": "signed, imported, api or manual.",
".author": "Who brought it to the log.",
".retracted_by": "The position of the retraction that took it out of the books.",
".account": "The bank account, as the file names it.",
".from_circle": "Whether the statement is Circle's own, of a wallet.",

"payments": "One row for each payment, with everything that followed from it. Amounts that did not move are zero.",
"payments.note": "uncaptured, while it is only authorised.",
"payments.paid_at": "When it became paid.",
"payments.method": "card, ach, wire, sepa or blockchain.",
"payments.gross": "The sale as booked: zero while it is pending, or once it has failed.",
"payments.fees": "Its own fees and those of its refunds, reversals and chargebacks.",
"payments.refunded": "Its refunds, cancels and reversals that stand.",
"payments.charged_back": "Principal that chargebacks took and have not given back.",
"payments.net": "Gross less fees, refunded and charged back.",
"payments.payment_fees": "The part of fees that is the payment's own.",
"payments.original_amount": "What the customer paid or authorised, where that is not the amount booked.",
"payments.original_currency": "The currency of original_amount.",
"refunds": "Refunds, cancels and ACH reversals.",
"refunds.kind": "refund, cancel or reversal.",
"refunds.note": "void if there was no sale left to undo; canceled if a cancel undid the refund.",
"refunds.original": "The payment that it undoes, or the refund that it cancels.",
"refunds.refunded": "What it took from the sale, as booked.",
"chargebacks": "One row for each chargeback, its history summed.",
"chargebacks.status": "The status of its longest history, if that has one.",
"chargebacks.payment": "The payment disputed.",
"chargebacks.created_at": "The date of its first entry.",
"chargebacks.updated_at": "The date of its last entry.",
"chargebacks.taken": "Principal taken, each time that it was.",
"chargebacks.given_back": "Principal given back.",
"chargebacks.charged_back": "Taken less given back.",
"chargebacks.settlement": "The settlements that its entries are in, separated by spaces.",
"payouts": "Payouts, with what was returned.",
"payouts.note": "returned, if the bank sent it back.",
"payouts.method": "wire, ach, sepa or address_book.",
"payouts.sent": "What left the wallet, fees on top aside. Zero once it has failed, unless it was returned.",
"payouts.fees": "Its own fees and those of its returns.",
"payouts.returned": "What its complete returns brought back.",
"returns": "Payouts sent back by a bank.",
"returns.payout": "The payout returned.",
"returns.returned": "What came back, as booked.",
"settlements": "Circle's settlements, and whether their members are known.",
"settlements.net": "What it moved into the wallet: credits less debits and both fees.",
"settlements.match": "stated (by Circle or a person), inferred (all four totals tie) or unmatched.",
"settlements.items": "How many members it has, or probably has if it is unmatched.",
"settlements.first_item_at": "The date of its first inferred or probable member.",
"settlements.last_item_at": "The date of its last inferred or probable member.",
"settlements.credits_difference": "Its credits less those of its probable members. Zero when matched.",
"settlements.debits_difference": "The same for debits.",
"settlements.payment_fees_difference": "The same for payment fees.",
"settlements.chargeback_fees_difference": "The same for chargeback fees.",
"settlements.difference": "Its net less that of its probable members.",
"settlement_items": "What each settlement paid for. A chargeback has a row in each settlement that one of its entries is in.",
"settlement_items.settlement": "The settlement.",
"settlement_items.kind": "payment, refund, cancel, reversal or chargeback.",
"settlement_items.match": "stated (by Circle or a person) or inferred.",
"unsettled": "Card and ACH items that are in no settlement in the log. Wires and crypto settle one by one and are not here.",
"unsettled.kind": "payment, refund, cancel, reversal or chargeback.",
"unsettled.age_days": "Days from booked_at to today.",
"unsettled.probable_settlement": "The unmatched settlement that has probably paid it already.",
"transfers": "Transfers into, out of and between wallets.",
"transfers.direction": "in, out or internal.",
"transfers.from_wallet": "The wallet that it left.",
"transfers.to_wallet": "The wallet that it reached.",
"transfers.moved": "What left from_wallet, or else reached to_wallet, as booked.",
"deposits": "Wires from your bank into a wallet.",
"deposits.deposited": "What reached the wallet before fees, as booked.",
"conversions": "Exchanges of one currency for another.",
"conversions.sold": "What left the wallet, as booked.",
"intents": "Payment intents. They post only their lease fee; their payments post the rest.",
"intents.status": "The latest status in its timeline.",
"intents.context": "paid, underpaid or overpaid.",
"intents.type": "continuous or transient.",
"intents.amount_paid": "What Circle says was paid on it.",
"intents.payments": "What its payments in the log add up to.",
"intents.refunded": "What its refunds in the log add up to.",
"credit_draws": "Draws on a credit line.",
"credit_draws.product": "Circle's name for the product.",
"credit_draws.disbursed_at": "When the money was disbursed.",
"credit_draws.due_at": "When it must be repaid.",
"credit_draws.paid_at": "When Circle called it paid.",
"credit_draws.drawn": "What was disbursed.",
"credit_draws.repaid": "Principal repaid.",
"credit_draws.principal": "Principal still owed.",
"credit_draws.fees_accrued": "All its fees so far.",
"credit_draws.fees": "Fees still owed.",
"credit_fees": "Fees accrued on draws.",
"credit_fees.type": "Circle's name for the fee, in lower case.",
"credit_fees.amount": "The fee, as booked.",
"credit_repayments": "Repayments of draws, split into fees and principal.",
"credit_repayments.method": "fiat or crypto.",
"credit_repayments.repaid": "What was repaid, as booked.",
"credit_repayments.principal": "The part that went to principal.",
"credit_repayments.fees": "The part that went to fees.",
"credit_lines": "What is owed on each credit line, from the draws, fees and repayments in the log. Manual entries are not in it.",
"credit_lines.id": "Circle's id, or null if no message names the line.",
"credit_lines.limit": "The credit limit. Only Circle's API gives it.",
"credit_lines.reserved": "Draws reserved or requested, and not yet disbursed.",
"credit_lines.principal": "Principal owed.",
"credit_lines.fees": "Fees owed.",
"credit_lines.past_due": "Principal that is past its due date now.",
"credit_lines.available": "The limit less reserved and principal.",
"credit_lines.unassigned": "Repayments that name no draw, and so have not reduced principal.",
"credit_lines.next_due_at": "The earliest due date of a draw that is still owed.",
"credit_lines.min_balance": "What the wallet must keep. Only Circle's API gives it.",
"instruments": "Cards, bank accounts, address-book recipients and external entities. They post nothing.",
"instruments.kind": "card, wire_account, ach_account, recipient or entity.",
"instruments.status": "Its latest status.",
"instruments.name": "The holder's or the business's name.",
"instruments.network": "A card's network.",
"instruments.last4": "The last four digits of a card or an account.",
"instruments.wallet": "An entity's wallet.",
"approvals": "Approvers' decisions on transfers.",
"approvals.id": "The transfer's id.",
"approvals.status": "approved or rejected.",
"statements": "Each statement in each imported file.",
"statements.number": "Its place in the file.",
"statements.format": "camt053, mt940, bai2 or csv.",
"statements.first_day": "The first day that it covers.",
"statements.last_day": "The last day that it covers.",
"statements.opening": "Its opening balance.",
"statements.closing": "Its closing balance.",
"statements.lines": "How many lines it has.",
"statements.shortfall": "Closing less opening and lines. Not zero when its own figures do not add up.",
"statement_lines": "Lines of bank statements and of Circle's, each once however many files hold it.",
"statement_lines.id": "A digest of the line, the same in every file that holds it.",
"statement_lines.date": "The booking date.",
"statement_lines.value_date": "The value date.",
"statement_lines.amount": "Signed: money into the account is positive.",
"statement_lines.matched_kind": "payout, return, deposit or repayment; on Circle's own statement, any kind.",
"statement_lines.matched": "The id of what it matched.",
"statement_lines.reference": "The bank's own reference.",
"statement_lines.text": "Its narrative.",
"statement_lines.line": "Its line in the file.",
"journal": "Every posting ever made. Sum all rows for a balance: corrections cancel the rows that they correct.",
"journal.position": "The position of the event that caused it.",
"journal.line": "Its place among that event's postings.",
"journal.effective_at": "When it took effect.",
"journal.kind": "The kind of resource that it is for, or action.",
"journal.id": "That resource's id, or the action's position.",
"journal.rule": "The posting rule that made it.",
"journal.effect": "posting; failure, which takes one back on the day it failed; or correction, which cancels one on its own date.",
"journal.debit": "The account debited.",
"journal.credit": "The account credited.",
"journal.amount": "Always positive.",
"balances": "Each account's balance, over all that is known. The master wallet is not folded into its id here.",
"balances.account": "The account.",
"balances.balance": "Debit-positive.",
"events": "The log, without the bodies.",
"events.kind": "notification, statement, action, retraction, api or certificate.",
"events.message_id": "SNS's MessageId, or null.",
"events.sent_at": "SNS's Timestamp.",
"events.topic": "Circle's notificationType.",
"events.resource_kind": "The kind of resource that it is about.",
"events.resource": "That resource's id.",
"events.status": "The status that this event gives it.",
"events.batch": "The import, sync, delivery or action that it came with.",
"events.file": "The file that it was imported from.",
"events.line": "Its line in that file.",
"events.hash": "Its hash in the chain.",
"batches": "Imports and syncs: the batches that can be retracted.",
"batches.id": "The id that `tieout retract` takes.",
"batches.kind": "The kind of its first event.",
"batches.events": "How many events it added.",
"batches.first_position": "The position of its first event.",
"batches.last_position": "The position of its last event.",
"batches.file": "Its first file.",
"actions": "What people did, and why.",
"actions.action": "assign, note, accept, write-off, reopen, match, unmatch, adjust, opening, approve, reject or undo.",
"actions.state": "done; waiting, for a second person; rejected; undone; or void, if it came too late to count.",
"actions.author": "Who did it.",
"actions.reason": "Why, in their words.",
"actions.break": "The break that it is about.",
"actions.subject": "The resource, account or earlier action that it is about.",
"actions.assignee": "Whom it assigns the break to.",
"actions.amount": "The amount of the break, the entry or the opening balance.",
"actions.effective_at": "The date of its postings.",
"actions.decided_position": "The position at which it took effect or was rejected.",
"actions.undone_position": "The position at which it was undone.",
"breaks": "Each spell of each break. Those that depend on the clock are only in `tieout breaks`.",
"breaks.id": "A digest of client, kind, resource and currency. It never changes.",
"breaks.kind": "The kind of break.",
"breaks.resource": "Circle's id of what it is raised on.",
"breaks.resource_kind": "What that is.",
"breaks.amount": "The amount in question.",
"breaks.since": "When it came about, in the account's own time.",
"breaks.state": "open, awaiting_approval, accepted, written_off or cleared.",
"breaks.assignee": "Who is looking at it.",
"breaks.explanation": "What is wrong, and what to do next.",
"breaks.opened_position": "The position of the event that raised it.",
"breaks.cleared_position": "The position of the event that cleared it."
}$notes$;
    v name;
    c name;
BEGIN
    FOR v, c IN SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'reporting' AND notes ? table_name LOOP
        EXECUTE format('COMMENT ON VIEW reporting.%I IS %L', v, notes ->> v);
        EXECUTE format('COMMENT ON COLUMN reporting.%I.%I IS %L', v, c, coalesce(notes ->> (v || '.' || c), notes ->> ('.' || c)));
    END LOOP;
END $$;
