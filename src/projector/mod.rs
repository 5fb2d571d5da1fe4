//! From the log to the tables, through `books`.
//!
//! Events are folded one by one in memory and written many pages at a time, with the checkpoint in
//! the same transaction. So a crash loses nothing, and the size of a page never shows in the result.

mod actions;
mod cache;
mod check;
mod columns;
mod dirty;
mod fold;
mod invalidate;
mod journal;
mod load;
mod pages;
mod past;
mod reconcile;
mod retract;
mod statements;
mod store;
mod totals;
mod transaction;

use anyhow::{Result, ensure};
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

pub use actions::{objection, write_off_of};
pub use check::check;
pub use invalidate::invalidate;
pub use load::{is_news, read_entry};
pub use pages::Page;
pub use past::shadow;
pub use totals::balances_at;
pub(crate) use totals::{all_sums, plain_sums};
pub use transaction::Transaction;

use crate::books::RULES_VERSION;
use crate::log;
use crate::model::Damage;
use cache::Cache;
use fold::Projection;
use pages::Pages;

/// How many events are read, and have their families looked for, at once.
pub const PAGE: i64 = 5_000;

/// Every table that a rebuild empties and `verify` compares, with the columns that name a row.
/// Those of the reconciling stage come last, from `match_due` on.
const TABLES: &[(&str, &str)] = &[
    ("readings", "position"),
    ("batch_spans", "batch"),
    ("resources", "kind, id"),
    ("tallies", "kind, id"),
    ("journal", "position, line"),
    ("daily_totals", "account, currency, day"),
    ("plain_totals", "quarter, kind, rule"),
    ("breaks", "kind, resource"),
    ("items", "kind, id"),
    ("actions", "position"),
    ("statements", "position, number"),
    ("statement_lines", "position, line"),
    ("reported_balances", "position, wallet"),
    ("master_wallets", "position"),
    ("match_due", "wallet, currency"),
    ("item_hours", "wallet, currency, hour"),
    ("matches", "settlement"),
    ("held_items", "kind, id"),
    ("bank_matches", "line"),
    ("reconciliation_breaks", "kind, resource"),
];

/// Told how many more events have been projected, and how many were waiting in all.
pub type Progress<'p> = &'p (dyn Fn(u64, u64) + Sync);

/// Brings the books and the matches of these clients, or of all, up to the log's present head.
pub async fn catch_up(pool: &PgPool, clients: &[String], progress: Progress<'_>) -> Result<()> {
    follow(pool, clients, PAGE, progress).await?;
    let unreconciled = "SELECT client, position, reconciled FROM checkpoints
                        WHERE reconciled <> position AND (cardinality($1) = 0 OR client = ANY ($1))";
    let unreconciled: Vec<(String, i64, i64)> = sqlx::query_as(unreconciled).bind(clients).fetch_all(pool).await?;
    for (client, position, reconciled) in unreconciled {
        let mut tx = pool.begin().await?;
        lock(&mut tx, &client).await?;
        Projection::new(&mut tx, &client, &mut Cache::default()).reconcile().await?;
        tx.commit().await?;
        tell_planner(pool, position - reconciled, position).await;
    }
    Ok(())
}

/// Brings the books, but not the matches, up to the head, `page` events at a time.
pub async fn follow(pool: &PgPool, clients: &[String], page: i64, progress: Progress<'_>) -> Result<()> {
    let behind: Vec<(String, i64, i64)> = sqlx::query_as(
        "SELECT client, s.position, CASE WHEN c.rules = $2 THEN s.position - c.position ELSE s.position END
         FROM streams s LEFT JOIN checkpoints c USING (client)
         WHERE (cardinality($1) = 0 OR client = ANY ($1)) AND (c.rules, c.position) IS DISTINCT FROM ($2, s.position)
         ORDER BY client",
    )
    .bind(clients)
    .bind(RULES_VERSION)
    .fetch_all(pool)
    .await?;
    let waiting = behind.iter().map(|(.., waiting)| waiting.unsigned_abs()).sum();
    let progress = |done| progress(done, waiting);
    for (client, head, _) in behind {
        let mut ahead: Option<Pages> = None;
        loop {
            let mut transaction = Transaction::open(pool, &client).await?;
            let (rules, mut position) = (transaction.rules, transaction.position);
            if rules < RULES_VERSION {
                let cause = if rules == 0 { "A person was erased" } else { "The accounting rules have changed" };
                eprintln!("{cause}. Rebuilding the books of {client} from the log.");
                position = replay(pool, &mut transaction.tx, &client, head.max(position), &progress).await?;
            } else if position < head {
                // Another projector may have taken the pages that were read ahead.
                let pages = ahead.take().filter(|pages| pages.after == position);
                let pages = ahead.insert(pages.unwrap_or_else(|| Pages::start(pool, &client, position, head, page)));
                while position < head && !transaction.is_over() {
                    transaction.fold(pages.next().await?).await?;
                    progress((pages.after - position).unsigned_abs());
                    position = pages.after;
                }
            }
            transaction.commit().await?;
            if rules < RULES_VERSION {
                tell_planner(pool, position, position).await;
            }
            if position >= head {
                break;
            }
        }
    }
    Ok(())
}

