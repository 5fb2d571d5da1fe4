//! Erasing a person: redacting every body that speaks of them, and then searching all that is stored.

mod clues;
mod identify;
mod mentions;
mod records;
mod search;
mod stand_ins;
mod statements;
mod written;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use foldhash::HashSet;
use serde_json::Value;
use sqlx::{PgConnection, PgPool};

use self::clues::{Clues, Finder};
use self::identify::Identified;
use self::mentions::{Mentions, each_event};
pub use self::stand_ins::StandIns;
use super::checked_text;
use crate::db::totals::customer_balances_at;
use crate::db::{Tx, arguments};
use crate::event::{EventKind, Source, StoredEvent, Trust};
use crate::log::{self, Replacement};
use crate::model::{Author, Customer, Time, refuse, require};
use crate::projector;
use crate::sources::circle::{Details, ERASED};
use crate::sources::json;

const MAX_ASKED: usize = 100;

pub struct Request {
    /// Email addresses, phone numbers, full names, or ids of their payments or cards.
    pub who: Vec<String>,
    /// The positions of the adjustments whose attachments are to go.
    pub attachments: Vec<i64>,
    pub reason: String,
}

/// What an erasure takes, and what it leaves. The lists are of sentences.
#[derive(Default)]
pub struct Found {
    pub resources: usize,
    pub bodies: usize,
    /// How many there are of each kind of thing.
    counts: BTreeMap<&'static str, usize>,
    pub whom: Vec<String>,
    /// Other people, whose names are like theirs.
    pub spared: Vec<String>,
    /// Each place that still names them, or may.
    pub left: Vec<String>,
}

impl Found {
    fn count(&mut self, what: &'static str, count: usize) {
        if count > 0 {
            *self.counts.entry(what).or_default() += count;
        }
    }

    pub fn summary(&self) -> String {
        let counts =
            self.counts.iter().map(|(what, count)| format!("{count} {what}{}", if *count == 1 { "" } else { "s" }));
        let counts = Vec::from_iter(counts).join(", ");
        format!("The erasure takes their details from {}.", if counts.is_empty() { "nothing" } else { &counts })
    }
}

/// An erasure that has read the log, and has changed nothing yet.
pub struct Erasing<'e> {
    pub tx: Tx,
    redactor: Redactor<'e>,
    /// The position up to which it has read.
    read: i64,
    reports: Vec<i64>,
    alerts: Vec<uuid::Uuid>,
}

impl<'e> Erasing<'e> {
    /// What an erasure would do now. It fails if the erasure would.
    pub async fn look(pool: &PgPool, client: &'e str, request: &'e Request) -> Result<Found> {
        let Self { tx, redactor, .. } = Self::read(pool.begin().await?, client, request).await?;
        tx.rollback().await?;
        Ok(redactor.found)
    }

    /// It holds off the client's projector, and any other erasure, whose replacements this one would otherwise undo.
    pub async fn begin(pool: &PgPool, client: &'e str, request: &'e Request) -> Result<Self> {
        let mut tx = pool.begin().await?;
        projector::hold_off(&mut tx, client).await?;
        Self::read(tx, client, request).await
    }

