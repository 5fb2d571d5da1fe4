//! Bringing the books, the checks and the views' copy of the queue up to the log.

use std::sync::PoisonError;

use anyhow::Result;
use tokio::sync::OwnedMutexGuard;

use super::{App, SILENT};
use crate::db;
use crate::model::Time;
use crate::projector::{self, Progress};
use crate::reconcile::queue::{self, Outlook};
use crate::reports::Snapshot;

impl App {
    /// Of these clients, or of all. A replica can only wait for its primary.
    pub async fn catch_up(&self, clients: &[String], progress: Progress<'_>) -> Result<()> {
        if self.replica.is_some() {
            return Ok(());
        }
        let mut outcome = Ok(());
        for behind in projector::behind(&self.pool, clients).await? {
            outcome = outcome.and(self.book(&behind.client, progress).await);
        }
        outcome?;
        self.publish(clients).await
    }

    pub async fn book(&self, client: &str, progress: Progress<'_>) -> Result<()> {
        let _turn = self.turn(client).await;
        projector::catch_up(&self.pool, &[client.to_owned()], progress).await
    }

    /// Waits until nobody else in this process is booking the client.
    pub async fn turn(&self, client: &str) -> OwnedMutexGuard<()> {
        let turn =
            self.turns.lock().unwrap_or_else(PoisonError::into_inner).entry(client.to_owned()).or_default().clone();
        turn.lock_owned().await
    }

    /// On a thread of its own, so that no check runs on those that answer webhooks.
    pub async fn catch_up_apart(&self, clients: &[String]) -> Result<()> {
        let (app, clients) = (self.clone(), clients.to_vec());
        projector::spawn_blocking(async move { app.catch_up(&clients, SILENT).await }).await?
    }

    pub async fn publish(&self, clients: &[String]) -> Result<()> {
        let clients = queue::unpublished(&self.pool, clients, usize::MAX).await?;
        if clients.is_empty() {
            return Ok(());
        }
        let snapshot = Snapshot::take(db::begin_reading(&self.pool).await?, &clients, None).await?;
        let policies = Vec::from_iter(snapshot.heads.iter().map(|head| snapshot.policy(&head.client)));
        let Snapshot { tx, heads, wallets, .. } = snapshot;
        tx.rollback().await?;
        for (head, policy) in heads.iter().zip(&policies) {
            let (client, position) = (head.client.as_str(), head.position);
            let at = Outlook { client, position, now: Time::now(), policy, master: wallets.compared_master(client) };
            queue::publish(&self.pool, &at).await?;
        }
        Ok(())
    }
}
