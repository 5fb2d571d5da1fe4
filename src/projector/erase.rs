//! An erasure: only what the replaced bodies spoke of is read again.

use anyhow::Result;
use sqlx::PgConnection;

use super::fold::{Projection, step};
use crate::event::{Action, Erasure, EventKind, StoredEvent};
use crate::log;

impl Projection<'_> {
    /// A rebuild has only ever seen the replacements, so for it this changes nothing.
    pub(super) async fn erase(&mut self, erasure: &StoredEvent) -> Result<()> {
        let Erasure { replaced, .. } = erasure.written()?;
        let positions: Vec<i64> = replaced.iter().map(|it| it.position).collect();
        let events = log::read_at(self.tx.ready().await?, self.client, &positions).await?;
        for event in events.iter().filter(|event| event.kind == EventKind::Action) {
            let reword = sqlx::query("UPDATE actions SET reason = $3 WHERE client = $1 AND position = $2");
            reword
                .bind(self.client)
                .bind(event.position)
                .bind(event.written::<Action>()?.reason)
                .execute(self.tx.ready().await?)
                .await?;
        }
        self.restate(events, step(erasure)).await
    }
}

/// Whether an erasure after `booked` replaced a body that the books know by its very text: a statement, records,
/// an action that may name a customer or a document, or a message that could not be read. Only a rebuild can follow that.
pub async fn needs_rebuild(tx: &mut PgConnection, client: &str, booked: i64) -> Result<bool> {
    // Merely planning the next query would cost each transaction more than its first event does.
    if log::last_erasure(tx, client).await?.is_none_or(|last| last <= booked) {
        return Ok(false);
    }
    let query = sqlx::query_scalar(
        "SELECT EXISTS (
            SELECT FROM events erasure, json_array_elements(convert_from(erasure.body, 'UTF8')::json -> 'replaced') AS replaced,
                LATERAL (SELECT (replaced ->> 'position')::bigint) AS named (at)
            WHERE erasure.client = $1 AND erasure.kind = 'erasure' AND erasure.position > $2 AND at <= $2 AND (
                EXISTS (SELECT FROM events WHERE client = $1 AND position = at AND kind IN ('statement', 'records'))
                OR EXISTS (SELECT FROM actions WHERE client = $1 AND position = at AND action <> 'erase' AND (
                     document IS NOT NULL OR attachment IS NOT NULL OR EXISTS (SELECT FROM customers WHERE client = $1)))
                OR EXISTS (SELECT FROM readings WHERE client = $1 AND position = at AND kind = 'message')
                OR EXISTS (SELECT FROM resources WHERE client = $1 AND kind = 'message' AND first_position = at)))",
    );
    Ok(query.bind(client).bind(booked).fetch_one(tx).await?)
}
