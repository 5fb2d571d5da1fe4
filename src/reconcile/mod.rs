//! The checks: each holds the books against outside evidence, and writes links and breaks.
//!
//! A check is a folder. Its `run` picks from the changes what makes it due, reads their neighbourhood,
//! gives that to its pure `rule`, and replaces the rows of that neighbourhood. It posts nothing, and
//! what it writes depends only on the books, never on how often it ran. `deadlines` depends on the
//! clock as well, so it runs when the `queue` is read.

mod bank;
mod causes;
mod changes;
pub mod circle;
pub mod credit;
mod cut_over;
mod deadlines;
mod findings;
mod history;
mod master;
mod policy;
pub mod queue;
pub mod settlements;
pub mod statements;
mod twins;

use anyhow::Result;
use sqlx::PgConnection;

pub use bank::{undeclared, wires};
pub use changes::{Change, Changes};
pub use deadlines::Deadlines;
pub use findings::{Check, Episode};
pub use history::Run;
pub use master::{Master, master};
pub use policy::policy;

/// Runs every check on what has changed. The caller holds the client's checkpoint.
pub async fn run(tx: &mut PgConnection, client: &str, mark: i64) -> Result<()> {
    let changes = Changes::take(tx, client).await?;
    if !changes.is_empty() {
        let run = &mut Run { tx, client, mark };
        settlements::run(run, &changes).await?;
        circle::run(run, &changes).await?;
        statements::run(run, &changes).await?;
        bank::run(run, &changes).await?;
        credit::run(run, &changes).await?;
        twins::run(run, &changes).await?;
    }
    Ok(())
}
