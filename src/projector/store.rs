//! Loading whole families into the books, and writing back what changed.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use chrono::NaiveDate;
use foldhash::{HashMap, HashSet};
use futures_util::TryStreamExt;
use sqlx::Row;

use super::columns::{self, Place};
use super::due::Due;
use super::fold::Projection;
use crate::books::{Account, Arrival, Books, ByHand, Cause, Entry, Item, JournalRow, OpenBreak};
use crate::circle::{Id, Key, Observation};
use crate::db::{Rows, probe};
use crate::money::{Amount, Currency};
use crate::time::Time;

/// Some families in memory, and what the tables held of them when they were loaded.
pub struct Work {
    pub books: Books,
    stored: HashMap<Key, Stored>,
}

/// The parts of an entry that have rows of their own, which are rewritten only when they change.
#[derive(Default, PartialEq)]
pub struct Stored {
    pub wallet: Id,
    pub currency: Option<Currency>,
    pub aside: bool,
    pub items: Vec<Item>,
    breaks: Vec<OpenBreak>,
}

impl Stored {
    fn of(entry: &Entry) -> Self {
        let (wallet, aside) = (entry.figures.wallet.clone(), entry.by_hand == Some(ByHand::Aside));
        Self {
            wallet,
            currency: entry.figures.currency,
            aside,
            items: entry.items.clone(),
            breaks: entry.breaks.clone(),
        }
    }

    pub fn has_items_of(&self, other: &Self) -> bool {
        (&self.items, &self.wallet, self.aside) == (&other.items, &other.wallet, other.aside)
    }
}

fn place<'p>(key: &'p Key, wallet: Option<&'p Id>) -> Place<'p> {
    Place { kind: key.kind.as_str(), id: &key.id, wallet: wallet.map(Id::as_str) }
}

/// Deletes a client's rows that match any of the (`$2`, `$3`) pairs of kind and id.
macro_rules! delete {
    ($table:literal, $condition:literal) => {
        concat!(
            "DELETE FROM ",
            $table,
            " WHERE ctid = ANY (ARRAY(SELECT found.ctid FROM unnest($2::text[], $3::text[]) AS gone (kind, id), LATERAL ",
            probe!("ctid", $table, $condition),
            " AS found))"
        )
    };
}

