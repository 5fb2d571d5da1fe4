//! `distribute`.

use anyhow::Result;

use super::{Context, Status};
use crate::db::citus;
use crate::reports::{Layout, Table, cells};

#[derive(clap::Args)]
pub struct Distribute {
    /// How many shards the clients are spread over. It counts only the first time [default: Citus's own, usually 32]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i32).range(1..=64_000))]
    shards: Option<i32>,
}

impl Distribute {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let mut connection = context.database.pool.acquire().await?;
        let moved = citus::distribute(&mut connection, self.shards).await?;
        let spread = citus::spread(&mut connection).await?;

        let shards: i64 = spread.iter().map(|(_, shards)| shards).sum();
        let mut table = Table::new(&["node", "shards"]);
        table.rows.extend(spread.into_iter().map(|(node, shards)| cells![node, shards]));
        let mut output = context.output(Layout::default(), table)?;
        output.extra.insert("distributed".to_owned(), moved.into());
        output.notes.push(match moved {
            0 => "Every table was distributed already.".to_owned(),
            moved => format!("Distributed {moved} tables by client."),
        });
        if self.shards.is_some_and(|wanted| i64::from(wanted) != shards) {
            output.notes.push(format!("--shards was not applied: the ledger keeps its {shards}."));
        }
        output.finish(&[])?;
        Ok(Status::Done)
    }
}
