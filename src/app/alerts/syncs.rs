//! The alert on a sync that keeps failing. No event shows that, so it is looked for even while the log is still.

use anyhow::Result;

use super::alert::{Alert, AlertKind};
use super::look::Outcome;
use super::store::Store;

/// One or two failures are an outage of Circle's, which the next sync makes up for.
const FAILURES_TO_TELL: i32 = 3;

impl Store<'_> {
    pub async fn watch_syncs(&mut self) -> Result<()> {
        let failing = sqlx::query_as("SELECT failures, reason FROM sync_states WHERE client = $1 AND failures >= $2");
        let failing: Option<(i32, String)> =
            failing.bind(self.client).bind(FAILURES_TO_TELL).fetch_optional(&mut *self.tx).await?;
        let alert = failing.map(|(failures, reason)| {
            let text = format!(
                "The last {failures} syncs failed: {reason}. Until one succeeds, a lost webhook may not heal and the books \
                 may not be compared with Circle."
            );
            Alert::new(AlertKind::SyncFailing, String::new(), None, text)
        });
        let chains = "SELECT chain, failures, reason FROM chain_syncs
                      WHERE client = $1 AND failures >= $2 AND ended_at > now() - interval '2 days'";
        let chains: Vec<(String, i32, String)> =
            sqlx::query_as(chains).bind(self.client).bind(FAILURES_TO_TELL).fetch_all(&mut *self.tx).await?;
        let of_chains = chains.into_iter().map(|(chain, failures, reason)| {
            let text = format!("The last {failures} syncs of the chain {chain} failed: {reason}. Until one succeeds, it is not checked.");
            Alert { page: "/list/chain-syncs".to_owned(), ..Alert::new(AlertKind::SyncFailing, chain, None, text) }
        });
        let alerts = Vec::from_iter(alert.into_iter().chain(of_chains));
        let known = self.known(|kind| kind == AlertKind::SyncFailing).await?;
        let standing = alerts.iter().map(Alert::name).collect();
        let news = alerts.into_iter().filter(|alert| !known.all.contains(&alert.name())).collect();
        self.note(&known, &Outcome { standing, news, old: 0 }).await
    }
}
