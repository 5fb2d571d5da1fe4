//! Checks a request by trying it out: what it would change decides whether it waits, and what its author is told.

use anyhow::{Result, bail};

use super::actions::{Request, Scope};
use super::controls::Controls;
use crate::event::{Act, Retraction, Source, Trust};
use crate::intake::actions::{self, Actor, Checked, Recording};
use crate::intake::retract;
use crate::model::Author;
use crate::projector::objection;
use crate::reports::effects::Effects;

/// One client's part of a request.
pub struct Rehearsal {
    pub client: String,
    pub acts: Vec<Checked>,
    /// What each of those comes to. For an approval it is the action that it lets through, with that one's position.
    pub meant: Vec<(Act, Option<i64>)>,
    pub effects: Effects,
}

/// Whose request it is, and what is wanted of it.
#[derive(Clone, Copy)]
pub enum Purpose<'p> {
    Act(&'p Author),
    Preview(&'p Author),
    /// To show anyone what approving would do.
    Look,
}

/// Whether an action's warnings come from its effects. Those of a policy or a retraction may take as long as a rebuild.
fn is_always_rehearsed(act: &Act) -> bool {
    act.matching().is_some() || matches!(act, Act::Undo { .. } | Act::Reopen { .. })
}

fn has_effects(act: &Act) -> bool {
    use Act::*;
    !matches!(act, Assign { .. } | Note { .. } | Review { .. } | Erase { .. } | Close { .. } | ReopenMonth { .. })
}

impl Scope<'_> {
    /// It fails if an action does not fit the books as they are.
    pub(super) async fn check(&mut self, purpose: Purpose<'_>, request: Request) -> Result<Vec<Rehearsal>> {
        let mut acts = self.acts(request).await?;
        acts.sort_by(|a, b| a.0.cmp(&b.0));
        let mut all = Vec::new();
        for own in acts.chunk_by(|a, b| a.0 == b.0) {
            let rehearsal =
                Box::pin(self.check_own(purpose, &own[0].0, own.iter().map(|(_, act)| act.clone()).collect())).await?;
            Box::pin(self.doubt(&rehearsal)).await?;
            all.push(rehearsal);
        }
        let mut seen = std::collections::BTreeSet::new();
        self.warnings.retain(|warning| seen.insert(warning.clone()));
        Ok(all)
    }

    async fn check_own(&mut self, purpose: Purpose<'_>, client: &str, acts: Vec<Act>) -> Result<Rehearsal> {
        let controls = Controls::of(&mut self.snapshot.tx, client).await?;
        let person = match purpose {
            Purpose::Act(author) | Purpose::Preview(author) => Some(author),
            Purpose::Look => None,
        };
        let author = person.cloned().unwrap_or_default();
        let mut it =
            Rehearsal { client: client.to_owned(), acts: Vec::new(), meant: Vec::new(), effects: Effects::default() };
        let mut is_rehearsed = false;
        for act in acts {
            if let Some(objection) = objection(&mut self.snapshot.tx, client, &author, &act).await? {
                bail!(objection);
            }
            let mut meant = (act.clone(), None);
            if let Act::Approve { of } = act {
                person.into_iter().try_for_each(|approver| controls.admit_approver(approver))?;
                Box::pin(self.approve(client, of, &author)).await?;
                meant = (actions::read(&mut self.snapshot.tx, client, of).await?.0.act, Some(of));
            }
            let is_shown = !matches!(purpose, Purpose::Act(_)) && has_effects(&meant.0);
            is_rehearsed |= is_shown || is_always_rehearsed(&meant.0) || controls.needs_effects(&act)?;
            it.acts.push(Checked { client: client.to_owned(), act, needs_approval: false });
            it.meant.push(meant);
        }
        if is_rehearsed {
            self.rehearse(&author, &mut it).await?;
        }
        for (number, Checked { act, needs_approval, .. }) in it.acts.iter_mut().enumerate() {
            *needs_approval = controls.holds(act, number, &it.effects)?;
            if *needs_approval {
                controls.admit_author(&author)?;
            }
        }
        Ok(it)
    }

    async fn rehearse(&mut self, author: &Author, it: &mut Rehearsal) -> Result<()> {
        it.effects = self.effects(author, it).await?;
        let [(meant, approved)] = &it.meant[..] else { return Ok(()) };
        let Some((target, items)) = meant.matching() else { return Ok(()) };

        // Taking back a match by hand is not enough where the rules would then make the same one.
        let is_named = |id: &str| items.iter().any(|item| item.id == id);
        let mut own = it.effects.links.iter().filter(|link| link.evidence == target && is_named(&link.resource));
        let is_still_matched = own.any(|link| link.after.as_deref() == Some("matched"));
        if is_still_matched && it.acts[0].act.keep_apart() {
            it.effects = self.effects(author, it).await?;
        }

        let left = it.effects.left_on(target).filter(|_| meant.is_match());
        match (approved, left) {
            (None, _) => it.acts[0].act.set_difference(left),
            (Some(position), Some(now)) if meant.difference() != left => {
                bail!(super::approval::stale(meant, *position, &format!("it would now leave a difference of {now}")))
            }
            _ => {}
        }
        Ok(())
    }

    async fn effects(&self, author: &Author, it: &Rehearsal) -> Result<Effects> {
        let mut events = Vec::new();
        let mut acts = Vec::new();
        for (checked, (meant, _)) in it.acts.iter().zip(&it.meant) {
            if let Act::Retract { batch } = *meant {
                let body = Retraction { version: Retraction::VERSION, batch, reason: String::new(), requested: None };
                events.push(retract::event(&it.client, &Source::new(Trust::Manual, author), &body)?);
            } else {
                acts.push(checked.clone());
            }
        }
        let actor = Actor { author: author.clone(), reason: "A rehearsal".to_owned(), request: None };
        events.extend(Recording::of(&actor, &[], acts).events()?);
        let pool = self.app.pool.clone();
        let client = it.client.clone();
        crate::projector::spawn_blocking(async move { Effects::of(&pool, &client, &events).await }).await?
    }
}
