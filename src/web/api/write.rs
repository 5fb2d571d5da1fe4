//! The calls that add to the log. The guard has made sure that the token is an operator's.

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::Path;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::app::actions::Request;
use crate::app::break_actions::Expected;
use crate::app::close::Closing;
use crate::app::{SILENT, Text};
use crate::intake::erase;
use crate::model::{Month, Time, invalid};
use crate::reports::breaks;
use crate::web::problem::{Answer, Problem};
use crate::web::reply;
use crate::web::visit::{MAX_REQUEST_BYTES, Visit, read_body};

pub const BREAK_ACTIONS: [&str; 6] = ["assign", "note", "accept", "write-off", "reopen", "approve"];

async fn read_json<T: DeserializeOwned>(body: Body) -> Result<T, Problem> {
    Ok(serde_json::from_slice(&read_body(body, MAX_REQUEST_BYTES).await?)
        .map_err(|error| invalid!("the body cannot be read: {error}"))?)
}

async fn act(visit: &Visit, headers: &HeaderMap, mut request: Map<String, Value>) -> Answer {
    let key =
        headers.get("idempotency-key").map(|key| key.to_str().ok().filter(|key| (1..=1_000).contains(&key.len())));
    let key = key.map(|key| key.context(invalid!("an Idempotency-Key is 1 to 1,000 ASCII characters"))).transpose()?;
    let (reason, dry_run) = (request.remove("reason"), request.remove("dry_run"));
    let dry_run = dry_run.map_or(Some(false), |it| it.as_bool()).context(invalid!("`dry_run` is true or false"))?;
    let actor = visit.actor(reason.as_ref().and_then(Value::as_str).context(invalid!("give a `reason`"))?, key);
    let request = serde_json::from_value(request.into()).map_err(|error| invalid!("{error}"))?;
    if dry_run {
        return preview(visit, request).await;
    }
    let done = visit.app().act(&visit.clients, actor, request).await?;
    let refused: Vec<String> = done.refused.into_iter().map(|(_, cause)| cause).collect();
    let mut extra = json!({"repeat": done.is_repeat, "notes": ([done.notes, done.warnings.clone()].concat()), "warnings": done.warnings, "refused": refused});
    let status = if done.is_void { StatusCode::CONFLICT } else { StatusCode::OK };
    if done.is_void {
        extra["error"] = "someone else acted first, so this did nothing".into();
    }
    Ok((status, reply::rows(done.actions, &done.heads, extra)?).into_response())
}

async fn preview(visit: &Visit, request: Request) -> Answer {
    let preview = visit.app().preview(&visit.clients, &visit.holder.author, request).await?;
    let mut extra = preview.json();
    extra.insert("notes".to_owned(), [preview.notes, preview.warnings].concat().into());
    reply::rows(preview.entries, &preview.heads, extra.into())
}

