//! What waits for a second person, and whether it still fits when they come.

use anyhow::{Result, bail, ensure};

use super::App;
use super::actions::{Request, Scope};
use super::break_actions::MIN_PREFIX;
use super::checklist::Checklist;
use super::preview::Preview;
use super::rehearsal::Purpose;
use crate::event::{Act, Action, BreakRef, Retraction, Source, Trust};
use crate::intake::{actions, erase, retract};
use crate::log;
use crate::model::{Author, Money, Refusal, Time};
use crate::reconcile::queue::{self, Break};
use crate::reports::{Snapshot, breaks};

/// More than these are only in the list of actions.
pub const MAX_WAITING: i64 = 200;

pub struct Waiting {
    pub position: i64,
    pub author: Author,
    pub action: Action,
}

/// A client's oldest waiting actions, with any close last.
pub async fn waiting(snapshot: &mut Snapshot, client: &str) -> Result<Vec<Waiting>> {
    let query = "SELECT position FROM actions WHERE client = $1 AND state = 'waiting' ORDER BY action = 'close', position LIMIT $2";
    let positions: Vec<i64> =
        sqlx::query_scalar(query).bind(client).bind(MAX_WAITING).fetch_all(&mut *snapshot.tx).await?;
    let mut all = Vec::new();
    for position in positions {
        let (action, author) = actions::read(&mut snapshot.tx, client, position).await?;
        all.push(Waiting { position, author, action });
    }
    Ok(all)
}

impl App {
    /// What approving would do now. The inner error says why the action can only be rejected.
    pub async fn preview_approval(&self, client: &str, position: i64) -> Result<Result<Preview, Refusal>> {
        let request = Request::Approve { breaks: Vec::new(), position: Some(position) };
        match self.preview_for(Purpose::Look, &[client.to_owned()], request).await {
            Ok(preview) => Ok(Ok(preview)),
            Err(error) => error.downcast().map(Err),
        }
    }
}

pub(super) fn stale(act: &Act, position: i64, change: &str) -> Refusal {
    Refusal::Conflict(format!(
        "the {} at position {position} cannot be approved: {change}. Next: `tieout reject {position} --reason REASON`",
        act.name()
    ))
}

/// How a break differs from what a person saw, if it does.
pub(super) fn change(id: &str, seen: Option<Money>, now: Option<&Break>) -> Option<String> {
    let say = |money: Option<Money>| money.map_or("no amount".to_owned(), |money| money.to_string());
    match now.filter(|it| it.cleared.is_none()) {
        None => Some(format!("break {id} has cleared by itself")),
        Some(it) if it.money() != seen => {
            Some(format!("break {id} has changed from {} to {}", say(seen), say(it.money())))
        }
        Some(_) => None,
    }
}

impl Scope<'_> {
    /// Every break of the scope that stands. They are read once.
    async fn breaks(&mut self) -> Result<std::sync::Arc<[Break]>> {
        if let Some(all) = &self.breaks {
            return Ok(all.clone());
        }
        let all = breaks::breaks(&mut self.snapshot, Time::now(), false).await?;
        Ok(self.breaks.insert(all.into()).clone())
    }

    /// Those, and the cleared ones that a name may mean: by the start of their id, or by their resource.
    pub(super) async fn breaks_for(&mut self, names: &[&str]) -> Result<Vec<Break>> {
        let mut all = self.breaks().await?.to_vec();
        let starts = Vec::from_iter(names.iter().copied().filter(|name| name.len() >= MIN_PREFIX));
        for head in &self.snapshot.heads {
            let tx = &mut *self.snapshot.tx;
            let ids = queue::ids_starting(tx, &head.client, &starts).await?;
            let ids = Vec::from_iter(ids.iter().map(String::as_str));
            all.extend(queue::cleared_among(tx, &head.client, head.position, &ids, names).await?);
        }
        Ok(all)
    }

    async fn change_in(&mut self, client: &str, on: &BreakRef) -> Result<Option<String>> {
        let all = self.breaks().await?;
        let now = all.iter().find(|it| it.client == client && it.id == on.id);
        Ok(change(&on.id, on.money, now))
    }

    /// The checklist of a close that waits, as it is now.
    async fn review(&mut self, client: &str, month: &str, zone: &str, position: i64) -> Result<Checklist> {
        let head = self.snapshot.head(client)?;
        let own = self.snapshot.policy(client).zone();
        crate::model::require!(
            zone == own.name(),
            "the close of {month} was prepared in {zone}, and the policy's zone is {own}; reject it"
        );
        let checklist = Box::pin(self.app.checklist(&mut self.snapshot, &head, month.parse()?, Some(position))).await?;
        self.notes.push(checklist.reach());
        self.warnings
            .extend(checklist.needs_reason().then(|| format!("{month} has {}.", checklist.objections().join(", "))));
        self.warnings.extend(checklist.differences().chain(checklist.warnings()));
        Ok(checklist)
    }

    /// Fails unless the waiting action would still do what its author saw. Adds whatever follows from it.
    pub(super) async fn approve(&mut self, client: &str, position: i64, approver: &Author) -> Result<()> {
        let (Action { act, reason, .. }, author) = actions::read(&mut self.snapshot.tx, client, position).await?;
        let stale = |change: &str| stale(&act, position, change);
        self.warnings
            .extend((!author.is_verified()).then(|| format!("It was asked for by {author}, on the command line.")));
        match &act {
            Act::Erase { who, attachments } => {
                let request = erase::Request { who: who.clone(), attachments: attachments.clone(), reason };
                self.erasure = Some((client.to_owned(), request));
                return Ok(());
            }
            Act::WriteOff { on, .. } | Act::Accept { on } | Act::Adjust { settles: Some(on), .. } => {
                return self.change_in(client, on).await?.map_or(Ok(()), |change| Err(stale(&change).into()));
            }
            Act::Retract { batch } => {
                let is_gone = log::retracted_batches(&mut self.snapshot.tx, client).await?.contains(batch);
                ensure!(!is_gone, stale("the batch is already retracted"));
                let body =
                    Retraction { version: Retraction::VERSION, batch: *batch, reason, requested: Some(position) };
                self.sequels.push(retract::event(client, &Source::new(Trust::Manual, approver), &body)?);
                return Ok(());
            }
            Act::Close { month, zone, figures } => {
                let checklist = self.review(client, month, zone, position).await?;
                ensure!(checklist.figures == *figures, stale("the month's figures have changed since it was prepared"));
                let reason = Some(reason).filter(|reason| reason != super::close::NO_REMARK);
                ensure!(
                    reason.is_some() || !checklist.needs_reason(),
                    stale("its checklist now needs a reason, and none was given")
                );
                self.sequels.push(checklist.event(client, reason, &author, Some(approver))?);
                return Ok(());
            }
            _ => {}
        }
        let Some((target, ids)) = super::matching::request_of(&act) else { return Ok(()) };
        match self.place(&target, &ids, act.is_match()).await {
            Err(error) if error.is::<Refusal>() || error.is::<super::actions::AllRefused>() => {
                bail!(stale(&error.to_string()))
            }
            again => again?,
        };
        self.refused.first().map_or(Ok(()), |(_, cause)| Err(stale(cause).into()))
    }
}
