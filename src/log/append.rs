//! One transaction that appends any number of events to any number of streams.

use std::collections::BTreeMap;

use anyhow::{Result, anyhow};
use foldhash::{HashMap, HashSet};
use sqlx::{PgConnection, PgPool};
use uuid::Uuid;

use super::erasure::{Forgotten, Replacement, erasure, new_salt};
use super::retracted_batches;
use crate::db::{Rows, probe, row};
use crate::event::Erased;
use crate::event::{Digest, EventKind, Header, NewEvent, Salt, Source, Trust, body_digest, chain, digest_of};
use crate::model::Time;
use crate::sources::circle::sns::Environment;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Appended {
    /// Its position, and the time recorded for it.
    At(i64, Time),
    /// Stored at this position, without the details of a person who had been erased.
    Redacted(i64),
    /// With the position of the event that it repeats, unless that came in the same call.
    Repeat(Option<i64>),
    /// Not stored: its stream holds events of this other environment.
    WrongEnvironment(Environment),
}

impl Appended {
    /// `None` if it was not stored.
    pub fn position(self) -> Option<i64> {
        if let Self::At(position, _) | Self::Redacted(position) = self { Some(position) } else { None }
    }
}

/// Appends in a transaction of its own.
pub async fn commit(pool: &PgPool, events: &[NewEvent]) -> Result<Vec<Appended>> {
    let mut tx = pool.begin().await?;
    let outcomes = append(&mut tx, events).await?;
    tx.commit().await?;
    Ok(outcomes)
}

/// Appends in order, and says what became of each. The caller commits.
pub async fn append(tx: &mut PgConnection, events: &[NewEvent]) -> Result<Vec<Appended>> {
    // Sorted, so that two appenders lock their streams in the same order.
    let mut streams: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
    for (at, event) in events.iter().enumerate() {
        streams.entry(&event.client).or_default().push(at);
    }
    let mut salts = vec![Salt::default(); events.len()];
    getrandom::fill(salts.as_flattened_mut()).map_err(|error| anyhow!("no random numbers: {error}"))?;

    let (mut outcomes, mut rows) = (vec![Appended::Repeat(None); events.len()], Rows::default());
    for (client, members) in streams {
        let mut head = Stream::lock(tx, client).await?;
        let start = head.position;
        let mut taken = HashSet::default();
        let forgotten = match head.last_erasure {
            Some(last) => Some(Forgotten::of(tx, client, last).await?),
            None => None,
        };
        for (at, key) in unclaimed_keys(tx, client, events, members, &mut outcomes).await? {
            let event = &events[at];
            if let Some(held) = head.environment.filter(|held| event.environment.is_some_and(|new| new != *held)) {
                outcomes[at] = Appended::WrongEnvironment(held);
            } else if taken.insert((key, event.source.trust)) {
                let redacted = match &forgotten {
                    Some(forgotten) => forgotten.redact(tx, event).await?,
                    None => None,
                };
                outcomes[at] = match redacted {
                    Some(redacted) => head.extend_redacted(event, key, &salts[at], redacted, &mut rows)?,
                    None => head.extend(event, key, &salts[at], None, &mut rows)?,
                };
            }
        }
        if head.position > start {
            head.save(tx, client).await?;
        }
    }
    rows.write(tx).await?;
    Ok(outcomes)
}

/// Writes events after a position that no stream reaches, so that no append waits for them. The caller must roll back.
pub async fn imagine(tx: &mut PgConnection, after: i64, events: &[NewEvent]) -> Result<()> {
    let now = Time::now().floor(crate::model::MICROSECOND);
    let mut stream =
        Stream { position: after, hash: crate::event::GENESIS, environment: None, now, last_erasure: None };
    let mut rows = Rows::default();
    for event in events {
        stream.extend(event, digest_of(&[Uuid::new_v4().as_bytes()]), &Salt::default(), None, &mut rows)?;
    }
    rows.write(tx).await
}

/// Holds off every other append to the stream until the caller commits.
pub async fn lock(tx: &mut PgConnection, client: &str) -> Result<()> {
    Stream::lock(tx, client).await.map(drop)
}

pub(super) struct Stream {
    pub position: i64,
    pub hash: Digest,
    pub environment: Option<Environment>,
    /// The database's clock, but never earlier than the last event.
    pub now: Time,
    pub last_erasure: Option<i64>,
}

row! {
    struct EventRow<'r> in "events" {
        position: i64,
        recorded_at: Time,
        batch: uuid::Uuid,
        kind: &'r str,
        trust: &'r str,
        key: Digest,
        hash: &'r Digest,
        header: &'r [u8],
        salt: &'r [u8],
        body: &'r [u8],
    }
}

pub(super) fn event_row(
    rows: &mut Rows,
    header: &Header,
    header_bytes: &[u8],
    hash: &Digest,
    salt: &[u8],
    body: &[u8],
) {
    let Header { position, recorded: recorded_at, batch, key, .. } = *header;
    let (kind, trust) = (header.kind.as_str(), header.trust.as_str());
    let row = EventRow { position, recorded_at, batch, kind, trust, key, hash, header: header_bytes, salt, body };
    rows.add(&header.client, &row);
}

