//! An event: its header, its place in the hash chain, and what each kind of body says.
//!
//! `docs/explanation/log.md` specifies the format. Every later release must open it.

mod action;
mod chain;
mod erasure;
mod first_release;
mod header;
mod message;
mod rates;
mod records;
mod repeats;
mod retraction;
mod sign_off;
mod statement;

use anyhow::{Context, Result};
use uuid::Uuid;

pub use action::{Act, Action, BreakRef, ItemRef, ManualEntry};
pub use chain::{ChainReading, NodeReply};
pub use erasure::{Erased, Erasure, Replaced, StandIn};
pub use header::{Digest, EventKind, GENESIS, Header, Origin, Salt, Trust, body_digest, chain, digest_of};
pub use message::{Message, api_reply, delivery, notification, read_message};
pub use rates::Rates;
pub use records::{RecordLink, Records};
pub use repeats::{Place, Repeats};
pub use retraction::Retraction;
pub use sign_off::{Close, ClosingValues, DayLine, Report, Signed};
pub use statement::{Frozen, StatementOptions, read_statement, redacted_like, statement_key};

use crate::model::Author;
use crate::model::{Damage, Id, Time};
use crate::sources::circle::Arrival;
use crate::sources::circle::sns::Environment;

/// The stream of messages that name no client.
pub const NO_CLIENT: &str = "(none)";

/// Who brings events to the log, and as part of which batch.
#[derive(Clone, Debug)]
pub struct Source {
    pub trust: Trust,
    pub batch: Uuid,
    pub author: Author,
}

impl Source {
    /// With a new batch.
    pub fn new(trust: Trust, author: impl Into<Author>) -> Self {
        Self { trust, batch: Uuid::new_v4(), author: author.into() }
    }
}

/// An event on its way to the log, which gives it a position and a time.
#[derive(Clone, Debug)]
pub struct NewEvent {
    pub client: Id,
    pub kind: EventKind,
    pub source: Source,
    pub environment: Option<Environment>,
    pub origin: Origin,
    /// Two events of one client and trust with the same key are one event.
    pub key: Digest,
    pub body: Vec<u8>,
}

impl NewEvent {
    /// An event whose body we write. Sending it again under the same request id is a repeat.
    pub fn written(
        client: Id,
        kind: EventKind,
        source: Source,
        request: &str,
        body: &impl serde::Serialize,
    ) -> Result<Self> {
        let key = digest_of(&[kind.as_str().as_bytes(), request.as_bytes()]);
        Ok(Self {
            client,
            kind,
            source,
            environment: None,
            origin: Origin::default(),
            key,
            body: serde_json::to_vec(body)?,
        })
    }
}

/// An event as the projector reads it.
#[derive(Clone, Debug)]
pub struct StoredEvent {
    pub position: i64,
    pub kind: EventKind,
    pub trust: Trust,
    pub batch: Uuid,
    pub recorded: Time,
    /// Empty for a notification, whose meaning does not depend on it.
    pub header: Vec<u8>,
    pub body: Vec<u8>,
}

impl StoredEvent {
    /// Whether it is what Circle or a node sent or answered just then, of which there is no end.
    pub fn is_live(&self) -> bool {
        matches!(self.trust, Trust::Signed | Trust::Api) && (self.kind.is_circles() || self.kind == EventKind::Chain)
    }

    pub fn arrival(&self, message: &Message) -> Arrival {
        Arrival { sent: message.sent, recorded: self.recorded }
    }

    pub fn header(&self) -> Result<Header> {
        serde_json::from_slice(&self.header).with_context(|| self.damaged())
    }

    /// The body as it came from outside. A statement's also holds the lines that were read from it.
    pub fn received(&self) -> &[u8] {
        if self.kind == EventKind::Statement { statement::split(&self.body).1 } else { &self.body }
    }

    /// Reads a body that we wrote.
    pub fn written<T: serde::de::DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.body).with_context(|| self.damaged())
    }

    fn damaged(&self) -> Damage {
        self.kind.damaged_at(self.position)
    }
}
