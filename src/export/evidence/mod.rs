//! Audit evidence: a zip that an auditor can check without tieout.

mod page;
mod sample;

use std::collections::BTreeSet;
use std::io::{Seek, Write};

use anyhow::{Result, ensure};
use futures_util::TryStreamExt;
use sqlx::Row;

pub use sample::Selection;

use super::archive::Archive;
use super::file_name;
use crate::books::read_entry;
use crate::event::{GENESIS, Header};
use crate::log::{self, Head};
use crate::model::{Key, Kind, require};
use crate::render::csv;
use crate::reports::{Cell, Detail, Snapshot, Table, cells, trail};

/// Enough for any audit sample.
pub const MAX_ITEMS: usize = 1_000;
/// The shell takes some minutes to follow a chain this long. A longer one is left to `verify --anchor`.
const MAX_CHAIN: i64 = 100_000;

/// The snapshot is of this one client. Gives a row for each item.
pub async fn write(
    snapshot: &mut Snapshot,
    head: &Head,
    selection: &Selection,
    out: impl Write + Seek,
) -> Result<Table> {
    let (mut archive, zone) = (Archive::new(out), snapshot.zone);
    let population = sample::population(snapshot, head, selection).await?;
    require!((1..=MAX_ITEMS).contains(&population.chosen.len()), "evidence is for 1 to {MAX_ITEMS} items at a time");
    archive.add("population-totals.csv", csv(&population.totals, zone)?)?;
    if let Some(all) = &population.all {
        archive.add("population.csv", csv(all, zone)?)?;
    }

    let breaks = crate::reports::breaks::breaks(snapshot, crate::model::Time::now(), false).await?;
    let (mut items, mut positions) =
        (Table::new(&["id", "folder", "postings", "bank_lines", "events"]), BTreeSet::new());
    for (id, number) in population.chosen.iter().zip(1..) {
        let trail = trail::trail(snapshot, id, &breaks, Detail::Items).await?;
        require!(!trail.table.rows.is_empty(), "nothing has the id `{id}`; `tieout find` looks for parts of ids");
        let (table, folder) = (&trail.table, format!("items/{number:03}-{}", file_name(id)));
        let only = |column, value| Table {
            rows: table.rows.iter().filter(|row| table.get(row, column).text() == Some(value)).cloned().collect(),
            ..table.clone()
        };
        let postings = only("type", "posting");
        let bank_lines = only("kind", "statement_line");
        let records = only("kind", "record");
        let mut events: BTreeSet<i64> = trail.events.iter().map(|(_, event)| event.position).collect();
        events.extend(
            only("type", "action")
                .rows
                .iter()
                .chain(&bank_lines.rows)
                .chain(&only("kind", "chain_transfer").rows)
                .chain(&only("kind", "chain_transaction").rows)
                .filter_map(|row| if let Cell::Count(at) = table.get(row, "position") { Some(*at) } else { None }),
        );
        for row in &only("type", "match").rows {
            events.extend(settlement_events(snapshot, &head.client, table.get(row, "original").text(), &trail).await?);
        }
        for (name, table) in
            [("trail", table), ("postings", &postings), ("bank-lines", &bank_lines), ("records", &records)]
        {
            archive.add(&format!("{folder}/{name}.csv"), csv(table, zone)?)?;
        }
        let listed = events.iter().map(ToString::to_string).collect::<Vec<_>>().join(" ");
        items.rows.push(cells![id.as_str(), folder, postings.rows.len() as i64, bank_lines.rows.len() as i64, listed]);
        positions.append(&mut events);
    }

    let events = add_events(&mut archive, snapshot, &head.client, &mut positions).await?;
    let first = positions.first().copied().filter(|first| head.position - first < MAX_CHAIN);
    if let Some(first) = first {
        let headers =
            "SELECT position, header FROM events WHERE client = $1 AND position BETWEEN $2 AND $3 ORDER BY position";
        let mut headers = sqlx::query_as::<_, (i64, Vec<u8>)>(headers)
            .bind(&head.client)
            .bind(first)
            .bind(head.position)
            .fetch(&mut *snapshot.tx);
        let mut chain = Vec::new();
        while let Some((position, header)) = headers.try_next().await? {
            chain.extend([format!("{position} ").as_bytes(), &header, b"\n"].concat());
        }
        archive.add("chain.txt", chain)?;
    }
    archive.add("items.csv", csv(&items, zone)?)?;
    archive.add("events.csv", csv(&events, zone)?)?;
    archive.add("README.html", page::page(head, zone, &population, &items, &events, first)?)?;
    archive.finish()?;
    Ok(items)
}

