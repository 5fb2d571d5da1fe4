//! Taking batches out of the books: at once, or when a second person agrees.

use anyhow::Result;

use super::actions::overtaken;
use super::controls::Controls;
use super::{App, SILENT};
use crate::event::Act;
use crate::intake::actions::{self, Actor, Checked};
use crate::intake::retract;
use crate::log;
use crate::model::Author;
use crate::reports::Table;

const WAITING: &str = "waiting";

pub struct Retracted {
    /// A row for each batch and client.
    pub batches: Table,
    /// The positions of the actions that wait for a second person.
    pub waiting: Vec<i64>,
}

impl App {
    /// All or none, so if one client's retractions wait, all do. With no clients, it looks in every stream.
    pub async fn retract(
        &self,
        clients: &[String],
        names: &[String],
        reason: &str,
        author: &Author,
    ) -> Result<Retracted> {
        let mut snapshot =
            if clients.is_empty() { self.snapshot(&[], SILENT).await? } else { self.snapshot_within(clients).await? };
        let (mut batches, mut must_wait) = (retract::find(&mut snapshot.tx, clients, names).await?, false);
        for batch in &batches {
            let controls = Controls::of(&mut snapshot.tx, &batch.client).await?;
            if controls.always_holds(&Act::Retract { batch: batch.id })? {
                controls.admit_author(author)?;
                must_wait = true;
            }
        }
        if !must_wait {
            drop(snapshot);
            let batches = retract::retract(&self.pool, clients, names, reason, author).await?;
            return Ok(Retracted { batches, waiting: Vec::new() });
        }
        let mut seen = std::collections::BTreeSet::new();
        batches.retain(|batch| seen.insert((batch.client.clone(), batch.id)));
        let (mut rows, mut waiting, mut new) = (Vec::new(), Vec::new(), Vec::new());
        for batch in &batches {
            let asked = "SELECT min(position) FROM actions WHERE client = $1 AND action = 'retract' AND subject = $2 AND state = 'waiting'";
            let asked = sqlx::query_scalar(asked).bind(&batch.client).bind(batch.id.to_string());
            let asked: Option<i64> = asked.fetch_one(&mut *snapshot.tx).await?;
            if log::retracted_batches(&mut snapshot.tx, &batch.client).await?.contains(&batch.id) {
                rows.push(batch.row(None, "already retracted"));
            } else if let Some(position) = asked {
                rows.push(batch.row(asked, WAITING));
                waiting.push(position);
            } else {
                new.push(batch);
            }
        }
        let heads = snapshot.heads.clone();
        drop(snapshot);
        let acts = new.iter().map(|it| Checked {
            client: it.client.clone(),
            act: Act::Retract { batch: it.id },
            needs_approval: true,
        });
        let acts: Vec<Checked> = acts.collect();
        let actor = Actor { author: author.clone(), reason: reason.to_owned(), request: None };
        let places = actions::Recording::of(&actor, &heads, acts).commit(&self.pool).await?;
        for (batch, (_, position)) in new.into_iter().zip(places.ok_or_else(overtaken)?) {
            rows.push(batch.row(Some(position), WAITING));
            waiting.push(position);
        }
        Ok(Retracted { batches: retract::table(rows), waiting })
    }
}

impl Retracted {
    pub fn notes(&self) -> Vec<String> {
        let note = |at| {
            format!(
                "Nothing is taken out until a second person approves it. Next: `tieout approve {at} --reason REASON`."
            )
        };
        self.waiting.iter().map(note).collect()
    }
}
