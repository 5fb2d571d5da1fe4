//! The audit trail of anything with an id: its family, and what happened to them in time order.

mod chain;
mod line;
mod matches;
mod people;
mod records;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use sqlx::Row;

pub use line::{narrow, sections};

use super::{Detail, Snapshot, Table, payment};
use crate::books::{Entry, read_entry, status_rank};
use crate::event::{StoredEvent, read_message};
use crate::log;
use crate::model::{Key, Kind, Time};
use crate::reconcile::queue::Break;
use crate::sources::circle::{Field, Observation, Status, Value};
use line::{COLUMNS, Line, about, posting};

/// A trail is for reading. The views list larger families whole.
pub const MAX_FAMILY: usize = 2_000;

pub struct Trail {
    /// What it was asked for by.
    pub name: String,
    pub table: Table,
    /// The events behind it, by client.
    pub events: Vec<(String, StoredEvent)>,
    /// Each member's client and id.
    pub members: BTreeSet<(String, String)>,
    pub cut_short: bool,
    /// Of the payment that it is about, if it is about one.
    pub summary: Option<payment::Summary>,
}

/// `breaks` are all those that stand. A settlement's `members` are listed, or only counted.
pub async fn trail(snapshot: &mut Snapshot, name: &str, breaks: &[Break], members: Detail) -> Result<Trail> {
    let mut trail = Trail {
        name: name.trim().to_owned(),
        table: Table::new(&COLUMNS),
        events: Vec::new(),
        members: BTreeSet::new(),
        cut_short: false,
        summary: None,
    };
    for client in snapshot.clients() {
        let mut story =
            Story { snapshot, client: &client, family: BTreeMap::new(), records: Vec::new(), lines: Vec::new() };
        let hash = story.hash_named(name.trim()).await?;
        let of_record = story.items_of_record(name.trim()).await?;
        let linked = [story.items_in(hash.as_deref()).await?, of_record.clone()].concat();
        let mut lone_events = story.gather(name.trim(), linked).await?;
        story.chain(hash.as_deref(), &of_record).await?;
        lone_events.extend(story.records(name.trim()).await?);
        let events = story.events(lone_events).await?;
        story.postings().await?;
        story.matches(members).await?;
        story.statement_lines(name.trim()).await?;
        let rank = |line: &Line| status_rank(line.kind.parse().ok()?, &Status::from(line.status.as_deref()?));
        story.lines.sort_by_key(|line| (line.time, line.kind_of_row != "event", rank(line), line.position));

        let Story { family, records, lines, .. } = story;
        trail.members.extend(records.iter().map(|line| (client.clone(), line.id.clone())));
        let mut payments =
            Vec::from_iter(family.keys().filter(|key| key.kind == Kind::Payment).map(|key| key.id.as_str()));
        if payments.len() > 1 {
            payments.retain(|id| *id == name.trim());
        }
        trail.summary = payment::summaries(snapshot, &client, &payments).await?.pop().or(trail.summary);
        trail.cut_short |= family.len() >= MAX_FAMILY;
        trail.members.extend(family.keys().map(|key| (client.clone(), key.id.to_string())));
        trail.members.extend(
            lines.iter().filter(|line| line.kind == "statement_line").map(|line| (client.clone(), line.id.clone())),
        );
        for line in lines.iter().filter(|line| line.kind == "chain_transfer") {
            let names = [line.id.as_str()].into_iter().chain(crate::model::chain::hash_in(&line.id));
            trail.members.extend(names.map(|name| (client.clone(), name.to_owned())));
        }
        let mut members: Vec<_> = family.into_values().map(|(_, line)| line).collect();
        members.sort_by_key(|line| (line.original.is_some(), line.time));
        trail.table.rows.extend(records.into_iter().chain(members).chain(lines).map(|line| line.cells(&client)));
        trail.events.extend(events.into_iter().map(|event| (client.clone(), event)));
    }
    people::add(snapshot, &mut trail, name.trim(), breaks).await?;
    Ok(trail)
}

struct Story<'s> {
    snapshot: &'s mut Snapshot,
    client: &'s str,
    family: BTreeMap<Key, (Entry, Line)>,
    records: Vec<Line>,
    lines: Vec<Line>,
}

/// Selects members by a condition on the client (`$1`) and a list of names (`$2`).
macro_rules! members {
    ($condition:literal) => {
        concat!(
            "SELECT kind, id, state, status, remark, created_at FROM resources WHERE client = $1 AND (",
            $condition,
            ") LIMIT $3"
        )
    };
}