    async fn read(mut tx: Tx, client: &'e str, request: &'e Request) -> Result<Self> {
        let asked = request.who.iter().map(|text| checked_text("person", text)).collect::<Result<Vec<_>>>()?;
        require!(
            (1..=MAX_ASKED).contains(&(asked.len() + request.attachments.len())),
            "give 1 to {MAX_ASKED} details or attachments"
        );
        require!(
            !asked.iter().any(|text| text.contains(ERASED)),
            "{ERASED} is what stands in for details that are gone"
        );
        let mut mentions = Mentions::new(&mut tx, client).await?;
        let who = identify::identify(&mut tx, client, &asked, &mut mentions).await?;
        let customers = settled_customers(&mut tx, client, &who).await?;
        let mut stand_ins = StandIns::read(&mut tx, client).await?;
        records::keep_links(&mut tx, client, &who, &mut stand_ins).await?;

        let details = &who.person.details;
        let mut found = describe(&who, &customers);
        let clues = Clues::new(who.person.resources.iter(), [details]);
        let finder = clues.finder()?;
        mentions.seek(&mut tx, clues).await?;
        found.left.extend(search::headers(&mut tx, client, &mentions.headers, details).await?);
        let reports = search::report_files(&mut tx, client, &who, &customers).await?;
        let alerts = search::alerts(&mut tx, client, details).await?;
        found.count("kept copy of a nightly report", reports.len());
        found.count("alert", alerts.len());
        let mut redactor = Redactor {
            client,
            request,
            finder,
            fixed_parties: records::fixed_parties(&mut tx, client).await?,
            who,
            stand_ins,
            unseen_attachments: request.attachments.iter().copied().collect(),
            replacements: Vec::new(),
            found,
        };
        let positions = Vec::from_iter(mentions.bodies.union(&mentions.others).copied());
        each_event(&mut tx, client, &positions, |event| redactor.see(event)).await?;
        if let Some(position) = redactor.unseen_attachments.first() {
            refuse!(
                "there is no attachment at position {position}; `tieout list actions --with attachment` shows them"
            );
        }
        Ok(Self { tx, redactor, read: mentions.head, reports, alerts })
    }

    /// The books follow when they are next read.
    pub async fn commit(self, author: &Author) -> Result<Found> {
        let Self { mut tx, mut redactor, read, reports, alerts } = self;
        let client = redactor.client;
        // The stream is locked only for what came during the long first pass, so that deliveries go on.
        log::lock(&mut tx, client).await?;
        let meanwhile = Vec::from_iter(read + 1..=log::head_position(&mut tx, client).await?);
        each_event(&mut tx, client, &meanwhile, |event| redactor.see(event)).await?;
        let Redactor { who, request, mut stand_ins, replacements, found, .. } = redactor;
        let reason = who.person.details.scrub(&checked_text("reason", &request.reason)?);
        stand_ins.new.resources = who.person.resources.into_iter().collect();
        log::erase(&mut tx, client, &Source::new(Trust::Manual, author), &reason, stand_ins.new, &replacements).await?;
        let files = "DELETE FROM report_files WHERE client = $1 AND position = ANY ($2)";
        sqlx::query_with(files, arguments![client, reports]).execute(&mut *tx).await?;
        sqlx::query_with("DELETE FROM alerts WHERE client = $1 AND id = ANY ($2)", arguments![client, alerts])
            .execute(&mut *tx)
            .await?;
        tx.commit().await?;
        Ok(found)
    }
}

/// The names under which they are a customer. It fails if the books still have money under one.
async fn settled_customers(tx: &mut PgConnection, client: &str, who: &Identified) -> Result<Vec<String>> {
    let all = sqlx::query_scalar("SELECT name FROM customers WHERE client = $1 ORDER BY name");
    let mut names: Vec<String> = all.bind(client).fetch_all(&mut *tx).await?;
    names.retain(|name| who.is_customer(name));
    for name in &names {
        let balances = customer_balances_at(tx, client, (Time::MAX, i64::MAX), Customer::named(name).as_ref()).await?;
        if let Some((_, balance)) = balances.iter().find(|(_, balance)| !balance.amount.is_zero()) {
            let state = if balance.amount.is_negative() { "is still owed" } else { "still owes" };
            refuse!(
                "{name} {state} {}, so nothing was erased; settle that balance first",
                balance.with(balance.amount.abs())
            );
        }
    }
    Ok(names)
}

