//! What an action would do, before it is done or approved.

use anyhow::Result;

use super::App;
use super::actions::Request;
use super::rehearsal::{Purpose, Rehearsal};
use crate::event::{BreakRef, ManualEntry};
use crate::intake::erase::Erasing;
use crate::log::Head;
use crate::model::Author;
use crate::reconcile::queue::Break;
use crate::reports::{Snapshot, Table, cells};

pub struct Preview {
    /// What would be posted, and the links and the breaks that would change.
    pub entries: Table,
    pub links: Table,
    pub changed_breaks: Table,
    /// For a new policy.
    pub settings: Table,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    pub will_wait: bool,
    /// The breaks that it is about, as they are now.
    pub breaks: Vec<BreakRef>,
    pub heads: Vec<Head>,
}

impl App {
    /// Checks a request as `act` does, and records nothing.
    pub async fn preview(&self, clients: &[String], author: &Author, request: Request) -> Result<Preview> {
        self.preview_for(Purpose::Preview(author), clients, request).await
    }

    pub(super) async fn preview_for(
        &self,
        purpose: Purpose<'_>,
        clients: &[String],
        request: Request,
    ) -> Result<Preview> {
        let mut scope = self.scope(clients).await?;
        let rehearsals = Box::pin(scope.check(purpose, request)).await?;
        let acts = || rehearsals.iter().flat_map(|it| &it.acts);
        let mut settings = Table::default();
        for it in &rehearsals {
            for (act, _) in &it.meant {
                if let crate::event::Act::Policy { policy } = act {
                    let in_force = crate::reconcile::policy_at(&mut scope.snapshot.tx, &it.client, i64::MAX).await?;
                    settings = super::policy::changes(&in_force.text, policy)?;
                }
            }
        }
        let mut preview = Preview {
            entries: Table::new(&["client", "action", "break", "date", "debit", "credit", "currency", "amount"]),
            links: Table::new(&["client", "check", "evidence", "resource", "before", "after"]),
            changed_breaks: Table::new(&[
                "client", "break", "kind", "resource", "change", "currency", "before", "after",
            ]),
            settings,
            notes: scope.notes,
            warnings: scope.warnings,
            will_wait: acts().any(|it| it.needs_approval),
            breaks: acts().filter_map(|it| it.act.on().cloned()).collect(),
            heads: scope.snapshot.heads.clone(),
        };
        rehearsals.iter().for_each(|it| preview.add(&scope.snapshot, it));
        drop(scope.snapshot);
        if let Some((client, request)) = &scope.erasure {
            let found = Box::pin(Erasing::look(&self.pool, client, request)).await?;
            preview.notes.extend(found.whom.iter().cloned().chain([found.summary()]).chain(found.spared));
            preview.warnings.extend(found.left);
        }
        preview.warnings.extend(scope.refused.into_iter().map(|(_, cause)| cause));
        preview.notes.extend(preview.will_wait.then(|| "It will wait for a second person.".to_owned()));
        Ok(preview)
    }
}

impl Preview {
    fn add(&mut self, snapshot: &Snapshot, Rehearsal { client, meant, effects, .. }: &Rehearsal) {
        let client = client.as_str();
        for (number, ManualEntry { debit, credit, money, at }) in &effects.postings {
            let (act, _) = &meant[*number];
            let [debit, credit] = [debit, credit].map(|account| snapshot.wallets.account(client, account));
            let on = act.on().map(|on| on.id.as_str());
            let day = at.day_in(snapshot.zone_of(client));
            self.entries.rows.push(cells![client, act.name(), on, day, debit, credit, money.currency, money.amount]);
        }
        for link in &effects.links {
            let after = link
                .after
                .as_ref()
                .map(|state| if link.is_by_hand { format!("{state}, by hand") } else { state.clone() });
            let [before, after] = [link.before.clone(), after].map(|state| state.unwrap_or("not linked".to_owned()));
            // An entry is known by its position, which it does not have yet.
            let is_rehearsed =
                link.resource.parse::<i64>().is_ok_and(|it| it > crate::projector::REHEARSAL) && link.check == "circle";
            self.links.rows.push(cells![
                client,
                link.check.as_str(),
                link.evidence.as_str(),
                if is_rehearsed { "this entry" } else { link.resource.as_str() },
                before,
                after
            ]);
        }
        let unlisted = effects.links.first().map_or(0, |link| link.count - effects.links.len() as i64);
        self.notes.extend((unlisted > 0).then(|| format!("{unlisted} more links would change.")));
        for change in &effects.breaks {
            let Some(it) = change.subject() else { continue };
            let [before, after] =
                [&change.before, &change.after].map(|it: &Option<Break>| it.as_ref().and_then(|it| it.amount));
            let kind = it.kind.to_string();
            let row = cells![
                client,
                it.id.as_str(),
                kind,
                it.resource.as_str(),
                change.describe(),
                it.currency,
                before,
                after
            ];
            self.changed_breaks.rows.push(row);
        }
    }

    /// The tables beside the entries, each with its key in JSON and its title.
    pub fn changes(&self) -> [(&'static str, &'static str, &Table); 3] {
        [
            ("settings", "Settings that would change", &self.settings),
            ("links", "Links that would change", &self.links),
            ("breaks", "Breaks that would change", &self.changed_breaks),
        ]
    }

    /// What a reply has beside its rows.
    pub fn json(&self) -> serde_json::Map<String, serde_json::Value> {
        let changes = self.changes().map(|(key, _, table)| (key.to_owned(), table.objects().into()));
        let said = [("waits".to_owned(), self.will_wait.into()), ("warnings".to_owned(), self.warnings.clone().into())];
        changes.into_iter().chain(said).collect()
    }
}
