//! Taking an imported batch out of the books. The log keeps it.

use anyhow::Result;
use sqlx::PgPool;
use uuid::Uuid;

use super::checked_text;
use crate::event::{EventKind, NewEvent, Retraction, Source, Trust};
use crate::log;
use crate::model::{Id, refuse, require};
use crate::reports::{Table, cells};

/// The shortest start of a batch id that is taken for the whole.
const MIN_PREFIX: usize = 8;

/// Retracts each batch from every stream that it reached, all or none.
pub async fn retract(
    pool: &PgPool,
    clients: &[String],
    batches: &[String],
    reason: &str,
    author: &Id,
) -> Result<Table> {
    let reason = checked_text("reason", reason)?;
    let source = Source::new(Trust::Manual, author);
    let mut tx = pool.begin().await?;
    let (mut retracted, mut events) = (Vec::new(), Vec::new());
    for name in batches {
        require!(name.len() >= MIN_PREFIX, "`{name}` is too short for a batch id; `tieout list batches` shows them");
        let found: Vec<(String, Uuid, i64, bool)> = sqlx::query_as(
            "SELECT client, batch, count(*), bool_and(trust IN ('imported', 'api')) FROM events
             WHERE starts_with(batch::text, lower($2)) AND (cardinality($1) = 0 OR client = ANY ($1)) GROUP BY 1, 2 ORDER BY 1",
        )
        .bind(clients)
        .bind(name)
        .fetch_all(&mut *tx)
        .await?;
        let Some((_, first, ..)) = found.first() else {
            refuse!("no batch has the id `{name}`; `tieout list batches` shows them")
        };
        require!(
            found.iter().all(|(_, batch, ..)| batch == first),
            "several batch ids start with `{name}`; give more of it"
        );
        for (client, batch, count, unsigned) in found {
            require!(unsigned, "batch {batch} is signed by Circle or is a person's action, and cannot be retracted");
            let body = Retraction { version: 1, batch, reason: reason.clone() };
            events.push(NewEvent::written(
                client.as_str().into(),
                EventKind::Retraction,
                source.clone(),
                &batch.to_string(),
                &body,
            )?);
            retracted.push((client, batch, count));
        }
    }
    let mut table = Table::new(&["client", "batch", "events", "position", "outcome"]);
    for ((client, batch, events), outcome) in retracted.into_iter().zip(log::append(&mut tx, &events).await?) {
        let said = if outcome.position().is_some() { "retracted" } else { "already retracted" };
        table.rows.push(cells![client, batch.to_string(), events, outcome.position(), said]);
    }
    tx.commit().await?;
    Ok(table)
}