impl Projection<'_> {
    /// Loads every resource with one of these ids, and all that is linked to it, however distantly.
    pub(super) async fn load(&mut self, mut asked: HashSet<Id>) -> Result<Work> {
        const RELATED: &str = concat!(
            "SELECT found.* FROM unnest($2::text[]) AS wanted (id), LATERAL (",
            probe!("kind, id, state", "resources", "id = wanted.id"),
            " UNION ALL ",
            probe!("kind, id, state", "resources", "original_id = wanted.id"),
            " UNION ALL ",
            probe!("kind, id, state", "resources", "intent_id = wanted.id"),
            ") AS found"
        );
        let mut work = Work { books: Books::default(), stored: HashMap::default() };
        work.books.openings = self.openings().await?;
        let mut wanted: Vec<Id> = asked.iter().cloned().collect();
        while !wanted.is_empty() {
            let mut ids: Vec<String> = wanted.drain(..).map(String::from).collect();
            ids.sort_unstable();
            let mut rows = sqlx::query(RELATED).bind(self.client).bind(ids).fetch(&mut *self.tx);
            while let Some(row) = rows.try_next().await? {
                let key = Key { kind: row.try_get::<&str, _>(0)?.parse()?, id: row.try_get::<&str, _>(1)?.into() };
                if work.stored.contains_key(&key) {
                    continue;
                }
                let entry = read_entry(&key, row.try_get(2)?)?;
                let named = entry.resource.named_ids().chain([&key.id]);
                wanted.extend(named.filter(|id| asked.insert((*id).clone())).cloned());
                work.stored.insert(key.clone(), Stored::of(&entry));
                work.books.load(key, entry);
            }
        }
        Ok(work)
    }

    pub(super) async fn store(&mut self, Work { books, stored }: Work) -> Result<()> {
        let (mut resources, mut items, mut breaks) = (Rows::new("resources"), Rows::new("items"), Rows::new("breaks"));
        let (mut old_resources, mut old_items, mut old_breaks) = (Vec::new(), Vec::new(), Vec::new());
        let (none, mut due) = (Stored::default(), Due::default());
        for (key, entry) in books.changed() {
            let (old, new) = (stored.get(key).inspect(|_| old_resources.push(key)).unwrap_or(&none), Stored::of(entry));
            columns::resource(&mut resources, self.client, key, entry)?;
            if !old.has_items_of(&new) {
                old_items.extend(old.items.first().map(|_| key));
                new.items.iter().for_each(|item| columns::item(&mut items, self.client, key, &new, item));
            }
            if (&old.breaks, &old.wallet) != (&new.breaks, &new.wallet) {
                old_breaks.extend(old.breaks.first().map(|_| key));
                for open in &new.breaks {
                    columns::spell(
                        &mut breaks,
                        self.client,
                        place(key, Some(&new.wallet)),
                        &open.finding,
                        true,
                        open.opened,
                        None,
                    );
                }
            }
            due.note(key, old, &new);
        }
        for (key, open, cleared) in &books.cleared {
            columns::spell(
                &mut breaks,
                self.client,
                place(key, None),
                &open.finding,
                true,
                open.opened,
                Some(*cleared),
            );
        }
        for (keys, query) in [
            (old_resources, delete!("resources", "id = gone.id AND kind = gone.kind")),
            (old_items, delete!("items", "id = gone.id AND kind = gone.kind")),
            (old_breaks, delete!("breaks", "resource = gone.id AND resource_kind = gone.kind AND cleared IS NULL")),
        ] {
            if !keys.is_empty() {
                let (kinds, ids): (Vec<_>, Vec<_>) =
                    keys.iter().map(|key| (key.kind.as_str(), key.id.as_str())).unzip();
                sqlx::query(query).bind(self.client).bind(kinds).bind(ids).execute(&mut *self.tx).await?;
            }
        }
        for rows in [resources, items, breaks] {
            rows.write(self.tx).await?;
        }
        self.save_due(due).await?;
        self.append_journal(&books.journal).await
    }

    async fn append_journal(&mut self, journal: &[JournalRow]) -> Result<()> {
        let mut rows = Rows::new("journal");
        let mut days: BTreeMap<(&Account, Currency, NaiveDate), Amount> = BTreeMap::new();
        for JournalRow { position, cause, posting } in journal {
            self.last_line = (*position, if self.last_line.0 == *position { self.last_line.1 + 1 } else { 1 });
            rows.row().put(position).put(posting.at).put(self.last_line.1).put(self.client);
            match cause {
                Cause::Resource(key) => rows.put(key.kind.as_str()).put(key.id.as_str()),
                Cause::Action(position) => rows.put("action").put(position.to_string()),
            };
            rows.put(<&str>::from(posting.rule)).put(<&str>::from(posting.effect));
            rows.put(posting.debit.to_string())
                .put(posting.credit.to_string())
                .put(posting.money.amount)
                .put(posting.money.currency);
            *days.entry((&posting.debit, posting.money.currency, posting.at.date())).or_default() +=
                posting.money.amount;
            *days.entry((&posting.credit, posting.money.currency, posting.at.date())).or_default() -=
                posting.money.amount;
        }
        rows.write(self.tx).await?;
        if days.is_empty() {
            return Ok(());
        }
        sqlx::query(
            "INSERT INTO daily_totals AS held SELECT $1, * FROM unnest($2::text[], $3::text[], $4::date[], $5::numeric[])
             ON CONFLICT (client, account, currency, day) DO UPDATE SET change = held.change + excluded.change",
        )
        .bind(self.client)
        .bind(days.keys().map(|(account, ..)| account.to_string()).collect::<Vec<_>>())
        .bind(days.keys().map(|(_, currency, _)| *currency).collect::<Vec<_>>())
        .bind(days.keys().map(|(.., day)| *day).collect::<Vec<_>>())
        .bind(days.values().copied().collect::<Vec<_>>())
        .execute(&mut *self.tx)
        .await?;
        Ok(())
    }
}

/// Whether the books, as far as they have got, would learn anything from these observations.
pub async fn is_news(connection: &mut sqlx::PgConnection, client: &str, observations: &[Observation]) -> Result<bool> {
    const STORED: &str = concat!(
        "SELECT found.* FROM unnest($2::text[]) AS wanted (id), LATERAL ",
        probe!("kind, id, state", "resources", "id = wanted.id"),
        " AS found"
    );
    let ids: Vec<&str> = observations.iter().map(|observation| observation.key.id.as_str()).collect();
    let rows: Vec<(String, String, Vec<u8>)> =
        sqlx::query_as(STORED).bind(client).bind(ids).fetch_all(connection).await?;
    for observation in observations {
        let key = &observation.key;
        let Some((.., state)) = rows.iter().find(|(kind, id, _)| kind == key.kind.as_str() && *id == key.id) else {
            return Ok(true);
        };
        let known = read_entry(key, state)?.resource;
        let mut merged = known.clone();
        merged.absorb(observation, Arrival { sent: None, recorded: Time::MAX });
        if merged != known {
            return Ok(true);
        }
    }
    Ok(false)
}

pub fn read_entry(key: &Key, state: &[u8]) -> Result<Entry> {
    postcard::from_bytes(state).with_context(|| format!("the stored state of {key} is damaged; run `tieout rebuild`"))
}
