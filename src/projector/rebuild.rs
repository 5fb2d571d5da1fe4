//! Making the books again. They are made apart, and the tables that then differ are replaced in one transaction.

use anyhow::Result;
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool};

use super::checkpoint::Checkpoint;
use super::shadow::Shadow;
use super::{Progress, TABLES, catch_up, tell_planner};
use crate::db::{arguments, migrate};
use crate::log;

/// Gives how many tables were replaced. Until then the old books go on, and follow the log.
pub async fn rebuild(pool: &PgPool, clients: &[String], progress: Progress<'_>) -> Result<usize> {
    let heads = log::heads(&mut *pool.acquire().await?, clients).await?;
    let (waiting, mut replaced) = (heads.iter().map(|head| head.position.unsigned_abs()).sum(), 0);
    for log::Head { client, .. } in heads {
        let mut connection = alone(pool, &client).await?;
        replaced += match Checkpoint::held(&mut connection, &client, false).await? {
            Some(held) => {
                remake(Shadow::new(pool, &client, connection).await?, held, &|done| progress(done, waiting)).await?
            }
            None => catch_up(pool, std::slice::from_ref(&client), progress).await.map(|()| TABLES.len())?,
        };
    }
    Ok(replaced)
}

/// For books that cannot go on as they are, unless another has rebuilt them meanwhile.
pub async fn if_due(pool: &PgPool, client: &str, progress: &(dyn Fn(u64) + Sync)) -> Result<()> {
    let mut connection = alone(pool, client).await?;
    if let Some(held) = Checkpoint::held(&mut connection, client, false).await?
        && let Some(cause) = held.rebuild_for(&mut connection, client).await?
    {
        migrate::refuse_under_older(&mut connection).await?;
        eprintln!("{cause}. Rebuilding the books of {client} from the log.");
        let mut shadow = Shadow::new(pool, client, connection).await?;
        replace(&mut shadow, progress).await?;
        shadow.connection.close().await?;
    }
    Ok(())
}

/// A connection of its own, once no other is rebuilding the client.
async fn alone(pool: &PgPool, client: &str) -> Result<PgConnection> {
    let mut connection = pool.acquire().await?.detach();
    let wait = sqlx::query("SELECT pg_advisory_lock(hashtext('tieout rebuild'), hashtext($1))");
    wait.bind(client).execute(&mut connection).await?;
    Ok(connection)
}

async fn remake(mut shadow: Shadow<'_>, held: Checkpoint, progress: &(dyn Fn(u64) + Sync)) -> Result<usize> {
    let position = held.position.min(head(&mut shadow).await?);
    shadow.reach(position, progress).await?;
    // Books that prove right at one moment are left alone, and nobody has had to wait.
    shadow.execute("BEGIN ISOLATION LEVEL REPEATABLE READ").await?;
    let held = Checkpoint::held(&mut shadow.connection, shadow.client, false).await?.unwrap_or(held);
    let position = held.position.min(head(&mut shadow).await?);
    shadow.reach(position, progress).await?;
    let is_right = shadow.checkpoint == held && differing(&mut shadow, 1).await?.is_empty();
    shadow.execute("COMMIT").await?;
    let replaced = if is_right { 0 } else { replace(&mut shadow, progress).await? };
    shadow.connection.close().await?;
    Ok(replaced)
}

async fn replace(shadow: &mut Shadow<'_>, progress: &(dyn Fn(u64) + Sync)) -> Result<usize> {
    let (client, position) = (shadow.client, head(shadow).await?);
    shadow.reach(position, progress).await?;
    shadow.execute("BEGIN").await?;
    Checkpoint::held(&mut shadow.connection, client, true).await?;
    // Read again under the lock, so that the books never step back from where another had them.
    let position = head(shadow).await?;
    shadow.reach(position, progress).await?;
    let (tables, tx) = (differing(shadow, TABLES.len()).await?, &mut shadow.connection);
    // Rows are deleted rather than tables dropped, so that analysts' own views, and readers who have begun, go on.
    for table in tables.iter().chain(&["queue_stamps"]) {
        let delete = format!("DELETE FROM tieout.{table} WHERE client = $1");
        sqlx::query(AssertSqlSafe(delete)).bind(client).execute(&mut *tx).await?;
        sqlx::raw_sql(AssertSqlSafe(format!("INSERT INTO tieout.{table} TABLE pg_temp.{table}")))
            .execute(&mut *tx)
            .await?;
    }

    sqlx::raw_sql("DISCARD TEMP").execute(&mut *tx).await?;

    shadow.checkpoint.save(tx, client).await?;
    shadow.execute("COMMIT").await?;
    // Failing costs only speed.
    let _ = tell_planner(&mut shadow.connection, position, position).await;
    Ok(tables.len())
}

async fn head(shadow: &mut Shadow<'_>) -> Result<i64> {
    let heads = log::heads(&mut shadow.connection, &[shadow.client.to_owned()]).await?;
    Ok(heads.first().map_or(0, |head| head.position))
}

/// The first tables whose rows are not their shadows'.
async fn differing(shadow: &mut Shadow<'_>, at_most: usize) -> Result<Vec<&'static str>> {
    let (seed, mut tables) = (fastrand::i64(..), Vec::new());
    for (table, _) in TABLES {
        let mut sums = Vec::new();
        for schema in ["tieout", "pg_temp"] {
            // A row's hash adds up its columns'. It is hashed again, or two rows that had swapped a value would cancel.
            let sum = format!(
                "SELECT sum(hashint8extended(hash_record_extended(t, $2), $2))::text FROM {schema}.{table} t WHERE client = $1"
            );
            let sum =
                sqlx::query_scalar_with::<_, Option<String>, _>(AssertSqlSafe(sum), arguments![shadow.client, seed]);
            sums.push(sum.fetch_one(&mut shadow.connection).await?);
        }
        tables.extend((sums[0] != sums[1]).then_some(*table));
        if tables.len() == at_most {
            break;
        }
    }
    Ok(tables)
}