/// Makes each client's projections again, in one transaction, so that readers never see a part.
pub async fn rebuild(pool: &PgPool, clients: &[String], progress: Progress<'_>) -> Result<()> {
    let heads = log::heads(&mut *pool.acquire().await?, clients).await?;
    let waiting = heads.iter().map(|head| head.position.unsigned_abs()).sum();
    for head in heads {
        let mut tx = pool.begin().await?;
        lock(&mut tx, &head.client).await?;
        // Read again under the lock, so that the books never step back from where another had them.
        for head in log::heads(&mut tx, &[head.client]).await? {
            replay(pool, &mut tx, &head.client, head.position, &|done| progress(done, waiting)).await?;
        }
        tx.commit().await?;
    }
    Ok(())
}

/// After a client's books have grown by much. Until autovacuum comes by, the planner would take them to
/// be nearly empty, and may then spend minutes on a page. A small sample will do, and failing costs only speed.
async fn tell_planner(pool: &PgPool, new_events: i64, all_events: i64) {
    const ANALYZE: &str = "DO $$ BEGIN SET LOCAL default_statistics_target = 10;
                           ANALYZE (SKIP_LOCKED) resources, items, matches, journal, plain_totals; END $$";
    if new_events >= 1_000.max(all_events / 5) {
        let _ = sqlx::raw_sql(ANALYZE).execute(pool).await;
    }
}

/// Waits for any other projector of this client, and gives the rules version and position reached.
async fn lock(tx: &mut PgConnection, client: &str) -> Result<(i32, i64)> {
    loop {
        let held = sqlx::query_as("SELECT rules, position FROM checkpoints WHERE client = $1 FOR UPDATE").bind(client);
        if let Some((rules, position)) = held.fetch_optional(&mut *tx).await? {
            ensure!(
                rules <= RULES_VERSION,
                Damage(format!(
                    "the books of {client} were made by a newer tieout (rules {rules}; this one has {RULES_VERSION}), so upgrade tieout"
                ))
            );
            return Ok((rules, position));
        }
        // Without a checkpoint, any rows already there would be projected a second time.
        let first = sqlx::query("INSERT INTO checkpoints (client, rules) VALUES ($1, $2) ON CONFLICT DO NOTHING");
        if first.bind(client).bind(RULES_VERSION).execute(&mut *tx).await?.rows_affected() == 1 {
            clear(tx, client).await?;
        }
    }
}

async fn save(tx: &mut PgConnection, client: &str, position: i64) -> Result<()> {
    let update = sqlx::query("UPDATE checkpoints SET rules = $2, position = $3 WHERE client = $1");
    update.bind(client).bind(RULES_VERSION).bind(position).execute(tx).await?;
    Ok(())
}

/// Rows are deleted rather than tables dropped, so that analysts' own views survive.
async fn clear(tx: &mut PgConnection, client: &str) -> Result<()> {
    for (table, _) in TABLES {
        sqlx::query(AssertSqlSafe(format!("DELETE FROM {table} WHERE client = $1")))
            .bind(client)
            .execute(&mut *tx)
            .await?;
    }
    Ok(())
}

/// Projects a stream from its start to `head`, in the caller's transaction.
async fn replay(
    pool: &PgPool,
    tx: &mut PgConnection,
    client: &str,
    head: i64,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<i64> {
    // Started first, so that it reads while the tables are emptied.
    let (mut pages, mut cache) = (Pages::start(pool, client, 0, head, PAGE), Cache::at(0));
    clear(tx, client).await?;
    while pages.after < head {
        let page = pages.next().await?;
        progress(page.len() as u64);
        let mut projection = Projection::new(tx, client, &mut cache);
        projection.advance(page).await?;
        if pages.after == head || projection.cache.is_full() {
            projection.store().await?;
        }
    }
    save(tx, client, head).await?;
    Projection::new(tx, client, &mut cache).reconcile().await?;
    Ok(head)
}
