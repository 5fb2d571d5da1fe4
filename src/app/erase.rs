//! Erasing a person from each of several clients' logs: at once, or when a second person agrees.

use anyhow::Result;

use super::controls::Controls;
use super::{App, SILENT};
use crate::event::Act;
use crate::intake::actions::{Actor, Checked, Recording};
use crate::intake::erase::{Erasing, Found, Request};
use crate::model::{Author, require};
use crate::projector::Progress;
use crate::reports::{Table, cells};

pub struct Erasures {
    /// A row for each client that knew them.
    pub table: Table,
    pub notes: Vec<String>,
    /// A sentence for each place that still names them, or may.
    pub left: Vec<String>,
}

impl App {
    /// With no author, it only says whom and what it would erase.
    pub async fn erase(
        &self,
        clients: &[String],
        request: &Request,
        author: Option<&Author>,
        progress: Progress<'_>,
    ) -> Result<Erasures> {
        let mut snapshot = self.snapshot_within(clients).await?;
        let heads = snapshot.heads.clone();
        require!(
            heads.len() < 2 || request.attachments.is_empty(),
            "each client's log has its own positions, so name one with --client"
        );
        let act = Act::Erase { who: request.who.clone(), attachments: request.attachments.clone() };
        let mut plans = Vec::new();
        for head in &heads {
            let controls = Controls::of(&mut snapshot.tx, &head.client).await?;
            plans.push((head.client.as_str(), controls.always_holds(&act)?, controls));
        }
        drop(snapshot);

        // One client's log may give a reason to refuse, and an erasure cannot be undone. So all are read before any is changed.
        let mut looks = Vec::new();
        for (client, waits, controls) in &plans {
            let is_looked_at = author.is_none() || *waits || plans.len() > 1;
            let found =
                if is_looked_at { Some(Box::pin(Erasing::look(&self.pool, client, request)).await?) } else { None };
            if *waits && found.as_ref().is_some_and(|it| it.bodies > 0) {
                author.into_iter().try_for_each(|author| controls.admit_author(author))?;
            }
            looks.push(found);
        }

        let table = Table::new(&["client", "resources", "bodies", "left", "state", "position"]);
        let mut all = Erasures { table, notes: Vec::new(), left: Vec::new() };
        let mut has_erased = false;
        for ((client, waits, _), look) in plans.into_iter().zip(looks) {
            let mut position = None;
            let (found, state) = match (author, look) {
                (Some(author), Some(found)) if waits && found.bodies > 0 => {
                    let actor = Actor { author: author.clone(), reason: request.reason.clone(), request: None };
                    let acts = vec![Checked { client: client.to_owned(), act: act.clone(), needs_approval: true }];
                    let places = Recording::of(&actor, &heads, acts).commit(&self.pool).await?;
                    position = places.ok_or_else(super::actions::overtaken)?.pop().map(|(_, position)| position);
                    (found, "waiting")
                }
                (Some(author), _) if !waits => {
                    let found =
                        Box::pin(async { Erasing::begin(&self.pool, client, request).await?.commit(author).await })
                            .await?;
                    has_erased |= found.bodies > 0;
                    (found, "done")
                }
                (_, found) => (found.unwrap_or_default(), "not_done"),
            };
            if found.bodies + found.left.len() > 0 {
                let [resources, bodies, left] =
                    [found.resources, found.bodies, found.left.len()].map(|count| count as i64);
                all.table.rows.push(cells![client, resources, bodies, left, state, position]);
                all.notes.extend(found.whom.iter().filter(|_| state != "done").cloned().chain([found.summary()]));
            }
            all.notes.extend(found.spared);
            all.notes.extend(position.map(|at| {
                format!(
                    "Nothing is erased until a second person approves it. Next: `tieout approve {at} --reason REASON`."
                )
            }));
            all.left.extend(found.left);
        }
        if has_erased {
            self.follow_erasure(clients, progress).await?;
            all.notes.push("Backups, exports and files made before now still hold their details.".to_owned());
        }
        Ok(all)
    }

    /// Records the approval and erases, both or neither. Gives nothing if someone else has acted meanwhile.
    pub(super) async fn erase_as_approved(
        &self,
        client: &str,
        request: &Request,
        approval: Recording<'_>,
    ) -> Result<Option<(Vec<(String, i64)>, Found)>> {
        let approver = approval.actor.author.clone();
        let mut erasing = Erasing::begin(&self.pool, client, request).await?;
        let Some(places) = approval.append(&mut erasing.tx).await? else { return Ok(None) };
        let found = erasing.commit(&approver).await?;
        self.follow_erasure(&[client.to_owned()], SILENT).await?;
        Ok(Some((places, found)))
    }

    async fn follow_erasure(&self, clients: &[String], progress: Progress<'_>) -> Result<()> {
        drop(self.caught_up(clients, progress).await?);
        // The old rows' entries in indexes hold their details, and so may the planner's samples. A small new sample will do.
        let vacuum = "VACUUM (ANALYZE, INDEX_CLEANUP ON) resources, actions, breaks, queue, records, record_items, check_items, journal,
                      customers, customer_totals, statement_lines, statement_entries, events";
        // Its setting must not go back to the pool.
        let mut connection = self.pool.acquire().await?.detach();
        sqlx::raw_sql("SET default_statistics_target = 10").execute(&mut connection).await?;
        sqlx::raw_sql(vacuum).execute(&mut connection).await?;
        Ok(sqlx::Connection::close(connection).await?)
    }
}
