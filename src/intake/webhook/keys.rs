//! What a version 2 notification is checked against: Circle's keys, and the ids of our subscriptions.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, anyhow};
use reqwest::StatusCode;
use sqlx::PgPool;
use tokio::time::Instant;

use super::Rejection;
use crate::intake::sync::{Circle, Failure};
use crate::log;
use crate::model::Id;
use crate::sources::circle::api::subscription;
use crate::sources::circle::sns::{Environment, Refusal};
use crate::sources::circle::v2::PublicKey;

/// Anyone can make up a key's id. This spaces the requests for those, which share the API's rate limit with the sync.
const PAUSE_AFTER_MISS: Duration = Duration::from_secs(1);
/// Fewer than the server's deliveries at once, so that made-up ids cannot shut out authentic messages.
const MAX_WAITING: usize = 32;

/// The account that version 2 notifications may be for.
pub struct Subscriber {
    pub circle: Option<Circle>,
    pub environment: Environment,
    /// The client whose API key `circle` holds.
    pub client: Option<Id>,
    /// Each subscription that the settings name, with its client. With none, Circle is asked for them.
    pub subscriptions: HashMap<String, Id>,
}

/// A key, and the URL at which Circle gave it.
pub struct Published {
    pub url: String,
    pub key: PublicKey,
}

pub struct Keys {
    subscriber: Subscriber,
    pool: PgPool,
    /// Only what Circle has vouched for is held, so neither can be made to grow.
    keys: RwLock<HashMap<String, Arc<Published>>>,
    listed: RwLock<Vec<String>>,
    /// One look-up at a time, and none before this instant.
    next_look_up: tokio::sync::Mutex<Instant>,
    waiting: tokio::sync::Semaphore,
}

impl Keys {
    pub fn new(subscriber: Subscriber, pool: PgPool) -> Self {
        let (next_look_up, waiting) = (Instant::now().into(), tokio::sync::Semaphore::new(MAX_WAITING));
        Self { subscriber, pool, keys: RwLock::default(), listed: RwLock::default(), next_look_up, waiting }
    }

    pub fn environment(&self) -> Environment {
        self.subscriber.environment
    }

    /// Gives what is `held`, if need be after `load` has run.
    async fn look_up<T>(
        &self,
        held: impl Fn() -> Option<T>,
        load: impl Future<Output = Result<(), Rejection>>,
    ) -> Result<Option<T>, Rejection> {
        if let Some(found) = held() {
            return Ok(Some(found));
        }
        let _place = self.waiting.try_acquire().context("too many deliveries are waiting for an answer from Circle")?;
        let mut next = self.next_look_up.lock().await;
        if held().is_none() {
            tokio::time::sleep_until(*next).await;
            *next = Instant::now() + PAUSE_AFTER_MISS;
            load.await?;
        }
        Ok(held().inspect(|_| *next = Instant::now()))
    }

    fn circle(&self) -> anyhow::Result<&Circle> {
        self.subscriber.circle.as_ref().context("a version 2 notification cannot be checked without CIRCLE_API_KEY")
    }

    /// From the log, or else from Circle. An id's key never changes.
    pub async fn get(&self, id: &str) -> Result<Arc<Published>, Rejection> {
        let held = || self.keys.read().unwrap_or_else(PoisonError::into_inner).get(id).cloned();
        let load = async {
            let found = match self.logged(id).await? {
                Some(found) => found,
                None => self.fetch(id).await?,
            };
            self.keys.write().unwrap_or_else(PoisonError::into_inner).insert(id.to_owned(), Arc::new(found));
            Ok(())
        };
        Ok(self.look_up(held, load).await?.ok_or(Refusal::UnknownKey)?)
    }

    async fn logged(&self, id: &str) -> anyhow::Result<Option<Published>> {
        let stored = log::certificates(&mut *self.pool.acquire().await.context("cannot read the log")?).await?;
        let mut named = stored.into_iter().filter(|(url, _)| subscription::key_id_in(url) == Some(id));
        Ok(named.find_map(|(url, pem)| Some(Published { url, key: PublicKey::from_pem(pem)? })))
    }

    async fn fetch(&self, id: &str) -> Result<Published, Rejection> {
        let (circle, mut failures) = (self.circle()?, Vec::new());
        for path in subscription::key_paths(id) {
            match circle.get(&path, "").await {
                Ok(reply) => {
                    let key = PublicKey::from_reply(&reply.text()).context("Circle's key is not for ECDSA on P-256")?;
                    return Ok(Published { url: circle.origin() + &path, key });
                }
                Err(failure) if failure.is_passing() => {
                    return Err(anyhow!("cannot get Circle's key: {failure}").into());
                }
                Err(failure) => failures.push(failure),
            }
        }
        let is_unknown =
            |failure: &Failure| matches!(failure.status(), Some(StatusCode::NOT_FOUND | StatusCode::BAD_REQUEST));
        match failures.first().filter(|first| !matches!(first, Failure::Denied(_)) && failures.iter().any(is_unknown)) {
            Some(_) => Err(Refusal::UnknownKey.into()),
            None => Err(anyhow!("the API key may not read Circle's signing keys; run `tieout doctor`").into()),
        }
    }

    /// The client whose subscription this is.
    pub async fn owner(&self, id: &str) -> Result<Id, Rejection> {
        let Subscriber { subscriptions, client, .. } = &self.subscriber;
        if !subscriptions.is_empty() {
            return Ok(subscriptions.get(id).cloned().ok_or(Refusal::ForeignSubscription)?);
        }
        let client = client.as_ref().context("with several clients, name each one's with --subscription CLIENT=ID")?;
        let listed = || self.listed.read().unwrap_or_else(PoisonError::into_inner);
        let held = || listed().iter().any(|listed| listed == id).then(|| client.clone());
        Ok(self.look_up(held, self.list(id)).await?.ok_or(Refusal::ForeignSubscription)?)
    }

    /// Reads the account's lists until one has `wanted`. Only a list that was read can show that it is not ours.
    async fn list(&self, wanted: &str) -> Result<(), Rejection> {
        let (circle, mut is_ruled_out) = (self.circle()?, false);
        for path in subscription::lists() {
            match circle.get(&path, "").await {
                Ok(reply) => {
                    let all = subscription::read_subscriptions(&reply.text());
                    if all.context("Circle's list of subscriptions cannot be read")?.iter().any(|it| it.id == wanted) {
                        self.listed.write().unwrap_or_else(PoisonError::into_inner).push(wanted.to_owned());
                        return Ok(());
                    }
                    is_ruled_out |= path != subscription::SUBSCRIPTIONS;
                }
                Err(failure) if failure.is_passing() => {
                    return Err(anyhow!("cannot list the subscriptions: {failure}").into());
                }
                Err(_) => {}
            }
        }
        match is_ruled_out {
            true => Ok(()),
            false => {
                Err(anyhow!("the API key may not list version 2 subscriptions; name yours with --subscription").into())
            }
        }
    }
}
