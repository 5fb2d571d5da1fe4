//! The runner's tables. A check is an ordinary function, so these wait for the database in place.

use std::ops::RangeInclusive;

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgConnection};
use uuid::Uuid;

use crate::db::{Rows, WriteBehind, arguments, probe, row};

/// The low bits of a key or an owner are the number of its check.
pub const CHECK_BITS: i64 = 31;

/// The tables that the checks' findings go to.
pub const FINDINGS: [&str; 12] = [
    "breaks",
    "chain_states",
    "deposit_addresses",
    "differences",
    "fee_items",
    "links",
    "matches",
    "members",
    "passages",
    "record_items",
    "record_states",
    "wires",
];

row! {
    pub struct StoredPart in "check_items" {
        key: i64,
        part: i64,
        items: Vec<u8>,
    }
}

row! {
    pub struct StoredVersion {
        owner: i64,
        digest: i64,
        first_position: i64,
        last_position: Option<i64>,
    }
}

/// What becomes of a stored finding.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Deleted,
    /// Its last position is now this, or it stands again.
    Ends(Option<i64>),
}

/// Which keys and owners may have rows, for the checks that were known to have none. It saves a rebuild nearly all its reading.
#[derive(Default)]
pub struct Sieve {
    /// One bit for each such check.
    pub checks: u32,
    written: Vec<u64>,
}

impl Sieve {
    const WORDS: usize = 1 << 21;

    /// A word, and three bits in it. With one, a key in forty of a year's would be looked for in vain.
    fn bits(key: i64) -> (usize, u64) {
        let hash = key.cast_unsigned() >> CHECK_BITS.count_ones();
        let bit = |shift: u32| 1 << (hash >> shift & 63);
        ((hash >> 18) as usize % Self::WORDS, bit(0) | bit(6) | bit(12))
    }

    fn tracks(&self, key: i64) -> bool {
        self.checks >> (key & CHECK_BITS) & 1 == 1
    }

    pub fn add(&mut self, key: i64) {
        if self.tracks(key) {
            if self.written.is_empty() {
                self.written = vec![0; Self::WORDS];
            }
            let (word, bits) = Self::bits(key);
            self.written[word] |= bits;
        }
    }

    pub fn may_hold(&self, key: i64) -> bool {
        let (word, bits) = Self::bits(key);
        !self.tracks(key) || self.written.get(word).is_some_and(|word| word & bits == bits)
    }
}

pub enum Access<'a> {
    /// Checks that began empty, and never outgrow memory, need no database.
    #[cfg(test)]
    None,
    Read(&'a mut PgConnection),
    Write(&'a mut WriteBehind),
}

pub struct Storage<'s> {
    pub access: Access<'s>,
    pub client: &'s str,
    pub sieve: &'s mut Sieve,
}

fn wait<T, E: Into<anyhow::Error>>(work: impl Future<Output = Result<T, E>>) -> Result<T> {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(work)).map_err(Into::into)
}

