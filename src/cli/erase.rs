//! `erase`.

use anyhow::Result;

use super::context::event_progress;
use super::{Context, Status};
use crate::app::erase::Erasures;
use crate::intake::erase::Request;
use crate::reports::Layout;

#[derive(clap::Args)]
pub struct Erase {
    /// The person: an email address, a phone number, a full name, or the id of a payment or card of theirs
    #[arg(value_name = "WHO", required_unless_present_any = ["email", "attachment"])]
    who: Vec<String>,
    /// The same as giving the address by itself
    #[arg(long, hide = true)]
    email: Vec<String>,
    /// Remove the attachment of the adjustment at this position; repeat it for several
    #[arg(long, value_name = "POSITION")]
    attachment: Vec<i64>,
    /// Why; it is kept in the log with your name
    #[arg(long, required_unless_present = "dry_run", default_value = "", hide_default_value = true)]
    reason: String,
    /// Show whom and what it would erase, and change nothing. An erasure cannot be undone
    #[arg(long)]
    dry_run: bool,
}

impl Erase {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let clients = context.snapshot().await?.clients();
        let request =
            Request { who: [self.who, self.email].concat(), attachments: self.attachment, reason: self.reason };
        let author = (!self.dry_run).then_some(&context.settings.author);
        let Erasures { table, notes, left } =
            context.app.erase(&clients, &request, author, &event_progress("Rebuilding")).await?;
        let needs_attention = table.rows.is_empty() || !left.is_empty();
        let heads = context.snapshot().await?.heads;
        let mut output = context
            .output(Layout { empty: "No stored body holds that person's details.", ..Layout::default() }, table)?;
        output.notes = [notes, left].concat();
        output.notes.extend(self.dry_run.then(|| "Nothing was changed.".to_owned()));
        output.finish(&heads)?;
        Ok(Status::attention_if(needs_attention))
    }
}
