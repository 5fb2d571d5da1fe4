//! Each settlement's totals against its members.

mod matches;
mod members;
mod missing;
pub mod rule;

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use foldhash::HashSet;

use super::{Change, Changes, Episode, Run};
use crate::model::{Currency, Id, Time};

/// Settlements are matched within one wallet and currency.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Scope {
    wallet: Id,
    currency: Currency,
}

#[derive(Default)]
struct Due {
    /// Those in which an item changed.
    hours: BTreeSet<Time>,
    /// Whether a settlement or its stated members did.
    terms: bool,
}

/// The hours whose items may be in other settlements than before.
type Moved = BTreeMap<Scope, BTreeSet<Time>>;

pub async fn run(run: &mut Run<'_>, changes: &Changes) -> Result<()> {
    let (mut due, mut stated) = (BTreeMap::<Scope, Due>::new(), Vec::new());
    for change in changes.iter().cloned() {
        match change {
            Change::Items { wallet, currency, hour } => {
                _ = due.entry(Scope { wallet, currency }).or_default().hours.insert(hour)
            }
            Change::Settlement { wallet, currency } => due.entry(Scope { wallet, currency }).or_default().terms = true,
            Change::Stated(settlement) => stated.push(settlement.to_string()),
            _ => {}
        }
    }
    if !stated.is_empty() {
        matches::sum_stated(run, &stated).await?;
        let scopes = sqlx::query_as::<_, (String, Currency)>(
            "SELECT DISTINCT wallet, currency FROM matches WHERE client = $1 AND settlement = ANY ($2) AND last_position IS NULL",
        );
        for (wallet, currency) in scopes.bind(run.client).bind(&stated).fetch_all(&mut *run.tx).await? {
            due.entry(Scope { wallet: wallet.into(), currency }).or_default().terms = true;
        }
    }

    let mut moved: Moved = due.iter().map(|(scope, due)| (scope.clone(), due.hours.clone())).collect();
    for (scope, due) in &due {
        matches::update(run, scope, due, &mut moved).await?;
    }
    for (scope, hours) in &moved {
        members::update(run, scope, hours).await?;
    }
    if !stated.is_empty() || due.values().any(|due| due.terms) {
        missing::update(run).await?;
    }
    Ok(())
}

/// Leaves out the episodes that opened and cleared within one batch, which were only the order of its lines.
async fn lasting(run: &mut Run<'_>, episodes: Vec<Episode>) -> Result<Vec<(i64, Episode)>> {
    let (opened, cleared): (Vec<i64>, Vec<i64>) =
        episodes.iter().filter_map(|it| Some((it.opened, it.cleared?))).unzip();
    let fleeting = sqlx::query_as(
        "SELECT opened, cleared FROM unnest($2::bigint[], $3::bigint[]) AS span (opened, cleared) WHERE cleared <= opened
         OR (SELECT batch FROM events WHERE client = $1 AND position = opened) = (SELECT batch FROM events WHERE client = $1 AND position = cleared)",
    );
    let fleeting: HashSet<(i64, i64)> =
        fleeting.bind(run.client).bind(opened).bind(cleared).fetch_all(&mut *run.tx).await?.into_iter().collect();
    let lasted = |it: &Episode| it.cleared.is_none_or(|cleared| !fleeting.contains(&(it.opened, cleared)));
    Ok(episodes.into_iter().filter(lasted).map(Episode::dated).collect())
}