impl Storage<'_> {
    fn connection(&mut self) -> Result<&mut PgConnection> {
        match &mut self.access {
            #[cfg(test)]
            Access::None => anyhow::bail!("the checks have no database"),
            Access::Read(connection) => Ok(connection),
            Access::Write(connection) => wait(connection.ready()),
        }
    }

    fn writer(&mut self) -> Result<&mut WriteBehind> {
        match &mut self.access {
            Access::Write(connection) => Ok(connection),
            _ => anyhow::bail!("a check cannot write while it is only being asked a question"),
        }
    }

    pub fn parts(&mut self, wanted: &[(i64, RangeInclusive<i64>)]) -> Result<Vec<StoredPart>> {
        const PARTS: &str = concat!(
            "SELECT found.* FROM unnest($2::bigint[], $3::bigint[], $4::bigint[]) AS wanted (key, first, last), LATERAL ",
            probe!("key, part, items", "check_items", "key = wanted.key AND part BETWEEN wanted.first AND wanted.last"),
            " AS found"
        );
        let keys = Vec::from_iter(wanted.iter().map(|(key, _)| *key));
        let (firsts, lasts): (Vec<i64>, Vec<i64>) =
            wanted.iter().map(|(_, parts)| (*parts.start(), *parts.end())).unzip();
        wait(sqlx::query_as_with(PARTS, arguments![self.client, keys, firsts, lasts]).fetch_all(self.connection()?))
    }

    pub fn replace_parts(&mut self, old: &[(i64, i64)], new: Rows) -> Result<()> {
        if !old.is_empty() {
            // A planner that cannot see how many there are takes them to be few, and finds each in the index.
            let delete = "DELETE FROM check_items AS held USING unnest((SELECT $2::bigint[]), (SELECT $3::bigint[])) AS gone (key, part)
                WHERE held.client = $1 AND held.key = gone.key AND held.part = gone.part";
            let (keys, parts): (Vec<i64>, Vec<i64>) = old.iter().copied().unzip();
            let arguments = arguments![self.client, keys, parts];
            self.writer()?.execute(delete, arguments);
        }
        self.write(new)
    }

    pub fn write(&mut self, rows: Rows) -> Result<()> {
        if rows.is_empty() { Ok(()) } else { wait(self.writer()?.copy(rows)) }
    }

    /// These owners' findings that stand, or stood until the mark.
    pub fn versions(&mut self, table: &str, owners: &[i64], mark: i64) -> Result<Vec<StoredVersion>> {
        let query = format!(
            "SELECT owner, digest, first_position, last_position FROM unnest($2::bigint[]) AS wanted (id),
                LATERAL (SELECT * FROM {table} WHERE client = $1 AND owner = wanted.id OFFSET 0) AS found
             WHERE last_position IS NULL OR last_position = $3"
        );
        wait(
            sqlx::query_as_with(AssertSqlSafe(query), arguments![self.client, owners, mark])
                .fetch_all(self.connection()?),
        )
    }

    /// Each row is given by its owner and its digest, and stood at least until the mark.
    pub fn change(&mut self, table: &str, fate: Fate, rows: &[(i64, i64)], mark: i64) -> Result<()> {
        let (mut owners, digests): (Vec<i64>, Vec<i64>) = rows.iter().copied().unzip();
        owners.dedup();
        let (change, last) = match fate {
            Fate::Deleted => (format!("DELETE FROM {table}"), None),
            Fate::Ends(last) => (format!("UPDATE {table} SET last_position = $5"), last),
        };
        // The condition on positions is written so that no index but the owners' can serve it.
        let change = format!(
            "{change} WHERE client = $1 AND owner = ANY ((SELECT $2::bigint[])::bigint[]) AND digest = ANY ($3)
                AND coalesce(last_position, $4) = $4"
        );
        let arguments = arguments![self.client, owners, digests, mark, last];
        self.writer()?.execute(AssertSqlSafe(change), arguments);
        Ok(())
    }

    /// Drops all that a check has filed, and ends at the mark all that it has found. What it finds again then goes on.
    pub fn void(&mut self, check: i64, mark: i64) -> Result<()> {
        let own = format!("client = $1 AND owner & {CHECK_BITS} = {check}");
        let mut statements =
            vec![format!("DELETE FROM check_items WHERE client = $1 AND key & {CHECK_BITS} = {check}")];
        for table in FINDINGS {
            statements.push(format!("DELETE FROM {table} WHERE {own} AND first_position > {mark}"));
            statements.push(format!("UPDATE {table} SET last_position = {mark} WHERE {own} AND last_position IS NULL"));
        }
        for statement in statements {
            let arguments = arguments![self.client];
            self.writer()?.execute(AssertSqlSafe(statement), arguments);
        }
        Ok(())
    }

    pub fn batch_at(&mut self, position: i64) -> Result<Uuid> {
        let batch = sqlx::query_scalar("SELECT batch FROM events WHERE client = $1 AND position = $2");
        wait(batch.bind(self.client).bind(position).fetch_one(self.connection()?))
    }
}
