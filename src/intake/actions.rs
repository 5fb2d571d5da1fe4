//! People's actions into the log, checked against the books first so that a mistake is explained.

use anyhow::{Context, Result, bail, ensure};
use sqlx::{PgConnection, PgPool};

use super::checked_text;
use crate::circle::Id;
use crate::event::{Act, Action, Digest, EventKind, ItemRef, NewEvent, Source, Trust};
use crate::log;
use crate::projector::{objection, write_off_of};

/// Who acts, and why.
pub struct Actor {
    pub author: Id,
    pub reason: String,
    /// Sending the same one again does nothing.
    pub request: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("that request id was already used for another request, so nothing was done")]
pub struct Reused;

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
                    Reused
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
    let places = places.collect::<Option<_>>().context(Reused)?;
    tx.commit().await?;
    Ok(places)
}

/// Fails if the action does not fit the books as they are. Says whether it would change a balance.
async fn check(tx: &mut PgConnection, client: &str, author: &str, act: &Act) -> Result<bool> {
    if let Some(objection) = objection(tx, client, author, act).await? {
        bail!(objection);
    }
    match act {
        Act::Assign { to: Some(to), .. } => checked_text("assignee", to).map(|_| false),
        Act::WriteOff { entry, .. } | Act::Adjust { entry } => {
            ensure!(
                entry.money.amount.is_positive(),
                "the amount must be more than zero; swap the accounts to go the other way"
            );
            ensure!(entry.debit != entry.credit, "the debit and the credit are the same account");
            Ok(true)
        }
        Act::Opening { account, .. } => {
            ensure!(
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

/// What `match` and `unmatch` make of their ids: the action, and why any id was left out.
pub struct Placement {
    pub client: String,
    pub act: Option<Act>,
    pub refused: Vec<(usize, String)>,
}

/// `target` is a settlement or a bank line.
pub async fn placement(
    tx: &mut PgConnection,
    clients: &[String],
    target: &str,
    ids: &[String],
    matched: bool,
) -> Result<Placement> {
    let found: Vec<(String, Option<String>, Option<String>)> = sqlx::query_as(
        "SELECT client, wallet, currency FROM resources WHERE client = ANY ($1) AND id = $2 AND kind = 'settlement' AND listed
         UNION SELECT client, NULL, currency FROM statement_lines WHERE client = ANY ($1) AND id = $2 AND NOT from_circle",
    )
    .bind(clients)
    .bind(target)
    .fetch_all(&mut *tx)
    .await?;
    ensure!(found.len() < 2, "several clients have `{target}`; name one with --client");
    let (client, wallet, currency) = found
        .into_iter()
        .next()
        .with_context(|| format!("`{target}` is neither a settlement nor a bank line in the log"))?;
    let Some(wallet) = wallet else {
        let item = if matched { Some(wire(tx, &client, ids).await?) } else { None };
        return Ok(Placement {
            client,
            act: Some(Act::MatchLine { line: target.to_owned(), item }),
            refused: Vec::new(),
        });
    };

    let mut ids = ids.to_vec();
    if !matched && ids.is_empty() {
        ids = placed_by_hand(tx, &client, target).await?;
    }
    type Found = (i64, Option<String>, Option<bool>, Option<bool>, bool);
    let rows: Vec<Found> = sqlx::query_as(
        "SELECT place, i.kind, bool_or(i.wallet IN ($3, 'master') AND i.currency = $4), bool_or(i.settlement = $5),
                EXISTS (SELECT FROM resources WHERE client = $1 AND id = given.id AND listed)
         FROM unnest($2::text[]) WITH ORDINALITY AS given (id, place)
         LEFT JOIN (SELECT * FROM placed_items WHERE client = $1 AND id = ANY ($2)) AS i ON i.id = given.id
         GROUP BY place, given.id, i.kind ORDER BY place",
    )
    .bind(&client)
    .bind(&ids)
    .bind(&wallet)
    .bind(&currency)
    .bind(target)
    .fetch_all(tx)
    .await?;
    let (mut items, mut refused) = (Vec::new(), Vec::new());
    for (place, kind, same_wallet, inside, known) in rows {
        let at = place as usize - 1;
        let cause = match kind {
            None if known => "moves no money through a settlement: it is pending or failed, or settles by itself",
            None => "is not in the log; import or sync it, then match it",
            Some(_) if matched && same_wallet != Some(true) => "is of another wallet or currency than the settlement",
            Some(_) if !matched && inside != Some(true) => "is not in this settlement",
            Some(kind) => {
                items.push(ItemRef { kind, id: ids[at].as_str().into() });
                continue;
            }
        };
        refused.push((at, format!("{} {cause}", ids[at])));
    }
    let (settlement, is_worth_recording) = (target.into(), ids.is_empty() || !items.is_empty());
    let act = if matched { Act::Match { settlement, items } } else { Act::Unmatch { settlement, items } };
    Ok(Placement { client, act: is_worth_recording.then_some(act), refused })
}

async fn placed_by_hand(tx: &mut PgConnection, client: &str, settlement: &str) -> Result<Vec<String>> {
    let query = "SELECT DISTINCT i.id FROM items i JOIN resources r USING (client, id, kind) WHERE client = $1 AND i.stated = $2 AND r.by_hand ORDER BY 1";
    Ok(sqlx::query_scalar(query).bind(client).bind(settlement).fetch_all(tx).await?)
}

async fn wire(tx: &mut PgConnection, client: &str, ids: &[String]) -> Result<ItemRef> {
    let [id] = ids else { bail!("a bank line matches exactly one payout, return, deposit or repayment") };
    let kinds = sqlx::query_scalar("SELECT kind FROM wires WHERE client = $1 AND id = $2").bind(client).bind(id);
    match <[String; 1]>::try_from(kinds.fetch_all(tx).await?) {
        Ok([kind]) => Ok(ItemRef { kind, id: id.as_str().into() }),
        Err(kinds) if kinds.is_empty() => {
            bail!("`{id}` is not a wire payout, return, deposit or fiat repayment that moved money")
        }
        Err(kinds) => bail!("`{id}` is the id of a {}, so it is not clear which is meant", kinds.join(" and a ")),
    }
}
