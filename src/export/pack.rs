//! The month-end pack: one zip with all that an auditor asks for about a month.

use std::io::{Seek, Write};

use anyhow::Result;

use super::archive::Archive;
use super::file_name;
use crate::db::arguments;
use crate::log::{self, Head};
use crate::model::Month;
use crate::render::csv;
use crate::reports::period::Period;
use crate::reports::{Detail, Named, Snapshot, Table, breaks, cells};

const REPORTS: [Named; 5] =
    [Named::Reconciliation, Named::TrialBalance, Named::RollForward, Named::Customers, Named::Coverage];

/// The month's own postings, and those that it takes in for earlier ones. It takes `Period::arguments`.
const JOURNAL: &str = "SELECT *, effective_at <= $2 AS prior_period FROM reporting.journal
                       WHERE client = $1 AND effective_at <= $4 AND position <= $5 AND (effective_at > $2 OR position > $3)
                       ORDER BY position, line";

/// Those that were made in the month or posted into it, and every decision on those.
const ACTIONS: &str = "
    WITH own AS (
        SELECT position FROM reporting.actions WHERE client = $1 AND (
            recorded_at > $2 AND recorded_at <= $4 OR subject = $6
            OR position <= $5 AND effective_at <= $4 AND (effective_at > $2 OR position > $3)
            OR break = ANY ($7))
    )
    SELECT * FROM reporting.actions WHERE client = $1 AND (position IN (TABLE own) OR target_position IN (TABLE own)) ORDER BY position";

const STATEMENTS: &str = "SELECT position, name FROM statement_files f WHERE client = $1 AND EXISTS (
                              SELECT FROM statements s JOIN statement_outlines o USING (client, position, number)
                              WHERE client = $1 AND position = f.position AND o.last_day >= $2 AND o.first_day <= $3)
                          ORDER BY position";

/// The events that hold what was read of the month from a chain, with the nodes' replies.
const READINGS: &str = "
    WITH items AS (SELECT hash, address FROM chain_states WHERE client = $1 AND created_at > $2 AND created_at <= $3)
    SELECT position FROM chain_transfers WHERE client = $1 AND is_current AND at > $2 AND at <= $3
    UNION SELECT position FROM chain_transfers WHERE client = $1 AND is_current AND hash IN (SELECT hash FROM items)
    UNION SELECT position FROM chain_transactions WHERE client = $1 AND hash IN (SELECT hash FROM items)
    UNION SELECT position FROM chain_searches WHERE client = $1 AND until > $2 AND since <= $3
    UNION SELECT position FROM chain_balances
    WHERE client = $1 AND last_position IS NULL AND before > $2 AND before - interval '1 microsecond' <= $3
    ORDER BY 1";

/// The snapshot is of this one client. Gives each file's name and hash.
pub async fn write(snapshot: &mut Snapshot, head: &Head, month: Month, out: impl Write + Seek) -> Result<Table> {
    let period = Period::month(snapshot, head, month).await?;
    let Period { client, from, to, zone, .. } = &period;
    let mut archive = Archive::new(out);
    let mut notes = Vec::new();
    for report in REPORTS {
        let (section, about) = report.run(snapshot, &period, Detail::Items).await?;
        archive.add(&format!("{}.csv", section.name), csv(&section.summary, *zone)?)?;
        archive.add(&format!("{}-items.csv", section.name), csv(&section.items, *zone)?)?;
        notes.extend(about.into_iter().skip(1));
    }
    notes.extend(crate::reports::reconciliation::signed(snapshot, &period).await?.notes());

    let mut standing = breaks::at(snapshot, client, to.position, period.clock()).await?;
    standing.retain(|it| it.since <= period.clock());
    archive.add("breaks.csv", csv(&breaks::table(&standing, period.clock()), *zone)?)?;
    let ids = Vec::from_iter(standing.iter().map(|it| it.id.as_str()));
    let arguments = arguments![client, from.end, from.position, to.end, to.position, month.to_string(), ids];
    archive.add("actions.csv", csv(&snapshot.table(ACTIONS, arguments).await?, *zone)?)?;
    let closes = "SELECT * FROM reporting.closes WHERE client = $1 AND month = $2 ORDER BY position";
    archive.add("closes.csv", csv(&snapshot.table(closes, arguments![client, month.to_string()]).await?, *zone)?)?;
    archive.add("journal.csv", csv(&snapshot.table(JOURNAL, period.arguments()?).await?, *zone)?)?;

    let files = sqlx::query_as_with(STATEMENTS, arguments![client, month.first_day(), month.last_day()]);
    let files: Vec<(i64, String)> = files.fetch_all(&mut *snapshot.tx).await?;
    for (position, name) in files {
        let name = name.rsplit(['/', '\\']).next().unwrap_or_default();
        let name = Vec::from_iter(name.split('.').map(file_name)).join(".");
        for event in log::read_at(&mut snapshot.tx, client, &[position]).await? {
            archive.add(&format!("statements/{position}-{name}"), event.received())?;
        }
    }

    let on_chain = "SELECT * FROM reporting.on_chain WHERE client = $1 AND created_at > $2 AND created_at <= $3 ORDER BY created_at, id";
    let of_month = arguments![client, period.from.end, period.to.end];
    let on_chain = snapshot.table(on_chain, of_month.clone()).await?;
    if !on_chain.rows.is_empty() {
        archive.add("on-chain.csv", csv(&on_chain, *zone)?)?;
    }
    let readings: Vec<i64> = sqlx::query_scalar_with(READINGS, of_month).fetch_all(&mut *snapshot.tx).await?;
    for position in readings {
        for event in log::read_at(&mut snapshot.tx, client, &[position]).await? {
            archive.add(&format!("chain/{position}.json"), event.received())?;
        }
    }
    let mut files = Table::new(&["file", "sha256"]);
    files.rows.extend(archive.hashes.iter().map(|(name, hash)| cells![name.as_str(), hash.as_str()]));
    archive.add("index.html", index(&period, month, head, &notes, &archive.hashes))?;
    archive.finish()?;
    Ok(files)
}

fn index(period: &Period, month: Month, head: &Head, notes: &[String], hashes: &[(String, String)]) -> String {
    let page = maud::html! {
        (maud::DOCTYPE)
        html lang="en" {
            head { meta charset="utf-8"; title { "Month-end pack, " (month) } }
            body {
                h1 { "Month-end pack, " (month) }
                p { "Client " (head.client) ". " (period.about()) }
                @for note in notes { p { (note) } }
                p {
                    "When this was made, the log ended at position " (head.position) " with the hash " code { (hex::encode(head.hash)) } ". "
                    code { "tieout verify --anchor " (hex::encode(head.hash)) } " shows that the log still has it, and "
                    code { "sha256sum --check SHA256SUMS" } " that these files are whole."
                }
                table {
                    tr { th { "File" } th { "SHA-256" } }
                    @for (name, hash) in hashes { tr { td { a href=(name) { (name) } } td { code { (hash) } } } }
                }
            }
        }
    };
    page.into_string()
}
