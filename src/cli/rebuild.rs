//! `rebuild`.

use anyhow::Result;

use super::context::event_progress;
use super::{Context, Status};
use crate::projector;
use crate::reports::{Layout, Table, cells};

pub async fn run(context: &Context<'_>) -> Result<Status> {
    let replaced =
        projector::rebuild(&context.database.pool, &context.settings.clients, &event_progress("Rebuilding")).await?;
    let snapshot = context.snapshot().await?;
    let mut table = Table::new(&["client", "events"]);
    table.rows.extend(snapshot.heads.iter().map(|head| cells![head.client.as_str(), head.position]));
    let mut output = context.output(Layout { empty: "The log is empty.", ..Layout::default() }, table)?;
    output.notes.push(match replaced {
        0 => "The books were rebuilt from the log, and came out the same.".to_owned(),
        _ => format!("The books were rebuilt from the log. Tables that differed, and were replaced: {replaced}."),
    });
    output.finish(&snapshot.heads)?;
    Ok(Status::Done)
}
