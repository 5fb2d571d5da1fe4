//! What changed, with all that shares a key with it, or did.

use anyhow::Result;
use foldhash::{HashMap, HashSet};

use super::keys::{self, Key};
use super::rule::{self, Matching};
use super::sides::{Decision, Item, Order, Stored};
use super::{Terms, findings, resource_kind};
use crate::db::{Rows, arguments, row};
use crate::reconcile::Run;
use crate::reconcile::pending::{self, Name, Queue, columns};

row! {
    struct KeyRow in "record_keys" {
        key: i64,
        first_day: i32,
        last_day: i32,
        is_record: bool,
        kind: String,
        id: String,
    }
}

pub struct Neighbourhood<'n> {
    terms: &'n Terms,
    orders: Vec<Order>,
    items: Vec<Item>,
    /// The stored keys of every item, and then of every record. One that is gone is here too.
    members: [HashMap<Name, Vec<Key>>; 2],
    /// Keys whose other side has been looked for, and those whose has not. The flag says that a record has it.
    followed: HashSet<(bool, Key)>,
    frontier: Vec<(bool, Key)>,
}

fn order_name(order: &Order) -> Name {
    Name { id: order.id.clone(), kind: order.kind.to_string() }
}

fn item_name(item: &Item) -> Name {
    Name { id: item.id.clone(), kind: item.kind.to_string() }
}

impl<'n> Neighbourhood<'n> {
    pub async fn of(run: &mut Run<'_>, terms: &'n Terms, is_record: bool, names: Vec<Name>) -> Result<Self> {
        let (orders, items, members, followed, frontier) = Default::default();
        let mut near = Self { terms, orders, items, members, followed, frontier };
        near.load(run, is_record, names).await?;
        Ok(near)
    }

    fn follow(&mut self, is_record: bool, keys: impl IntoIterator<Item = Key>) {
        self.frontier.extend(keys.into_iter().map(|key| (is_record, key)).filter(|it| self.followed.insert(*it)));
    }

    async fn load(&mut self, run: &mut Run<'_>, is_record: bool, mut names: Vec<Name>) -> Result<()> {
        let side = usize::from(is_record);
        names.retain(|name| !self.members[side].contains_key(name));
        if names.is_empty() {
            return Ok(());
        }
        self.members[side].extend(names.iter().map(|name| (name.clone(), Vec::new())));
        let (kinds, ids) = columns(&names);
        let arguments = arguments![run.client, kinds, ids];
        let stored = "SELECT k.* FROM unnest($2::text[], $3::text[]) AS wanted (kind, id),
                      LATERAL (SELECT * FROM record_keys WHERE client = $1 AND id = wanted.id AND kind = wanted.kind OFFSET 0) AS k";
        let stored: Vec<KeyRow> = sqlx::query_as_with(stored, arguments.clone()).fetch_all(&mut *run.tx).await?;
        for row in stored.into_iter().filter(|row| row.is_record == is_record) {
            let key = Key { digest: row.key, first: row.first_day, last: row.last_day };
            self.members[side].entry(Name { id: row.id, kind: row.kind }).or_default().push(key);
            self.follow(is_record, [key]);
        }
        if !is_record {
            let items: Vec<Item> =
                sqlx::query_as_with(include_str!("items.sql"), arguments).fetch_all(&mut *run.tx).await?;
            self.follow(false, items.iter().flat_map(keys::names_offered));
            self.items.extend(items);
            return Ok(());
        }
        let decided = "SELECT d.* FROM unnest($2::text[], $3::text[]) AS wanted (kind, id),
                       LATERAL (SELECT * FROM record_decisions WHERE client = $1 AND id = wanted.id AND kind = wanted.kind OFFSET 0) AS d";
        let mut decided: Vec<Decision> =
            sqlx::query_as_with(decided, arguments.clone()).fetch_all(&mut *run.tx).await?;
        decided.sort_by(|a, b| (&a.item, a.item_kind).cmp(&(&b.item, b.item_kind)));
        let mut decisions: HashMap<_, Vec<Decision>> = HashMap::default();
        decided.into_iter().for_each(|it| decisions.entry((it.kind, it.id.clone())).or_default().push(it));
        for record in sqlx::query_as_with::<_, Stored, _>(Stored::CURRENT, arguments).fetch_all(&mut *run.tx).await? {
            let order =
                Order { decisions: decisions.remove(&(record.kind, record.id.clone())).unwrap_or_default(), record };
            self.follow(true, keys::names_sought(&order));
            self.orders.push(order);
        }
        Ok(())
    }

