//! Resources, from whatever a customer can give you.

use anyhow::Result;

use super::{Cell, Layout, Snapshot, Table};
use crate::db::arguments;
use crate::model::{Amount, Currency, require};
use crate::sources::circle::phone_digits;

const MAX_TEXT_CHARS: usize = 500;
const COLUMNS: [&str; 10] =
    ["client", "kind", "id", "created_at", "status", "currency", "amount", "original", "matched", "value"];

pub fn layout() -> Layout {
    let columns = vec!["kind", "id", "created_at", "status", "currency", "amount", "matched", "value"];
    Layout { columns, empty: "Nothing matches.", ..Layout::default() }
}

/// Up to this many events, reading every resource is quick anyway.
const SMALL_LOG: i64 = 30_000;

pub struct Found {
    pub table: Table,
    pub more: bool,
    /// Whether every resource was read.
    pub is_thorough: bool,
}

const EVERY: &str = "SELECT * FROM resources WHERE client = $1";

/// What an index can find by the text or its start, and the latest of the rest.
const LIKELY: &str = "
    (SELECT * FROM resources WHERE client = $1 AND id >= $2 AND id < $2 || chr(1114111) LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND email IS NOT NULL
        AND lower(email) COLLATE \"C\" >= lower($2) AND lower(email) COLLATE \"C\" < lower($2) || chr(1114111) LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND (tracking_ref = $2 OR external_ref = $2 OR customer_ref = $2) LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND transaction_hash IS NOT NULL AND lower(transaction_hash) = lower($2) LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND coalesce(source, destination) = $2 LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND amount = $6 LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND last4 COLLATE \"C\" = $4 LIMIT 1000)
    UNION ALL (SELECT * FROM resources WHERE client = $1 AND kind = 'payment' ORDER BY created_at DESC LIMIT 2000)
    UNION ALL SELECT latest.* FROM unnest('{refund,payout,transfer,deposit,card,wire_account,ach_account,recipient}'::text[]) AS of (kind), LATERAL (
        SELECT * FROM resources r WHERE client = $1 AND r.kind = of.kind AND r.kind <> 'payment' ORDER BY created_at DESC LIMIT 500) AS latest";

/// Lines of statements, by their id or their reference.
const LINES: &str = "
    SELECT client, 'statement_line' AS kind, id, date::timestamptz AS created_at, NULL AS status, currency, amount, NULL AS original,
           CASE WHEN id = $2 THEN 'id' WHEN from_circle THEN 'reference on Circle''s statement' ELSE 'reference on the bank statement' END AS matched, $2 AS value
    FROM lines WHERE client = $1 AND (id = $2 OR reference = $2) ORDER BY date DESC, id LIMIT $3";

/// Your own records, by their id, reference or customer, and the items that they are linked to. `$4` says to try every part too.
const RECORDS: &str = "
    WITH named AS (
        SELECT id, kind FROM records WHERE client = $1 AND is_current AND (id IN ($2, upper($2), lower($2)) OR lower(reference) = lower($2 COLLATE \"C\") OR lower(customer) = lower($2 COLLATE \"C\"))
        UNION SELECT id, kind FROM records WHERE $4 AND client = $1 AND is_current AND concat_ws(' ', id, reference, customer) ILIKE ANY ($5)
    ), own AS (
        SELECT r.*, CASE WHEN id ILIKE ANY ($5) THEN 'id' WHEN customer ILIKE ANY ($5) THEN 'customer' ELSE 'reference' END AS matched,
            CASE WHEN id ILIKE ANY ($5) THEN id WHEN customer ILIKE ANY ($5) THEN customer ELSE reference END AS value
        FROM named JOIN reporting.records r USING (id, kind) WHERE client = $1
    ), best AS (SELECT * FROM own ORDER BY lower(value) <> lower($2 COLLATE \"C\"), date DESC, id, kind LIMIT $3)
    (SELECT client, 'record' AS kind, id, date::timestamptz AS created_at, state AS status, currency, amount, NULL AS original, matched, value FROM best)
    UNION ALL
    (SELECT r.client, r.kind, r.id, r.created_at, r.status COLLATE \"C\", r.currency, r.amount, r.original_id, 'record ' || matched, value
     FROM best JOIN links l ON l.client = $1 AND l.evidence = best.id AND l.scope = best.kind AND l.\"check\" = 'records' AND l.state = 'matched' AND l.last_position IS NULL
        JOIN resources r ON r.client = $1 AND (r.id, r.kind) = (l.resource, l.resource_kind) ORDER BY r.created_at DESC, r.id LIMIT $3)";

/// Exact matches come before matches of a part, and the newest first among each.
pub async fn find(snapshot: &mut Snapshot, text: &str, limit: usize, thorough: bool) -> Result<Found> {
    let text = text.trim();
    require!((1..=MAX_TEXT_CHARS).contains(&text.chars().count()), "give 1 to {MAX_TEXT_CHARS} characters to look for");
    let (amount, currency) = amount_in(text).unzip();
    let last4 = Some(text.trim_start_matches(['*', 'x', 'X', '•', '.', ' ', '-'])).filter(|digits| digits.len() == 4);
    // A card's or a recipient's details find the payments and payouts that used it, and a payment's
    // find what followed from it. Postgres may fold only ASCII, so both cases of the text are tried.
    let sql = "
        own AS (
            SELECT client, id, kind, found.* FROM candidates, LATERAL (
                SELECT CASE WHEN exact THEN 0 ELSE 2 END AS rank, matched, value FROM (
                    SELECT matched, value, lower(value) = lower($2) AS exact
                    FROM (VALUES ('id', id), ('email', email), ('name', name), ('tracking_ref', tracking_ref),
                        ('external_ref', external_ref), ('customer_ref', customer_ref), ('transaction_hash', transaction_hash), ('source', source),
                        ('destination', destination), ('description', description)) AS field (matched, value)
                    WHERE value ILIKE ANY ($3)
                    UNION ALL SELECT 'last4', last4, true WHERE last4 = $4
                    UNION ALL SELECT 'phone', phone, true WHERE strpos(regexp_replace(phone, '\\D', '', 'g'), $5) > 0
                    UNION ALL SELECT 'amount', amount || ' ' || currency, true WHERE amount = $6 AND currency = coalesce($7, currency)
                    UNION ALL SELECT 'amount', other_amount || ' ' || other_currency, true
                        WHERE other_amount = $6 AND other_currency = coalesce($7, other_currency) AND kind NOT IN ('draw', 'repayment')
                ) AS all_found ORDER BY rank LIMIT 1) AS found
            WHERE listed
              AND (concat_ws(' ', id, email, name, tracking_ref, external_ref, customer_ref, transaction_hash, source, destination, description) ILIKE ANY ($3)
                   OR last4 = $4 OR $6 IN (amount, other_amount) OR $5 IS NOT NULL AND phone IS NOT NULL)
        ), used AS (
            SELECT r.client, r.id, r.kind, own.rank + 1 AS rank, own.kind || ' ' || own.matched AS matched, own.value
            FROM own, LATERAL (SELECT * FROM resources WHERE client = $1 AND coalesce(source, destination) = own.id ORDER BY created_at DESC LIMIT $8) AS r
            WHERE own.kind IN ('card', 'wire_account', 'ach_account', 'recipient') AND own.matched <> 'id'
        ), followed AS (
            SELECT r.client, r.id, r.kind, own.rank + 1, own.kind || ' ' || own.matched, own.value
            FROM own, LATERAL (SELECT * FROM resources WHERE client = $1 AND (original_id, original_kind) = (own.id, own.kind) OFFSET 0) AS r
            WHERE own.matched IN ('email', 'phone')
        ), best AS (
            SELECT DISTINCT ON (client, id, kind) * FROM (TABLE own UNION ALL TABLE used UNION ALL TABLE followed) AS found
            ORDER BY client, id, kind, rank, matched
        )
        SELECT client, kind, id, created_at, status, currency, amount, original_id AS original, matched, value
        FROM best, LATERAL (SELECT created_at, status, currency, amount, original_id FROM resources r WHERE r.client = $1 AND (r.id, r.kind) = (best.id, best.kind) OFFSET 0) AS r
        ORDER BY rank, created_at DESC, id, kind LIMIT $8";
    let pattern = |text: String| format!("%{}%", text.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_"));
    let patterns = [text.to_owned(), text.to_lowercase(), text.to_uppercase()].map(pattern);
    let (phone, table) = (phone_digits(text), Table::new(&COLUMNS));
    let mut found = Found { table, more: false, is_thorough: true };
    for head in snapshot.heads.clone() {
        let is_thorough = thorough || head.position <= SMALL_LOG;
        let sql = format!("WITH candidates AS ({}), {sql}", if is_thorough { EVERY } else { LIKELY });
        let arguments =
            arguments![&head.client, text, &patterns, last4, &phone, amount, currency.flatten(), limit as i64 + 1];
        let own = arguments![&head.client, text, limit as i64 + 1, is_thorough, &patterns];
        let own = snapshot.table(RECORDS, own).await?.rows;
        let (is_exact, mut later) =
            (|row: &Vec<Cell>| row[9].text().is_some_and(|it| it.eq_ignore_ascii_case(text)), Vec::new());
        let start = found.table.rows.len();
        own.into_iter().for_each(|row| if is_exact(&row) { found.table.rows.push(row) } else { later.push(row) });
        snapshot
            .each_row(&sql, arguments, |row| {
                found.table.rows.push(row);
                Ok(())
            })
            .await?;
        // An item may be found both by itself and by its record.
        let mut seen = std::collections::BTreeSet::new();
        let name = |row: &Vec<Cell>| [1, 2].map(|at| row[at].text().map(str::to_owned));
        let mut rows = found.table.rows.split_off(start);
        rows.append(&mut later);
        found
            .table
            .rows
            .extend(rows.into_iter().filter(|row| row[1].text() == Some("record") || seen.insert(name(row))));
        let lines = snapshot.table(LINES, arguments![head.client, text, limit as i64 + 1]).await?;
        found.table.rows.extend(lines.rows);
        found.is_thorough &= is_thorough;
    }
    found.more = found.table.rows.len() > limit;
    found.table.rows.truncate(limit);
    Ok(found)
}

/// Reads `1,234.50`, `$25` or `25 EUR`.
fn amount_in(text: &str) -> Option<(Amount, Option<Currency>)> {
    let (number, currency) = match text.rsplit_once(' ') {
        Some((number, code)) => (number, Some(code.parse().ok()?)),
        None => (text, None),
    };
    let number = number.trim_start_matches(['$', '€', '£', '-']);
    let decimal_comma = !number.contains('.') && number.rsplit_once(',').is_some_and(|(_, cents)| cents.len() == 2);
    let number = number.replace(',', if decimal_comma { "." } else { "" });
    // `12e4` is far more likely part of an id.
    Some((number.parse().ok().filter(|_| !number.contains(['e', 'E']))?, currency))
}
