//! Taking an imported batch out of the books. The log keeps it.

use anyhow::Result;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use super::checked_text;
use crate::event::{EventKind, NewEvent, Retraction, Source, Trust};
use crate::log;
use crate::model::{Id, refuse, require};
use crate::reports::{Cell, Table, cells};

/// The shortest start of a batch id that is taken for the whole.
const MIN_PREFIX: usize = 8;

const MAX_BATCHES: usize = 1_000;

/// A batch's events in one stream.
pub struct Batch {
    pub client: String,
    pub id: Uuid,
    pub events: i64,
}

impl Batch {
    pub fn row(&self, position: Option<i64>, outcome: &str) -> Vec<Cell> {
        cells![self.client.as_str(), self.id.to_string(), self.events, position, outcome]
    }
}

pub fn table(rows: Vec<Vec<Cell>>) -> Table {
    Table { rows, ..Table::new(&["client", "batch", "events", "position", "outcome"]) }
}

/// Each batch that is named, in every stream that it reached. It fails for one that cannot be retracted.
pub async fn find(connection: &mut PgConnection, clients: &[String], names: &[String]) -> Result<Vec<Batch>> {
    require!((1..=MAX_BATCHES).contains(&names.len()), "name 1 to {MAX_BATCHES} batches");
    let mut batches = Vec::new();
    for name in names.iter().map(|name| name.trim()) {
        require!(name.len() >= MIN_PREFIX, "`{name}` is too short for a batch id; `tieout list batches` shows them");
        let found: Vec<(String, Uuid, i64, bool)> = sqlx::query_as(
            "SELECT client, batch, count(*), bool_and(trust IN ('imported', 'api')) FROM events
             WHERE starts_with(batch::text, lower($2)) AND (cardinality($1) = 0 OR client = ANY ($1)) GROUP BY 1, 2 ORDER BY 1",
        )
        .bind(clients)
        .bind(name)
        .fetch_all(&mut *connection)
        .await?;
        let Some((_, first, ..)) = found.first() else {
            refuse!("no batch has the id `{name}`; `tieout list batches` shows them")
        };
        require!(
            found.iter().all(|(_, batch, ..)| batch == first),
            "several batch ids start with `{name}`; give more of it"
        );
        for (client, id, events, unsigned) in found {
            require!(unsigned, "batch {id} is signed by Circle or is a person's action, and cannot be retracted");
            batches.push(Batch { client, id, events });
        }
    }
    Ok(batches)
}

pub fn event(client: &str, source: &Source, body: &Retraction) -> Result<NewEvent> {
    NewEvent::written(client.into(), EventKind::Retraction, source.clone(), &body.batch.to_string(), body)
}

/// Retracts each batch at once, all or none. `App::retract` is what asks whether it must wait.
pub async fn retract(
    pool: &PgPool,
    clients: &[String],
    batches: &[String],
    reason: &str,
    author: &Id,
) -> Result<Table> {
    let (reason, source) = (checked_text("reason", reason)?, Source::new(Trust::Manual, author));
    let mut tx = pool.begin().await?;
    let batches = find(&mut tx, clients, batches).await?;
    let body =
        |it: &Batch| Retraction { version: Retraction::VERSION, batch: it.id, reason: reason.clone(), requested: None };
    let events = batches.iter().map(|it| event(&it.client, &source, &body(it))).collect::<Result<Vec<_>>>()?;
    let outcomes = log::append(&mut tx, &events).await?;
    tx.commit().await?;
    let said = |position: Option<i64>| if position.is_some() { "retracted" } else { "already retracted" };
    Ok(table(
        batches
            .iter()
            .zip(outcomes)
            .map(|(it, outcome)| it.row(outcome.position(), said(outcome.position())))
            .collect(),
    ))
}
