//! People's actions into the log, checked against the books first so that a mistake is explained.

use anyhow::{Result, ensure};
use sqlx::{PgConnection, PgPool};

use super::checked_text;
use crate::event::{Act, Action, Digest, EventKind, NewEvent, Source, Trust};
use crate::log;
use crate::model::{Id, Refusal, refuse, require};
use crate::projector::{objection, write_off_of};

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

/// Appends the actions, all or none. Gives each one's client and position.
pub async fn record(
    pool: &PgPool,
    actor: &Actor,
    said: &Digest,
    require_approval: bool,
    acts: Vec<(String, Act)>,
) -> Result<Vec<(String, i64)>> {
    let reason = checked_text("reason", &actor.reason)?;
    let source = Source::new(Trust::Manual, &actor.author);
    let id = actor.request.as_deref().map_or(Ok(source.batch.to_string()), |id| checked_text("request id", id))?;
    let request = actor.request.as_ref().map(|_| hex::encode(&said[..8]));
    let mut tx = pool.begin().await?;
    // Under the streams' locks, so that a retry which overtakes its first try still finds it.
    let clients: std::collections::BTreeSet<String> = acts.iter().map(|(client, _)| client.clone()).collect();
    let clients = Vec::from_iter(clients);
    for client in &clients {
        log::lock(&mut tx, client).await?;
    }
    let places = earlier(&mut tx, &clients, actor, said).await?;
    if !places.is_empty() {
        return Ok(places);
    }
    let mut events = Vec::new();
    for (number, (client, act)) in acts.into_iter().enumerate() {
        let needs_approval = check(&mut tx, &client, &actor.author, &act).await? && require_approval;
        let body = serde_json::to_vec(&Action {
            version: 1,
            act,
            reason: reason.clone(),
            needs_approval,
            request: request.clone(),
        })?;
        events.push(NewEvent { body, ..keyed(&client, &source, number, &id)? });
    }
    let outcomes = log::append(&mut tx, &events).await?;
    let places =
        events.iter().zip(outcomes).map(|(event, outcome)| Some((event.client.to_string(), outcome.position()?)));
    let places = places.collect::<Option<_>>().ok_or_else(reused)?;
    tx.commit().await?;
    Ok(places)
}

/// Fails if the action does not fit the books as they are. Says whether it would change a balance.
async fn check(tx: &mut PgConnection, client: &str, author: &str, act: &Act) -> Result<bool> {
    if let Some(objection) = objection(tx, client, author, act).await? {
        refuse!("{objection}");
    }
    match act {
        Act::Assign { to: Some(to), .. } => checked_text("assignee", to).map(|_| false),
        Act::WriteOff { entry, .. } | Act::Adjust { entry } => {
            require!(
                entry.money.amount.is_positive(),
                "the amount must be more than zero; swap the accounts to go the other way"
            );
            require!(entry.debit != entry.credit, "the debit and the credit are the same account");
            Ok(true)
        }
        Act::Opening { account, .. } => {
            require!(
                account != "equity:opening",
                "equity:opening is the other side of every opening balance, and has none of its own"
            );
            Ok(true)
        }
        Act::Reopen { on } => Ok(write_off_of(tx, client, &on.id).await?.is_some_and(|(_, posted)| posted)),
        Act::Undo { .. } => Ok(true),
        _ => Ok(false),
    }
}
