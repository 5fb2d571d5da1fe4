//! The one change that the log allows: a body gives way to a replacement that a later event names.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use aho_corasick::AhoCorasick;
use anyhow::{Result, anyhow};
use sqlx::PgConnection;

use super::{append, written};
use crate::event::Erased;
use crate::event::{Digest, Erasure, EventKind, Header, NewEvent, Replaced, Salt, Source, body_digest};
use crate::sources::circle::Person;
use crate::sources::json;

/// The database's guard reads the erasure once for each body, so one erasure names only so many.
const MAX_REPLACED: usize = 200;

pub struct Replacement {
    pub position: i64,
    pub salt: Salt,
    pub body: Vec<u8>,
}

pub(super) fn new_salt() -> Result<Salt> {
    let mut salt = Salt::default();
    getrandom::fill(&mut salt).map_err(|error| anyhow!("no random numbers: {error}"))?;
    Ok(salt)
}

impl Replacement {
    pub fn new(position: i64, body: Vec<u8>) -> Result<Self> {
        Ok(Self { position, salt: new_salt()?, body })
    }

    pub(super) async fn store(&self, tx: &mut PgConnection, client: &str) -> Result<()> {
        let update = "UPDATE events SET salt = $3, body = $4 WHERE client = $1 AND position = $2 AND salt <> $3";
        sqlx::query(update).bind(client).bind(self.position).bind(self.salt).bind(&self.body).execute(tx).await?;
        Ok(())
    }
}

pub(super) fn erasure(
    client: &str,
    source: Source,
    reason: &str,
    erased: Erased,
    replacements: &[Replacement],
) -> Result<NewEvent> {
    let named = |it: &Replacement| Replaced { position: it.position, digest: body_digest(&it.salt, &it.body) };
    let body =
        Erasure { version: 1, reason: reason.to_owned(), erased, replaced: replacements.iter().map(named).collect() };
    NewEvent::written(client.into(), EventKind::Erasure, source, &uuid::Uuid::new_v4().to_string(), &body)
}

/// Appends the erasure, and puts the replacements in place of the bodies. The caller commits.
pub async fn erase(
    tx: &mut PgConnection,
    client: &str,
    source: &Source,
    reason: &str,
    mut erased: Erased,
    replacements: &[Replacement],
) -> Result<()> {
    for some in replacements.chunks(MAX_REPLACED) {
        append(tx, &[erasure(client, source.clone(), reason, std::mem::take(&mut erased), some)?]).await?;
        for replacement in some {
            replacement.store(tx, client).await?;
        }
    }
    Ok(())
}

/// The position of the stream's latest erasure.
pub async fn last_erasure(connection: &mut PgConnection, client: &str) -> Result<Option<i64>> {
    let query = sqlx::query_scalar("SELECT max(last_erasure) FROM streams WHERE client = $1");
    Ok(query.bind(client).fetch_one(connection).await?)
}

/// For each body that was replaced, the position of the last erasure that did it.
pub async fn erased(connection: &mut PgConnection, client: &str) -> Result<BTreeMap<i64, i64>> {
    let erasures = written::<Erasure>(connection, client, EventKind::Erasure).await?;
    Ok(erasures.iter().flat_map(|(by, it)| it.replaced.iter().map(|replaced| (replaced.position, *by))).collect())
}

/// Keeps erased details from coming back, by another file, a sync or a late delivery.
pub(super) struct Forgotten {
    people: Person,
    ids: AhoCorasick,
    /// The positions of the erased events, by repeat key, for a message that names no resource.
    keys: BTreeMap<Digest, i64>,
}

impl Forgotten {
    /// `last` is the position of the stream's latest erasure. The answer is kept until there is another.
    pub async fn of(tx: &mut PgConnection, client: &str, last: i64) -> Result<Arc<Self>> {
        static KEPT: Mutex<BTreeMap<String, (i64, Arc<Forgotten>)>> = Mutex::new(BTreeMap::new());
        let kept = || KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, forgotten)) = kept().get(client).filter(|(at, _)| *at == last) {
            return Ok(forgotten.clone());
        }
        let erasures = written::<Erasure>(tx, client, EventKind::Erasure).await?;
        let positions: Vec<i64> =
            erasures.iter().flat_map(|(_, it)| it.replaced.iter().map(|replaced| replaced.position)).collect();
        let keys = sqlx::query_as("SELECT key, position FROM events WHERE client = $1 AND position = ANY ($2)")
            .bind(client)
            .bind(positions);
        let keys = keys.fetch_all(tx).await?.into_iter().collect();
        let people = Person {
            resources: erasures.into_iter().flat_map(|(_, it)| it.erased.resources).collect(),
            ..Person::default()
        };
        let forgotten =
            Arc::new(Self { ids: AhoCorasick::new(people.resources.iter().map(|id| id.as_bytes()))?, people, keys });
        kept().insert(client.to_owned(), (last, forgotten.clone()));
        Ok(forgotten)
    }

    /// The body to store in place of the event's own, if that must not be.
    pub async fn redact(&self, tx: &mut PgConnection, event: &NewEvent) -> Result<Option<Vec<u8>>> {
        if !matches!(event.kind, EventKind::Notification | EventKind::Api | EventKind::Statement) {
            return Ok(None);
        }
        let twin = match self.keys.get(&event.key) {
            Some(position) => super::read_at(tx, &event.client, &[*position]).await?.pop(),
            None => None,
        };
        if event.kind == EventKind::Statement {
            return twin.map(|twin| crate::event::redacted_like(&event.body, &twin)).transpose();
        }
        if let Some(twin) = twin {
            return Ok(Some(twin.body));
        }
        let redacted = self.ids.is_match(&event.body).then(|| self.people.redact(&json::decode(&event.body)));
        Ok(redacted.flatten().map(String::into_bytes))
    }
}

/// Checks a stream's bodies, shown in order: each is its header's own, or the last erasure's replacement.
#[derive(Default)]
pub(super) struct Bodies {
    differing: BTreeMap<i64, Digest>,
    named: BTreeMap<i64, Digest>,
}

impl Bodies {
    /// Says whether the body is the original.
    pub fn see(&mut self, header: &Header, salt: &[u8], body: &[u8]) -> bool {
        let digest = body_digest(salt, body);
        if digest != header.digest {
            self.differing.insert(header.position, digest);
        } else if header.kind == EventKind::Erasure {
            let replaced = serde_json::from_slice::<Erasure>(body).map(|it| it.replaced).unwrap_or_default();
            self.named.extend(replaced.into_iter().map(|it| (it.position, it.digest)));
        }
        digest == header.digest
    }

    /// The positions of those that are neither.
    pub fn unsound(&self) -> impl Iterator<Item = i64> {
        let changed = self.differing.iter().filter(|(position, digest)| self.named.get(position) != Some(digest));
        let restored = self.named.iter().filter(|(position, _)| !self.differing.contains_key(position));
        changed.chain(restored).map(|(position, _)| *position)
    }
}