/// The events that observed a settlement which the trail names but does not hold.
async fn settlement_events(
    snapshot: &mut Snapshot,
    client: &str,
    id: Option<&str>,
    trail: &trail::Trail,
) -> Result<Vec<i64>> {
    let Some(id) = id.filter(|id| !trail.members.contains(&(client.to_owned(), (*id).to_owned()))) else {
        return Ok(Vec::new());
    };
    let state = sqlx::query_scalar("SELECT state FROM resources WHERE client = $1 AND id = $2 AND kind = 'settlement'");
    let state: Option<Vec<u8>> = state.bind(client).bind(id).fetch_optional(&mut *snapshot.tx).await?;
    let key = Key { kind: Kind::Settlement, id: id.into() };
    state.map_or(Ok(Vec::new()), |state| Ok(read_entry(&key, &state)?.events))
}

/// A folder for each event. One that was erased brings its erasure along.
async fn add_events(
    archive: &mut Archive<impl Write + Seek>,
    snapshot: &mut Snapshot,
    client: &str,
    positions: &mut BTreeSet<i64>,
) -> Result<Table> {
    let erased = log::erased(&mut snapshot.tx, client).await?;
    positions.extend(
        erased.iter().filter(|(position, _)| positions.contains(position)).map(|(_, by)| *by).collect::<Vec<_>>(),
    );
    let signers = log::Signers::read(&mut snapshot.tx).await?;
    let mut table = Table::new(&["position", "recorded_at", "kind", "trust", "signature", "certificate", "hash"]);
    for &position in positions.iter() {
        let event = "SELECT header, salt, body, hash, (SELECT hash FROM events WHERE client = $1 AND position = $2 - 1) FROM events WHERE client = $1 AND position = $2";
        let event = sqlx::query(event).bind(client).bind(position).fetch_one(&mut *snapshot.tx).await?;
        let [header, salt, body, hash]: [&[u8]; 4] =
            [event.try_get(0)?, event.try_get(1)?, event.try_get(2)?, event.try_get(3)?];
        let (previous, hash) = (event.try_get::<Option<&[u8]>, _>(4)?.unwrap_or(&GENESIS), hex::encode(hash));
        let mut add = |name: &str, content: &[u8]| archive.add(&format!("events/{position}/{name}"), content);
        for (name, content) in [("header.json", header), ("previous", previous), ("hash.txt", hash.as_bytes())] {
            add(name, content)?;
        }
        let Header { recorded, kind, trust, origin, .. } = serde_json::from_slice(header)?;
        // An event of records holds hundreds of other people's. The item's own rows are in its folder.
        if kind != crate::event::EventKind::Records {
            add("salt", salt)?;
            add("body.json", body)?;
        }
        let (signature, url) = match (erased.get(&position), signers.check_event(&origin, body).ok()) {
            (Some(by), _) => add("erased-by.txt", by.to_string().as_bytes()).map(|()| ("erased", None))?,
            (None, Some(proof)) => {
                add(if origin.key_id.is_some() { "key.pem" } else { "certificate.pem" }, proof.pem)?;
                add("signed.txt", &proof.signed)?;
                add(&format!("signature.{}", proof.digest), &proof.signature)?;
                (proof.signer, Some(proof.url))
            }
            (None, None) => {
                ensure!(
                    trust != crate::event::Trust::Signed,
                    "the signature of the event at position {position} does not hold; run `tieout verify`"
                );
                ("none", None)
            }
        };
        table.rows.push(cells![position, recorded, kind.as_str(), trust.as_str(), signature, url, hash]);
    }
    Ok(table)
}
