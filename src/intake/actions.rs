//! People's actions into the log, one request at a time.

use anyhow::{Result, ensure};
use sqlx::{PgConnection, PgPool};

use super::checked_text;
use crate::event::{Act, Action, Digest, EventKind, NewEvent, Source, Trust};
use crate::log;
use crate::log::Head;
use crate::model::{Id, Refusal};

/// Who acts, and why.
pub struct Actor {
    pub author: Id,
    pub reason: String,
    /// Sending the same one again does nothing.
    pub request: Option<String>,
}

fn reused() -> Refusal {
    Refusal::Conflict("that request id was already used for another request, so nothing was done".to_owned())
}

/// The event of a request's first, second… action, as yet without a body.
fn keyed(client: &str, source: &Source, number: usize, request: &str) -> Result<NewEvent> {
    NewEvent::written(client.into(), EventKind::Action, source.clone(), &format!("{number} {request}"), &())
}

/// The client and position of each action that this request id has recorded. `said` is the digest of the request.
pub async fn earlier(
    connection: &mut PgConnection,
    clients: &[String],
    actor: &Actor,
    said: &Digest,
) -> Result<Vec<(String, i64)>> {
    let Some(request) = &actor.request else { return Ok(Vec::new()) };
    let (source, request, mut places) =
        (Source::new(Trust::Manual, &actor.author), checked_text("request id", request)?, Vec::new());
    loop {
        let number = places.len();
        for client in clients {
            let Some(position) = log::position_of(connection, &keyed(client, &source, number, &request)?).await? else {
                continue;
            };
            for event in log::read_at(connection, client, &[position]).await? {
                ensure!(
                    event.written::<Action>()?.request.is_none_or(|stored| stored == hex::encode(&said[..8])),
                    reused()
                );
            }
            places.push((client.clone(), position));
            break;
        }
        if places.len() == number {
            return Ok(places);
        }
    }
}

/// An action that has been checked against the books.
pub struct Checked {
    pub client: String,
    pub act: Act,
    pub needs_approval: bool,
}

/// Locks the client's stream, and says whether a person has acted on it since `heads` were read.
pub async fn is_overtaken(tx: &mut PgConnection, client: &str, heads: &[Head]) -> Result<bool> {
    log::lock(tx, client).await?;
    let seen = heads.iter().find(|head| head.client == client).map_or(0, |head| head.position);
    let query = "SELECT EXISTS (SELECT FROM events WHERE client = $1 AND kind IN ('action', 'close', 'retraction') AND position > $2)";
    Ok(sqlx::query_scalar(query).bind(client).bind(seen).fetch_one(tx).await?)
}

/// Appends the actions and then `sequels`, all or none, and gives each action's client and position.
/// `None` if someone has acted since `heads`, at which they were checked.
pub async fn record(
    pool: &PgPool,
    actor: &Actor,
    said: &Digest,
    heads: &[Head],
    acts: Vec<Checked>,
    sequels: Vec<NewEvent>,
) -> Result<Option<Vec<(String, i64)>>> {
    let reason = checked_text("reason", &actor.reason)?;
    let source = Source::new(Trust::Manual, &actor.author);
    let id = actor.request.as_deref().map_or(Ok(source.batch.to_string()), |id| checked_text("request id", id))?;
    let request = actor.request.as_ref().map(|_| hex::encode(&said[..8]));
    let mut tx = pool.begin().await?;
    let clients: std::collections::BTreeSet<String> = acts.iter().map(|it| it.client.clone()).collect();
    for client in &clients {
        if is_overtaken(&mut tx, client, heads).await? {
            return Ok(None);
        }
    }
    let (count, mut events) = (acts.len(), Vec::new());
    for (number, Checked { client, act, needs_approval }) in acts.into_iter().enumerate() {
        let action = Action { version: 1, act, reason: reason.clone(), needs_approval, request: request.clone() };
        events.push(NewEvent { body: serde_json::to_vec(&action)?, ..keyed(&client, &source, number, &id)? });
    }
    events.extend(sequels);
    let outcomes = log::append(&mut tx, &events).await?;
    let places =
        events.iter().zip(outcomes).map(|(event, outcome)| Some((event.client.to_string(), outcome.position()?)));
    let mut places: Vec<_> = places.collect::<Option<_>>().ok_or_else(reused)?;
    places.truncate(count);
    tx.commit().await?;
    Ok(Some(places))
}

/// The action at a position, with its author.
pub async fn read(connection: &mut PgConnection, client: &str, position: i64) -> Result<(Action, Id)> {
    let event = log::read_at(connection, client, &[position]).await?.pop().filter(|it| it.kind == EventKind::Action);
    let event = event.ok_or_else(|| Refusal::NotFound(format!("there is no action at position {position}")))?;
    let action: Action = event.written()?;
    Ok((Action { act: action.act.upgraded(client), ..action }, event.header()?.author))
}
