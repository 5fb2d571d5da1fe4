//! The lines and wires that a change can bear on.
//!
//! Each is filed under keys: its own id, its references, and its amount if that may decide. The rule
//! joins only those that share a key, so a neighbourhood is whatever the keys lead to.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use chrono::{Days, NaiveDate};

use super::rule::{LATEST, Line};
use super::text::References;
use super::wire::wires;
use crate::db::{Rows, arguments, row};
use crate::model::{Amount, Currency, Key, Kind, Money};
use crate::reconcile::Run;

/// A key's first letter.
const OWN: &str = "i";
const REFERENCE: &str = "r";
const AMOUNT: &str = "a";
const LINE: &str = "line";
const WIRE: &str = "wire";
/// The days that a statement must cover to show a wire are no further than this from the wire's own.
const DUE_WITHIN: Days = Days::new(5);

row! {
    #[derive(PartialEq, Eq, PartialOrd, Ord)]
    struct Filed in "bank_keys" {
        key: String,
        kind: String,
        id: String,
        day: NaiveDate,
    }
}

row! {
    struct Stored {
        id: String,
        account: String,
        date: NaiveDate,
        amount: Amount,
        currency: Currency,
        text: String,
        position: i64,
    }
}

row! {
    struct HandLink {
        line: String,
        kind: Option<Kind>,
        id: Option<String>,
    }
}

/// By their ids. Some may no longer be in the books.
#[derive(Default)]
pub struct Neighbourhood {
    pub lines: BTreeSet<String>,
    pub wires: BTreeSet<String>,
    /// The references that each line bears.
    references: BTreeMap<String, BTreeSet<String>>,
}

macro_rules! lines {
    ($condition:literal) => {
        concat!(
            "SELECT id, account, date, amount, currency, concat_ws(' ', text, reference, other_text) AS text, position FROM lines WHERE client = $1 AND NOT from_circle AND ",
            $condition
        )
    };
}

impl Neighbourhood {
    /// Files these wires and lines afresh, with the lines of these spans of days, and follows their old and new keys.
    pub async fn of(run: &mut Run<'_>, changed: Self, spans: &[(NaiveDate, NaiveDate)]) -> Result<Self> {
        let (mut all, mut keys) = (changed, BTreeSet::new());
        let changed_references = all.file_wires(run, &mut keys).await?;
        all.add_lines_bearing(run, &changed_references).await?;
        for (first, last) in spans {
            let query = "SELECT kind, id FROM bank_keys WHERE client = $1 AND day BETWEEN $4 AND $5 AND key = $6 || id AND (kind <> $7 OR day BETWEEN $2 AND $3)
                         UNION SELECT $7, id FROM statement_lines WHERE client = $1 AND NOT from_circle AND date BETWEEN $2 AND $3";
            let arguments = arguments![run.client, first, last, *first - DUE_WITHIN, *last + DUE_WITHIN, OWN, LINE];
            for (kind, id) in
                sqlx::query_as_with::<_, (String, String), _>(query, arguments).fetch_all(&mut *run.tx).await?
            {
                if kind == LINE { &mut all.lines } else { &mut all.wires }.insert(id);
            }
        }
        let lost = all.file_lines(run).await?;
        all.follow(run, keys, lost).await?;
        Ok(all)
    }

    /// Gives the rows of references that came or went.
    async fn file_wires(&mut self, run: &mut Run<'_>, keys: &mut BTreeSet<String>) -> Result<Vec<Filed>> {
        let returns = sqlx::query_scalar::<_, String>(
            "SELECT r.id FROM unnest($2::text[]) AS payout, LATERAL (SELECT id FROM resources WHERE client = $1 AND original_id = payout AND kind = 'return' OFFSET 0) AS r",
        );
        self.wires.extend(returns.bind(run.client).bind(Vec::from_iter(&self.wires)).fetch_all(&mut *run.tx).await?);
        let (ids, mut new) = (Vec::from_iter(self.wires.iter().cloned()), BTreeSet::new());
        for wire in wires(run.tx, run.client, &ids).await? {
            let filed = |key: String, day| Filed { key, kind: WIRE.to_owned(), id: wire.key.id.to_string(), day };
            let own = [wire.key.id.as_str()].into_iter().chain(wire.bounced.as_deref());
            new.extend(own.map(|id| filed(format!("{OWN}{id}"), wire.due().map_or(wire.day(), |[day, _]| day))));
            let references = wire.references.iter().map(|it| format!("{REFERENCE}{it}"));
            new.extend(
                references
                    .chain(wire.amounts.iter().map(|it| format!("{AMOUNT}{it}")))
                    .map(|key| filed(key, wire.created.date())),
            );
        }
        let old = refile(run, WIRE, &ids, &new).await?;
        keys.extend(old.iter().map(|it| it.key.clone()));
        let (old, mut new): (Vec<Filed>, _) = (old, new);
        let gone: Vec<Filed> = old.into_iter().filter(|it| !new.remove(it)).collect();
        Ok(gone.into_iter().chain(new).filter(|it| it.key.starts_with(REFERENCE)).collect())
    }

