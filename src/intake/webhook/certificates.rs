//! SNS's signing certificates: from a folder, or else from the log, or else fetched, once.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, Result};
use reqwest::StatusCode;
use sqlx::PgPool;

use super::Rejection;
use crate::log;
use crate::sources::circle::sns::{Certificate, Refusal, SnsUrl};

const MAX_REPLY_BYTES: usize = 64 << 10;
/// SNS waits 15 seconds for our answer.
const FETCH_TIME: Duration = Duration::from_secs(5);
/// AWS uses a few in a year.
const MAX_HELD: usize = 1_000;
/// Fewer than the server's deliveries at once, so that made-up names cannot shut out authentic messages.
const MAX_WAITING: usize = 64;

pub struct Certificates {
    folder: Option<PathBuf>,
    /// For tests: a loopback address that stands for SNS.
    stand_in: Option<SocketAddr>,
    pool: PgPool,
    http: reqwest::Client,
    held: RwLock<HashMap<String, Arc<Certificate>>>,
    /// One look-up at a time, so that made-up names cannot turn us into a flood of requests.
    looking: tokio::sync::Mutex<()>,
    waiting: tokio::sync::Semaphore,
}

impl Certificates {
    pub fn new(folder: Option<PathBuf>, stand_in: Option<SocketAddr>, pool: PgPool) -> Result<Self> {
        if let Some(folder) = &folder {
            std::fs::read_dir(folder)
                .with_context(|| format!("cannot read the certificates in {}", folder.display()))?;
        }
        let http = crate::http::client(FETCH_TIME, stand_in.is_some())?;
        let (looking, waiting) = (tokio::sync::Mutex::default(), tokio::sync::Semaphore::new(MAX_WAITING));
        Ok(Self { folder, stand_in, pool, http, held: RwLock::default(), looking, waiting })
    }

    /// Requests a URL that has passed the rules. No redirect is followed.
    pub async fn request(&self, url: &SnsUrl) -> Result<(StatusCode, Vec<u8>)> {
        let request = match self.stand_in {
            Some(address) => self.http.get(format!("http://{address}/{}", url.rest)).header("host", &url.host),
            None => self.http.get(url.to_string()),
        };
        // A subscription's URL holds its token, so errors must not repeat it.
        let response = request
            .send()
            .await
            .map_err(reqwest::Error::without_url)
            .with_context(|| format!("cannot reach {}", url.host))?;
        Ok((response.status(), crate::http::body(response, MAX_REPLY_BYTES).await?))
    }

    pub fn pool(&self) -> &PgPool {
        &self.pool
    }

    pub async fn get(&self, url: &SnsUrl) -> Result<Arc<Certificate>, Rejection> {
        let name = url.to_string();
        let held = || self.held.read().unwrap_or_else(PoisonError::into_inner).get(&name).cloned();
        if let Some(certificate) = held() {
            return Ok(certificate);
        }
        let _place = self.waiting.try_acquire().context("too many deliveries are waiting for a certificate")?;
        let _only_one = self.looking.lock().await;
        if let Some(certificate) = held() {
            return Ok(certificate);
        }
        let certificate = Certificate::from_pem(self.look_up(url).await?);
        let certificate =
            Arc::new(certificate.with_context(|| format!("{} is not an RSA certificate in PEM", url.rest))?);
        let mut held = self.held.write().unwrap_or_else(PoisonError::into_inner);
        if held.len() >= MAX_HELD {
            held.clear();
        }
        held.insert(name, certificate.clone());
        Ok(certificate)
    }

    async fn look_up(&self, url: &SnsUrl) -> Result<Vec<u8>, Rejection> {
        if let Some(folder) = &self.folder {
            // AWS may have a new one, so this is ours to mend, and the message must be sent again.
            return Ok(std::fs::read(folder.join(&url.rest))
                .with_context(|| format!("{} has no {}", folder.display(), url.rest))?);
        }
        let stored = log::certificates(&mut *self.pool.acquire().await.context("cannot read the log")?).await?;
        if let Some((_, pem)) = stored.into_iter().rfind(|(stored, _)| *stored == url.to_string()) {
            return Ok(pem);
        }
        match self.request(url).await? {
            (StatusCode::OK, pem) => Ok(pem),
            (StatusCode::FORBIDDEN | StatusCode::NOT_FOUND, _) => Err(Refusal::UnknownCertificate.into()),
            (status, _) => Err(anyhow::anyhow!("{} answered {status} for a certificate", url.host).into()),
        }
    }
}
