//! JSON-RPC calls to a node. Its address holds a key, so no error has that address, or any of the node's own words.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use backon::{ExponentialBuilder, Retryable};
use reqwest::header::CONTENT_TYPE;
use reqwest::{StatusCode, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::event::NodeReply;
use crate::http;

const MAX_WAIT: Duration = Duration::from_secs(60);
/// Pauses double from this, so that six tries take about eight seconds.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const RETRIES: usize = 5;
const MAX_REPLY_BYTES: usize = 32 << 20;
/// A part of the address that is this long is taken to be its key.
const MIN_KEY_BYTES: usize = 16;

#[derive(Clone, Debug, thiserror::Error)]
pub enum NodeError {
    /// It would not answer this call, and may answer another.
    #[error("the node refused {0}")]
    Refused(String),
    #[error("the node limits the rate of calls, and still did after {RETRIES} more tries")]
    Limited(Option<Duration>),
    #[error("the node gave no answer ({0})")]
    Down(String),
    /// No other call would fare better.
    #[error("{0}")]
    Unusable(String),
    #[error("the node no longer has {0}; use one that keeps more history")]
    Pruned(String),
}

impl NodeError {
    /// Whether the rest of a sync is worth trying.
    pub fn is_of_one_call(&self) -> bool {
        matches!(self, Self::Refused(_) | Self::Pruned(_))
    }
}

/// Gives `None` where the node refused, as it does for what it has pruned.
pub fn unless_refused<T>(answer: Result<Option<T>, NodeError>) -> Result<Option<T>, NodeError> {
    match answer {
        Err(NodeError::Refused(_)) => Ok(None),
        answer => answer,
    }
}

#[derive(Clone)]
pub struct Endpoint {
    url: Url,
    http: reqwest::Client,
}

impl Endpoint {
    /// `setting` is what the person calls it.
    pub fn new(setting: &str, url: &str) -> Result<Self> {
        let url: Url = url.trim().parse().ok().with_context(|| format!("{setting} is not a URL"))?;
        ensure!(matches!(url.scheme(), "http" | "https"), "{setting} must start with https:// or http://");
        Ok(Self { http: http::client(MAX_WAIT, http::is_loopback(&url))?, url })
    }

    fn is_quoted_in(&self, text: &str) -> bool {
        let parts = [self.url.path(), self.url.query().unwrap_or_default(), self.url.password().unwrap_or_default()];
        let mut words = parts.into_iter().flat_map(|part| part.split(['/', '=', '&']));
        words.any(|word| word.len() >= MIN_KEY_BYTES && text.contains(word))
    }
}

#[derive(Deserialize)]
struct Envelope {
    /// A null result is an answer, and a missing one is not.
    #[serde(default, deserialize_with = "present")]
    result: Option<Box<RawValue>>,
    error: Option<Fault>,
}

fn present<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(from).map(Some)
}

#[derive(Deserialize)]
struct Fault {
    code: i64,
    #[serde(default)]
    message: String,
}

impl Fault {
    /// Providers share their codes between this and other faults, so only the words tell.
    fn is_rate_limit(&self) -> bool {
        const SIGNS: [&str; 6] =
            ["rate limit", "rate exceeded", "too many requests", "per second", "/second", "throughput"];
        let message = self.message.to_lowercase();
        self.code == 429 || SIGNS.iter().any(|sign| message.contains(sign))
    }
}

pub struct Rpc {
    endpoint: Endpoint,
    pub calls: i64,
    /// The replies that are evidence for what has been read and not yet stored.
    pub replies: Vec<NodeReply>,
}

impl Rpc {
    pub fn new(endpoint: &Endpoint) -> Self {
        Self { endpoint: endpoint.clone(), calls: 0, replies: Vec::new() }
    }

    pub async fn call<T: DeserializeOwned>(&mut self, method: &str, params: Value) -> Result<T, NodeError> {
        read(method, &self.result(method, &params).await?)
    }

    /// The same, and keeps the reply as evidence.
    pub async fn witness<T: DeserializeOwned>(&mut self, method: &str, params: Value) -> Result<T, NodeError> {
        let result = self.result(method, &params).await?;
        let value = read(method, &result)?;
        self.replies.push(NodeReply { method: method.to_owned(), params, result });
        Ok(value)
    }

    async fn result(&mut self, method: &str, params: &Value) -> Result<Box<RawValue>, NodeError> {
        self.calls += 1;
        let request = json!({"jsonrpc": "2.0", "id": self.calls, "method": method, "params": params}).to_string();
        let as_the_node_asks = |error: &NodeError, planned: Option<Duration>| match error {
            NodeError::Limited(Some(asked)) => planned.map(|_| MAX_WAIT.min(*asked)),
            _ => planned,
        };
        (|| self.send(method, &request))
            .retry(ExponentialBuilder::new().with_min_delay(FIRST_PAUSE).with_max_times(RETRIES))
            .when(|error| matches!(error, NodeError::Limited(_) | NodeError::Down(_)))
            .adjust(as_the_node_asks)
            .await
    }

    async fn send(&self, method: &str, request: &str) -> Result<Box<RawValue>, NodeError> {
        let post = self.endpoint.http.post(self.endpoint.url.clone()).header(CONTENT_TYPE, "application/json");
        let response = post.body(request.to_owned()).send().await.map_err(|error| {
            NodeError::Down(if error.is_timeout() { "it took too long" } else { "it cannot be reached" }.to_owned())
        })?;
        let status = response.status();
        let retry_after = http::retry_after(response.headers());
        let body = http::body(response, MAX_REPLY_BYTES).await.map_err(|error| match error.is::<reqwest::Error>() {
            true => NodeError::Down("its reply broke off".to_owned()),
            false => NodeError::Refused(format!("{method}, whose reply is over {} MiB", MAX_REPLY_BYTES >> 20)),
        })?;
        let envelope = serde_json::from_slice::<Envelope>(&body).ok();
        let fault = envelope.as_ref().and_then(|it| it.error.as_ref());
        if status == StatusCode::TOO_MANY_REQUESTS || fault.is_some_and(Fault::is_rate_limit) {
            return Err(NodeError::Limited(retry_after));
        }
        if matches!(status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            return Err(NodeError::Unusable(format!("the node answered {status}; check the key in its address")));
        }
        if let Some(fault) = fault {
            return Err(NodeError::Refused(format!("{method}, with the code {}", fault.code)));
        }
        match envelope.and_then(|it| it.result).filter(|_| status.is_success()) {
            Some(result) if self.endpoint.is_quoted_in(result.get()) => {
                Err(NodeError::Unusable("the reply repeats the node's key, so it is not kept".to_owned()))
            }
            Some(result) => Ok(result),
            None if status.is_server_error() => Err(NodeError::Down(status.to_string())),
            None if matches!(status, StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE) => {
                Err(NodeError::Refused(format!("{method}, with {status}")))
            }
            None => Err(NodeError::Unusable(format!("what answers {status} at that address is not a node"))),
        }
    }
}

fn read<T: DeserializeOwned>(method: &str, result: &RawValue) -> Result<T, NodeError> {
    serde_json::from_str(result.get())
        .map_err(|_| NodeError::Refused(format!("{method}, or gave a reply that cannot be read")))
}