    async fn add_lines_bearing(&mut self, run: &mut Run<'_>, references: &[Filed]) -> Result<()> {
        let days = || references.iter().map(|it| it.day);
        let Some((first, last)) = days().min().zip(days().max()) else { return Ok(()) };
        let sought = References::new(references.iter().map(|it| it.key[1..].to_owned()).collect())?;
        let lines = sqlx::query_as_with(
            lines!("date BETWEEN $2 AND $3"),
            arguments![run.client, first - LATEST, last + LATEST],
        );
        let lines: Vec<Stored> = lines.fetch_all(&mut *run.tx).await?;
        let bears_one = |line: &Stored| !sought.named_in(&line.text, Money::new(line.amount, line.currency)).is_empty();
        self.lines.extend(lines.into_iter().filter(bears_one).map(|line| line.id));
        Ok(())
    }

    /// Gives the keys that they had.
    async fn file_lines(&self, run: &mut Run<'_>) -> Result<BTreeSet<String>> {
        let ids = Vec::from_iter(self.lines.iter().cloned());
        let lines: Vec<Stored> =
            sqlx::query_as(lines!("id = ANY ($2)")).bind(run.client).bind(&ids).fetch_all(&mut *run.tx).await?;
        let (mut sent, days): (BTreeMap<String, BTreeSet<NaiveDate>>, _) =
            (BTreeMap::new(), || lines.iter().map(|line| line.date));
        if let Some((first, last)) = days().min().zip(days().max()) {
            let query = "SELECT substr(key, 2), day FROM bank_keys WHERE client = $1 AND day BETWEEN $2 AND $3 AND kind = $4 AND left(key, 1) = $5";
            let arguments = arguments![run.client, first - LATEST, last + LATEST, WIRE, REFERENCE];
            for (reference, day) in
                sqlx::query_as_with::<_, (String, NaiveDate), _>(query, arguments).fetch_all(&mut *run.tx).await?
            {
                sent.entry(reference).or_default().insert(day);
            }
        }
        let (sought, by_hand, mut new) =
            (References::new(sent.keys().cloned().collect())?, hand_links(run, &ids).await?, BTreeSet::new());
        for line in &lines {
            let money = Money::new(line.amount, line.currency);
            let is_near = |it: &&str| {
                sent.get(*it).is_some_and(|days| days.range(line.date - LATEST..=line.date + LATEST).next().is_some())
            };
            let mut keys: Vec<String> = sought
                .named_in(&line.text, money)
                .into_iter()
                .filter(is_near)
                .map(|it| format!("{REFERENCE}{it}"))
                .collect();
            keys.extend(keys.is_empty().then(|| format!("{AMOUNT}{money}")));
            keys.extend(
                [line.id.as_str()]
                    .into_iter()
                    .chain(by_hand.get(&line.id).into_iter().flatten().map(|it| it.id.as_str()))
                    .map(|id| format!("{OWN}{id}")),
            );
            new.extend(keys.into_iter().map(|key| Filed {
                key,
                kind: LINE.to_owned(),
                id: line.id.clone(),
                day: line.date,
            }));
        }
        Ok(refile(run, LINE, &ids, &new).await?.into_iter().map(|it| it.key).collect())
    }

