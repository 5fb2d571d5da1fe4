//! Resources, records, lines and actions, from whatever a customer can give you.

mod sought;

use std::cmp::Reverse;
use std::collections::BTreeSet;

use anyhow::Result;

use super::window::Count;
use super::{Layout, Snapshot, Table, cells, payment};
use crate::db::{arguments, row};
use crate::model::{Amount, Currency, Moment, Time, require};
pub use sought::Sought;

const MAX_TEXT_CHARS: usize = 500;
const COLUMNS: [&str; 11] =
    ["client", "kind", "id", "created_at", "status", "currency", "amount", "original", "matched", "value", "summary"];
/// Up to this many events, reading every resource is quick anyway.
const SMALL_LOG: i64 = 30_000;
/// Fewer characters than this are too easily the start of another id.
const MIN_PREFIX: i32 = 6;

pub fn layout() -> Layout {
    let columns = vec!["kind", "id", "created_at", "status", "currency", "amount", "matched", "value"];
    Layout { columns, prose: Some("summary"), empty: "Nothing matches.", ..Layout::default() }
}

#[derive(Default)]
pub struct Search<'s> {
    pub text: &'s str,
    pub from: Option<Moment>,
    pub to: Option<Moment>,
    /// How many results the pages before this one have.
    pub skipped: usize,
    pub limit: usize,
    /// How many more to count, without giving them.
    pub ahead: usize,
    /// Whether to read every resource. Unless given, that is done while they are few.
    pub thorough: Option<bool>,
}

pub struct Found {
    pub table: Table,
    pub more: bool,
    pub count: Count,
    /// Whether every resource was read.
    pub is_thorough: bool,
}

row! {
    struct Hit {
        /// Lower for a match of the whole text than of a part, and for a thing itself than for what it leads to.
        rank: i32,
        kind: String,
        id: String,
        created_at: Time,
        status: Option<String>,
        currency: Option<Currency>,
        amount: Option<Amount>,
        original: Option<String>,
        matched: String,
        value: Option<String>,
    }
}

/// Exact matches come before matches of a part, and the newest first among each.
pub async fn find(snapshot: &mut Snapshot, search: &Search<'_>) -> Result<Found> {
    const EVERY: &str =
        concat!("WITH candidates AS (SELECT * FROM resources WHERE client = $1),\n", include_str!("resources.sql"));
    const INDEXED: &str =
        concat!("WITH candidates AS (\n", include_str!("indexed.sql"), "),\n", include_str!("resources.sql"));
    const OTHERS: [&str; 3] = [include_str!("records.sql"), include_str!("lines.sql"), include_str!("actions.sql")];

    let length = search.text.trim().chars().count();
    require!((1..=MAX_TEXT_CHARS).contains(&length), "give 1 to {MAX_TEXT_CHARS} characters to look for");
    let (sought, zone) = (Sought::read(search.text), snapshot.zone);
    let from = search.from.map_or(Ok(Time::MIN), |from| from.start(zone))?;
    let to = search.to.map_or(Ok(Time::MAX), |to| to.end(zone))?;
    require!(from <= to, "--to is earlier than --from");

    let (mut hits, mut is_thorough) = (Vec::new(), true);
    let wanted = search.skipped + search.limit + search.ahead + 1;
    for head in snapshot.heads.clone() {
        let reads_all = search.thorough.unwrap_or(head.position <= SMALL_LOG);
        let arguments = arguments![
            &head.client,         // $1
            &sought.text,         // $2
            &sought.spellings,    // $3
            sought.pattern(),     // $4
            sought.amount,        // $5
            sought.currency,      // $6
            &sought.last4,        // $7
            &sought.network,      // $8
            &sought.phone,        // $9
            from,                 // $10
            to,                   // $11
            wanted as i64,        // $12
            from.day_in(zone),    // $13
            to.day_in(zone),      // $14
            reads_all,            // $15
            sought.may_be_name()  // $16
        ];
        for query in [if reads_all { EVERY } else { INDEXED }].into_iter().chain(OTHERS) {
            let found: Vec<Hit> = sqlx::query_as_with(query, arguments.clone()).fetch_all(&mut *snapshot.tx).await?;
            hits.extend(found.into_iter().map(|hit| (head.client.clone(), hit)));
        }
        is_thorough &= reads_all;
    }
    hits.sort_by_cached_key(|(_, hit)| (hit.rank, Reverse(hit.created_at), hit.id.clone(), hit.kind.clone()));
    // An item may be found both by itself and by its record.
    let mut seen = BTreeSet::new();
    hits.retain(|(client, hit)| {
        hit.kind == "record" || seen.insert((client.clone(), hit.kind.clone(), hit.id.clone()))
    });
    let more = hits.len() > search.skipped + search.limit;
    let count = if hits.len() < wanted { Count::Exactly(hits.len()) } else { Count::MoreThan(wanted - 1) };
    let hits = Vec::from_iter(hits.into_iter().skip(search.skipped).take(search.limit));
    Ok(Found { table: table(snapshot, hits).await?, more, count, is_thorough })
}

async fn table(snapshot: &mut Snapshot, hits: Vec<(String, Hit)>) -> Result<Table> {
    let mut summaries = std::collections::BTreeMap::new();
    for client in snapshot.clients() {
        let payments = hits.iter().filter(|(of, hit)| *of == client && hit.kind == "payment");
        let ids = Vec::from_iter(payments.map(|(_, hit)| hit.id.as_str()));
        for summary in payment::summaries(snapshot, &client, &ids).await? {
            summaries.insert((client.clone(), summary.id.clone()), summary.brief());
        }
    }
    let row = |(client, Hit { kind, id, created_at, status, currency, amount, original, matched, value, .. })| {
        let summary = summaries.get(&(String::clone(&client), id.clone())).filter(|_| kind == "payment").cloned();
        cells![client, kind, id, created_at, status, currency, amount, original, matched, value, summary]
    };
    Ok(Table { rows: hits.into_iter().map(row).collect(), ..Table::new(&COLUMNS) })
}

/// Each as the whole id that it is in other letters, or is the start of, if there is just one. Any other stays as it is.
pub async fn whole_ids(snapshot: &mut Snapshot, client: &str, typed: &[&str]) -> Result<Vec<String>> {
    let typed = Vec::from_iter(typed.iter().map(|id| id.trim().trim_end_matches('…')));
    let query = sqlx::query_scalar_with(include_str!("whole_ids.sql"), arguments![client, typed, MIN_PREFIX]);
    Ok(query.fetch_all(&mut *snapshot.tx).await?)
}
