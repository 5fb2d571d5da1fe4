//! Checks the stored signatures again, with the certificates in the log and no network.

use std::collections::HashMap;

use anyhow::Result;
use futures_util::TryStreamExt;
use sqlx::PgConnection;

use super::Fault;
use crate::event::{Header, NO_CLIENT};
use crate::sources::circle::sns::{Certificate, Envelope, Refusal};
use crate::sources::json;

/// Each stored certificate's URL and PEM, oldest first.
pub async fn certificates(connection: &mut PgConnection) -> Result<Vec<(String, Vec<u8>)>> {
    let stored = "SELECT header, body FROM events WHERE client = $1 AND kind = 'certificate' AND trust = 'signed' ORDER BY position";
    let stored: Vec<(Vec<u8>, Option<Vec<u8>>)> = sqlx::query_as(stored).bind(NO_CLIENT).fetch_all(connection).await?;
    let url = |header: &[u8]| serde_json::from_slice::<Header>(header).ok()?.origin.path;
    Ok(stored.into_iter().filter_map(|(header, pem)| Some((url(&header)?, pem?))).collect())
}

/// The log's certificates, by URL.
pub struct Signers(HashMap<String, Vec<Certificate>>);

impl Signers {
    pub async fn read(connection: &mut PgConnection) -> Result<Self> {
        let mut known: HashMap<String, Vec<Certificate>> = HashMap::new();
        for (url, pem) in certificates(connection).await? {
            known.entry(url).or_default().extend(Certificate::from_pem(pem));
        }
        Ok(Self(known))
    }

    /// Gives the URL and the certificate by which a body's signature holds.
    pub fn check(&self, body: &[u8]) -> Result<(&str, &Certificate), Refusal> {
        let check = |object: &json::Object<'_>| {
            let envelope = Envelope::of(object).ok_or(Refusal::Unsigned)?;
            let (url, candidates) =
                self.0.get_key_value(&*envelope.certificate_url()?).ok_or(Refusal::UnknownCertificate)?;
            let verdicts =
                candidates.iter().map(|certificate| envelope.verify(certificate).map(|()| (url.as_str(), certificate)));
            verdicts.reduce(Result::or).unwrap_or(Err(Refusal::UnknownCertificate))
        };
        json::with_object(&json::decode(body), check).unwrap_or(Err(Refusal::Malformed))
    }
}

/// Gives how many signatures hold, and a fault for each of the first hundred that do not. What AWS
/// signed of an erased body is gone, so those are passed over.
pub async fn verify_signatures(connection: &mut PgConnection, client: &str) -> Result<(i64, Vec<Fault>)> {
    let signers = Signers::read(connection).await?;
    let erased = super::erased(connection, client).await?;
    let signed = "SELECT position, body FROM events WHERE client = $1 AND trust = 'signed' AND kind = 'notification' ORDER BY position";
    let mut rows = sqlx::query_as::<_, (i64, Option<Vec<u8>>)>(signed).bind(client).fetch(connection);
    let (mut sound, mut faults) = (0, Vec::new());
    while let Some((position, body)) = rows.try_next().await? {
        if erased.contains_key(&position) {
            continue;
        }
        match signers.check(&body.unwrap_or_default()) {
            Ok(_) => sound += 1,
            Err(Refusal::UnknownCertificate) => {
                faults.push(Fault::at(position, "it is recorded as signed, but its certificate is not in the log"))
            }
            Err(refusal) => faults.push(Fault::at(position, format!("it is recorded as signed, but {refusal}"))),
        }
        faults.truncate(super::verify::MAX_FAULTS);
    }
    Ok((sound, faults))
}