    /// Wires bear on each other through an amount or a reference only if a line has it, or has just `lost` it.
    async fn follow(
        &mut self,
        run: &mut Run<'_>,
        mut keys: BTreeSet<String>,
        mut lost: BTreeSet<String>,
    ) -> Result<()> {
        let (mut ids, mut followed) = (Vec::from_iter(self.lines.iter().chain(&self.wires).cloned()), BTreeSet::new());
        while !ids.is_empty() {
            let theirs = "SELECT k.* FROM unnest($2::text[]) AS wanted, LATERAL (SELECT * FROM bank_keys WHERE client = $1 AND id = wanted OFFSET 0) AS k";
            for Filed { key, kind, id, .. } in
                sqlx::query_as(theirs).bind(run.client).bind(&ids).fetch_all(&mut *run.tx).await?
            {
                if let Some(reference) = key.strip_prefix(REFERENCE).filter(|_| kind == LINE) {
                    self.references.entry(id).or_default().insert(reference.to_owned());
                }
                keys.insert(key);
            }
            let wanted = std::mem::take(&mut keys)
                .into_iter()
                .chain(lost.iter().cloned())
                .filter(|key| followed.insert(key.clone()));
            let (wanted, is_sure): (Vec<String>, Vec<bool>) =
                wanted.map(|key| (key.clone(), key.starts_with(OWN) || lost.contains(&key))).unzip();
            let sharing = sqlx::query_as::<_, (String, String)>(
                "SELECT DISTINCT k.kind, k.id FROM unnest($2::text[], $3::boolean[]) AS wanted (key, is_sure), LATERAL (
                    SELECT kind, id FROM bank_keys WHERE client = $1 AND key = wanted.key
                    AND (is_sure OR EXISTS (SELECT FROM bank_keys WHERE client = $1 AND key = wanted.key AND kind = $4)) OFFSET 0) AS k",
            );
            let sharing =
                sharing.bind(run.client).bind(wanted).bind(is_sure).bind(LINE).fetch_all(&mut *run.tx).await?;
            let is_new = |(kind, id): &(String, String)| {
                if kind == LINE { &mut self.lines } else { &mut self.wires }.insert(id.clone())
            };
            ids = sharing.into_iter().filter(is_new).map(|(_, id)| id).collect();
            lost.clear();
        }
        Ok(())
    }

    /// Its lines that stand, oldest first.
    pub async fn read_lines(&mut self, run: &mut Run<'_>) -> Result<Vec<Line>> {
        let ids = Vec::from_iter(self.lines.iter().cloned());
        let stored =
            sqlx::query_as(lines!("id = ANY ($2) ORDER BY date, position, line, id")).bind(run.client).bind(&ids);
        let (stored, mut by_hand): (Vec<Stored>, _) =
            (stored.fetch_all(&mut *run.tx).await?, hand_links(run, &ids).await?);
        let line = |Stored { id, account, date, amount, currency, text, position }| {
            let (references, by_hand) =
                (self.references.remove(&id).into_iter().flatten().collect(), by_hand.remove(&id));
            let money = Money::new(amount, currency);
            let mut line = Line {
                id,
                account,
                date,
                money,
                position,
                references,
                names_circle: false,
                is_tracked: false,
                by_hand,
            };
            line.read(&text);
            line
        };
        Ok(stored.into_iter().map(line).collect())
    }
}

/// Replaces the keys of these lines or wires, and gives the old ones.
async fn refile(run: &mut Run<'_>, kind: &str, ids: &[String], new: &BTreeSet<Filed>) -> Result<Vec<Filed>> {
    let old = sqlx::query_as(
        "DELETE FROM bank_keys WHERE client = $1 AND id = ANY ($2) AND kind = $3 RETURNING key, kind, id, day",
    );
    let old = old.bind(run.client).bind(ids).bind(kind).fetch_all(&mut *run.tx).await?;
    let mut rows = Rows::default();
    new.iter().for_each(|filed| rows.add(run.client, filed));
    rows.write(run.tx).await?;
    Ok(old)
}

async fn hand_links(run: &mut Run<'_>, lines: &[String]) -> Result<BTreeMap<String, Vec<Key>>> {
    let query =
        sqlx::query_as("SELECT line, kind, id FROM hand_links WHERE client = $1 AND line = ANY ($2) ORDER BY id, kind");
    let mut by_hand: BTreeMap<String, Vec<Key>> = BTreeMap::new();
    for HandLink { line, kind, id } in query.bind(run.client).bind(lines).fetch_all(&mut *run.tx).await? {
        by_hand.entry(line).or_default().extend(kind.zip(id).map(|(kind, id)| Key { kind, id: id.into() }));
    }
    Ok(by_hand)
}
