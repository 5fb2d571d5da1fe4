-- Exchange rates.

CREATE OR REPLACE VIEW reporting.rates AS
SELECT DISTINCT ON (client, day, base, quote, source) client, day AS date, base AS from_currency, quote AS to_currency, rate, source, position
FROM tieout.rates WHERE last_position IS NULL ORDER BY client, day, base, quote, source, position DESC;
