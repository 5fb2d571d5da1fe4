//! Making the books again. They are made apart, and the tables that then differ are replaced in one transaction.

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::checkpoint::Checkpoint;
use super::shadow::Shadow;
use super::{Progress, TABLES, catch_up, tell_planner};
use crate::db::{self, arguments, migrate};
use crate::log;

/// Gives how many tables were replaced. Until then the old books go on, and follow the log.
pub async fn rebuild(pool: &PgPool, clients: &[String], progress: Progress<'_>) -> Result<usize> {
    let heads = log::heads(&mut *pool.acquire().await?, clients).await?;
    let (waiting, mut replaced) = (heads.iter().map(|head| head.position.unsigned_abs()).sum(), 0);
    for log::Head { client, .. } in heads {
        let mut connection = alone(pool, &client).await?;
        replaced += match Checkpoint::held(&mut connection, &client, false).await? {
            Some(_) => {
                let shadow = Shadow::new(pool, &client, connection).await?;
                remake(pool, shadow, &|done| progress(done, waiting)).await?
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
        shadow.connection.finish().await?;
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

/// Books that prove right at one moment are left alone, and nobody has had to wait.
async fn remake(pool: &PgPool, mut shadow: Shadow<'_>, progress: &(dyn Fn(u64) + Sync)) -> Result<usize> {
    let seed = fastrand::i64(..);
    let mut reading = db::begin_reading(pool).await?;
    let held = Checkpoint::held(&mut reading, shadow.client, false).await?.unwrap_or(Checkpoint::START);
    let position = held.position.min(log::head_position(&mut reading, shadow.client).await?);
    let client = shadow.client.to_owned();
    let held_sums = tokio::spawn(async move { sums(&mut reading, "tieout", &client, seed).await });
    shadow.reach(position, progress).await?;
    let fresh_sums = sums(shadow.connection.ready().await?, "pg_temp", shadow.client, seed).await?;
    let is_right = held_sums.await?? == fresh_sums && shadow.checkpoint == held;
    let replaced = if is_right { 0 } else { replace(&mut shadow, progress).await? };
    shadow.connection.finish().await?;
    Ok(replaced)
}

async fn replace(shadow: &mut Shadow<'_>, progress: &(dyn Fn(u64) + Sync)) -> Result<usize> {
    let client = shadow.client;
    let position = log::head_position(shadow.connection.ready().await?, client).await?;
    shadow.reach(position, progress).await?;
    shadow.execute("BEGIN").await?;
    Checkpoint::held(shadow.connection.ready().await?, client, true).await?;
    // Read again under the lock, so that the books never step back from where another had them.
    let position = log::head_position(shadow.connection.ready().await?, client).await?;
    shadow.reach(position, progress).await?;

    let tx = shadow.connection.ready().await?;
    let tables = differing(tx, client).await?;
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
    sqlx::raw_sql("COMMIT").execute(&mut *tx).await?;
    // Failing costs only speed.
    let _ = tell_planner(tx, position, position).await;
    Ok(tables.len())
}

/// The tables whose rows are not their shadows'.
async fn differing(connection: &mut PgConnection, client: &str) -> Result<Vec<&'static str>> {
    let seed = fastrand::i64(..);
    let held = sums(connection, "tieout", client, seed).await?;
    let fresh = sums(connection, "pg_temp", client, seed).await?;
    let tables = TABLES.iter().zip(held.iter().zip(&fresh));
    Ok(tables.filter(|(_, (held, fresh))| held != fresh).map(|((table, _), _)| *table).collect())
}

/// For each of `TABLES`, a sum that differs if any of the client's rows does.
async fn sums(connection: &mut PgConnection, schema: &str, client: &str, seed: i64) -> Result<Vec<Option<String>>> {
    let mut sums = Vec::new();
    for (table, _) in TABLES {
        // A row's hash adds up its columns'. It is hashed again, or two rows that had swapped a value would cancel.
        let sum = format!(
            "SELECT sum(hashint8extended(hash_record_extended(t, $2), $2))::text FROM {schema}.{table} t WHERE client = $1"
        );
        let sum = sqlx::query_scalar_with(AssertSqlSafe(sum), arguments![client, seed]);
        sums.push(sum.fetch_one(&mut *connection).await?);
    }
    Ok(sums)
}
