//! What some events would change: the postings, the links and the breaks, read from a rehearsal.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono_tz::Tz;
use foldhash::{HashMap, HashSet};
use sqlx::{PgConnection, PgPool};

use crate::db::{arguments, row};
use crate::event::{ManualEntry, NewEvent};
use crate::model::{Account, Amount, BreakState, Currency, DAY, Money, Time};
use crate::projector::{REHEARSAL, Transaction};
use crate::reconcile;
use crate::reconcile::queue::{self, Break, Outlook};

/// A break that is not yet due can be made to disappear too, so the queue is read with its clock this far on.
const FORESIGHT: i64 = 3_650 * DAY;
/// Of more changed links than this, the rest are only counted.
const MAX_LINKS: i64 = 5_000;

row! {
    struct Posted {
        position: i64,
        debit: String,
        credit: String,
        customer: Option<String>,
        currency: Currency,
        amount: Amount,
        at: Time,
    }
}

row! {
    pub struct LinkChange {
        check: String,
        evidence: String,
        resource: String,
        /// Each is a link's state, or nothing if there is no link.
        before: Option<String>,
        after: Option<String>,
        is_by_hand: bool,
        /// The other evidence that the resource goes to.
        taken_by: Option<String>,
        /// How many links change in all.
        count: i64,
    }
}

pub struct BreakChange {
    pub before: Option<Break>,
    pub after: Option<Break>,
}

#[derive(Default)]
pub struct Effects {
    /// Each with the number of the event that causes it, from 0.
    pub postings: Vec<(usize, ManualEntry)>,
    pub links: Vec<LinkChange>,
    pub breaks: Vec<BreakChange>,
    /// The amount of a break that would stand on each resource.
    left: HashMap<String, Money>,
}

fn amount_of(it: &Break) -> Option<Money> {
    it.money().filter(|money| !money.amount.is_zero())
}

impl BreakChange {
    pub fn subject(&self) -> Option<&Break> {
        self.after.as_ref().or(self.before.as_ref())
    }

    /// Whether an amount leaves the queue, or changes there.
    pub fn clears_an_amount(&self) -> bool {
        let queued = |it: &Option<Break>| it.as_ref().filter(|it| it.needs_attention()).and_then(amount_of);
        queued(&self.before).is_some() && queued(&self.before) != queued(&self.after)
    }

    pub fn is_accepted(&self) -> bool {
        self.after.as_ref().is_some_and(|it| it.state == BreakState::Accepted)
    }

    pub fn describe(&self) -> String {
        let what = match (&self.before, &self.after) {
            (_, None) => "clears".to_owned(),
            (None, _) => "opens".to_owned(),
            (Some(was), Some(is)) if was.state == is.state => "changes".to_owned(),
            (_, Some(is)) => format!("becomes {}", is.state.to_string().replace('_', " ")),
        };
        if self.subject().is_some_and(|it| it.due > Time::now()) { what + ", not yet due" } else { what }
    }
}

impl Effects {
    /// It holds up the client's books while it runs, and none of its webhooks.
    pub async fn of(pool: &PgPool, client: &str, events: &[NewEvent]) -> Result<Self> {
        let now = Time::now().plus(FORESIGHT);
        let mut transaction = Transaction::open(pool, client).await?;
        let (connection, position) = transaction.books().await?;
        let (before, zone) = breaks_at(connection, client, position, now).await?;

        let mut rehearsed = transaction.rehearse(events).await?;
        let connection = rehearsed.connection().await?;
        let (after, _) = breaks_at(connection, client, REHEARSAL + events.len() as i64, now).await?;
        let links = sqlx::query_as_with(include_str!("rehearsed_links.sql"), arguments![client, REHEARSAL, MAX_LINKS]);
        let effects = Self {
            links: links.fetch_all(&mut *connection).await?,
            postings: postings(connection, client, zone).await?,
            left: after.iter().filter_map(|it| Some((it.resource.clone(), amount_of(it)?))).collect(),
            breaks: changes(before, after),
        };
        rehearsed.end().await?;
        Ok(effects)
    }

    /// The difference that would be left on a settlement, a line or a record.
    pub fn left_on(&self, id: &str) -> Option<Money> {
        self.left.get(id).copied()
    }

    pub fn postings_of(&self, event: usize) -> impl Iterator<Item = &ManualEntry> {
        self.postings.iter().filter(move |(number, _)| *number == event).map(|(_, entry)| entry)
    }
}

async fn breaks_at(connection: &mut PgConnection, client: &str, position: i64, now: Time) -> Result<(Vec<Break>, Tz)> {
    let policy = &reconcile::policy_at(connection, client, position).await?.policy;
    let master = reconcile::master(connection, client, position).await?;
    let at = Outlook { client, position, now, policy, master: master.id() };
    let mut all = queue::standing(connection, &at).await?;
    // Any feed would be silent by then, and any source late.
    all.retain(|it| it.amount.is_some() || it.opened > 0);
    Ok((all, policy.zone()))
}

fn changes(before: Vec<Break>, after: Vec<Break>) -> Vec<BreakChange> {
    let mut by_id = BTreeMap::from_iter(
        before.into_iter().map(|it| (it.id.clone(), BreakChange { before: Some(it), after: None })),
    );
    for it in after {
        let change = by_id.entry(it.id.clone()).or_insert(BreakChange { before: None, after: None });
        change.after = Some(it);
    }
    let figures = |it: &Option<Break>| it.as_ref().map(|it| (it.state, it.amount));
    by_id.into_values().filter(|it| figures(&it.before) != figures(&it.after)).collect()
}

/// What each event would move between two accounts on one day, net.
async fn postings(connection: &mut PgConnection, client: &str, zone: Tz) -> Result<Vec<(usize, ManualEntry)>> {
    let query = "SELECT position, debit, credit, currency, sum(amount) AS amount, max(effective_at) AS at,
                     (SELECT name FROM customers c WHERE c.client = $1 AND c.customer = j.customer) AS customer
                 FROM journal j WHERE client = $1 AND position > $2
                 GROUP BY position, debit, credit, j.customer, currency, (effective_at AT TIME ZONE $3)::date ORDER BY position, min(line)";
    let all: Vec<Posted> =
        sqlx::query_as_with(query, arguments![client, REHEARSAL, zone.name()]).fetch_all(connection).await?;
    let mut net = HashMap::<_, Amount>::default();
    let mut keyed = Vec::new();
    for Posted { position, debit, credit, customer, currency, amount, at } in all {
        let named = |account: String| match &customer {
            Some(name) if account == Account::CUSTOMERS => format!("{}{name}", Account::CUSTOMER),
            _ => account,
        };
        let mut accounts = [named(debit), named(credit)];
        let amount = if accounts.is_sorted() { amount } else { -amount };
        accounts.sort();
        let key = (position, accounts, currency, at.day_in(zone));
        *net.entry(key.clone()).or_default() += amount;
        keyed.push((key, at));
    }
    let mut seen = HashSet::default();
    keyed.retain(|(key, _)| !net[key].is_zero() && seen.insert(key.clone()));
    let entry = |(key, at): ((i64, [String; 2], Currency, _), Time)| {
        let amount = net[&key];
        let (position, [first, second], currency, _) = key;
        let (debit, credit) = if amount.is_negative() { (second, first) } else { (first, second) };
        (
            (position - REHEARSAL - 1) as usize,
            ManualEntry { debit, credit, money: Money::new(amount.abs(), currency), at },
        )
    };
    Ok(keyed.into_iter().map(entry).collect())
}
