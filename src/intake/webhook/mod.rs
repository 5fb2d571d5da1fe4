//! Deliveries into the log: everything authentic and ours, and nothing else.

mod certificates;
mod keys;

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

use anyhow::anyhow;

pub use certificates::Certificates;
pub use keys::Subscriber;

use self::keys::Keys;
use crate::event::{self, Digest, EventKind, NO_CLIENT, NewEvent, Origin, Source, Trust, digest_of};
use crate::log::{Appended, Appender};
use crate::model::Author;
use crate::sources::circle::sns::{Envelope, Refusal, SnsUrl};
use crate::sources::circle::v2;
use crate::sources::json;

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    /// The message's own fault. Sending it again would not help.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Ours, AWS's or Circle's. The message must be sent again.
    #[error("{0:#}")]
    Unavailable(#[from] anyhow::Error),
}

pub struct Gate {
    topics: Vec<String>,
    /// Circle's topic is shared by all its customers, so the signed `clientId` must be one of these.
    /// Only an import may leave it empty, to take any.
    clients: Vec<String>,
    certificates: Certificates,
    keys: Keys,
    appender: Appender,
    /// The repeat keys of the certificates known to be in the log.
    logged: Mutex<HashSet<Digest>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Received {
    Stored,
    Repeat,
    Subscribed,
    Unsubscribed,
}

impl Gate {
    pub fn new(
        topics: Vec<String>,
        clients: Vec<String>,
        certificates: Certificates,
        appender: Appender,
        subscriber: Subscriber,
    ) -> Self {
        let keys = Keys::new(subscriber, certificates.pool().clone());
        Self { topics, clients, certificates, keys, appender, logged: Mutex::default() }
    }

    /// Returns only once the delivery is on disk, and any subscription is confirmed.
    /// Only a version 2 notification comes with a `signature` beside its body.
    pub async fn receive(&self, body: &[u8], signature: Option<v2::Signature>) -> Result<Received, Rejection> {
        let (event, confirmation, subscribe) = match signature {
            Some(signature) => (self.admit_version_2(body, &signature).await?, None, None),
            None => self.admit(body, Source::new(Trust::Signed, "sns")).await?,
        };
        let outcome = self.appender.append(vec![event]).await?;
        if let [Appended::WrongEnvironment(held)] = outcome[..] {
            return Err(anyhow!("the log holds {held} events of this client; is --sandbox right?").into());
        }
        // An unsubscription has a URL too, which would subscribe again. A person must decide that.
        match subscribe {
            Some(url) => match self.certificates.request(&url).await? {
                (status, _) if status.is_success() => Ok(Received::Subscribed),
                (status, _) => Err(anyhow!("SNS answered {status} to the confirmation").into()),
            },
            None if confirmation == Some("UnsubscribeConfirmation") => Ok(Received::Unsubscribed),
            None => Ok(if matches!(outcome[..], [Appended::Repeat(_)]) { Received::Repeat } else { Received::Stored }),
        }
    }

    /// Checks a message, the cheapest tests first and the topic before anything is fetched. Gives its
    /// event, its kind of confirmation if it is one, and the URL that confirms a subscription.
    pub async fn admit(
        &self,
        body: &[u8],
        source: Source,
    ) -> Result<(NewEvent, Option<&'static str>, Option<SnsUrl>), Rejection> {
        let body = body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body);
        super::archive::record_length(body.trim_ascii_start()).map_err(|_| Refusal::Malformed)?;
        let (text, mut mended) = (json::decode(body), String::new());
        let object = json::Object::parse_leniently(&text, &mut mended).map_err(|_| Refusal::Malformed)?;
        let envelope = Envelope::of(&object).ok_or_else(|| match v2::Envelope::of(&object) {
            Some(_) => Refusal::NoSignatureHeaders,
            None if crate::sources::circle::is_notification(&object) => Refusal::Unsigned,
            None => Refusal::Malformed,
        })?;

        let url = envelope.certificate_url()?;
        let topic = envelope
            .topic()
            .filter(|topic| self.topics.iter().any(|allowed| allowed == topic))
            .ok_or(Refusal::ForeignTopic)?;
        let url = SnsUrl::certificate(&topic, &url)?;
        let confirmation = envelope.confirmation();
        let subscribe = (confirmation == Some("SubscriptionConfirmation"))
            .then(|| SnsUrl::subscription(&topic, &envelope.subscribe_url().unwrap_or_default()))
            .transpose()?;
        let event = event::delivery(&envelope, body, source);
        if confirmation.is_none()
            && !self.clients.is_empty()
            && !self.clients.iter().any(|client| *client == event.client)
        {
            return Err(Refusal::ForeignClient.into());
        }
        let certificate = self.certificates.get(&url).await?;
        envelope.verify(&certificate)?;
        self.log_certificate(&url.to_string(), &certificate.pem, &event.source.author).await?;
        Ok((event, confirmation, subscribe))
    }

    /// The signature is checked first, so that only Circle can make us ask for our subscriptions.
    async fn admit_version_2(&self, body: &[u8], signature: &v2::Signature) -> Result<NewEvent, Rejection> {
        super::archive::record_length(body.trim_ascii_start()).map_err(|_| Refusal::Malformed)?;
        let (text, mut mended) = (json::decode(body), String::new());
        let object = json::Object::parse_leniently(&text, &mut mended).map_err(|_| Refusal::Malformed)?;
        let envelope =
            v2::Envelope::of(&object).filter(|_| Envelope::of(&object).is_none()).ok_or(Refusal::Malformed)?;
        let published = self.keys.get(&signature.key_id).await?;
        published.key.verify(body, signature)?;
        let client = self.keys.owner(&envelope.subscription()).await?;
        let (event, message) = event::notification(&object, body, Source::new(Trust::Signed, "circle"));
        if message.client.is_some_and(|named| named != client) {
            return Err(Refusal::ForeignClient.into());
        }
        self.log_certificate(&published.url, &published.key.pem, &event.source.author).await?;
        let origin = Origin {
            key_id: Some(signature.key_id.as_str().into()),
            signature: Some(signature.base64()),
            ..event.origin
        };
        Ok(NewEvent { client, environment: Some(self.keys.environment()), origin, ..event })
    }

    /// Before the first event that it signs, so that every signed event can be checked from the log alone.
    async fn log_certificate(&self, url: &str, pem: &[u8], author: &Author) -> anyhow::Result<()> {
        let key = digest_of(&[b"certificate", url.as_bytes(), pem]);
        let logged = || self.logged.lock().unwrap_or_else(PoisonError::into_inner);
        if !logged().contains(&key) {
            let source = Source::new(Trust::Signed, author);
            let (client, origin) = (NO_CLIENT.into(), Origin { path: Some(url.to_owned()), ..Origin::default() });
            let event = NewEvent {
                client,
                kind: EventKind::Certificate,
                source,
                environment: None,
                origin,
                key,
                body: pem.to_vec(),
            };
            self.appender.append(vec![event]).await?;
            logged().insert(key);
        }
        Ok(())
    }
}