impl Stream {
    pub async fn save(&self, tx: &mut PgConnection, client: &str) -> Result<()> {
        let update = sqlx::query(
            "UPDATE streams SET position = $2, hash = $3, recorded_at = $4, environment = $5, last_erasure = $6 WHERE client = $1",
        );
        update
            .bind(client)
            .bind(self.position)
            .bind(self.hash)
            .bind(self.now)
            .bind(self.environment.map(<&str>::from))
            .bind(self.last_erasure)
            .execute(tx)
            .await?;
        Ok(())
    }

    pub async fn lock(tx: &mut PgConnection, client: &str) -> Result<Self> {
        // No two appends have one time, since the time tells the projector where each ends.
        const LOCK: &str = "SELECT position, hash, environment, greatest(clock_timestamp(), recorded_at + interval '1 microsecond'), last_erasure
                            FROM streams WHERE client = $1 FOR UPDATE";
        loop {
            type Row = (i64, Digest, Option<String>, Time, Option<i64>);
            let head: Option<Row> = sqlx::query_as(LOCK).bind(client).fetch_optional(&mut *tx).await?;
            if let Some((position, hash, environment, now, last_erasure)) = head {
                return Ok(Self {
                    position,
                    hash,
                    environment: environment.map(|name| name.parse()).transpose()?,
                    now,
                    last_erasure,
                });
            }
            sqlx::query("INSERT INTO streams (client) VALUES ($1) ON CONFLICT DO NOTHING")
                .bind(client)
                .execute(&mut *tx)
                .await?;
        }
    }

    /// The original never reaches the database: its header does, with the replacement and an erasure.
    fn extend_redacted(
        &mut self,
        event: &NewEvent,
        key: Digest,
        salt: &Salt,
        body: Vec<u8>,
        rows: &mut Rows,
    ) -> Result<Appended> {
        let replacement = Replacement::new(self.position + 1, body)?;
        self.extend(event, key, salt, Some(&replacement), rows)?;
        let (source, reason) =
            (Source::new(Trust::Manual, "tieout"), "It is about a person who was erased before it came.");
        let erasure = erasure(&event.client, source, reason, Erased::default(), std::slice::from_ref(&replacement))?;
        self.extend(&erasure, erasure.key, &new_salt()?, None, rows)?;
        Ok(Appended::Redacted(replacement.position))
    }

    fn extend(
        &mut self,
        event: &NewEvent,
        key: Digest,
        salt: &Salt,
        instead: Option<&Replacement>,
        rows: &mut Rows,
    ) -> Result<Appended> {
        self.position += 1;
        self.environment = self.environment.or(event.environment);
        let header = Header {
            version: Header::VERSION,
            client: event.client.clone(),
            position: self.position,
            kind: event.kind,
            trust: event.source.trust,
            environment: event.environment,
            recorded: self.now,
            batch: event.source.batch,
            author: event.source.author.name.clone(),
            verified_by: event.source.author.verified_by.clone(),
            origin: event.origin.clone(),
            key,
            digest: body_digest(salt, &event.body),
        };
        let bytes = serde_json::to_vec(&header)?;
        self.hash = chain(&self.hash, &bytes);
        let (salt, body) = instead.map_or((salt, &event.body), |it| (&it.salt, &it.body));
        event_row(rows, &header, &bytes, &self.hash, salt, body);
        if event.kind == EventKind::Erasure {
            self.last_erasure = Some(self.position);
        }
        Ok(Appended::At(self.position, self.now))
    }
}

/// The events that are not repeats, in order, each with the key to store it under.
///
/// A retracted event gives up its claim: the right file may well hold some of what the wrong one
/// did. Its twin is then stored anew, under a key derived from the retracted batch.
async fn unclaimed_keys(
    tx: &mut PgConnection,
    client: &str,
    events: &[NewEvent],
    members: Vec<usize>,
    outcomes: &mut [Appended],
) -> Result<Vec<(usize, Digest)>> {
    const CLAIMS: &str = concat!(
        "SELECT e.* FROM unnest($2::bytea[]) AS wanted (key), LATERAL ",
        probe!("key, trust, batch, position", "events", "key = wanted.key"),
        " AS e"
    );
    let mut asking: Vec<_> = members.into_iter().map(|at| (at, events[at].key)).collect();
    let mut free = Vec::with_capacity(asking.len());
    while !asking.is_empty() {
        let mut keys: Vec<Digest> = asking.iter().map(|(_, key)| *key).collect();
        keys.sort_unstable();
        let found: Vec<(Digest, String, Uuid, i64)> =
            sqlx::query_as(CLAIMS).bind(client).bind(keys).fetch_all(&mut *tx).await?;
        let retracted = if found.is_empty() { Vec::new() } else { retracted_batches(tx, client).await? };
        let mut claims = HashMap::default();
        for (key, trust, batch, position) in found {
            claims.insert((key, trust.parse::<Trust>()?), (batch, position));
        }
        for (at, key) in std::mem::take(&mut asking) {
            match claims.get(&(key, events[at].source.trust)) {
                None => free.push((at, key)),
                Some((batch, _)) if retracted.contains(batch) => {
                    asking.push((at, digest_of(&[&key, batch.as_bytes()])))
                }
                Some((_, position)) => outcomes[at] = Appended::Repeat(Some(*position)),
            }
        }
    }
    free.sort_unstable();
    Ok(free)
}
