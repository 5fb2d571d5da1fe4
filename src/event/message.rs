//! Bodies that Circle wrote: an SNS envelope, a bare or a version 2 notification, or a reply from its API.

use smol_str::{SmolStr, format_smolstr};

use super::{Digest, EventKind, NO_CLIENT, NewEvent, Origin, Source, StoredEvent, digest_of};
use crate::model::{Id, Key, Kind, MAX_ID_BYTES, Time, storable};
use crate::sources::circle::api::{self, Fact};
use crate::sources::circle::sns::{Envelope, Environment, blank_unsubscribe_url};
use crate::sources::circle::{self, Field, Observation, Reading, Value, v2};
use crate::sources::json::{self, Object};

/// What an event says about Circle's resources.
#[derive(Debug, Default)]
pub struct Message {
    pub client: Option<Id>,
    /// Its envelope names a subscription in place of a client.
    pub is_version_2: bool,
    pub message_id: Option<SmolStr>,
    pub topic: Option<SmolStr>,
    pub sent: Option<Time>,
    pub observations: Vec<Observation>,
    /// Each with the time at which it was fetched.
    pub facts: Vec<(Fact, Time)>,
}

/// The event for an SNS envelope or a bare notification, and what `read_message` will make of it.
/// `bytes` are those that `object` was read from.
pub fn notification(object: &Object<'_>, bytes: &[u8], source: Source) -> (NewEvent, Message) {
    let envelope = Envelope::of(object);
    let message = Message::of(object, envelope.as_ref());
    let client = message.client.clone();
    let event = match (envelope, v2::Envelope::of(object)) {
        (Some(envelope), _) => enveloped(&envelope, client, bytes, source),
        (None, Some(envelope)) => {
            let [id, kind, payload] = [envelope.id(), envelope.kind(), envelope.payload()];
            let key = digest_of(&[b"notification", id.as_bytes(), kind.as_bytes(), payload.as_bytes()]);
            bare(client, key, bytes.to_vec(), source)
        }
        (None, None) => {
            bare(client, digest_of(&[b"notification", b"", object.source().as_bytes()]), bytes.to_vec(), source)
        }
    };
    (event, message)
}

/// The same event for an envelope, when what it says is left for the projector to read.
pub fn delivery(envelope: &Envelope<'_, '_>, bytes: &[u8], source: Source) -> NewEvent {
    let client = envelope.confirmation().is_none().then(|| circle::read_client(&envelope.message)).flatten();
    enveloped(envelope, client, bytes, source)
}

fn enveloped(envelope: &Envelope<'_, '_>, client: Option<Id>, bytes: &[u8], source: Source) -> NewEvent {
    let key = digest_of(&[b"notification", envelope.identity().as_bytes(), envelope.message.as_bytes()]);
    // Confirmations share one stream, and a trial in the sandbox must not shut production out of it.
    let environment = envelope.environment().filter(|_| envelope.confirmation().is_none());
    NewEvent { environment, ..bare(client, key, blank_unsubscribe_url(bytes), source) }
}

fn bare(client: Option<Id>, key: Digest, body: Vec<u8>, source: Source) -> NewEvent {
    let client = client.unwrap_or(SmolStr::new_static(NO_CLIENT));
    NewEvent { client, kind: EventKind::Notification, source, environment: None, origin: Origin::default(), key, body }
}

/// The event for a reply from Circle's API. A balance is news whenever it is fetched.
pub fn api_reply(
    client: Id,
    source: Source,
    environment: Environment,
    (path, query): (&str, &str),
    fetched: Time,
    body: Vec<u8>,
) -> (NewEvent, Message) {
    let origin = Origin {
        path: Some(path.to_owned()),
        query: Some(query.to_owned()),
        fetched: Some(fetched),
        ..Origin::default()
    };
    let message = Message::of_reply(&origin, &body);
    let is_of_the_moment = message.facts.iter().any(|(fact, _)| !matches!(fact, Fact::MasterWallet(_)));
    let time = if is_of_the_moment { fetched.to_string() } else { String::new() };
    let key = digest_of(&[b"api", path.as_bytes(), query.as_bytes(), &body, time.as_bytes()]);
    (NewEvent { client, kind: EventKind::Api, source, environment: Some(environment), origin, key, body }, message)
}

