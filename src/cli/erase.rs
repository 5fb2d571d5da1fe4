//! `erase`.

use anyhow::Result;

use super::context::event_progress;
use super::{Context, Status};
use crate::intake::erase::Request;
use crate::reports::Layout;

#[derive(clap::Args)]
pub struct Erase {
    /// The person: an email address, a phone number, a full name, or the id of a payment or card of theirs
    #[arg(value_name = "WHO", required_unless_present = "email")]
    who: Vec<String>,
    /// The same as giving the address by itself
    #[arg(long, hide = true)]
    email: Vec<String>,
    /// Why; it is kept in the log with your name
    #[arg(long, required_unless_present = "dry_run", default_value = "", hide_default_value = true)]
    reason: String,
    /// Count what would be erased, and change nothing. An erasure cannot be undone
    #[arg(long)]
    dry_run: bool,
}

impl Erase {
    pub async fn run(self, context: &Context<'_>) -> Result<Status> {
        let (who, clients) = ([self.who, self.email].concat(), context.snapshot().await?.clients());
        let request =
            Request { who: &who, reason: &self.reason, author: &context.settings.author, dry_run: self.dry_run };
        let (table, mut notes) = context.app.erase(&clients, &request, &event_progress("Rebuilding")).await?;
        let (needs_attention, heads) = (table.rows.is_empty() || !notes.is_empty(), context.snapshot().await?.heads);
        if self.dry_run {
            notes.push("Nothing was changed.".to_owned());
        } else if !table.rows.is_empty() {
            notes.push("Backups, exports and files made before now still hold their details.".to_owned());
        }
        let mut output = context
            .output(Layout { empty: "No stored body holds that person's details.", ..Layout::default() }, table)?;
        output.notes = notes;
        output.finish(&heads)?;
        Ok(Status::attention_if(needs_attention))
    }
}
