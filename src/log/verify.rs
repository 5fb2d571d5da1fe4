//! Checks a stream against its own hashes, from its first event to its head.

use anyhow::Result;
use futures_util::TryStreamExt;
use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row};

use super::Head;
use super::erasure::Bodies;
use crate::event::{Digest, GENESIS, Header, chain};
use crate::model::Time;

/// Past this many, more faults in one stream tell nothing new.
pub(super) const MAX_FAULTS: usize = 100;

#[derive(Clone, Debug)]
pub struct Fault {
    pub position: Option<i64>,
    pub problem: String,
}

impl Fault {
    pub fn at(position: i64, problem: impl Into<String>) -> Self {
        Self { position: Some(position), problem: problem.into() }
    }
}

/// Gives the stream's faults. `seen` is shown the position and stored hash of every event.
pub async fn verify_chain(
    connection: &mut PgConnection,
    head: &Head,
    mut seen: impl FnMut(i64, &[u8]),
) -> Result<Vec<Fault>> {
    let mut rows = sqlx::query(
        "SELECT position, hash, header, salt, body, kind, trust, batch, key, recorded_at FROM events WHERE client = $1 ORDER BY position",
    )
    .bind(&head.client)
    .fetch(connection);
    let (mut faults, mut bodies) = (Vec::new(), Bodies::default());
    let (mut last, mut previous, mut recorded) = (0, Some(GENESIS), Time::MIN);
    while let Some(row) = rows.try_next().await? {
        let (position, hash): (i64, &[u8]) = (row.try_get("position")?, row.try_get("hash")?);
        seen(position, hash);
        if position > last + 1 {
            faults.push(missing(last + 1, position - 1));
            previous = None;
        }
        // Each link is checked against the hash stored before it, so one change makes one fault.
        if previous.is_some_and(|previous| chain(&previous, row.get("header")) != hash) {
            faults.push(Fault::at(
                position,
                "the header does not give the stored hash: it, or a hash beside it, was changed",
            ));
        } else if let Some(problem) = check(&row, &head.client, recorded, &mut bodies)? {
            faults.push(Fault::at(position, problem));
        } else {
            recorded = row.try_get("recorded_at")?;
        }
        (last, previous) = (position, Digest::try_from(hash).ok());
        faults.truncate(MAX_FAULTS);
    }
    let changed =
        |position| Fault::at(position, "the body is not the one that the header or an erasure records: it was changed");
    faults.extend(bodies.unsound().take(MAX_FAULTS).map(changed));
    faults.sort_by_key(|fault| fault.position);
    if last < head.position {
        faults.push(missing(last + 1, head.position));
    } else if last > head.position || previous != Some(head.hash) {
        faults.push(Fault::at(last, "the last event is not the one that the stream's head records"));
    }
    Ok(faults)
}

fn missing(first: i64, last: i64) -> Fault {
    let which = if first == last { "the event is".to_owned() } else { format!("the events from here to {last} are") };
    Fault::at(first, format!("{which} missing: removed from the log"))
}

/// Compares a row with the header that the chain vouches for.
fn check(row: &PgRow, client: &str, not_before: Time, bodies: &mut Bodies) -> Result<Option<&'static str>> {
    let Ok(header) = serde_json::from_slice::<Header>(row.try_get("header")?) else {
        return Ok(Some("the header cannot be read: it was changed, or a newer tieout wrote it"));
    };
    let (salt, body): (Option<&[u8]>, Option<&[u8]>) = (row.try_get("salt")?, row.try_get("body")?);
    bodies.see(&header, salt.unwrap_or_default(), body.unwrap_or_default());
    let columns_agree = header.client == client
        && header.position == row.try_get::<i64, _>("position")?
        && header.kind.as_str() == row.try_get::<&str, _>("kind")?
        && header.trust.as_str() == row.try_get::<&str, _>("trust")?
        && header.batch == row.try_get::<uuid::Uuid, _>("batch")?
        && header.key == row.try_get::<&[u8], _>("key")?
        && row.try_get("recorded_at").is_ok_and(|recorded: Time| recorded == header.recorded);
    Ok(if !columns_agree {
        Some("a column differs from the header that it repeats: it was changed")
    } else {
        (header.recorded < not_before).then_some("it was recorded before the event that precedes it")
    })
}

/// Clients that have events but no stream, which would otherwise drop out of every check unseen.
pub async fn headless(connection: &mut PgConnection, clients: &[String]) -> Result<Vec<String>> {
    let query = "SELECT DISTINCT client FROM events WHERE cardinality($1) = 0 OR client = ANY ($1) EXCEPT SELECT client FROM streams";
    Ok(sqlx::query_scalar(query).bind(clients).fetch_all(connection).await?)
}
