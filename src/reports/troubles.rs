//! What a server has failed to do: to sync, or to send. No break shows these, so the overview does.

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::PgConnection;

/// A sync that nobody has tried for two days has been turned off.
const SYNC: &str = "SELECT failures, reason FROM reporting.syncs
                    WHERE client = $1 AND failures > 0 AND ended_at > now() - interval '2 days'";
const SENDS: &str = "SELECT is_report, date, channel, error FROM send_states
                     WHERE client = $1 AND needs_attention AND error IS NOT NULL ORDER BY date DESC, is_report, channel LIMIT 3";

/// One sentence for each.
pub async fn troubles(connection: &mut PgConnection, client: &str) -> Result<Vec<String>> {
    let mut troubles = Vec::new();
    let sync: Option<(i32, String)> = sqlx::query_as(SYNC).bind(client).fetch_optional(&mut *connection).await?;
    if let Some((failures, reason)) = sync {
        let syncs = if failures == 1 { "sync".to_owned() } else { format!("{failures} syncs") };
        troubles
            .push(format!("The last {syncs} failed, so the books may lack what a webhook did not bring: {reason}."));
    }
    let chains = "SELECT chain, reason FROM chain_syncs
                  WHERE client = $1 AND failures > 0 AND ended_at > now() - interval '2 days' ORDER BY chain";
    let chains: Vec<(String, String)> = sqlx::query_as(chains).bind(client).fetch_all(&mut *connection).await?;
    troubles
        .extend(chains.iter().map(|(chain, reason)| format!("The last sync of the chain {chain} failed: {reason}.")));
    let sends: Vec<(bool, NaiveDate, String, String)> =
        sqlx::query_as(SENDS).bind(client).fetch_all(connection).await?;
    for (is_report, date, channel, error) in sends {
        let what = if is_report { "The report for" } else { "An alert of" };
        troubles.push(format!("{what} {date} has not gone out by {channel}: {error}."));
    }
    Ok(troubles)
}
