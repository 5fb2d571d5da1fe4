-- $1 client, $2 series, $3 and $4 the first and last day that changed.
-- The statements of those days and up to the next opening balance are due. With them come those back to the closing balance before.
WITH believed AS NOT MATERIALIZED (
    SELECT o.* FROM statement_outlines o JOIN statements s USING (client, position, number)
    WHERE client = $1 AND series = $2 AND (NOT has_fixed_ids OR coalesce(o.shortfall, 0) = 0)
), next AS (
    SELECT coalesce((SELECT first_day FROM believed WHERE first_day > $4 AND opening IS NOT NULL ORDER BY first_day LIMIT 1), $4) AS day
), due AS (
    SELECT min(first_day) AS first, max(last_day) AS last FROM statement_outlines
    WHERE client = $1 AND series = $2 AND last_day >= $3 AND first_day <= (SELECT day FROM next)
), previous AS (
    SELECT coalesce(
        (SELECT last_day FROM believed WHERE last_day < (SELECT first FROM due) AND closing IS NOT NULL ORDER BY last_day DESC LIMIT 1),
        (SELECT first FROM due)) AS day
)
SELECT o.*, f.name AS file, last_day >= $3 AND first_day <= (SELECT day FROM next) AS is_due,
    EXISTS (SELECT FROM statements s WHERE s.client = $1 AND s.position = o.position) AS stands
FROM statement_outlines o JOIN statement_files f USING (client, position)
WHERE client = $1 AND series = $2 AND currency IS NOT NULL AND last_day >= (SELECT day FROM previous) AND first_day <= (SELECT last FROM due)
