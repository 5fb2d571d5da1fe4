-- Statements whose accounts end in other digits are never compared.
ALTER TABLE tieout.statement_outlines ADD COLUMN last_digits text;
ALTER TABLE tieout.statement_accounts ADD COLUMN last_digits text;
CREATE INDEX statement_outlines_by_digits ON tieout.statement_outlines (client, last_digits, last_day);
DROP INDEX tieout.statement_entries_by_day;

-- The postings that are not worth just their amount in dollars.
CREATE INDEX journal_to_value ON tieout.journal (client, effective_at) WHERE (currency <> 'USD' OR min_scale(amount) > 2)::int = 1;
CREATE INDEX journal_of_disputes ON tieout.journal (client, effective_at)
WHERE rule IN ('refund', 'chargeback_taken') OR rule = 'sale' AND NOT summed;

-- It leaves out allocation's postings of sales too.
DROP INDEX tieout.journal_apart;
CREATE INDEX journal_apart ON tieout.journal (client, position, line) WHERE rule NOT IN ('sale', 'payment_fee') AND NOT ARRAY[debit, credit]
    <@ '{income:payments,liabilities:customers,liabilities:unallocated,income:commission}';

-- A shortfall has a version for each day.
DROP INDEX tieout.breaks_by_id;
CREATE INDEX breaks_by_id ON tieout.breaks (id, first_position);
