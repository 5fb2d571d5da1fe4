//! SNS deliveries into the log: everything authentic and ours, and nothing else.

mod certificates;

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

use anyhow::anyhow;

pub use certificates::Certificates;

use crate::event::{self, Digest, EventKind, NO_CLIENT, NewEvent, Origin, Source, Trust, digest_of};
use crate::log::{Appended, Appender};
use crate::sources::circle::sns::{Envelope, Refusal, SnsUrl};
use crate::sources::json;

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    /// The message's own fault. Sending it again would not help.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// Ours, or AWS's. The message must be sent again.
    #[error("{0:#}")]
    Unavailable(#[from] anyhow::Error),
}

pub struct Gate {
    topics: Vec<String>,
    /// Circle's topic is shared by all its customers, so the signed `clientId` must be one of these.
    /// Only an import may leave it empty, to take any.
    clients: Vec<String>,
    certificates: Certificates,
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
    pub fn new(topics: Vec<String>, clients: Vec<String>, certificates: Certificates, appender: Appender) -> Self {
        Self { topics, clients, certificates, appender, logged: Mutex::default() }
    }

    /// Returns only once the delivery is on disk, and any subscription is confirmed.
    pub async fn receive(&self, body: &[u8]) -> Result<Received, Rejection> {
        let source = Source::new(Trust::Signed, "sns");
        let (event, confirmation, subscribe) = self.admit(body, source).await?;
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
            None => Ok(if outcome == [Appended::Repeat] { Received::Repeat } else { Received::Stored }),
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
        let envelope = Envelope::of(&object).ok_or(if crate::sources::circle::is_notification(&object) {
            Refusal::Unsigned
        } else {
            Refusal::Malformed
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
        self.log_certificate(&url, &certificate.pem).await?;
        Ok((event, confirmation, subscribe))
    }

    /// Before the first event that it signs, so that every signed event can be checked from the log alone.
    async fn log_certificate(&self, url: &SnsUrl, pem: &[u8]) -> anyhow::Result<()> {
        let key = digest_of(&[b"certificate", url.to_string().as_bytes(), pem]);
        let logged = || self.logged.lock().unwrap_or_else(PoisonError::into_inner);
        if !logged().contains(&key) {
            let source = Source::new(Trust::Signed, "sns");
            let (client, origin) = (NO_CLIENT.into(), Origin { path: Some(url.to_string()), ..Origin::default() });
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
