//! How far one client's books and checks have got. Whoever holds its row is the only projector of that client.

use anyhow::{Result, ensure};
use sqlx::{AssertSqlSafe, PgConnection};

use super::TABLES;
use crate::books::RULES_VERSION;
use crate::db::row;
use crate::model::Damage;
use crate::reconcile;

row! {
    #[derive(Clone, Copy)]
    pub struct Checkpoint {
        rules: i32,
        position: i64,
        reconciled: i64,
        mark: i64,
    }
}

impl Checkpoint {
    pub const START: Self = Self { rules: RULES_VERSION, position: 0, reconciled: 0, mark: 0 };

    /// Waits for any other projector of this client.
    pub async fn lock(tx: &mut PgConnection, client: &str) -> Result<Self> {
        loop {
            let held = sqlx::query_as::<_, Self>("SELECT * FROM checkpoints WHERE client = $1 FOR UPDATE").bind(client);
            if let Some(held @ Self { rules, .. }) = held.fetch_optional(&mut *tx).await? {
                let newer = format!(
                    "the books of {client} were made by a newer tieout (rules {rules}; this one has {RULES_VERSION}), so upgrade tieout"
                );
                ensure!(rules <= RULES_VERSION, Damage(newer));
                return Ok(held);
            }
            // Without a checkpoint, any rows already there would be projected a second time.
            let first = sqlx::query("INSERT INTO checkpoints (client, rules) VALUES ($1, $2) ON CONFLICT DO NOTHING");
            if first.bind(client).bind(RULES_VERSION).execute(&mut *tx).await?.rows_affected() == 1 {
                clear(tx, client).await?;
            }
        }
    }

    pub async fn save(&self, tx: &mut PgConnection, client: &str) -> Result<()> {
        let update = sqlx::query(
            "UPDATE checkpoints SET rules = $2, position = $3, reconciled = $4, mark = $5 WHERE client = $1",
        );
        update
            .bind(client)
            .bind(self.rules)
            .bind(self.position)
            .bind(self.reconciled)
            .bind(self.mark)
            .execute(tx)
            .await?;
        Ok(())
    }

    /// Brings the checks level with the books, which are all stored.
    pub async fn check(&mut self, tx: &mut PgConnection, client: &str) -> Result<()> {
        reconcile::run(tx, client, self.mark).await?;
        self.reconciled = self.position;
        self.save(tx, client).await
    }
}

/// Rows are deleted rather than tables dropped, so that analysts' own views survive.
pub async fn clear(tx: &mut PgConnection, client: &str) -> Result<()> {
    for table in TABLES.iter().map(|(table, _)| *table).chain(["queue_stamps"]) {
        sqlx::query(AssertSqlSafe(format!("DELETE FROM {table} WHERE client = $1")))
            .bind(client)
            .execute(&mut *tx)
            .await?;
    }
    sqlx::query("UPDATE checkpoints SET master = NULL WHERE client = $1").bind(client).execute(tx).await?;
    Ok(())
}
