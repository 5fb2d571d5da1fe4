//! The whole log as one file, and back. The books are not in it: they are made again.
//!
//! The file is gzipped JSON Lines: a manifest of the streams' heads, then each event in order.

use std::collections::BTreeMap;
use std::io::{BufRead, Read, Write};

use anyhow::{Context, Result, ensure};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::TryStreamExt;
use serde::{Deserialize, Serialize};
use sqlx::{PgConnection, PgPool};

use super::append::{Stream, event_row};
use super::erasure::{Bodies, Replacement};
use super::{Head, check_named, heads};
use crate::db::{self, Rows};
use crate::event::{Digest, EventKind, GENESIS, Header, NO_CLIENT, chain};

/// Room for the largest statement, in base64.
const MAX_LINE_BYTES: u64 = 256 << 20;
const WRITE_BYTES: usize = 8 << 20;

#[derive(Serialize, Deserialize)]
struct Manifest {
    tieout_backup: u32,
    /// By client, the last position and its hash.
    heads: BTreeMap<String, (i64, String)>,
}

#[derive(Serialize, Deserialize)]
struct Line {
    header: String,
    #[serde(with = "hex")]
    salt: Vec<u8>,
    /// In base64.
    body: String,
}

/// Writes the streams as they are at one moment, and fails rather than save a damaged log.
pub async fn backup(pool: &PgPool, clients: &[String], out: impl Write) -> Result<Vec<Head>> {
    let mut tx = db::begin_reading(pool).await?;
    // The certificates that a client's events need are in the stream of no client.
    let with_certificates: Vec<String> =
        clients.iter().cloned().chain(clients.first().map(|_| NO_CLIENT.to_owned())).collect();
    let heads = heads(&mut tx, &with_certificates).await?;
    check_named(clients, &heads)?;
    let mut out = std::io::BufWriter::new(flate2::write::GzEncoder::new(out, flate2::Compression::fast()));
    let listed = heads.iter().map(|head| (head.client.clone(), (head.position, hex::encode(head.hash)))).collect();
    writeln!(out, "{}", serde_json::to_string(&Manifest { tieout_backup: 1, heads: listed })?)?;
    for head in &heads {
        let events =
            "SELECT header, coalesce(salt, ''), coalesce(body, '') FROM events WHERE client = $1 ORDER BY position";
        let mut rows = sqlx::query_as::<_, (Vec<u8>, Vec<u8>, Vec<u8>)>(events).bind(&head.client).fetch(&mut *tx);
        let (mut hash, mut sound, mut bodies) = (GENESIS, true, Bodies::default());
        while let Some((header, salt, body)) = rows.try_next().await? {
            hash = chain(&hash, &header);
            sound &= serde_json::from_slice::<Header>(&header).map(|header| bodies.see(&header, &salt, &body)).is_ok();
            let line =
                Line { header: String::from_utf8_lossy(&header).into_owned(), salt, body: STANDARD.encode(body) };
            writeln!(out, "{}", serde_json::to_string(&line)?)?;
        }
        ensure!(
            sound && hash == head.hash && bodies.unsound().next().is_none(),
            "the log of {} is damaged, so no backup was made; run `tieout verify`",
            head.client
        );
    }
    out.into_inner().map_err(std::io::IntoInnerError::into_error)?.finish()?.flush()?;
    Ok(heads)
}

/// Loads a backup, all or nothing, checking every hash. A stream that is already there must be the
/// same as far as both go. Gives how many events each client gained.
/// The caller commits.
pub async fn restore(tx: &mut PgConnection, input: impl Read) -> Result<Vec<(String, i64)>> {
    let mut input = std::io::BufReader::new(flate2::read::MultiGzDecoder::new(input));
    let mut line = Vec::new();
    let mut next = |line: &mut Vec<u8>| {
        line.clear();
        input.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', line)
    };
    let manifest = next(&mut line)
        .ok()
        .and_then(|_| serde_json::from_slice::<Manifest>(&line).ok())
        .context("it is not a tieout backup")?;
    ensure!(manifest.tieout_backup == 1, "a newer tieout made it, so upgrade tieout");
    let mut gained = Vec::new();
    for (client, (last, last_hash)) in manifest.heads {
        let mut stream = Stream::lock(tx, &client).await?;
        let (held, mut hash, mut rows, mut bytes) = (stream.position, GENESIS, Rows::default(), 0);
        let (mut bodies, mut erased_since) = (Bodies::default(), Vec::new());
        for position in 1..=last {
            let damaged = || format!("it is cut short or damaged at position {position} of {client}");
            next(&mut line).with_context(damaged)?;
            let Line { header: text, salt, body } = serde_json::from_slice(&line).with_context(damaged)?;
            let (header, body): (Header, _) =
                (serde_json::from_str(&text).with_context(damaged)?, STANDARD.decode(body).with_context(damaged)?);
            ensure!(header.client == client && header.position == position, damaged());
            if !bodies.see(&header, &salt, &body) && position <= held && held < last {
                erased_since.push(Replacement {
                    position,
                    salt: salt[..].try_into().with_context(damaged)?,
                    body: body.clone(),
                });
            }
            hash = chain(&hash, text.as_bytes());
            if position == held.min(last) {
                ensure!(
                    stored_hash(tx, &client, position).await? == Some(hash),
                    "this database holds a different log of {client}; restore into an empty one"
                );
            } else if position > held {
                event_row(&mut rows, &header, text.as_bytes(), &hash, &salt, &body);
                stream = Stream {
                    position,
                    hash,
                    environment: stream.environment.or(header.environment),
                    now: header.recorded,
                    last_erasure: (header.kind == EventKind::Erasure).then_some(position).or(stream.last_erasure),
                };
                bytes += line.len();
            }
            if bytes >= WRITE_BYTES {
                std::mem::take(&mut rows).write(tx).await?;
                bytes = 0;
            }
        }
        ensure!(
            hex::encode(hash) == last_hash,
            "the events of {client} do not give the hash that it lists: a header was changed"
        );
        if let Some(position) = bodies.unsound().next() {
            anyhow::bail!("it is damaged at position {position} of {client}");
        }
        rows.write(tx).await?;
        for replacement in &erased_since {
            replacement.store(tx, &client).await?;
        }
        if last > held {
            stream.save(tx, &client).await?;
        }
        gained.push((client, (last - held).max(0)));
    }
    ensure!(next(&mut line).is_ok_and(|read| read == 0), "it is damaged after its last event");
    Ok(gained)
}

async fn stored_hash(connection: &mut PgConnection, client: &str, position: i64) -> Result<Option<Digest>> {
    Ok(sqlx::query_scalar("SELECT hash FROM events WHERE client = $1 AND position = $2")
        .bind(client)
        .bind(position)
        .fetch_optional(connection)
        .await?)
}