pub async fn action(visit: Visit, headers: HeaderMap, body: Body) -> Answer {
    act(&visit, &headers, read_json(body).await?).await
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OnBreak {
    /// Why. It is kept in the log with the token's name.
    reason: String,
    /// For `assign`: a person, or `none`.
    to: Option<String>,
    /// For `write-off`: the account to credit, where the kind of break does not tell.
    account: Option<String>,
    /// For `write-off`: when it takes effect, if not now.
    date: Option<String>,
    /// For `write-off` and `accept`: the break's amount as you saw it. If it has changed, the answer is 409.
    expect: Option<Expected>,
    /// Give the postings, `links` and `breaks` that it would change, and record nothing.
    dry_run: Option<bool>,
}

pub async fn on_break(
    visit: Visit,
    Path((id, action)): Path<(String, String)>,
    headers: HeaderMap,
    body: Body,
) -> Answer {
    if !BREAK_ACTIONS.contains(&action.as_str()) {
        return Err(Problem::new(StatusCode::NOT_FOUND, format!("a break's actions are {}", BREAK_ACTIONS.join(", "))));
    }
    let mut request: Map<String, Value> =
        serde_json::from_value(serde_json::to_value(read_json::<OnBreak>(body).await?)?)?;
    request.retain(|_, value| !value.is_null());
    request.extend([("action".to_owned(), action.into()), ("breaks".to_owned(), json!([id]))]);
    act(&visit, &headers, request).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Close {
    /// As YYYY-MM.
    pub month: Text<Month>,
    /// Why it may close though its checklist is not clean, or why it is reopened.
    pub reason: Option<String>,
    /// Give the checklist and its `figures`, and record nothing.
    #[serde(default)]
    pub dry_run: bool,
    /// The `figures` of the checklist that you saw. If they have changed, the answer is 409.
    pub expect: Option<String>,
    /// Reopen it instead, if it is the latest closed month.
    #[serde(default)]
    pub reopen: bool,
}

pub async fn close(visit: Visit, headers: HeaderMap, body: Body) -> Answer {
    let (Close { month: Text(month), reason, dry_run, expect, reopen }, client) =
        (read_json(body).await?, visit.client()?);
    if reopen {
        let request =
            json!({"action": "reopen-month", "month": month.to_string(), "reason": reason, "dry_run": dry_run});
        return act(&visit, &headers, serde_json::from_value(request)?).await;
    }
    if dry_run {
        let (checklist, head) = visit.app().review(client, month).await?;
        let extra = json!({"figures": checklist.figures, "needs_reason": checklist.needs_reason(), "notes": [checklist.reach()], "warnings": checklist.warnings()});
        return reply::rows(checklist.table(), &[head], extra);
    }
    let (closing, checklist) =
        visit.app().close(client, month, &visit.holder.author, reason.as_deref(), expect.as_deref()).await?;
    let mut snapshot = visit.snapshot().await?;
    let mut extra =
        json!({"checklist": checklist.json(), "notes": [checklist.reach()], "warnings": checklist.warnings()});
    let (status, table) = match closing {
        Closing::NeedsReason => {
            let objections = checklist.objections().join(", ");
            extra["error"] = format!("{month} is not closed: it has {objections}, so it needs a `reason`").into();
            (StatusCode::CONFLICT, breaks::table(&checklist.open, Time::now()))
        }
        Closing::Waiting(position) => (StatusCode::OK, snapshot.action(client, position).await?),
        Closing::Closed => (StatusCode::OK, snapshot.standing_close(client, month).await?),
    };
    Ok((status, reply::rows(table, &snapshot.heads, extra)?).into_response())
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Retract {
    batches: Vec<String>,
    reason: String,
    /// Give the postings, `links` and `breaks` that it would change, and record nothing.
    #[serde(default)]
    dry_run: bool,
}

pub async fn retract(visit: Visit, body: Body) -> Answer {
    let Retract { batches, reason, dry_run } = read_json(body).await?;
    if dry_run {
        return preview(&visit, Request::Retract { batches }).await;
    }
    let retracted = visit.app().retract(&visit.clients, &batches, &reason, &visit.holder.author).await?;
    let notes = json!({"notes": retracted.notes()});
    reply::rows(retracted.batches, &visit.snapshot().await?.heads, notes)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Erase {
    /// Email addresses, phone numbers, full names, or ids of their payments or cards.
    #[serde(default)]
    who: Vec<String>,
    /// The positions of adjustments whose attachments are to be removed.
    #[serde(default)]
    attachments: Vec<i64>,
    reason: String,
    /// Say whom and what it would erase, and change nothing.
    #[serde(default)]
    dry_run: bool,
}

pub async fn erase(visit: Visit, body: Body) -> Answer {
    let Erase { who, attachments, reason, dry_run } = read_json(body).await?;
    let request = erase::Request { who, attachments, reason };
    let author = (!dry_run).then_some(&visit.holder.author);
    let erasures = visit.app().erase(&visit.clients, &request, author, SILENT).await?;
    let extra = json!({"notes": ([erasures.notes, erasures.left.clone()].concat()), "warnings": erasures.left});
    reply::rows(erasures.table, &visit.snapshot().await?.heads, extra)
}
