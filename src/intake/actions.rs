//! People's actions into the log, one request at a time.

use anyhow::{Result, ensure};
use sqlx::{PgConnection, PgPool};

use super::checked_text;
use crate::event::{Act, Action, Digest, EventKind, NewEvent, Source, Trust};
use crate::log;
use crate::log::Head;
use crate::model::Author;
use crate::model::Refusal;

/// Who acts, and why.
pub struct Actor {
    pub author: Author,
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
#[derive(Clone)]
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

/// Actions that have been checked, and what follows from them.
pub struct Recording<'r> {
    pub actor: &'r Actor,
    /// The digest of the request.
    pub said: Digest,
    /// The books that they were checked against.
    pub heads: &'r [Head],
    pub acts: Vec<Checked>,
    pub sequels: Vec<NewEvent>,
}

impl<'r> Recording<'r> {
    /// For actions that no request id guards, and that nothing follows from.
    pub fn of(actor: &'r Actor, heads: &'r [Head], acts: Vec<Checked>) -> Self {
        Self { actor, said: [0; 32], heads, acts, sequels: Vec::new() }
    }

    pub fn events(self) -> Result<Vec<NewEvent>> {
        let Self { actor, said, acts, sequels, .. } = self;
        let reason = checked_text("reason", &actor.reason)?;
        let source = Source::new(Trust::Manual, &actor.author);
        let id = actor.request.as_deref().map_or(Ok(source.batch.to_string()), |id| checked_text("request id", id))?;
        let request = actor.request.as_ref().map(|_| hex::encode(&said[..8]));
        let mut events = Vec::new();
        for (number, Checked { client, act, needs_approval }) in acts.into_iter().enumerate() {
            let action = Action { version: 1, act, reason: reason.clone(), needs_approval, request: request.clone() };
            events.push(NewEvent { body: serde_json::to_vec(&action)?, ..keyed(&client, &source, number, &id)? });
        }
        events.extend(sequels);
        Ok(events)
    }

    /// Gives each action's client and position, or `None` if someone has acted since they were checked. The caller commits.
    pub async fn append(self, tx: &mut PgConnection) -> Result<Option<Vec<(String, i64)>>> {
        for client in std::collections::BTreeSet::from_iter(self.acts.iter().map(|it| &it.client)) {
            if is_overtaken(tx, client, self.heads).await? {
                return Ok(None);
            }
        }
        let count = self.acts.len();
        let events = self.events()?;
        let outcomes = log::append(tx, &events).await?;
        let places =
            events.iter().zip(outcomes).map(|(event, outcome)| Some((event.client.to_string(), outcome.position()?)));
        let mut places: Vec<_> = places.collect::<Option<_>>().ok_or_else(reused)?;
        places.truncate(count);
        Ok(Some(places))
    }

    /// The same in a transaction of its own, so all or none.
    pub async fn commit(self, pool: &PgPool) -> Result<Option<Vec<(String, i64)>>> {
        let mut tx = pool.begin().await?;
        let places = self.append(&mut tx).await?;
        tx.commit().await?;
        Ok(places)
    }
}

/// The action at a position, with its author.
pub async fn read(connection: &mut PgConnection, client: &str, position: i64) -> Result<(Action, Author)> {
    let event = log::read_at(connection, client, &[position]).await?.pop().filter(|it| it.kind == EventKind::Action);
    let event = event.ok_or_else(|| Refusal::NotFound(format!("there is no action at position {position}")))?;
    let action: Action = event.written()?;
    Ok((Action { act: action.act.upgraded(client), ..action }, event.header()?.author()))
}
