//! Erasing a person: finding what is theirs, and redacting every body that speaks of it.

use std::collections::BTreeSet;

use aho_corasick::AhoCorasick;
use anyhow::{Result, ensure};
use sqlx::{PgConnection, PgPool};

use super::checked_text;
use crate::circle::{ERASED, Id, Person};
use crate::event::{EventKind, Source, StoredEvent, Trust};
use crate::log::{self, Replacement};
use crate::{json, projector};

/// How many events are read at a time.
const PAGE: i64 = 5_000;
/// A shorter name would turn up by chance in other words.
const MIN_NAME_CHARS: usize = 5;

pub struct Request<'r> {
    /// Email addresses, phone numbers, full names, or ids of their payments or cards.
    pub who: &'r [String],
    pub reason: &'r str,
    pub author: &'r Id,
    pub dry_run: bool,
}

#[derive(Default)]
pub struct Erased {
    pub resources: usize,
    pub bodies: usize,
    /// Events that still hold one of their details: a statement, or a reference that matching reads.
    pub left: Vec<(i64, EventKind)>,
}

/// The books must have caught up with the log. They are rebuilt when they are next read.
pub async fn erase(pool: &PgPool, client: &str, request: &Request<'_>) -> Result<Erased> {
    let who: Vec<String> = request.who.iter().map(|text| checked_text("person", text)).collect::<Result<_>>()?;
    ensure!(!who.iter().any(|text| text == ERASED), "{ERASED} is what stands in for details that are gone");
    let mut tx = pool.begin().await?;
    projector::forget(&mut tx, client).await?;
    let (person, names) = identify(&mut tx, client, &who).await?;
    let mut search = Search::new(person, names)?;
    // The stream is locked only for what came during the long first pass, so that deliveries go on.
    let read = search.read(&mut tx, client, 0).await?;
    log::lock(&mut tx, client).await?;
    search.read(&mut tx, client, read).await?;

    let erased = Erased {
        resources: search.person.resources.len(),
        bodies: search.replacements.len(),
        left: search.left.clone(),
    };
    if !request.dry_run && erased.bodies > 0 {
        let reason = search.scrub(&checked_text("reason", request.reason)?);
        let (source, resources) =
            (Source::new(Trust::Manual, request.author), search.person.resources.into_iter().collect());
        log::erase(&mut tx, client, &source, &reason, resources, &search.replacements).await?;
        tx.commit().await?;
    }
    Ok(erased)
}

/// What is named, all else with the same email or phone, their cards and accounts, and what followed from those.
async fn identify(tx: &mut PgConnection, client: &str, who: &[String]) -> Result<(Person, BTreeSet<String>)> {
    const THEIRS: &str = r"
        WITH named AS (
            SELECT id, email, phone FROM resources WHERE client = $1
            AND (id = ANY ($2) OR lower(email) = ANY ($3) OR lower(name) = ANY ($3) OR name = ANY ($2) OR regexp_replace(phone, '\D', '', 'g') = ANY ($4))
        ), holders AS (
            SELECT id, email, phone FROM named UNION SELECT id, email, phone FROM resources WHERE client = $1
            AND coalesce(source, destination) IN (SELECT id FROM named)
        ), own AS (
            SELECT id, source, destination FROM resources WHERE client = $1 AND (id IN (SELECT id FROM holders)
            OR lower(email) IN (SELECT lower(email) FROM holders WHERE email <> $5) OR phone IN (SELECT phone FROM holders WHERE phone <> $5))
        )
        SELECT id, email, phone, name FROM resources WHERE client = $1 AND (id IN (SELECT id FROM own) OR original_id IN (SELECT id FROM own)
        OR kind IN ('card', 'wire_account', 'ach_account', 'recipient') AND id IN (SELECT coalesce(source, destination) FROM own))";
    let lower: Vec<String> = who.iter().map(|text| text.to_lowercase()).collect();
    let is_phone = |text: &&String| text.chars().all(|c| c.is_ascii_digit() || "+-(). ".contains(c));
    let digits = who.iter().filter(is_phone).map(|text| text.chars().filter(char::is_ascii_digit).collect::<String>());
    let digits: Vec<String> = digits.filter(|digits| digits.len() >= 7).collect();
    type Found = (String, Option<String>, Option<String>, Option<String>);
    let found: Vec<Found> =
        sqlx::query_as(THEIRS).bind(client).bind(who).bind(&lower).bind(digits).bind(ERASED).fetch_all(tx).await?;

    let contacts = lower.into_iter().filter(|text| text.contains('@')).collect();
    let (mut person, mut names) = (Person { contacts, ..Person::default() }, BTreeSet::new());
    for (id, email, phone, name) in found {
        person.resources.insert(id.into());
        person
            .contacts
            .extend(email.into_iter().chain(phone).filter(|it| it != ERASED).map(|it| it.trim().to_lowercase()));
        names.extend(name.filter(|name| name != ERASED && name.chars().count() >= MIN_NAME_CHARS));
    }
    Ok((person, names))
}