    /// Loads the other side of each key on the frontier.
    async fn widen(&mut self, run: &mut Run<'_>) -> Result<()> {
        let mut frontier = std::mem::take(&mut self.frontier);
        frontier.sort_unstable();
        // Days that overlap are asked for once, or a shop with one price would be read once for each order.
        frontier.dedup_by(|(side, next), (kept_side, kept)| {
            let overlaps = side == kept_side && next.digest == kept.digest && next.first <= kept.last;
            if overlaps {
                kept.last = kept.last.max(next.last);
            }
            overlaps
        });
        for is_record in [false, true] {
            let keys = Vec::from_iter(frontier.iter().filter(|(side, _)| *side != is_record).map(|(_, key)| key));
            if keys.is_empty() {
                continue;
            }
            let query = "SELECT DISTINCT k.* FROM unnest($3::bigint[], $4::integer[], $5::integer[]) AS wanted (key, first, last), LATERAL (
                SELECT id, kind FROM record_keys WHERE client = $1 AND key = wanted.key AND is_record = $2
                AND last_day >= wanted.first AND first_day <= wanted.last OFFSET 0) AS k";
            let digests = Vec::from_iter(keys.iter().map(|key| key.digest));
            let (firsts, lasts): (Vec<i32>, Vec<i32>) = keys.iter().map(|key| (key.first, key.last)).unzip();
            let found = sqlx::query_as_with(query, arguments![run.client, is_record, digests, firsts, lasts]);
            let names = found.fetch_all(&mut *run.tx).await?;
            self.load(run, is_record, names).await?;
        }
        Ok(())
    }

    /// Adds their ids and references to the stored keys. The old ones stay, to lead to what they were linked to.
    pub async fn index(self, run: &mut Run<'_>) -> Result<()> {
        let orders = self.orders.iter().map(|it| (true, order_name(it), keys::names_sought(it)));
        let items = self.items.iter().map(|it| (false, item_name(it), keys::names_offered(it)));
        let mut rows = Rows::default();
        for (is_record, name, mut keys) in orders.chain(items) {
            keys.retain(|key| self.members[usize::from(is_record)].get(&name).is_none_or(|old| !old.contains(key)));
            add_keys(&mut rows, run.client, is_record, &name, &keys);
        }
        rows.write(run.tx).await
    }

    /// Widens until nothing outside can bear on the result, and writes it.
    pub async fn reconcile(mut self, run: &mut Run<'_>) -> Result<()> {
        let matching = loop {
            while !self.frontier.is_empty() {
                self.widen(run).await?;
            }
            self.orders.sort_by(|a, b| (a.date, &a.id, a.kind).cmp(&(b.date, &b.id, b.kind)));
            self.items.sort_by(|a, b| (a.at, &a.id, a.kind).cmp(&(b.at, &b.id, b.kind)));
            let matching = rule::matching(&self.orders, &self.items, self.terms);
            self.follow(true, matching.sought.iter().flatten().copied());
            self.follow(false, matching.offered.iter().flatten().copied());
            let size = self.orders.len() + self.items.len();
            self.widen(run).await?;
            if self.frontier.is_empty() && size == self.orders.len() + self.items.len() {
                break matching;
            }
        };
        let (client, found) =
            (run.client, findings::findings(run.client, &self.orders, &self.items, &matching, self.terms));
        let among = |kind: &str, id: &str| {
            format!(
                "{id} = ANY ((SELECT $3::text[])::text[]) AND ({kind}, {id}) IN (SELECT * FROM unnest($2::text[], $3::text[]))"
            )
        };
        let own = |kind, id| format!("\"check\" = 'records' AND {}", among(kind, id));
        let (kinds, ids) = columns(self.members[0].keys());
        if !ids.is_empty() {
            if self.terms.customers_money {
                pending::add(run, Queue::Customers, &kinds, &ids).await?;
            }
            let arguments = arguments![client, kinds, ids];
            run.replace(&among("kind", "id"), arguments.clone(), &found.shares).await?;
            run.replace(&own("resource_kind", "resource"), arguments, &found.unrecorded).await?;
            pending::remove(run, Queue::Items, columns(self.members[0].keys())).await?;
        }
        let (kinds, ids) = columns(self.members[1].keys());
        if !ids.is_empty() {
            let arguments = arguments![client, &kinds, &ids];
            run.replace(&among("kind", "id"), arguments.clone(), &found.states).await?;
            run.replace(&own("scope", "evidence"), arguments, &found.links).await?;
            let kinds = kinds.iter().map(|kind| Ok(resource_kind(kind.parse()?))).collect::<Result<Vec<_>>>()?;
            let arguments = arguments![client, kinds, ids];
            run.replace(&own("resource_kind", "resource"), arguments, &found.mismatches).await?;
        }
        self.store_keys(run, matching).await
    }

    async fn store_keys(self, run: &mut Run<'_>, Matching { sought, offered, .. }: Matching) -> Result<()> {
        let fresh: [HashMap<Name, Vec<Key>>; 2] = [
            self.items.iter().map(item_name).zip(offered).collect(),
            self.orders.iter().map(order_name).zip(sought).collect(),
        ];
        let mut rows = Rows::default();
        for ((members, mut fresh), is_record) in self.members.into_iter().zip(fresh).zip([false, true]) {
            let mut emptied = Vec::new();
            for (name, old) in members {
                let mut new = fresh.remove(&name).unwrap_or_default();
                let has_lost = old.iter().any(|key| !new.contains(key));
                new.retain(|key| has_lost || !old.contains(key));
                add_keys(&mut rows, run.client, is_record, &name, &new);
                emptied.extend(has_lost.then_some(name));
            }
            if !emptied.is_empty() {
                let delete = "DELETE FROM record_keys WHERE client = $1 AND id = ANY ((SELECT $3::text[])::text[]) AND is_record = $4
                              AND (kind, id) IN (SELECT * FROM unnest($2::text[], $3::text[]))";
                let (kinds, ids) = columns(&emptied);
                sqlx::query_with(delete, arguments![run.client, kinds, ids, is_record]).execute(&mut *run.tx).await?;
            }
        }
        rows.write(run.tx).await
    }
}

fn add_keys(rows: &mut Rows, client: &str, is_record: bool, name: &Name, keys: &[Key]) {
    for key in keys {
        let Name { id, kind } = name.clone();
        rows.add(client, &KeyRow { key: key.digest, first_day: key.first, last_day: key.last, is_record, kind, id });
    }
}
