//! Checks the stored signatures again, with the certificates in the log and no network.

use std::collections::HashMap;

use anyhow::Result;
use futures_util::TryStreamExt;
use sqlx::PgConnection;

use super::Fault;
use crate::event::{Header, NO_CLIENT, Origin};
use crate::sources::circle::api::subscription::key_id_in;
use crate::sources::circle::sns::{Certificate, Envelope, Refusal};
use crate::sources::circle::v2::{PublicKey, Signature};
use crate::sources::json;

/// Each stored certificate's or key's URL and PEM, oldest first.
pub async fn certificates(connection: &mut PgConnection) -> Result<Vec<(String, Vec<u8>)>> {
    let stored = "SELECT header, body FROM events WHERE client = $1 AND kind = 'certificate' AND trust = 'signed' ORDER BY position";
    let stored: Vec<(Vec<u8>, Option<Vec<u8>>)> = sqlx::query_as(stored).bind(NO_CLIENT).fetch_all(connection).await?;
    let url = |header: &[u8]| serde_json::from_slice::<Header>(header).ok()?.origin.path;
    Ok(stored.into_iter().filter_map(|(header, pem)| Some((url(&header)?, pem?))).collect())
}

/// A signature that holds, with all that someone else needs to check it.
pub struct Proof<'p> {
    /// `AWS` or `Circle`.
    pub signer: &'static str,
    /// Where the certificate or the key was published.
    pub url: &'p str,
    pub pem: &'p [u8],
    pub digest: &'static str,
    pub signed: Vec<u8>,
    pub signature: Vec<u8>,
}

/// The log's certificates by URL, and its keys with theirs.
#[derive(Default)]
pub struct Signers {
    certificates: HashMap<String, Vec<Certificate>>,
    keys: Vec<(String, PublicKey)>,
}

impl Signers {
    pub async fn read(connection: &mut PgConnection) -> Result<Self> {
        let mut signers = Self::default();
        for (url, pem) in certificates(connection).await? {
            match key_id_in(&url) {
                Some(_) => signers.keys.extend(PublicKey::from_pem(pem).map(|key| (url, key))),
                None => signers.certificates.entry(url).or_default().extend(Certificate::from_pem(pem)),
            }
        }
        Ok(signers)
    }

    /// Circle's own signature is in the event's header, and AWS's in its body.
    pub fn check_event(&self, origin: &Origin, body: &[u8]) -> Result<Proof<'_>, Refusal> {
        match origin.key_id.as_deref().zip(origin.signature.as_deref()) {
            Some((id, signature)) => self.check_version_2(body, &Signature::new(id, signature)?),
            None => self.check(body),
        }
    }

    fn check(&self, body: &[u8]) -> Result<Proof<'_>, Refusal> {
        let check = |object: &json::Object<'_>| {
            let envelope = Envelope::of(object).ok_or(Refusal::Unsigned)?;
            let (url, candidates) =
                self.certificates.get_key_value(&*envelope.certificate_url()?).ok_or(Refusal::UnknownCertificate)?;
            let verdicts = candidates.iter().map(|certificate| envelope.verify(certificate).map(|()| certificate));
            let pem = &verdicts.reduce(Result::or).unwrap_or(Err(Refusal::UnknownCertificate))?.pem;
            let (digest, text, signature) = envelope.signed_parts()?;
            Ok(Proof { signer: "AWS", url, pem, digest, signed: text.into(), signature })
        };
        json::with_object(&json::decode(body), check).unwrap_or(Err(Refusal::Malformed))
    }

    fn check_version_2(&self, body: &[u8], signature: &Signature) -> Result<Proof<'_>, Refusal> {
        let candidates = self.keys.iter().filter(|(url, _)| key_id_in(url) == Some(&signature.key_id));
        let verdicts = candidates.map(|(url, key)| key.verify(body, signature).map(|()| (url, &key.pem)));
        let (url, pem) = verdicts.reduce(Result::or).unwrap_or(Err(Refusal::UnknownCertificate))?;
        Ok(Proof {
            signer: "Circle",
            url,
            pem,
            digest: "sha256",
            signed: body.to_vec(),
            signature: signature.der.clone(),
        })
    }
}

/// Gives how many signatures hold, and a fault for each of the first hundred that do not. What was
/// signed of an erased body is gone, so those are passed over.
pub async fn verify_signatures(connection: &mut PgConnection, client: &str) -> Result<(i64, Vec<Fault>)> {
    let signers = Signers::read(connection).await?;
    let erased = super::erased(connection, client).await?;
    let signed = "SELECT position, header, body FROM events WHERE client = $1 AND trust = 'signed' AND kind = 'notification' ORDER BY position";
    let mut rows = sqlx::query_as::<_, (i64, Vec<u8>, Option<Vec<u8>>)>(signed).bind(client).fetch(connection);
    let (mut sound, mut faults) = (0, Vec::new());
    while let Some((position, header, body)) = rows.try_next().await? {
        if erased.contains_key(&position) {
            continue;
        }
        let Header { origin, .. } = serde_json::from_slice(&header)?;
        match signers.check_event(&origin, &body.unwrap_or_default()) {
            Ok(_) => sound += 1,
            Err(Refusal::UnknownCertificate) => faults
                .push(Fault::at(position, "it is recorded as signed, but its certificate or key is not in the log")),
            Err(refusal) => faults.push(Fault::at(position, format!("it is recorded as signed, but {refusal}"))),
        }
        faults.truncate(super::verify::MAX_FAULTS);
    }
    Ok((sound, faults))
}
