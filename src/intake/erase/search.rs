//! The search with which an erasure ends, so that what it says is left is true.

use std::collections::BTreeSet;
use std::io::{Cursor, Read};

use anyhow::Result;
use serde_json::Value;
use sqlx::PgConnection;

use super::identify::Identified;
use crate::db::arguments;
use crate::sources::circle::Details;
use crate::sources::json;

/// The member of a body in which their name or their email stands, or may.
pub fn place_in(body: &[u8], details: &Details) -> Option<String> {
    let text = json::decode(body);
    match serde_json::from_str(&text) {
        Ok(value) => member_of(&value, details),
        Err(_) => details.may_be_in(&text).then(|| "text".to_owned()),
    }
}

fn member_of(value: &Value, details: &Details) -> Option<String> {
    match value {
        // An envelope holds its message as text.
        Value::String(text) if text.trim_start().starts_with('{') => place_in(text.as_bytes(), details),
        Value::String(text) => details.may_be_in(text).then(String::new),
        Value::Array(items) => items.iter().find_map(|it| member_of(it, details)),
        Value::Object(members) => members.iter().filter(|(name, _)| *name != "content").find_map(|(name, it)| {
            // A namesake's own card or account is no trace of the person.
            let is_namesake = name == "name" && it.as_str().is_some_and(|it| details.names.is_shared(it));
            member_of(it, details)
                .filter(|_| !is_namesake)
                .map(|inner| if inner.is_empty() { name.clone() } else { inner })
        }),
        _ => None,
    }
}

/// A sentence for each file's name and each author that has their name. Those are in headers, which the chain's hashes cover.
pub async fn headers(
    tx: &mut PgConnection,
    client: &str,
    among: &BTreeSet<i64>,
    details: &Details,
) -> Result<Vec<String>> {
    let query = "SELECT what, text, min(position)
                 FROM (SELECT position, convert_from(header, 'UTF8')::json AS said FROM events
                       WHERE client = $1 AND position = ANY ($2) OFFSET 0) AS headers,
                     LATERAL (VALUES ('name of a file', said -> 'origin' ->> 'file'), ('author', said ->> 'author')) AS named (what, text)
                 WHERE text IS NOT NULL GROUP BY 1, 2 ORDER BY 3";
    let arguments = arguments![client, Vec::from_iter(among.iter().copied())];
    let all: Vec<(String, String, i64)> = sqlx::query_as_with(query, arguments).fetch_all(tx).await?;
    let left = all.into_iter().filter(|(_, text, _)| details.may_be_in(text)).map(|(what, _, position)| {
        format!("The {what} at position {position} of {client} still names them. It is in the event's header, which cannot change.")
    });
    Ok(left.collect())
}

/// The positions of the nightly reports whose kept files name them. A workbook has what the other two have.
pub async fn report_files(
    tx: &mut PgConnection,
    client: &str,
    who: &Identified,
    customers: &[String],
) -> Result<Vec<i64>> {
    let names_them =
        |text: &str| who.person.details.may_be_in(text) || customers.iter().any(|name| text.contains(name));
    let all = sqlx::query_scalar("SELECT DISTINCT position FROM report_files WHERE client = $1 ORDER BY 1");
    let all: Vec<i64> = all.bind(client).fetch_all(&mut *tx).await?;
    let mut found = Vec::new();
    for position in all {
        let files = "SELECT format, content FROM report_files WHERE client = $1 AND position = $2 AND format <> 'xlsx'";
        let files: Vec<(String, Vec<u8>)> =
            sqlx::query_as_with(files, arguments![client, position]).fetch_all(&mut *tx).await?;
        let mut text = String::new();
        for (format, content) in files {
            if format == "html" {
                text += &String::from_utf8(content)?;
                continue;
            }
            let mut archive = zip::ZipArchive::new(Cursor::new(content))?;
            for at in 0..archive.len() {
                archive.by_index(at)?.read_to_string(&mut text)?;
            }
        }
        found.extend(names_them(&text).then_some(position));
    }
    Ok(found)
}

/// An alert can quote the name of a refused file.
pub async fn alerts(tx: &mut PgConnection, client: &str, details: &Details) -> Result<Vec<uuid::Uuid>> {
    let query = sqlx::query_as("SELECT id, concat_ws(' ', key, subject, text) FROM alerts WHERE client = $1");
    let all: Vec<(uuid::Uuid, String)> = query.bind(client).fetch_all(tx).await?;
    Ok(all.into_iter().filter(|(_, text)| details.may_be_in(text)).map(|(id, _)| id).collect())
}
