//! `verify`.

use anyhow::Result;

use super::context::event_progress;
use super::{Context, Status};
use crate::db;
use crate::event::Digest;
use crate::log::{self, Fault};
use crate::projector;
use crate::reports::{Layout, Table, cells};

#[derive(clap::Args)]
pub struct Verify {
    /// A head hash from an earlier report, which the log must still contain; repeat it for several
    #[arg(long, value_name = "HASH", value_parser = hash)]
    anchor: Vec<Digest>,
}

fn hash(text: &str) -> Result<Digest, &'static str> {
    hex::FromHex::from_hex(text.trim()).map_err(|_| "a hash is 64 hexadecimal digits")
}

impl Verify {
    pub async fn run(mut self, context: &Context<'_>) -> Result<Status> {
        let (pool, clients) = (&context.database.pool, &context.settings.clients);
        let mut table = Table::new(&["client", "position", "problem"]);
        let (mut notes, mut signed) = (Vec::new(), 0);
        let mut tx = db::begin_reading(pool).await?;
        let heads = log::heads(&mut tx, clients).await?;
        log::check_named(clients, &heads)?;
        for client in log::headless(&mut tx, clients).await? {
            table.rows.push(cells![client, None::<i64>, "its events are there, but the stream's head was removed"]);
        }
        for head in &heads {
            let mut faults = log::verify_chain(&mut tx, head, |position, hash| {
                if self.anchor.extract_if(.., |anchor| anchor == hash).count() > 0 {
                    notes.push(format!(
                        "The anchor {} is at position {position} of {}.",
                        hex::encode(hash),
                        head.client
                    ));
                }
            })
            .await?;
            if faults.is_empty() {
                let (sound, unsound) = log::verify_signatures(&mut tx, &head.client).await?;
                (signed, faults) = (signed + sound, unsound);
            }
            // Books are not compared with a log that is itself at fault: a rebuild would not mend that.
            if faults.is_empty() {
                if let Err(error) =
                    projector::catch_up(pool, std::slice::from_ref(&head.client), &event_progress("Booking")).await
                {
                    faults.push(Fault {
                        position: None,
                        problem: format!("the books cannot catch up with the log: {error:#}"),
                    });
                } else {
                    faults = projector::verify(pool, &head.client, &event_progress("Checking")).await?;
                }
            }
            table
                .rows
                .extend(faults.into_iter().map(|fault| cells![head.client.as_str(), fault.position, fault.problem]));
        }
        for anchor in &self.anchor {
            let problem = format!(
                "no event has the hash {}: the log was cut short or rewritten, or it is another log's",
                hex::encode(anchor)
            );
            table.rows.push(cells![None::<i64>, None::<i64>, problem]);
        }

        let sound = table.rows.is_empty();
        let mut output = context.output(Layout { empty: "No faults.", ..Layout::default() }, table)?;
        let events: i64 = heads.iter().map(|head| head.position).sum();
        output.extra.extend([
            ("ok".to_owned(), sound.into()),
            ("events".to_owned(), events.into()),
            ("signatures".to_owned(), signed.into()),
        ]);
        output.notes = notes;
        output.notes.push(match sound {
            true => format!("Verified: all {events} events match their hashes, {signed} signatures hold, and the books are what the log gives."),
            false => "Verification FAILED.".to_owned(),
        });
        output.finish(&heads)?;
        Ok(Status::attention_if(!sound))
    }
}
