//! Every break that stands, with what people have made of it. The commands, the pages, the views, the
//! metrics and the reports all count these.

mod causes;
mod cut_over;
mod feed;
mod lost_money;
mod published;
mod sources;
mod words;

use anyhow::Result;
use sqlx::PgConnection;

pub use self::causes::cases;
pub use self::cut_over::CutOvers;
pub use self::published::{Stamp, as_published, publish, unpublished};
use self::words::Words;
use super::Episode;
use super::checks::bank;
use crate::db::{arguments, as_of};
use crate::event::BreakRef;
use crate::model::{BreakKind, BreakState, DAY, Finding, NextStep, Time};

/// The check that a break is said to be from, if it is found only when the queue is read.
const ON_READING: &str = "queue";

/// One client's books as known at a position, seen with the clock at `now`.
#[derive(Clone, Copy)]
pub struct Outlook<'o> {
    pub client: &'o str,
    pub position: i64,
    pub now: Time,
    pub policy: &'o crate::model::Policy,
    /// The master wallet's id, else `master`.
    pub master: &'o str,
}

#[derive(Clone, Debug)]
pub struct Break {
    pub client: String,
    pub episode: Episode,
    pub state: BreakState,
    pub assignee: Option<String>,
}

impl std::ops::Deref for Break {
    type Target = Episode;

    fn deref(&self) -> &Episode {
        &self.episode
    }
}

impl Break {
    pub fn needs_attention(&self) -> bool {
        self.state.needs_attention()
    }

    /// There is none for a break that only the clock raises.
    pub fn opened_position(&self) -> Option<i64> {
        (self.opened > 0).then_some(self.opened)
    }

    /// As an action or a sign-off records it.
    pub fn reference(&self) -> BreakRef {
        BreakRef {
            id: self.id.clone(),
            kind: self.kind.to_string(),
            resource: self.resource.clone(),
            money: self.money(),
        }
    }

    pub fn age_days(&self, now: Time) -> i64 {
        now.since(self.since).max(0) / DAY
    }

    /// Nothing is left to do about a break that has cleared, or that someone has dealt with.
    pub fn next_step(&self) -> Option<&NextStep> {
        self.next.as_ref().filter(|_| self.state == BreakState::Open)
    }

    /// The explanation, with the next step as a command.
    pub fn advice(&self) -> String {
        match self.next_step() {
            Some(next) => format!("{} Next: `{next}`.", self.explanation),
            None => self.explanation.clone(),
        }
    }
}

/// Which of the breaks on records to read. A first import can raise one on each of its records.
#[derive(Clone, Copy, PartialEq)]
enum Reach {
    All,
    /// Those that may differ from their stored rows, because of a person, a cut-over or another check's break.
    Involved,
}

/// In no order.
pub async fn standing(connection: &mut PgConnection, at: &Outlook<'_>) -> Result<Vec<Break>> {
    read(connection, at, Reach::All).await
}

/// How many need attention. The count may stop once it is over `most`.
pub async fn count_open(connection: &mut PgConnection, at: &Outlook<'_>, most: i64) -> Result<i64> {
    let involved = read(connection, at, Reach::Involved).await?;
    let ids = Vec::from_iter(involved.iter().map(|it| it.id.as_str()));
    let others = as_of(
        "SELECT count(*) FROM (
             SELECT FROM {breaks AS OF $2} b WHERE \"check\" = 'records' AND due <= $3 AND id <> ALL ($4) LIMIT $5 + 1) AS others",
    );
    let others = sqlx::query_scalar_with(others, arguments![at.client, at.position, at.now, ids, most]);
    let others: i64 = others.fetch_one(connection).await?;
    Ok(others + involved.iter().filter(|it| it.needs_attention()).count() as i64)
}

