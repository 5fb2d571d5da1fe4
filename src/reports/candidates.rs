//! What a person may join a bank line or a wire to: the other side's items that are free, nearest in amount first.
//!
//! These are only offered. What matches by itself is the bank check's rule.

use anyhow::Result;

use super::{Snapshot, Table};
use crate::db::arguments;

/// How many days apart the two may be.
const REACH: i32 = 45;
const SHOWN: i64 = 8;

pub struct Candidates {
    /// One row: the line or the wire itself.
    pub subject: Table,
    pub is_line: bool,
    pub others: Table,
}

/// None unless the id is that of a bank line or a wire that is not matched.
pub async fn candidates(snapshot: &mut Snapshot, client: &str, id: &str) -> Result<Option<Candidates>> {
    const LINES: &str =
        "SELECT id, date, currency, amount, account, reference, concat_ws(' · ', text, other_text) AS text FROM lines l
        WHERE client = $1 AND NOT from_circle AND NOT EXISTS (
            SELECT FROM links WHERE client = $1 AND evidence = l.id AND state = 'matched' AND last_position IS NULL)";
    const WIRES: &str = "SELECT id, day AS date, currency, amount, kind,
            (SELECT coalesce(tracking_ref, external_ref) FROM resources r WHERE client = $1 AND (r.id, r.kind) = (w.id, w.kind)) AS reference
        FROM wires w WHERE client = $1 AND last_position IS NULL AND state <> 'matched'";
    for (own, other, is_line) in [(LINES, WIRES, true), (WIRES, LINES, false)] {
        let subject = snapshot.table(&format!("{own} AND id = $2 LIMIT 1"), arguments![client, id]).await?;
        if subject.rows.is_empty() {
            continue;
        }
        let nearest = format!(
            "SELECT other.*, CASE WHEN other.currency = own.currency THEN other.amount - own.amount END AS difference
             FROM ({own} AND id = $2 LIMIT 1) AS own, ({other}) AS other
             WHERE other.date BETWEEN own.date - $3::int AND own.date + $3::int AND sign(other.amount) = sign(own.amount)
             ORDER BY other.currency <> own.currency, abs(other.amount - own.amount), abs(other.date - own.date), other.id LIMIT $4"
        );
        let others = snapshot.table(&nearest, arguments![client, id, REACH, SHOWN]).await?;
        return Ok(Some(Candidates { subject, is_line, others }));
    }
    Ok(None)
}
