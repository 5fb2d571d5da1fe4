//! How far each part of a sync has got. These stand outside the log: without them, a sync reads everything again.

use anyhow::Result;
use sqlx::PgPool;

use crate::model::Time;

/// Its note is the position of the last retraction that the other bookmarks allow for.
const RETRACTION: &str = "retraction";

#[derive(Default)]
pub struct Bookmark {
    /// When the last whole reading began.
    pub done: Option<Time>,
    /// When the latest reading began.
    pub began: Time,
    /// For a list, the query of an unfinished reading's next page.
    pub note: Option<String>,
}

pub struct Bookmarks<'b> {
    pool: &'b PgPool,
    client: &'b str,
}

impl<'b> Bookmarks<'b> {
    /// A reply is not stored when the books already know what it says, and a retraction may take away
    /// the events that they knew it from. So after one, no bookmark holds.
    pub async fn open(pool: &'b PgPool, client: &'b str, start_again: bool) -> Result<Self> {
        let bookmarks = Self { pool, client };
        let last =
            sqlx::query_scalar("SELECT max(position)::text FROM events WHERE client = $1 AND kind = 'retraction'");
        let last: Option<String> = last.bind(client).fetch_one(pool).await?;
        if start_again || bookmarks.get(RETRACTION).await?.note != last {
            sqlx::query("DELETE FROM sync_cursors WHERE client = $1").bind(client).execute(pool).await?;
            bookmarks.put(RETRACTION, Bookmark { note: last, ..Bookmark::default() }).await?;
        }
        Ok(bookmarks)
    }

    pub async fn get(&self, name: &str) -> Result<Bookmark> {
        let held = sqlx::query_as("SELECT done, began, next FROM sync_cursors WHERE client = $1 AND list = $2");
        let held = held.bind(self.client).bind(name).fetch_optional(self.pool).await?;
        Ok(held.map(|(done, began, note)| Bookmark { done, began, note }).unwrap_or_default())
    }

    /// With no `done`, the earlier one stays.
    pub async fn put(&self, name: &str, Bookmark { done, began, note }: Bookmark) -> Result<()> {
        let put = sqlx::query(
            "INSERT INTO sync_cursors AS held VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (client, list) DO UPDATE SET done = coalesce($3, held.done), began = $4, next = $5",
        );
        put.bind(self.client).bind(name).bind(done).bind(began).bind(note).execute(self.pool).await?;
        Ok(())
    }

    pub async fn finish(&self, name: &str, began: Time) -> Result<()> {
        self.put(name, Bookmark { done: Some(began), began, note: None }).await
    }
}
