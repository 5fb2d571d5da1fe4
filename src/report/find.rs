//! Resources, from whatever a customer can give you.

use anyhow::{Result, ensure};

use super::{Layout, Snapshot, Table, arguments};
use crate::money::{Amount, Currency};

const MAX_TEXT_CHARS: usize = 500;

pub fn layout() -> Layout {
    let columns = vec!["kind", "id", "created_at", "status", "currency", "amount", "matched", "value"];
    Layout { columns, empty: "Nothing matches.", ..Layout::default() }
}

/// Exact matches come before matches of a part, and the newest first among each.
pub async fn find(snapshot: &mut Snapshot, text: &str, limit: i64) -> Result<Table> {
    let text = text.trim();
    ensure!((1..=MAX_TEXT_CHARS).contains(&text.chars().count()), "give 1 to {MAX_TEXT_CHARS} characters to look for");
    let (amount, currency) = amount_in(text).unzip();
    let last4 = Some(text.trim_start_matches(['*', 'x', 'X', '•', '.', ' ', '-'])).filter(|digits| digits.len() == 4);
    let digits: String = text.chars().filter(char::is_ascii_digit).collect();
    let is_phone = digits.len() >= 7 && text.chars().all(|c| c.is_ascii_digit() || "+-(). ".contains(c));
    // A card's or a recipient's details find the payments and payouts that used it, and a payment's
    // find what followed from it. Postgres may fold only ASCII, so both cases of the text are tried.
    let sql = "
        WITH own AS (
            SELECT client, id, kind, found.* FROM resources, LATERAL (
                SELECT CASE WHEN exact THEN 0 ELSE 2 END AS rank, matched, value FROM (
                    SELECT matched, value, lower(value) = lower($2) AS exact
                    FROM (VALUES ('id', id), ('email', email), ('name', name), ('tracking_ref', tracking_ref),
                        ('external_ref', external_ref), ('transaction_hash', transaction_hash), ('source', source),
                        ('destination', destination), ('description', description)) AS field (matched, value)
                    WHERE value ILIKE ANY ($3)
                    UNION ALL SELECT 'last4', last4, true WHERE last4 = $4
                    UNION ALL SELECT 'phone', phone, true WHERE strpos(regexp_replace(phone, '\\D', '', 'g'), $5) > 0
                    UNION ALL SELECT 'amount', amount || ' ' || currency, true WHERE amount = $6 AND currency = coalesce($7, currency)
                    UNION ALL SELECT 'amount', other_amount || ' ' || other_currency, true
                        WHERE other_amount = $6 AND other_currency = coalesce($7, other_currency) AND kind NOT IN ('draw', 'repayment')
                ) AS all_found ORDER BY rank LIMIT 1) AS found
            WHERE client = ANY ($1) AND listed
              AND (concat_ws(' ', id, email, name, tracking_ref, external_ref, transaction_hash, source, destination, description) ILIKE ANY ($3)
                   OR last4 = $4 OR $6 IN (amount, other_amount) OR $5 IS NOT NULL AND phone IS NOT NULL)
        ), used AS (
            SELECT r.client, r.id, r.kind, own.rank + 1 AS rank, own.kind || ' ' || own.matched AS matched, own.value
            FROM own JOIN resources r ON (r.client, coalesce(r.source, r.destination)) = (own.client, own.id)
            WHERE own.kind IN ('card', 'wire_account', 'ach_account', 'recipient') AND own.matched <> 'id'
        ), followed AS (
            SELECT r.client, r.id, r.kind, own.rank + 1, own.kind || ' ' || own.matched, own.value
            FROM own JOIN resources r ON (r.client, r.original_id, r.original_kind) = (own.client, own.id, own.kind)
            WHERE own.matched IN ('email', 'phone')
        ), best AS (
            SELECT DISTINCT ON (client, id, kind) * FROM (TABLE own UNION ALL TABLE used UNION ALL TABLE followed) AS found
            ORDER BY client, id, kind, rank, matched
        )
        SELECT client, kind, id, created_at, status, currency, amount, original_id AS original, matched, value
        FROM best JOIN resources USING (client, id, kind) ORDER BY rank, created_at DESC, id, kind LIMIT $8";
    let pattern = |text: String| format!("%{}%", text.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_"));
    let patterns = [text.to_owned(), text.to_lowercase(), text.to_uppercase()].map(pattern);
    let arguments = arguments![
        snapshot.clients(),
        text,
        patterns,
        last4,
        is_phone.then_some(digits),
        amount,
        currency.flatten(),
        limit
    ];
    snapshot.table(sql, arguments).await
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
