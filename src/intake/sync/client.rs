//! Calls to Circle's API. The key goes into one header and nowhere else.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use reqwest::header::{AUTHORIZATION, CONTENT_TYPE, HeaderValue, LINK, RETRY_AFTER};
use reqwest::{Method, StatusCode, Url};

use crate::sources::circle::api;

const TRIES: u32 = 7;
/// Doubled at each try, so that all of them take about half a minute.
const FIRST_WAIT: Duration = Duration::from_millis(500);
const MAX_WAIT: Duration = Duration::from_secs(60);
const CALL_TIME: Duration = Duration::from_secs(60);

pub struct Circle {
    base: Url,
    key: String,
    http: reqwest::Client,
}

pub struct Reply {
    pub body: Vec<u8>,
    /// The query that gives the next page.
    pub next: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    /// The account lacks this endpoint, or the resource is not there.
    #[error("Circle answered {0}")]
    Lacking(String),
    /// This call failed, but others may not.
    #[error("Circle answered {0}")]
    Refused(String),
    /// No other call would fare better.
    #[error("{0}")]
    Fatal(String),
}

impl Circle {
    /// The key is read from the environment, since a flag would show in the process list.
    pub fn from_environment(url: &str) -> Result<Option<Self>> {
        let key = match (std::env::var("CIRCLE_API_KEY"), std::env::var_os("CIRCLE_API_KEY_FILE")) {
            (Ok(key), _) if !key.trim().is_empty() => key,
            (_, Some(path)) if !path.is_empty() => {
                std::fs::read_to_string(path).context("cannot read CIRCLE_API_KEY_FILE")?
            }
            _ => return Ok(None),
        };
        let base: Url = url.parse().with_context(|| format!("`{url}` is not a URL"))?;
        let is_local = crate::http::is_loopback(&base);
        ensure!(
            base.scheme() == "https" || is_local,
            "Circle's URL must be https, or the key would travel in the clear"
        );
        let key = key.trim().to_owned();
        ensure!(
            !key.is_empty() && key.bytes().all(|byte| byte.is_ascii_graphic()),
            "the API key is empty, or holds characters that no key has"
        );
        Ok(Some(Self { base, key, http: crate::http::client(CALL_TIME, is_local)? }))
    }

    pub async fn get(&self, path: &str, query: &str) -> Result<Reply, Failure> {
        self.call(Method::GET, path, query, None).await
    }

    /// Backs off and tries again on 429, 5xx, and anything that is not an answer.
    pub async fn call(
        &self,
        method: Method,
        path: &str,
        query: &str,
        body: Option<&serde_json::Value>,
    ) -> Result<Reply, Failure> {
        let mut url = self.base.clone();
        url.set_path(&format!("{}{path}", self.base.path().trim_end_matches('/')));
        url.set_query(Some(query).filter(|query| !query.is_empty()));
        let (mut wait, mut tries) = (FIRST_WAIT, 0);
        loop {
            tries += 1;
            let (failure, asked_wait) = match self.once(method.clone(), &url, body).await {
                Ok((status, reply, _)) if status.is_success() => return Ok(reply),
                Ok((status, reply, asked_wait)) => {
                    let said = api::error_message(&String::from_utf8_lossy(&reply.body).replace(&self.key, "…"));
                    let said = if said.is_empty() { status.to_string() } else { format!("{status}: {said}") };
                    match status.as_u16() {
                        401 => {
                            return Err(Failure::Fatal(format!(
                                "Circle refused the API key ({said}); is it for {}?",
                                self.base
                            )));
                        }
                        403 | 404 => return Err(Failure::Lacking(said)),
                        429 | 500.. => (Failure::Refused(said), asked_wait),
                        _ => return Err(Failure::Refused(said)),
                    }
                }
                Err(error) => (Failure::Fatal(format!("no answer from {}: {error:#}", self.base)), None),
            };
            if tries == TRIES {
                return Err(failure);
            }
            tokio::time::sleep(asked_wait.unwrap_or(wait).min(MAX_WAIT)).await;
            wait *= 2;
        }
    }

    async fn once(
        &self,
        method: Method,
        url: &Url,
        body: Option<&serde_json::Value>,
    ) -> Result<(StatusCode, Reply, Option<Duration>)> {
        let mut authorization = HeaderValue::try_from(format!("Bearer {}", self.key))?;
        authorization.set_sensitive(true);
        let mut request = self.http.request(method, url.clone()).header(AUTHORIZATION, authorization);
        if let Some(body) = body {
            request = request.header(CONTENT_TYPE, "application/json").body(body.to_string());
        }
        let response = request.send().await.map_err(reqwest::Error::without_url)?;
        let (status, headers) = (response.status(), response.headers());
        let wait =
            headers.get(RETRY_AFTER).and_then(|value| value.to_str().ok()?.parse().ok()).map(Duration::from_secs);
        let next = headers.get_all(LINK).iter().find_map(|value| next_query(value.to_str().ok()?));
        let is_page = headers.get(CONTENT_TYPE).is_some_and(|kind| kind.as_bytes().starts_with(b"text/html"));
        let body = crate::http::body(response, crate::sources::bank::MAX_FILE_BYTES).await?;
        if status.is_success()
            && (is_page || memchr::memmem::find(&body, self.key.as_bytes()).is_some() && self.key.len() >= 16)
        {
            bail!("the reply is a web page, or repeats the key, so it is not from Circle's API");
        }
        Ok((status, Reply { body, next }, wait))
    }
}

/// Only a link's query is taken, so that no reply can send the key to another host.
fn next_query(links: &str) -> Option<String> {
    let is_next = |parameters: &str| {
        parameters.split([';', ',']).any(|it| it.trim().replace(['"', ' '], "").eq_ignore_ascii_case("rel=next"))
    };
    let (url, _) =
        links.split('<').filter_map(|link| link.split_once('>')).find(|(_, parameters)| is_next(parameters))?;
    Some(url.split_once('?')?.1.to_owned())
}

#[cfg(test)]
#[test]
fn the_next_link_is_found_among_others() {
    let links = r#"<https://a/v1/x?pageBefore=1>; rel="prev", <https://b/v1/x?pageAfter=2&type=a,b>; rel="next""#;
    assert_eq!(next_query(links).as_deref(), Some("pageAfter=2&type=a,b"));
    assert_eq!(next_query(r#"<https://a/v1/x?next=1>; rel="self""#), None);
}
