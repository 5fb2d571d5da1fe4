//! The one place that decides whether an action waits for a second person, and who may be that person.

use anyhow::Result;
use sqlx::PgConnection;

use crate::event::Act;
use crate::model::policy::approval::{Guarded, change_waits};
use crate::model::{Author, require};
use crate::reconcile::{self, PolicyVersion};
use crate::reports::effects::Effects;

/// One client's, by the policy that is in force.
pub struct Controls(PolicyVersion);

/// The name in `require_approval` that covers an action. There is none for one that can change nothing by itself.
fn name_of(act: &Act) -> Option<Guarded> {
    Some(match act {
        Act::WriteOff { .. } => Guarded::WriteOff,
        Act::Adjust { .. } => Guarded::Adjust,
        Act::Opening { .. } => Guarded::Opening,
        Act::Undo { .. } | Act::Reopen { .. } => Guarded::Undo,
        Act::Accept { .. } => Guarded::Accept,
        Act::Match { .. } | Act::Unmatch { .. } | Act::MatchLine { .. } | Act::MatchRecord(_) => Guarded::Match,
        Act::Policy { .. } => Guarded::Policy,
        Act::Retract { .. } => Guarded::Retract,
        Act::Close { .. } | Act::ReopenMonth { .. } => Guarded::Close,
        Act::Erase { .. } => Guarded::Erase,
        Act::Assign { .. } | Act::Note { .. } | Act::Review { .. } | Act::Approve { .. } | Act::Reject { .. } => {
            return None;
        }
        // Only tieout records these, on Circle's own figures.
        Act::Duplicate { .. } => return None,
    })
}

/// Whether an action bears on what comes later, or cannot be taken back, so that today's effects are not all of it.
fn reaches_further(act: &Act) -> bool {
    match act {
        Act::Opening { .. } | Act::Undo { .. } | Act::Retract { .. } | Act::Erase { .. } => true,
        Act::Close { .. } | Act::ReopenMonth { .. } => true,
        Act::Accept { on } => on.money.is_some_and(|money| !money.amount.is_zero()),
        _ => false,
    }
}

/// Whether a match leaves a difference, takes an item from elsewhere, or will count only once its item has moved money.
fn is_doubtful_match(act: &Act, effects: &Effects) -> bool {
    let is_dormant = |state: &Option<String>| matches!(state.as_deref(), Some("pending" | "failed"));
    let has_doubtful_link = effects.links.iter().any(|link| link.taken_by.is_some() || is_dormant(&link.after));
    act.is_match() && (act.difference().is_some() || has_doubtful_link)
}

impl Controls {
    pub async fn of(connection: &mut PgConnection, client: &str) -> Result<Self> {
        Ok(Self(reconcile::policy_at(connection, client, i64::MAX).await?))
    }

    fn covers(&self, name: Guarded) -> bool {
        self.0.policy.require_approval.covers(name)
    }

    /// Whether an action waits, whatever it would change today.
    pub fn always_holds(&self, act: &Act) -> Result<bool> {
        Ok(match act {
            Act::Policy { policy } => change_waits(&self.0.text, policy)?,
            _ => reaches_further(act) && name_of(act).is_some_and(|name| self.covers(name)),
        })
    }

    /// Whether only its effects can tell if an action waits.
    pub fn needs_effects(&self, act: &Act) -> Result<bool> {
        let may_accept = act.on().is_some() && self.covers(Guarded::Accept);
        Ok(name_of(act).is_some_and(|name| self.covers(name) || may_accept) && !self.always_holds(act)?)
    }

    /// The effects are those of the whole request, in which this action has the `number`.
    pub fn holds(&self, act: &Act, number: usize, effects: &Effects) -> Result<bool> {
        let Some(name) = name_of(act) else { return Ok(false) };
        let is_its_own = |id: &str| act.on().is_none_or(|on| on.id == id);
        let own = effects.breaks.iter().filter(|change| change.subject().is_some_and(|it| is_its_own(&it.id)));
        let cleared = Vec::from_iter(own.filter(|change| change.clears_an_amount()));
        let posts = effects.postings_of(number).next().is_some();
        let matters = posts || !cleared.is_empty() || is_doubtful_match(act, effects);
        let accepts = cleared.iter().any(|change| change.is_accepted());
        Ok(self.always_holds(act)? || matters && self.covers(name) || accepts && self.covers(Guarded::Accept))
    }

    /// Fails unless this person may ask for something that waits.
    pub fn admit_author(&self, author: &Author) -> Result<()> {
        require!(
            author.is_verified() || !self.0.policy.verified_authors,
            "this needs a second person, and the policy takes such requests only from verified people; use the pages or the API"
        );
        Ok(())
    }

    pub fn admit_approver(&self, approver: &Author) -> Result<()> {
        let policy = &self.0.policy;
        require!(
            policy.approvers.is_empty() || policy.approvers.iter().any(|name| approver.is(name)),
            "{} is not among the policy's approvers, who are {}",
            approver.name,
            policy.approvers.join(", ")
        );
        require!(
            approver.is_verified() || !policy.verified_approvers,
            "the policy takes approvals only from verified people; approve it on the pages or through the API"
        );
        Ok(())
    }
}
