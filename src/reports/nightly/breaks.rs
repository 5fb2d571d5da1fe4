//! The queue against the last report: what is new, what has gone, and how old the rest is.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use crate::event::{self, BreakRef};
use crate::model::Amount;
use crate::reports::breaks::{self, Break, age_band};
use crate::reports::period::Period;
use crate::reports::{Cell, Deadlines, Detail, Grouping, Section, Snapshot, cells};

/// Gives the section, and a sentence with its counts. With no earlier report, the day itself is what counts.
pub async fn breaks(
    snapshot: &mut Snapshot,
    period: &Period,
    deadlines: &Deadlines,
    open: &[Break],
    last: Option<&event::Report>,
) -> Result<(Section, String)> {
    let (client, clock) = (period.client.as_str(), period.clock());
    let all = breaks::breaks(snapshot, deadlines, clock, true).await?;
    let before: Vec<BreakRef> = match last {
        Some(last) => last.books.breaks.clone(),
        None => {
            let that_day = "SELECT position FROM events WHERE client = $1 AND position = ANY ($2) AND recorded_at > $3 AND recorded_at <= $4";
            let cleared: Vec<i64> = all.iter().filter_map(|it| it.cleared).collect();
            let that_day =
                sqlx::query_scalar(that_day).bind(client).bind(cleared).bind(period.from.end).bind(period.to.end);
            let that_day: HashSet<i64> = that_day.fetch_all(&mut *snapshot.tx).await?.into_iter().collect();
            let cleared = all.iter().filter(|it| it.cleared.is_some_and(|position| that_day.contains(&position)));
            cleared.chain(open.iter().filter(|it| it.finding.since <= period.from.end)).map(Break::reference).collect()
        }
    };

    // Amounts go without their signs, so that two breaks never cancel.
    let size = |it: &BreakRef| [it.money.map_or(Amount::ZERO, |money| money.amount.abs())];
    let particulars = ["id", "kind", "resource", "age_days", "state", "assignee", "explanation"];
    let mut grouping = Grouping::new(&["client", "breaks", "currency"], &particulars, ["amount"], Detail::Items);
    let mut unseen: HashSet<&str> = before.iter().map(|it| it.id.as_str()).collect();
    let mut new = 0;
    for it in open.iter().rev() {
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
            it.state.as_str(),
            it.assignee.clone(),
            it.finding.explanation.as_str()
        ];
        grouping.add(
            (group.0, it.finding.currency()),
            cells![client, group.1, it.finding.currency()],
            particulars,
            size(&on),
        )?;
    }
    let states: HashMap<&str, &str> =
        all.iter().filter(|it| it.cleared.is_none()).map(|it| (it.id.as_str(), it.state.as_str())).collect();
    let gone = unseen.len();
    for it in before.iter().filter(|it| unseen.remove(it.id.as_str())) {
        let (currency, state) =
            (it.money.map(|money| money.currency), states.get(it.id.as_str()).copied().unwrap_or("cleared"));
        let particulars =
            cells![it.id.as_str(), it.kind.as_str(), it.resource.as_str(), Cell::Null, state, Cell::Null, Cell::Null];
        grouping.add(((2, 0), currency), cells![client, "Cleared or resolved", currency], particulars, size(it))?;
    }
    let counts = match open.len() {
        0 => format!("No break is open ({gone} cleared)."),
        1 => format!("1 break is open ({new} new, {gone} cleared)."),
        count => format!("{count} breaks are open ({new} new, {gone} cleared)."),
    };
    Ok((
        grouping.finish(Section { name: "breaks", title: "Breaks", empty: "No breaks.", ..Section::default() }),
        counts,
    ))
}