impl Story<'_> {
    /// Finds the family. Gives the positions of events that the name found but that observe nothing.
    async fn gather(&mut self, name: &str, linked: Vec<String>) -> Result<Vec<i64>> {
        const NAMED: &str = members!(
            "id = ANY ($2) OR original_id = ANY ($2) OR intent_id = ANY ($2) OR tracking_ref = ANY ($2) OR external_ref = ANY ($2)
             OR customer_ref = ANY ($2) OR lower(transaction_hash) = lower($2[1])"
        );
        let mut lone_events = Vec::new();
        let prefixed =
            [Kind::CreditFee, Kind::Repayment].map(|kind| crate::sources::circle::canonical_id(kind, name).to_string());
        let mut fresh = self.add(NAMED, [name.to_owned()].into_iter().chain(prefixed).collect(), |_| true).await?;

        if !linked.is_empty() {
            fresh.extend(self.add(members!("id = ANY ($2)"), linked, |_| true).await?);
        }
        if fresh.is_empty() {
            // These are slower, so they are tried only now: a message, a break, a bank line, a credit line.
            let others: Vec<(Option<String>, Option<i64>)> = sqlx::query_as(
                "SELECT id, position FROM readings WHERE client = $1 AND hashtext(message_id) = hashtext($2) AND message_id = $2
                 UNION SELECT unnest(ARRAY[resource, about]), NULL FROM breaks WHERE client = $1 AND (id = $2 OR resource = $2)
                 UNION SELECT resource, NULL FROM queue WHERE client = $1 AND id = $2
                 UNION SELECT resource, NULL FROM links WHERE client = $1 AND last_position IS NULL
                     AND evidence = ANY (ARRAY[$2] || ARRAY(SELECT id FROM statement_lines WHERE client = $1 AND reference = $2 LIMIT 100))
                 UNION SELECT id, NULL FROM reporting.credit_draws WHERE client = $1 AND line = $2
                 UNION SELECT id, NULL FROM members WHERE client = $1 AND settlement = $2 AND basis <> 'totals' AND last_position IS NULL",
            )
            .bind(self.client)
            .bind(name)
            .fetch_all(&mut *self.snapshot.tx)
            .await?;
            lone_events.extend(others.iter().filter_map(|(_, position)| *position));
            fresh = self
                .add(members!("id = ANY ($2)"), others.into_iter().filter_map(|(id, _)| id).collect(), |_| true)
                .await?;
        }
        // Up to each original and down to all that follows from it. An intent comes along, but its
        // other payments do only if the intent is what was asked for.
        while !fresh.is_empty() {
            let entries = || fresh.iter().filter_map(|key| self.family.get(key)).map(|(entry, _)| entry);
            let intent = |entry: &Entry| entry.resource.text(Field::Intent).map(|id| Key::new(Kind::Intent, id));
            let above: BTreeSet<Key> =
                entries().flat_map(|entry| entry.link.key().cloned().into_iter().chain(intent(entry))).collect();
            let ids = above.iter().chain(&fresh).map(|key| key.id.to_string()).collect();
            let related = |(key, entry): (&Key, &Entry)| {
                above.contains(key)
                    || entry.link.key().is_some_and(|original| above.contains(original) || fresh.contains(original))
            };
            fresh = self.add(members!("id = ANY ($2) OR original_id = ANY ($2)"), ids, related).await?;
        }
        Ok(lone_events)
    }

    async fn add(
        &mut self,
        sql: &'static str,
        names: Vec<String>,
        wanted: impl Fn((&Key, &Entry)) -> bool,
    ) -> Result<BTreeSet<Key>> {
        let rows = sqlx::query(sql)
            .bind(self.client)
            .bind(names)
            .bind(2 * MAX_FAMILY as i64)
            .fetch_all(&mut *self.snapshot.tx)
            .await?;
        let mut added = BTreeSet::new();
        for row in rows {
            let key = Key { kind: row.try_get::<&str, _>("kind")?.parse()?, id: row.try_get::<&str, _>("id")?.into() };
            let entry = read_entry(&key, row.try_get("state")?)?;
            if self.family.len() < MAX_FAMILY && !self.family.contains_key(&key) && wanted((&key, &entry)) {
                let line = Line {
                    kind_of_row: "resource",
                    time: row.try_get("created_at")?,
                    status: row.try_get("status")?,
                    original: entry.link.key().map(|original| original.id.to_string()),
                    money: entry.figures.money(),
                    detail: self.particulars(&entry, row.try_get("remark")?),
                    ..about(&key)
                };
                added.insert(key.clone());
                self.family.insert(key, (entry, line));
            }
        }
        Ok(added)
    }

    fn particulars(&self, entry: &Entry, remark: Option<String>) -> String {
        let wallet = self.snapshot.wallets.wallet(self.client, &entry.figures.wallet);
        let fields = [
            Field::SourceType,
            Field::DestinationType,
            Field::Type,
            Field::Name,
            Field::Last4,
            Field::Email,
            Field::Description,
        ];
        let references =
            [Field::Reason, Field::TrackingRef, Field::ExternalRef, Field::CustomerRef, Field::TransactionHash];
        let label = |field: Field| field.to_string().replace('_', " ");
        let said = fields
            .into_iter()
            .chain(references)
            .filter_map(|field| Some(format!("{}: {}", label(field), entry.resource.text(field)?)));
        let wallet = (!entry.postings.is_empty()).then(|| format!("wallet: {wallet}"));
        remark.into_iter().chain(wallet).chain(said).collect::<Vec<_>>().join("; ")
    }

    async fn events(&mut self, lone_events: Vec<i64>) -> Result<Vec<StoredEvent>> {
        let observed: BTreeSet<i64> =
            self.family.values().flat_map(|(entry, _)| entry.events.clone()).chain(lone_events).collect();
        let causes = self.family.values().flat_map(|(entry, _)| entry.posted_at.clone());
        let positions: Vec<i64> = observed.iter().copied().chain(causes).collect();
        type Note = (i64, String, Option<i64>, Option<String>, Option<i64>);
        let notes: Vec<Note> =
            sqlx::query_as("SELECT position, trust, retracted_by, file, line FROM reporting.events WHERE client = $1 AND position = ANY ($2)")
                .bind(self.client)
                .bind(&positions)
                .fetch_all(&mut *self.snapshot.tx)
                .await?;
        let notes: BTreeMap<_, _> = notes
            .into_iter()
            .map(|(position, trust, retracted, file, line)| (position, (trust, retracted, file.zip(line))))
            .collect();

        let events = log::read_at(&mut self.snapshot.tx, self.client, &positions).await?;
        for event in &events {
            let (message, position) = (read_message(event), Some(event.position));
            let Some((trust, retracted, place)) = notes.get(&event.position) else { continue };
            let mut source = vec![trust.clone()];
            source
                .extend(place.iter().map(|(file, line)| format!("{}:{line}", file.rsplit('/').next().unwrap_or(file))));
            source.extend(retracted.map(|by| format!("retracted at {by}")));
            // An API reply speaks of many families; a notification is named by its own subject.
            let subject = message
                .observations
                .iter()
                .find(|it| it.direct && self.family.contains_key(&it.key))
                .or(message.observations.first());
            let sent = message.sent;
            self.lines.push(match subject {
                Some(it) => {
                    let status = it.status.as_ref().map(ToString::to_string);
                    let detail = format!("{} ({})", status.as_deref().unwrap_or("notified"), source.join(", "));
                    Line {
                        kind_of_row: "event",
                        time: Some(told_at(it, sent).unwrap_or(event.recorded)),
                        position,
                        status,
                        detail,
                        ..about(&it.key)
                    }
                }
                None => {
                    let reason = event
                        .written::<serde_json::Value>()
                        .ok()
                        .and_then(|body| Some(body.get("reason")?.as_str()?.to_owned()));
                    let detail = format!(
                        "{} ({})",
                        reason.as_deref().or(message.topic.as_deref()).unwrap_or_default(),
                        source.join(", ")
                    );
                    let (time, id) =
                        (Some(sent.unwrap_or(event.recorded)), message.message_id.unwrap_or_default().into());
                    Line {
                        kind_of_row: "event",
                        time,
                        position,
                        kind: event.kind.to_string(),
                        id,
                        detail,
                        ..Line::default()
                    }
                }
            });
        }
        Ok(events)
    }

    async fn postings(&mut self) -> Result<()> {
        let positions: Vec<i64> = self.family.values().flat_map(|(entry, _)| entry.posted_at.clone()).collect();
        let rows = sqlx::query(
            "SELECT * FROM journal WHERE client = $1 AND position = ANY ($2) AND kind NOT IN ('action', 'statement_line') ORDER BY position, line",
        );
        for row in rows.bind(self.client).bind(positions).fetch_all(&mut *self.snapshot.tx).await? {
            let key = Key { kind: row.try_get::<&str, _>("kind")?.parse()?, id: row.try_get::<&str, _>("id")?.into() };
            if self.family.contains_key(&key) {
                self.lines.push(Line {
                    kind: key.kind.to_string(),
                    id: key.id.into(),
                    ..posting(self.snapshot, self.client, &row)?
                });
            }
        }
        Ok(())
    }
}

/// When, in the account's own time, an observation was made.
fn told_at(observation: &Observation, sent: Option<Time>) -> Option<Time> {
    let own = match (observation.get(Field::History), observation.get(Field::Created)) {
        (Some(Value::History(history)), _) => history.iter().filter_map(|entry| entry.date).max(),
        (_, Some(Value::Time(created))) => Some(*created),
        _ => None,
    };
    let dated_by_itself = matches!(observation.key.kind, Kind::Settlement | Kind::CreditFee | Kind::Chargeback);
    observation.updated.or(own.filter(|_| dated_by_itself)).or(sent).or(own)
}