struct Search {
    person: Person,
    /// Finds the bodies that are worth parsing.
    mentions: AhoCorasick,
    /// Their emails, phones and names, wherever they stand in free text.
    details: AhoCorasick,
    replacements: Vec<Replacement>,
    left: Vec<(i64, EventKind)>,
}

impl Search {
    fn new(person: Person, names: BTreeSet<String>) -> Result<Self> {
        let mut any_case = AhoCorasick::builder();
        any_case.ascii_case_insensitive(true).match_kind(aho_corasick::MatchKind::LeftmostLongest);
        let details = || person.contacts.iter().chain(&names).map(String::as_str);
        let mentions = any_case.build(details().chain(person.resources.iter().map(Id::as_str)))?;
        Ok(Self { mentions, details: any_case.build(details())?, person, replacements: Vec::new(), left: Vec::new() })
    }

    /// Looks at the events after a position, and gives the position reached.
    async fn read(&mut self, tx: &mut PgConnection, client: &str, mut after: i64) -> Result<i64> {
        let head = log::heads(tx, &[client.to_owned()]).await?.first().map_or(0, |head| head.position);
        while after < head {
            let page = log::read_from(tx, client, after, head.min(after + PAGE)).await?;
            after = page.last().map_or(head, |event| event.position);
            for event in page {
                self.see(&event)?;
            }
        }
        Ok(after)
    }

    fn see(&mut self, event: &StoredEvent) -> Result<()> {
        if !self.mentions.is_match(&event.body) {
            return Ok(());
        }
        let text = json::decode(&event.body);
        let (redacted, is_left) = match event.kind {
            EventKind::Notification | EventKind::Api => {
                let redacted = self.person.redact(&text);
                let is_left = self.person.is_named_in(redacted.as_deref().unwrap_or(&text));
                (redacted, is_left)
            }
            EventKind::Action | EventKind::Retraction | EventKind::Close => {
                let mut body: serde_json::Value = event.written()?;
                let scrubbed =
                    body["reason"].as_str().map(|reason| self.scrub(reason)).filter(|new| body["reason"] != *new);
                let redacted = scrubbed.map(|reason| {
                    body["reason"] = reason.into();
                    body.to_string()
                });
                (redacted, false)
            }
            // A statement is the bank's own record, and its lines are known by their text.
            _ => (None, self.scrub(&text) != text),
        };
        self.left.extend(is_left.then_some((event.position, event.kind)));
        self.replacements.extend(redacted.map(|text| Replacement::new(event.position, text.into_bytes())).transpose()?);
        Ok(())
    }

    /// Free text without their details, where those stand as whole words.
    fn scrub(&self, text: &str) -> String {
        let mut scrubbed = String::new();
        self.details.replace_all_with(text, &mut scrubbed, |at, found, scrubbed| {
            let is_inside = text[..at.start()].ends_with(char::is_alphanumeric)
                || text[at.end()..].starts_with(char::is_alphanumeric);
            scrubbed.push_str(if is_inside { found } else { ERASED });
            true
        });
        scrubbed
    }
}
