//! From the log to the tables, through `books` and then `reconcile`.
//!
//! Events are folded one by one in memory and written many pages at a time, with the checkpoint in
//! the same transaction. So a crash loses nothing, and the size of a page does not change the result.

mod actions;
mod allocate;
mod cache;
mod chain;
mod checkpoint;

mod draws;
mod duplicates;
mod erase;
mod facts;
mod fold;
mod journal;
mod load;
mod pages;
mod rates;
mod rebuild;
mod records;
mod replay;
mod reports;
mod retract;
mod shadow;
mod statements;
mod store;
mod telling;
mod transaction;
mod verify;

use anyhow::{Context, Result};
use sqlx::{PgConnection, PgPool};

pub use actions::{objection, write_off_of};
pub use load::is_news;
pub use pages::Page;
pub use rebuild::rebuild;
pub use statements::foresee;
pub use transaction::{REHEARSAL, Transaction};
pub use verify::verify;

use crate::books::RULES_VERSION;
use crate::db::row;
use checkpoint::Checkpoint;
use pages::Pages;

/// How many events are read, and have their families looked for, at once.
pub const PAGE: i64 = 5_000;

/// Every table that a rebuild makes and `verify` compares, with the columns that name a row.
const TABLES: &[(&str, &str)] = &[
    ("readings", "position"),
    ("batch_spans", "batch"),
    ("resources", "kind, id"),
    ("past_resources", "kind, id"),
    ("tallies", "kind, id"),
    ("journal", "position, line"),
    ("daily_totals", "account, currency, day"),
    ("quarter_totals", "quarter, kind, rule"),
    ("in_flight", "kind, id"),
    ("irregular_instants", "kind, id, at"),
    ("actions", "position"),
    ("report_states", "position"),
    ("hand_links", "line"),
    ("policies", "position"),
    ("credit_terms", "position, currency"),
    ("statements", "position, number"),
    ("statement_files", "position"),
    ("statement_outlines", "position, number"),
    ("statement_accounts", "position, number"),
    ("statement_entries", "position, line"),
    ("statement_replacements", "position, id"),
    ("statement_conflicts", "position, day"),
    ("statement_lines", "position, line"),
    ("reported_balances", "position, wallet"),
    ("reported_credit", "position, line"),
    ("master_wallets", "position"),
    ("rates", "position, day, base, quote"),
    ("records", "kind, id"),
    ("record_decisions", "kind, id, item"),
    ("customers", "customer"),
    ("customer_totals", "customer, currency"),
    ("chain_transfers", "id, position"),
    ("chain_transactions", "hash, position"),
    ("chain_searches", "address, position"),
    ("chain_balances", "address, position"),
    ("check_items", "key, part"),
    ("breaks", "kind, resource"),
    ("matches", "settlement"),
    ("members", "kind, id"),
    ("links", "evidence, resource"),
    ("differences", "wallet, day, item"),
    ("wires", "kind, id"),
    ("passages", "id"),
    ("record_states", "kind, id"),
    ("record_items", "kind, id"),
    ("fee_items", "kind, id"),
    ("chain_states", "kind, id"),
    ("deposit_addresses", "address"),
];

/// Told how many more events have been projected, and how many were waiting in all.
pub type Progress<'p> = &'p (dyn Fn(u64, u64) + Sync);

row! {
    /// A client whose books are not level with its log.
    pub struct Behind {
        client: String,
        head: i64,
        /// How many events are to be booked.
        unbooked: i64,
    }
}

/// Of these clients, or of all.
pub async fn behind(pool: &PgPool, clients: &[String]) -> Result<Vec<Behind>> {
    let query = sqlx::query_as(
        "SELECT client, s.position AS head, s.position - CASE WHEN c.rules = $2 THEN c.position ELSE 0 END AS unbooked
         FROM streams s LEFT JOIN checkpoints c USING (client)
         WHERE (cardinality($1) = 0 OR client = ANY ($1)) AND (c.rules, c.position) IS DISTINCT FROM ($2, s.position)
         ORDER BY client",
    );
    Ok(query.bind(clients).bind(RULES_VERSION).fetch_all(pool).await?)
}

/// Brings the books and the checks of these clients, or of all, up to the log's present head.
pub async fn catch_up(pool: &PgPool, clients: &[String], progress: Progress<'_>) -> Result<()> {
    follow(pool, clients, PAGE, progress).await
}

/// The same, `page` events at a time. One client's fault stops no other's books, and the first is given at the end.
pub async fn follow(pool: &PgPool, clients: &[String], page: i64, progress: Progress<'_>) -> Result<()> {
    let behind = behind(pool, clients).await?;
    let (waiting, mut outcome) = (behind.iter().map(|it| it.unbooked.unsigned_abs()).sum(), Ok(()));
    for it in &behind {
        let advanced = advance(pool, it, page, &|done| progress(done, waiting)).await;
        outcome = outcome.and(advanced.with_context(|| format!("the books of {} cannot follow its log", it.client)));
    }
    outcome
}

async fn advance(pool: &PgPool, behind: &Behind, page: i64, progress: &(dyn Fn(u64) + Sync)) -> Result<()> {
    let Behind { client, head, .. } = behind;
    let mut transaction = Transaction::open(pool, client).await?;
    if transaction.rebuild_for.is_some() {
        transaction.commit().await?;
        return rebuild::if_due(pool, client, progress).await;
    }
    let mut pages = Pages::start(pool, client, transaction.checkpoint.position, *head, page);
    while pages.after < *head {
        let page = pages.next().await?;
        let count = page.len() as u64;
        transaction.fold(page).await?;
        progress(count);
    }
    transaction.commit().await
}

/// Runs work that books on a thread of its own. The runtime's threads then stay free for requests, and for the work's own writes.
pub fn spawn_blocking<T: Send + 'static>(work: impl Future<Output = T> + Send + 'static) -> tokio::task::JoinHandle<T> {
    let runtime = tokio::runtime::Handle::current();
    tokio::task::spawn_blocking(move || runtime.block_on(work))
}

/// Holds off every projector of the client until the caller commits, so that none reads a body while it is replaced.
pub async fn hold_off(tx: &mut PgConnection, client: &str) -> Result<()> {
    sqlx::query("SELECT FROM checkpoints WHERE client = $1 FOR UPDATE").bind(client).execute(tx).await?;
    Ok(())
}

/// After a client's books have grown by much, so that people's own queries are planned well at once. A small sample will do.
async fn tell_planner(connection: &mut PgConnection, new_events: i64, all_events: i64) -> Result<()> {
    const ANALYZE: &str = "DO $$ BEGIN SET LOCAL default_statistics_target = 10;
                           ANALYZE (SKIP_LOCKED) resources, matches, members, journal, quarter_totals, irregular_instants, links, wires,
                               breaks, records, record_states, record_items, fee_items; END $$";
    if new_events >= 1_000.max(all_events / 5) {
        sqlx::raw_sql(ANALYZE).execute(connection).await?;
    }
    Ok(())
}
