//! One request that has passed the guard: who asks, about which clients, and with what parameters.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::body::{Body, Bytes};
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use serde::de::DeserializeOwned;

use super::Service;
use super::problem::Problem;
use crate::app::App;
use crate::app::access::{Holder, Need};
use crate::intake::actions::Actor;
use crate::model::{invalid, refuse};
use crate::reports::Snapshot;

/// Room for the ids of a very large settlement.
pub const MAX_REQUEST_BYTES: usize = 8 << 20;
const BODY_TIME: Duration = Duration::from_secs(120);

/// Names and values, without those that a form left empty.
#[derive(Clone, Default)]
pub struct Fields(pub Vec<(String, String)>);

impl Fields {
    pub fn read(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().filter(|(_, value)| !value.trim().is_empty()).collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    pub fn all<'f>(&'f self, name: &str) -> impl Iterator<Item = &'f str> {
        self.0.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    pub fn without(&self, names: &[&str]) -> Self {
        Self(self.0.iter().filter(|(name, _)| !names.contains(&name.as_str())).cloned().collect())
    }

    pub fn with(&self, name: &str, value: &str) -> Self {
        let mut fields = self.without(&[name]);
        fields.0.push((name.to_owned(), value.to_owned()));
        fields
    }

    pub fn encoded(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        serde_html_form::from_str(&self.encoded()).map_err(|error| invalid!("{error}").into())
    }
}

#[derive(Clone)]
pub struct Visit {
    pub service: Arc<Service>,
    pub holder: Holder,
    /// Whether they are an operator for all the clients that the request is about.
    pub may_act: bool,
    /// The server's clients that the holder may see.
    pub allowed: Vec<String>,
    /// Those of them that the request is about. A page is about the first.
    pub clients: Vec<String>,
    /// For a page: the policy of each client that is allowed, and the kinds of resource that the page's own client has.
    pub policies: Arc<std::collections::BTreeMap<String, crate::model::Policy>>,
    pub products: Vec<String>,
    /// The zone in which their times are shown.
    pub zone: chrono_tz::Tz,
    pub path: String,
    /// Without `client`.
    pub query: Fields,
}

impl FromRequestParts<Arc<Service>> for Visit {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, service: &Arc<Service>) -> Result<Self, Problem> {
        if let Some(known) = parts.extensions.get::<Self>() {
            return Ok(known.clone());
        }
        let holder: Holder =
            parts.extensions.get().cloned().ok_or(Problem::new(StatusCode::UNAUTHORIZED, "sign in first"))?;
        let need = super::access::need(&parts.method, parts.uri.path());
        let those = |need| Vec::from_iter(service.clients.iter().filter(|client| holder.may(need, client)).cloned());
        let permitted = those(need);
        let allowed = if need == Need::Import { permitted.clone() } else { those(Need::Read) };
        let (path, mut query) =
            (parts.uri.path().to_owned(), Fields::read(parts.uri.query().unwrap_or_default().as_bytes()));
        if !super::access::is_for_programs(&path) {
            // What a person pastes often has a space at one end.
            query.0.iter_mut().for_each(|(_, value)| *value = value.trim().to_owned());
        }
        let mut clients: Vec<String> = query.all("client").map(str::to_owned).collect();
        if permitted.is_empty() || clients.iter().any(|client| !permitted.contains(client)) {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                "your access is not for that client, or this server is not",
            ));
        }
        if clients.is_empty() {
            clients = permitted;
        }
        clients.truncate(if super::access::is_for_programs(&path) { usize::MAX } else { 1 });
        let zone = service.app.zone(&clients).await?;
        let mut policies = Vec::new();
        let mut products = Vec::new();
        if !super::access::is_for_programs(&path) {
            policies = service.app.policies(&allowed).await?;
            products = crate::reports::setup::products(&service.app.pool, &clients[0]).await?;
        }
        let may_act = clients.iter().all(|client| holder.may(Need::Act, client));
        let policies = Arc::new(policies.into_iter().collect());
        let query = query.without(&["client"]);
        let visit =
            Self { service: service.clone(), holder, may_act, allowed, clients, policies, products, zone, path, query };
        parts.extensions.insert(visit.clone());
        Ok(visit)
    }
}

impl Visit {
    pub fn app(&self) -> &App {
        &self.service.app
    }

    pub async fn snapshot(&self) -> Result<Snapshot> {
        self.app().snapshot_within(&self.clients).await
    }

    /// The policy of the client that a page is about.
    pub fn policy(&self) -> Option<&crate::model::Policy> {
        self.policies.get(self.clients.first()?)
    }

    pub fn client(&self) -> Result<&str> {
        match self.clients.as_slice() {
            [only] => Ok(only),
            _ => refuse!("this is for one client; name it with `client`"),
        }
    }

    /// A key is the token's own, so that two people's keys never meet.
    pub fn actor(&self, reason: &str, key: Option<&str>) -> Actor {
        let request = key.map(|key| format!("{}\n{key}", self.holder.credential));
        Actor { author: self.holder.author.clone(), reason: reason.to_owned(), request }
    }
}

pub async fn read_body(body: Body, limit: usize) -> Result<Bytes, Problem> {
    let read = tokio::time::timeout(BODY_TIME, axum::body::to_bytes(body, limit)).await;
    let read = read.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"))?;
    read.map_err(|_| {
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is cut short, or larger than {limit} bytes"))
    })
}

pub struct Upload {
    pub name: String,
    pub content: Vec<u8>,
}

/// A form's fields, and its file if one was chosen.
pub async fn read_with_file(
    headers: &HeaderMap,
    body: Body,
    limit: usize,
) -> Result<(Fields, Option<Upload>), Problem> {
    let unreadable = |error: multer::Error| invalid!("the form cannot be read: {error}");
    let kind = headers.get(header::CONTENT_TYPE).and_then(|kind| kind.to_str().ok()).unwrap_or_default();
    let body = futures_util::stream::iter([Ok::<_, std::convert::Infallible>(read_body(body, limit).await?)]);
    let mut parts = multer::Multipart::new(body, multer::parse_boundary(kind).map_err(unreadable)?);
    let (mut fields, mut file) = (Vec::new(), None);
    while let Some(part) = parts.next_field().await.map_err(unreadable)? {
        match (part.name().unwrap_or_default().to_owned(), part.file_name().map(str::to_owned)) {
            (_, Some(name)) if name.is_empty() => {}
            (_, Some(name)) => file = Some(Upload { name, content: part.bytes().await.map_err(unreadable)?.into() }),
            (name, None) => fields.push((name, part.text().await.map_err(unreadable)?)),
        }
    }
    fields.retain(|(_, value)| !value.trim().is_empty());
    Ok((Fields(fields), file))
}
