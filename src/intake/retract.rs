//! Taking an imported batch out of the books. The log keeps it.

use anyhow::Result;
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use super::checked_text;
use crate::db::arguments;
use crate::event::{EventKind, NewEvent, Retraction, Source, Trust};
use crate::log;
use crate::model::Author;
use crate::model::{refuse, require};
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
        let digits = name.replace('-', "");
        let [low, high] = [format!("{digits:0<32}"), format!("{digits:f<32}")].map(|end| Uuid::parse_str(&end).ok());
        let found = "SELECT client, batch, count(*) FROM events WHERE trust IN ('imported', 'api') AND batch BETWEEN $3 AND $4
                     AND starts_with(batch::text, lower($2)) AND (cardinality($1) = 0 OR client = ANY ($1)) GROUP BY 1, 2 ORDER BY 1";
        let found: Vec<(String, Uuid, i64)> =
            sqlx::query_as_with(found, arguments![clients, name, low, high]).fetch_all(&mut *connection).await?;
        let Some((_, first, _)) = found.first() else {
            let other = "SELECT batch FROM events WHERE starts_with(batch::text, lower($2)) AND (cardinality($1) = 0 OR client = ANY ($1)) LIMIT 1";
            let other = sqlx::query_scalar_with::<_, Uuid, _>(other, arguments![clients, name]);
            match other.fetch_optional(&mut *connection).await? {
                Some(id) => refuse!("batch {id} is signed by Circle or is a person's action, and cannot be retracted"),
                None => refuse!("no batch has the id `{name}`; `tieout list batches` shows them"),
            }
        };
        require!(
            found.iter().all(|(_, batch, _)| batch == first),
            "several batch ids start with `{name}`; give more of it"
        );
        batches.extend(found.into_iter().map(|(client, id, events)| Batch { client, id, events }));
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
    author: &Author,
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
