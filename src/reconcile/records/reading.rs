//! The breaks on records that depend on the clock, or on how many others there are. They are worked out on reading.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::PgConnection;

use super::findings::RecordState;
use super::{resource_kind, zone};
use crate::db::{arguments, row};
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Policy, Time, quoted};
use crate::reconcile::queue::Outlook;
use crate::reconcile::{Check, Episode};

/// This many unrecorded items are one break: in a run of days with no records, and on one day that has some.
const MANY_IN_A_GAP: usize = 10;
const MANY_IN_A_DAY: usize = 50;

/// Whether it is of money that may have left with no instruction.
pub fn is_money_out(it: &Episode) -> bool {
    let kind = it.resource_kind.trim_end_matches("_days");
    it.kind == BreakKind::Unrecorded && matches!(kind, "payout" | "refund" | "transfer")
}

pub async fn at_reading(
    connection: &mut PgConnection,
    at: &Outlook<'_>,
    policy: &Policy,
    found: &mut Vec<Episode>,
) -> Result<()> {
    let late = "SELECT * FROM record_states WHERE client = $1 AND state = 'missing' AND late_at <= $3
                AND first_position <= $2 AND (last_position IS NULL OR last_position >= $2)";
    let late =
        sqlx::query_as_with(late, arguments![at.client, at.position, at.now]).fetch_all(&mut *connection).await?;
    found.extend(late.into_iter().map(|it| missing(at.client, it)));
    if found.iter().any(|it| it.kind == BreakKind::Unrecorded) {
        // An export made today covers today, and cannot know of what has come in since.
        let latest = "SELECT recorded_at FROM events WHERE client = $1 AND kind = 'records' AND position <= $2 ORDER BY position DESC LIMIT 1";
        let latest = sqlx::query_scalar_with(latest, arguments![at.client, at.position]);
        let latest: Time = latest.fetch_optional(&mut *connection).await?.unwrap_or(Time::MAX);
        let is_early = |it: &Episode| it.since > latest && at.now.since(it.since) < crate::model::DAY;
        found.retain(|it| it.kind != BreakKind::Unrecorded || is_money_out(it) || !is_early(it));
        gather(connection, at, policy, found).await?;
    }
    Ok(())
}

fn missing(client: &str, it: RecordState) -> Episode {
    let (money, RecordState { id, kind, date, due, .. }) = (Money::new(it.amount, it.currency), &it);
    let next = match &it.suggested {
        Some(item) => format!("It may be {item}: if so, run `tieout match {} {}`.", quoted(id), quoted(item)),
        None => format!("Chase it, import it again as cancelled, or link it with `tieout match {} ID`.", quoted(id)),
    };
    let explanation = format!(
        "Your {kind} record {id} of {date}, for {money}, was due on {due}, and no money has moved for it. {next}"
    );
    let finding = Finding { kind: BreakKind::RecordMissing, money: Some(money), since: it.late_at, explanation };
    Episode::new(client, Check::Deadlines, (&resource_kind(*kind), id), finding, 0)
}

row! {
    /// A day with unrecorded items, and the nearest on each side that has records of their kind.
    struct Day {
        kind: String,
        day: NaiveDate,
        before: Option<NaiveDate>,
        after: Option<NaiveDate>,
    }
}

/// Puts one break in place of the many that a file which was not loaded would raise.
async fn gather(
    connection: &mut PgConnection,
    at: &Outlook<'_>,
    policy: &Policy,
    found: &mut Vec<Episode>,
) -> Result<()> {
    let (zone, mut by_day) = (zone(policy), BTreeMap::<_, Vec<Episode>>::new());
    for it in found.extract_if(.., |it| it.kind == BreakKind::Unrecorded) {
        by_day.entry((it.resource_kind.clone(), it.since.day_in(zone))).or_default().push(it);
    }
    let (kinds, days): (Vec<String>, Vec<NaiveDate>) = by_day.keys().cloned().unzip();
    let nearest = "SELECT kind, day,
            (SELECT date FROM record_states s WHERE client = $1 AND s.kind = of.kind AND date <= day
             AND $2 BETWEEN first_position AND coalesce(last_position, $2) ORDER BY date DESC LIMIT 1) AS before,
            (SELECT date FROM record_states s WHERE client = $1 AND s.kind = of.kind AND date >= day
             AND $2 BETWEEN first_position AND coalesce(last_position, $2) ORDER BY date LIMIT 1) AS after
        FROM unnest($3::text[], $4::date[]) AS of (kind, day)";
    let nearest: Vec<Day> =
        sqlx::query_as_with(nearest, arguments![at.client, at.position, kinds, days]).fetch_all(connection).await?;
    let mut runs = BTreeMap::<_, Vec<Episode>>::new();
    for Day { kind, day, before, after } in nearest {
        let own = by_day.remove(&(kind.clone(), day)).unwrap_or_default();
        runs.entry((kind, before, after)).or_default().extend(own);
    }
    for ((kind, before, after), all) in runs {
        if all.len() < if before == after { MANY_IN_A_DAY } else { MANY_IN_A_GAP } {
            found.extend(all);
            continue;
        }
        let mut sums = BTreeMap::<Currency, (usize, Amount)>::new();
        for money in all.iter().filter_map(Episode::money) {
            let (count, sum) = sums.entry(money.currency).or_default();
            (*count, *sum) = (*count + 1, *sum + money.amount);
        }
        let times = || all.iter().map(|it| it.since);
        let (since, until) = (times().min().unwrap_or_default(), times().max().unwrap_or_default());
        let (first, last) = (since.day_in(zone), until.day_in(zone));
        for (currency, (count, sum)) in sums {
            let money = Money::new(sum, currency);
            let explanation = format!(
                "{count} {kind}s from {first} to {last}, {money} in all, have no record. A file was probably not loaded: \
                 add it with `tieout records import`. `tieout list unrecorded --from {first} --to {last}` lists them."
            );
            let finding = Finding { kind: BreakKind::Unrecorded, money: Some(money), since, explanation };
            let on = (format!("{kind}_days"), format!("{kind}s/{first}"));
            found.push(Episode::new(at.client, Check::Deadlines, (&on.0, &on.1), finding, 0));
        }
    }
    Ok(())
}