/// Never fails: a body that cannot be read becomes an observation of an unreadable message.
pub fn read_message(event: &StoredEvent) -> Message {
    match event.kind {
        EventKind::Notification => {}
        EventKind::Api => {
            return Message::of_reply(&event.header().map(|header| header.origin).unwrap_or_default(), &event.body);
        }
        _ => return Message::default(),
    }
    let text = json::decode(&event.body);
    json::with_object(&text, |object| Message::of(object, Envelope::of(object).as_ref()))
        .unwrap_or_else(|_| Message::from_reading(circle::read_notification(&text), &text))
}

impl Message {
    fn of(object: &Object<'_>, envelope: Option<&Envelope<'_, '_>>) -> Self {
        let Some(envelope) = envelope else {
            return match v2::Envelope::of(object) {
                Some(envelope) => Self::of_version_2(&envelope, object.source()),
                None => Self::from_reading(circle::read_notification(object.source()), object.source()),
            };
        };
        let inner = match envelope.confirmation() {
            Some(kind) => Self { topic: Some(SmolStr::new_static(kind)), ..Self::default() },
            None => Self::from_reading(circle::read_notification(&envelope.message), &envelope.message),
        };
        Self {
            message_id: envelope.message_id().map(|id| storable(&id, MAX_ID_BYTES)),
            sent: envelope.timestamp(),
            ..inner
        }
    }

    /// All the notifications of a type that is not booked observe one resource, and so raise one break.
    fn of_version_2(envelope: &v2::Envelope<'_, '_>, text: &str) -> Self {
        let reading = circle::read_version_2(envelope).unwrap_or_else(|| {
            let kind = storable(&envelope.kind(), MAX_ID_BYTES);
            let problem =
                format!("tieout books no notification of the type `{kind}`, and this break stands for them all");
            let problems = vec![(Some(kind.clone()).filter(|kind| !kind.is_empty()), problem)];
            Reading { topic: Some(kind), problems, ..Reading::default() }
        });
        let message_id = Some(storable(&envelope.id(), MAX_ID_BYTES));
        Self { is_version_2: true, message_id, sent: envelope.timestamp(), ..Self::from_reading(reading, text) }
    }

    fn of_reply(Origin { path, query, fetched, .. }: &Origin, body: &[u8]) -> Self {
        let text = json::decode(body);
        let (mut reading, facts) =
            api::read_reply(path.as_deref().unwrap_or_default(), query.as_deref().unwrap_or_default(), &text);
        // A credit line's limit can fall while its `updateDate` stays, so the latest reply is the truest.
        for line in reading.observations.iter_mut().filter(|it| it.key.kind == Kind::CreditLine) {
            line.updated = fetched.or(line.updated);
        }
        let facts = facts.into_iter().filter_map(|fact| Some((fact, (*fetched)?))).collect();
        Self { facts, ..Self::from_reading(reading, &text) }
    }

    fn from_reading(Reading { client, topic, observations, problems }: Reading, text: &str) -> Self {
        let mut message = Self { client, topic, observations, ..Self::default() };
        problems.into_iter().for_each(|(id, problem)| message.unreadable(id, problem, text.as_bytes()));
        message
    }

    /// Without an id of Circle's it is named by its content, so that the break is the same in any order.
    pub fn unreadable(&mut self, id: Option<SmolStr>, problem: String, content: &[u8]) {
        let id = id.unwrap_or_else(|| format_smolstr!("message-{}", hex::encode(&digest_of(&[content])[..6])));
        let mut observation = Observation::new(Key { kind: Kind::Message, id }, true);
        observation.fill(Field::Reason, Value::Text(storable(&problem, 1_000)));
        self.observations.push(observation);
    }
}