fn describe(who: &Identified, customers: &[String]) -> Found {
    let Details { emails, phones, names, .. } = &who.person.details;
    let listed = |what: &str, all: Vec<&str>| (!all.is_empty()).then(|| format!("{what}: {}.", all.join("; ")));
    let texts = |all: &'_ BTreeSet<String>| Vec::from_iter(all.iter().cloned());
    let whom = [
        ("Names", texts(&names.written)),
        ("Email addresses", texts(emails)),
        ("Phone numbers", texts(phones)),
        ("Customers in your records", customers.to_vec()),
    ];
    let unclear =
        |name| format!("The customer {name} may be them, since their money is linked. If so, erase that name too.");
    Found {
        resources: who.person.resources.len(),
        whom: whom.iter().filter_map(|(what, all)| listed(what, all.iter().map(String::as_str).collect())).collect(),
        spared: Vec::from_iter(listed(
            "These customers are taken for other people, and stay",
            who.alike.iter().map(String::as_str).collect(),
        )),
        left: who.unclear.iter().map(unclear).collect(),
        ..Found::default()
    }
}

struct Redactor<'r> {
    client: &'r str,
    request: &'r Request,
    who: Identified,
    finder: Finder,
    fixed_parties: HashSet<String>,
    stand_ins: StandIns,
    unseen_attachments: BTreeSet<i64>,
    replacements: Vec<Replacement>,
    found: Found,
}

impl Redactor<'_> {
    fn see(&mut self, event: &StoredEvent) -> Result<()> {
        if !mentions::is_always_read(event.kind) && !self.finder.finds_any(&event.body) {
            return Ok(());
        }
        let mut left = None;
        let redacted = match event.kind {
            EventKind::Statement => {
                let redacted = statements::redact(event, &self.who.person.details)?;
                self.found.count("statement line", redacted.lines);
                self.found.count("statement file", usize::from(redacted.body.is_some()));
                left = redacted.left.map(str::to_owned);
                redacted.body
            }
            EventKind::Records => {
                let (body, count) = records::redact(event, &self.who, &self.fixed_parties, &mut self.stand_ins)?;
                self.found.count("record", count);
                (count > 0).then_some(body)
            }
            EventKind::Action | EventKind::Retraction | EventKind::Close | EventKind::Report => {
                self.redact_written(event)?
            }
            EventKind::Notification | EventKind::Api => {
                let redacted = self.who.person.redact(&json::decode(&event.body));
                self.found.count("message", usize::from(redacted.is_some()));
                redacted.map(String::into_bytes)
            }
            _ => None,
        };
        if event.kind != EventKind::Statement {
            left = search::place_in(redacted.as_ref().unwrap_or(&event.body), &self.who.person.details);
        }
        self.found.left.extend(left.map(|place| {
            format!(
                "The {} at position {} of {} still names them, or may, in its `{place}`.",
                event.kind, event.position, self.client
            )
        }));
        self.found.bodies += usize::from(redacted.is_some());
        self.replacements.extend(redacted.map(|body| Replacement::new(event.position, body)).transpose()?);
        Ok(())
    }

    fn redact_written(&mut self, event: &StoredEvent) -> Result<Option<Vec<u8>>> {
        let before: Value = event.written()?;
        let mut body = before.clone();
        written::redact(event.kind, &mut body, &self.who, &mut self.stand_ins);
        let position = event.position;
        if written::has_attachment(&body) && self.unseen_attachments.remove(&position) {
            written::remove_attachment(&mut body);
            self.found.count("attachment", 1);
        } else if written::has_attachment(&body) && !self.request.who.is_empty() {
            let fault = match written::attached_text(&body) {
                Some(text) => self.who.person.details.may_be_in(&text).then_some("may still name them"),
                None => Some("cannot be searched"),
            };
            self.found.left.extend(fault.map(|fault| {
                format!(
                    "The attachment {} at position {position} of {} {fault}. If it names them, remove it with \
                     `tieout erase --attachment {position} --reason REASON`.",
                    body["attachment"]["name"], self.client
                )
            }));
        }
        self.found.count(event.kind.as_str(), usize::from(body != before));
        Ok((body != before).then(|| body.to_string().into_bytes()))
    }
}