async fn read(connection: &mut PgConnection, at: &Outlook<'_>, reach: Reach) -> Result<Vec<Break>> {
    let words = Words::of(connection, at).await?;
    let cut_overs = CutOvers::of(connection, at.client, at.master, at.position).await?;
    let stored = as_of(include_str!("standing.sql"));
    let stored = sqlx::query_as_with(stored, arguments![at.client, at.position, at.now, reach == Reach::All]);
    let mut found: Vec<Episode> = stored.fetch_all(&mut *connection).await?;
    if reach == Reach::Involved {
        let (subjects, amounts) = lost_money::sought_in_records(&found);
        let acted_on = words.break_ids();
        let is_any_involved =
            !subjects.is_empty() || !amounts.is_empty() || !acted_on.is_empty() || !cut_overs.is_empty();
        if is_any_involved {
            let (least, most): (Vec<_>, Vec<_>) = amounts.into_iter().unzip();
            let arguments =
                arguments![at.client, at.position, at.now, acted_on, cut_overs.last(), subjects, least, most];
            found.extend(
                sqlx::query_as_with(as_of(include_str!("involved.sql")), arguments).fetch_all(&mut *connection).await?,
            );
        }
    }
    found.iter_mut().for_each(|it| it.cleared = None);
    found.extend(feed::silence(connection, at).await?);
    found.extend(sources::late(connection, at).await?);

    found.extend(words.stale_write_offs(&found, at));

    let mut all = Vec::from_iter(found.into_iter().map(|it| words.apply(at.client, it)));
    cut_overs.hide(connection, at.client, &mut all).await?;
    all.extend(undeclared(&all, at.client).map(|it| words.apply(at.client, it)));
    causes::assign(&mut all);
    Ok(all)
}

/// The one cause of several wires' breaks, while the policy does not say which bank accounts are the company's own.
fn undeclared(all: &[Break], client: &str) -> Option<Episode> {
    let id = bank::undeclared(client);
    let wires = || all.iter().filter(|it| it.needs_attention() && it.cause.as_ref() == Some(&id));
    let count = wires().count();
    let since = wires().map(|it| it.since).min()?;
    let explanation = format!(
        "{count} wires are on no bank statement. tieout does not know which bank accounts are yours, so it expects every wire on \
         your statements. Declare yours in the policy as a `[[bank_account]]`, with its `statement` and its `destinations`. \
         The list of wires shows Circle's ids for them."
    );
    let finding = Finding { kind: BreakKind::BankAccountMissing, money: None, since, explanation };
    (count > 1).then(|| Episode::new(client, ON_READING, ("client", client), finding, 0).then(NextStep::SetPolicy))
}

/// The episodes that had ended by a position.
pub async fn cleared(connection: &mut PgConnection, client: &str, position: i64) -> Result<Vec<Break>> {
    let query = as_of("SELECT * FROM {cleared_breaks AS OF $2} b WHERE cleared <= $2");
    let found = sqlx::query_as_with(query, arguments![client, position]).fetch_all(connection).await?;
    Ok(as_cleared(client, found))
}

/// Those of them that have one of some ids, or are on one of some resources.
pub async fn cleared_among(
    connection: &mut PgConnection,
    client: &str,
    position: i64,
    ids: &[&str],
    resources: &[&str],
) -> Result<Vec<Break>> {
    let query = as_of(
        "SELECT * FROM {cleared_breaks AS OF $2} b WHERE cleared <= $2 AND (id = ANY ($3) OR resource = ANY ($4))",
    );
    let found = sqlx::query_as_with(query, arguments![client, position, ids, resources]).fetch_all(connection).await?;
    Ok(as_cleared(client, found))
}

/// The ids that start with any of these, of all the breaks that there have been.
pub async fn ids_starting(connection: &mut PgConnection, client: &str, starts: &[&str]) -> Result<Vec<String>> {
    const IDS: &str = concat!(
        "SELECT DISTINCT found.id FROM unnest($2::text[]) AS wanted (start), LATERAL ",
        crate::db::probe!("id", "breaks", "id >= start AND id < start || '~'"),
        " AS found"
    );
    Ok(sqlx::query_scalar_with(IDS, arguments![client, starts]).fetch_all(connection).await?)
}

fn as_cleared(client: &str, episodes: Vec<Episode>) -> Vec<Break> {
    let cleared = |it| Break {
        client: client.to_owned(),
        episode: Episode { cause: None, ..it },
        state: BreakState::Cleared,
        assignee: None,
    };
    episodes.into_iter().map(cleared).collect()
}
