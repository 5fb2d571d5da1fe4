-- Circle's word against the chain.

-- The check stores nothing until there is something to hold the items against, so the rows come from the resources.
CREATE OR REPLACE VIEW reporting.on_chain AS
SELECT r.client, r.id, r.kind, coalesce(s.chain, r.chain, (
        SELECT min(chain) FROM tieout.resources relative
        WHERE relative.client = r.client AND relative.id = coalesce(r.intent_id, r.destination) AND kind IN ('recipient', 'intent'))) AS chain,
    coalesce(r.transaction_hash, s.hash) AS transaction_hash, r.chain_amount AS amount, r.chain_currency AS currency,
    coalesce(s.state, 'not_checked') AS state, r.created_at, s.transfer, s.wallet AS own_wallet
FROM tieout.resources r
LEFT JOIN tieout.chain_states s ON (s.client, s.id, s.kind) = (r.client, r.id, r.kind) AND s.last_position IS NULL
WHERE r.chain_amount IS NOT NULL;

CREATE OR REPLACE VIEW reporting.chain_transfers AS
SELECT client, id, chain, hash AS transaction_hash, log_index, block, CASE WHEN is_dated THEN at END AS moved_at,
    sender, recipient, token, is_bridged AS bridged, currency, amount,
    (SELECT min(resource) FROM tieout.links k
     WHERE (k.client, k.evidence) = (t.client, t.id) AND state = 'matched' AND last_position IS NULL) AS matched,
    (SELECT min(resource) FROM tieout.links k
     WHERE (k.client, k.evidence) = (t.client, t.id) AND state = 'suggested' AND last_position IS NULL) AS suggested,
    CASE WHEN from_node THEN 'node' ELSE 'file' END AS source, explorer, at AS moved_by, position
FROM tieout.chain_transfers t WHERE is_current;

CREATE OR REPLACE VIEW reporting.chain_balances AS
SELECT client, chain, address, before, block, currency, amount, position FROM tieout.chain_balances WHERE last_position IS NULL;

CREATE OR REPLACE VIEW reporting.chain_syncs AS
SELECT client, chain, ended_at, final_block, final_at, failures, reason FROM tieout.chain_syncs;
