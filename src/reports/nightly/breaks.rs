//! The queue against the last report: what is new, what has gone, and how old the rest is.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use crate::event::{self, BreakRef};
use crate::model::Amount;
use crate::reconcile::queue::Break;
use crate::reports::breaks::{self, age_band};
use crate::reports::period::Period;
use crate::reports::{Cell, Detail, Grouping, Section, Snapshot, cells};

/// Gives the section, and a sentence with its counts. With no earlier report, the day itself is what counts.
pub async fn breaks(
    snapshot: &mut Snapshot,
    period: &Period,
    open: &[Break],
    last: Option<&event::Report>,
) -> Result<(Section, String)> {
    let (client, clock) = (period.client.as_str(), period.clock());
    // Only the first report needs the cleared ones, since each later one has the last report's list.
    let all = breaks::breaks(snapshot, clock, last.is_none()).await?;
    let before: Vec<BreakRef> = match last {
        Some(last) => last.books.breaks.clone(),
        None => {
            let that_day = "SELECT position FROM events WHERE client = $1 AND position = ANY ($2) AND recorded_at > $3 AND recorded_at <= $4";
            let cleared: Vec<i64> = all.iter().filter_map(|it| it.cleared).collect();
            let that_day =
                sqlx::query_scalar(that_day).bind(client).bind(cleared).bind(period.from.end).bind(period.to.end);
            let that_day: HashSet<i64> = that_day.fetch_all(&mut *snapshot.tx).await?.into_iter().collect();
            let cleared = all.iter().filter(|it| it.cleared.is_some_and(|position| that_day.contains(&position)));
            cleared.chain(open.iter().filter(|it| it.since <= period.from.end)).map(Break::reference).collect()
        }
    };

    // Amounts go without their signs, so that two breaks never cancel.
    let size = |it: &BreakRef| [it.money.map_or(Amount::ZERO, |money| money.amount.abs())];
    let particulars = ["id", "kind", "resource", "age_days", "state", "assignee", "explanation", "cause"];
    let mut grouping = Grouping::new(&["client", "breaks", "currency"], &particulars, ["amount"], Detail::Items);
    let mut unseen: HashSet<&str> = before.iter().map(|it| it.id.as_str()).collect();
    let mut new = 0;
    for (it, cause) in open.iter().zip(breaks::causes(open)).rev() {
        let (age, on) = (it.age_days(clock), it.reference());
        let (oldest, band) = age_band(age);
        let group = if unseen.remove(it.id.as_str()) {
            ((1, oldest), format!("Open {band}"))
        } else {
            ((0, 0), "New".to_owned())
        };
        new += usize::from(group.0.0 == 0);
        let particulars = cells![
            on.id.as_str(),
            on.kind.as_str(),
            on.resource.as_str(),
            age,
            it.state.to_string(),
            it.assignee.clone(),
            it.explanation.as_str(),
            it.cause.clone()
        ];
        grouping.add(
            (group.0, String::new(), it.currency),
            cells![client, group.1, it.currency],
            particulars,
            [breaks::counted(it, cause)],
        )?;
    }
    let states: HashMap<&str, &str> =
        all.iter().filter(|it| it.cleared.is_none()).map(|it| (it.id.as_str(), it.state.into())).collect();
    let (left, mut gone) = (unseen.len(), 0);
    for it in before.iter().filter(|it| unseen.remove(it.id.as_str())) {
        let (currency, state) =
            (it.money.map(|money| money.currency), states.get(it.id.as_str()).copied().unwrap_or("cleared"));
        let particulars = cells![
            it.id.as_str(),
            it.kind.as_str(),
            it.resource.as_str(),
            Cell::Null,
            state,
            Cell::Null,
            Cell::Null,
            Cell::Null
        ];
        let group = if state == "cleared" {
            (2, "Cleared or resolved".to_owned())
        } else {
            (3, format!("No longer open: {}", state.replace('_', " ")))
        };
        gone += usize::from(state == "cleared");
        grouping.add(
            ((group.0, 0), group.1.clone(), currency),
            cells![client, group.1, currency],
            particulars,
            size(it),
        )?;
    }
    let causes = breaks::causes(open).iter().filter(|cause| cause.is_none()).count();
    let from = if causes < open.len() {
        format!(", from {causes} cause{}", if causes == 1 { "" } else { "s" })
    } else {
        String::new()
    };
    let gone = if left > gone {
        format!("{gone} cleared, {} dealt with by people", left - gone)
    } else {
        format!("{gone} cleared")
    };
    let counts = match open.len() {
        0 => format!("No break is open ({gone})."),
        1 => format!("1 break is open ({new} new, {gone})."),
        count => format!("{count} breaks are open{from} ({new} new, {gone})."),
    };
    Ok((
        grouping.finish(Section { name: "breaks", title: "Breaks", empty: "No breaks.", ..Section::default() }),
        counts,
    ))
}
