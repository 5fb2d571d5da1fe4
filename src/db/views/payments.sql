-- Payments, what undoes them, and the settlements that pay them out.

CREATE OR REPLACE VIEW reporting.payments AS
SELECT client, id, status, remark AS note, created_at, booked_at, completed_at AS paid_at, wallet,
    coalesce(source_type, CASE WHEN intent_id IS NOT NULL THEN 'blockchain' END) AS method, currency, amount,
    booked AS gross, own_fees + family_fees AS fees, undone AS refunded, charged_back,
    booked - own_fees - family_fees - undone - charged_back AS net, own_fees AS payment_fees,
    (SELECT min(settlement) FROM tieout.members i
        WHERE (i.client, i.id, i.kind) = (r.client, r.id, r.kind) AND last_position IS NULL) AS settlement,
    other_amount AS original_amount, other_currency AS original_currency, intent_id AS intent, source,
    tracking_ref, transaction_hash, email, description, reason, reversed
FROM tieout.resources r WHERE kind = 'payment' AND listed;

CREATE OR REPLACE VIEW reporting.refunds AS
SELECT client, id, kind, status, remark AS note, original_id AS original, created_at, wallet, currency, amount,
    booked AS refunded, own_fees AS fees,
    (SELECT min(settlement) FROM tieout.members i
        WHERE (i.client, i.id, i.kind) = (r.client, r.id, r.kind) AND last_position IS NULL) AS settlement,
    intent_id AS intent, tracking_ref, transaction_hash, reason
FROM tieout.resources r WHERE kind IN ('refund', 'cancel', 'reversal') AND listed;

CREATE OR REPLACE VIEW reporting.chargebacks AS
SELECT client, id, status, original_id AS payment, created_at, updated_at, wallet, currency, amount,
    booked AS taken, undone AS given_back, charged_back, own_fees AS fees,
    (SELECT string_agg(DISTINCT settlement, ' ' ORDER BY settlement) FROM tieout.members i
        WHERE (i.client, i.id, i.kind) = (r.client, r.id, r.kind) AND last_position IS NULL) AS settlement,
    reason
FROM tieout.resources r WHERE kind = 'chargeback' AND listed;

CREATE OR REPLACE VIEW reporting.settlements AS
SELECT r.client, r.id, r.created_at, r.wallet, r.currency, r.credits, r.debits, r.payment_fees, r.chargeback_fees,
    r.booked AS net, coalesce(m.match, 'unmatched') AS match, m.items, m.first_at AS first_item_at, m.last_at AS last_item_at,
    m.credits AS credits_difference, m.debits AS debits_difference, m.payment_fees AS payment_fees_difference,
    m.chargeback_fees AS chargeback_fees_difference, m.difference
FROM tieout.resources r LEFT JOIN tieout.matches m ON (m.client, m.settlement) = (r.client, r.id) AND m.last_position IS NULL
WHERE r.kind = 'settlement' AND r.listed;

-- Only a chargeback can be several items. The others are not grouped, so that a page of them reads no more than itself.
CREATE OR REPLACE VIEW reporting.settlement_items AS
SELECT client, settlement, kind, id, CASE WHEN basis <> 'totals' THEN 'stated' ELSE 'inferred' END AS match,
       at AS booked_at, wallet, currency, credits, debits, payment_fees, chargeback_fees, net
FROM (
    -- The first part has no condition of its own, so that a page of it is read from an index in order.
    SELECT client, settlement, kind, id, basis, at, wallet, currency, credits, debits, payment_fees, chargeback_fees, net,
           is_settled AND last_position IS NULL AND kind <> 'chargeback' AS is_item
    FROM tieout.members
    UNION ALL
    SELECT client, settlement, kind, id, max(basis), min(at), wallet, currency, sum(credits), sum(debits), sum(payment_fees),
           sum(chargeback_fees), sum(net), true
    FROM tieout.members WHERE is_settled AND last_position IS NULL AND kind = 'chargeback' GROUP BY client, settlement, kind, id, wallet, currency
) AS items WHERE is_item;

CREATE OR REPLACE VIEW reporting.unsettled AS
SELECT client, kind, id, min(at) AS booked_at, current_date - (min(at) AT TIME ZONE 'UTC')::date AS age_days, wallet, currency,
       sum(net) AS net, min(probable) AS probable_settlement
FROM tieout.members WHERE NOT is_settled AND last_position IS NULL
GROUP BY client, kind, id, wallet, currency HAVING sum(credits + debits + payment_fees + chargeback_fees) > 0;

CREATE OR REPLACE VIEW reporting.intents AS
SELECT client, id, status, reason AS context, type, created_at, updated_at, wallet, currency, amount,
    other_amount AS amount_paid, booked AS payments, undone AS refunded, own_fees AS fees, chain, destination AS address
FROM tieout.resources WHERE kind = 'intent' AND listed;
