//! `erase`.

use anyhow::Result;

use super::{Context, Status};
use crate::intake::erase::{self, Request};
use crate::report::{Layout, Table, cells};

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
        let (who, pool) = ([self.who, self.email].concat(), &context.database.pool);
        let request =
            Request { who: &who, reason: &self.reason, author: &context.settings.author, dry_run: self.dry_run };
        let (mut table, mut notes) = (Table::new(&["client", "resources", "bodies", "left"]), Vec::new());
        let clients = context.snapshot().await?.clients();
        for client in clients {
            let erased = erase::erase(pool, &client, &request).await?;
            notes.extend(erased.left.iter().map(|(position, kind)| {
                format!("The {kind} at position {position} of {client} still names them: statements, references and earlier erasures are never changed.")
            }));
            if erased.bodies + erased.left.len() > 0 {
                table.rows.push(cells![
                    client,
                    erased.resources as i64,
                    erased.bodies as i64,
                    erased.left.len() as i64
                ]);
            }
        }
        let needs_attention = table.rows.is_empty() || !notes.is_empty();
        let heads = context.snapshot().await?.heads;
        if self.dry_run {
            notes.push("Nothing was changed.".to_owned());
        } else if !table.rows.is_empty() {
            sqlx::raw_sql("VACUUM events, resources, actions, breaks").execute(pool).await?;
            notes.push("Backups, exports and files made before now still hold their details.".to_owned());
        }
        let mut output = context
            .output(Layout { empty: "No stored body holds that person's details.", ..Layout::default() }, table)?;
        output.notes = notes;
        output.finish(&heads)?;
        Ok(Status::attention_if(needs_attention))
    }
}
