//! Bodies that Circle wrote: an SNS envelope or a bare notification.

use smol_str::{SmolStr, format_smolstr};

use super::{EventKind, NO_CLIENT, NewEvent, Origin, Source, StoredEvent, digest_of};
use crate::books::Arrival;
use crate::circle::{self, Field, Key, Kind, MAX_ID_BYTES, Observation, Reading, Value};
use crate::json::{self, Object};
use crate::sns::{Envelope, blank_unsubscribe_url};

/// What an event says about Circle's resources.
#[derive(Debug)]
pub struct Message {
    pub message_id: Option<SmolStr>,
    pub topic: Option<SmolStr>,
    pub arrival: Arrival,
    pub observations: Vec<Observation>,
}

/// The event for an SNS envelope or a bare notification. `bytes` are those that `object` was read from.
pub fn notification(object: &Object<'_>, bytes: &[u8], source: Source, origin: Origin) -> NewEvent {
    let (client, key, environment, body) = match Envelope::of(object) {
        Some(envelope) => (
            json::with_object(&envelope.message, circle::client_of).ok().flatten(),
            digest_of(&[
                b"notification",
                envelope.identity().as_bytes(),
                envelope.message.as_bytes(),
            ]),
            envelope.environment(),
            blank_unsubscribe_url(bytes),
        ),
        None => (
            circle::client_of(object),
            digest_of(&[b"notification", b"", object.source().as_bytes()]),
            None,
            bytes.to_vec(),
        ),
    };
    let client = client.unwrap_or(SmolStr::new_static(NO_CLIENT));
    NewEvent { client, kind: EventKind::Notification, source, environment, origin, key, body }
}

/// Never fails: a body that cannot be read becomes an observation of an unreadable message.
pub fn read_message(event: &StoredEvent) -> Message {
    let arrival = Arrival { sent: None, recorded: event.recorded };
    let mut message = Message { message_id: None, topic: None, arrival, observations: Vec::new() };
    if event.kind != EventKind::Notification {
        return message;
    }
    let text = json::decode(&event.body);
    let enveloped = json::with_object(&text, |object| {
        let envelope = Envelope::of(object)?;
        message.message_id = envelope.message_id().map(|id| circle::storable(&id, MAX_ID_BYTES));
        message.arrival.sent = envelope.timestamp();
        match envelope.confirmation() {
            Some(kind) => message.topic = Some(SmolStr::new_static(kind)),
            None => message.take(circle::read_notification(&envelope.message), &envelope.message),
        }
        Some(())
    });
    if !matches!(enveloped, Ok(Some(()))) {
        message.take(circle::read_notification(&text), &text);
    }
    message
}

impl Message {
    fn take(&mut self, reading: Reading, text: &str) {
        (self.topic, self.observations) = (reading.topic, reading.observations);
        for (id, problem) in reading.problems {
            self.unreadable(id, problem, text.as_bytes());
        }
    }

    /// Without an id of Circle's it is named by its content, so that the break is the same in any order.
    pub fn unreadable(&mut self, id: Option<SmolStr>, problem: String, content: &[u8]) {
        let id = id.unwrap_or_else(|| format_smolstr!("message-{}", hex::encode(&digest_of(&[content])[..6])));
        let mut observation = Observation::new(Key { kind: Kind::Message, id }, true);
        observation.fill(Field::Reason, Value::Text(circle::storable(&problem, 1_000)));
        self.observations.push(observation);
    }
}
