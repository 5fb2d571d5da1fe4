//! The queue as tables, each break under its cause.

use std::collections::BTreeMap;

use anyhow::Result;
use foldhash::HashMap;

use super::paging::{self, Page};
use super::{Layout, Snapshot, Table, cells};
use crate::model::{Amount, Currency, MINUTE, Money, Time};
use crate::reconcile::checks::records::is_money_out;
use crate::reconcile::queue::{self, Break, Outlook};

/// One client's that stood at a position, with the clock at `now`.
pub async fn at(snapshot: &mut Snapshot, client: &str, position: i64, now: Time) -> Result<Vec<Break>> {
    let policy = &crate::reconcile::policy_at(&mut snapshot.tx, client, position).await?.policy;
    let master = snapshot.wallets.compared_master(client);
    let mut all = queue::standing(&mut snapshot.tx, &Outlook { client, position, now, policy, master }).await?;
    sort(&mut all, Order::Age, false);
    Ok(all)
}

/// Every break that stands, oldest cause first. With `history`, cleared ones too.
pub async fn breaks(snapshot: &mut Snapshot, now: Time, history: bool) -> Result<Vec<Break>> {
    let mut all = Vec::new();
    for head in snapshot.heads.clone() {
        all.append(&mut at(snapshot, &head.client, head.position, now).await?);
        if history {
            all.append(&mut queue::cleared(&mut snapshot.tx, &head.client, head.position).await?);
        }
    }
    sort(&mut all, Order::Age, false);
    Ok(all)
}

/// The same with each client's clock at the end of a moment in its own zone, and without the breaks that came later.
pub async fn breaks_as_of(
    snapshot: &mut Snapshot,
    as_of: Option<crate::model::Moment>,
    history: bool,
) -> Result<Vec<Break>> {
    let Some(as_of) = as_of else { return breaks(snapshot, Time::now(), history).await };
    let mut all = Vec::new();
    for head in snapshot.heads.clone() {
        let now = as_of.end(snapshot.zone_of(&head.client))?;
        let mut own = at(snapshot, &head.client, head.position, now).await?;
        if history {
            own.append(&mut queue::cleared(&mut snapshot.tx, &head.client, head.position).await?);
        }
        all.extend(own.into_iter().filter(|it| it.since <= now));
    }
    sort(&mut all, Order::Age, false);
    Ok(all)
}

/// The queue at a time.
pub async fn needing_attention(snapshot: &mut Snapshot, now: Time) -> Result<Vec<Break>> {
    let (mut all, is_past) = (breaks(snapshot, now, false).await?, now < Time::now().plus(-MINUTE));
    all.retain(|it| it.needs_attention() && (!is_past || it.since <= now));
    Ok(all)
}

/// How many need attention now. The count may stop once it is over `most`.
pub async fn count_open(snapshot: &mut Snapshot, most: i64) -> Result<i64> {
    let mut open = 0;
    for head in snapshot.heads.clone() {
        let client = head.client.as_str();
        let policy = &snapshot.policy(client);
        let master = snapshot.wallets.compared_master(client);
        let at = Outlook { client, position: head.position, now: Time::now(), policy, master };
        open += queue::count_open(&mut snapshot.tx, &at, most).await?;
    }
    Ok(open)
}

/// Each break's cause, if that is among them too.
pub fn causes(breaks: &[Break]) -> Vec<Option<&Break>> {
    let by_id: HashMap<&str, &Break> =
        breaks.iter().filter(|it| it.cleared.is_none()).map(|it| (it.id.as_str(), it)).collect();
    breaks.iter().map(|it| by_id.get(it.cause.as_deref()?).copied()).collect()
}

/// What a break adds to a total: its amount without its sign, so that two never cancel, and nothing if its cause has one.
pub fn counted(it: &Break, cause: Option<&Break>) -> Amount {
    it.amount.filter(|_| cause.is_none_or(|cause| cause.amount.is_none())).unwrap_or_default().abs()
}

/// Their amounts in each currency, with each cause counted once.
pub fn totals(breaks: &[Break]) -> Vec<Money> {
    let mut totals = BTreeMap::<Currency, Amount>::new();
    for (it, cause) in breaks.iter().zip(causes(breaks)) {
        if let Some(money) = it.money() {
            *totals.entry(money.currency).or_default() += counted(it, cause);
        }
    }
    totals.into_iter().map(|(currency, amount)| Money::new(amount, currency)).collect()
}

pub fn layout() -> Layout {
    let columns = vec!["id", "kind", "resource", "currency", "amount", "age_days", "state", "assignee", "cause"];
    Layout { columns, prose: Some("explanation"), empty: "No breaks.", ..Layout::default() }
}

pub fn table(breaks: &[Break], now: Time) -> Table {
    let mut table = Table::new(&[
        "id",
        "client",
        "kind",
        "resource",
        "amount",
        "currency",
        "age_days",
        "state",
        "explanation",
        "assignee",
        "resource_kind",
        "since",
        "opened_position",
        "cleared_position",
        "cause",
        "next",
    ]);
    for it in breaks {
        table.rows.push(cells![
            it.id.as_str(),
            it.client.as_str(),
            it.kind.to_string(),
            it.resource.as_str(),
            it.amount,
            it.money().map(|money| money.currency),
            it.age_days(now),
            it.state.to_string(),
            it.advice(),
            it.assignee.clone(),
            it.resource_kind.as_str(),
            it.since,
            it.opened_position(),
            it.cleared,
            it.cause.clone(),
            it.next_step().map(ToString::to_string),
        ]);
    }
    table
}

/// Each band's oldest age in days, and its name.
const AGE_BANDS: [(i64, &str); 5] =
    [(2, "0-2 days"), (7, "3-7 days"), (30, "8-30 days"), (90, "31-90 days"), (i64::MAX, "over 90 days")];

pub fn age_band(days: i64) -> (i64, &'static str) {
    AGE_BANDS.into_iter().find(|(oldest, _)| days <= *oldest).unwrap_or_default()
}

/// The least and the most days of a band.
pub fn ages_of(band: &str) -> Option<(i64, Option<i64>)> {
    let at = AGE_BANDS.iter().position(|(_, name)| *name == band)?;
    Some((
        at.checked_sub(1).map_or(0, |before| AGE_BANDS[before].0 + 1),
        Some(AGE_BANDS[at].0).filter(|most| *most < i64::MAX),
    ))
}

#[derive(Default)]
struct Band {
    breaks: i64,
    causes: i64,
    amount: Amount,
}

/// Counts and amounts by age band.
pub fn by_age(breaks: &[Break], now: Time) -> Table {
    let mut bands: BTreeMap<(Option<Currency>, _), Band> = BTreeMap::new();
    for (it, cause) in breaks.iter().zip(causes(breaks)) {
        let band = bands.entry((it.currency, age_band(it.age_days(now)))).or_default();
        (band.breaks, band.causes) = (band.breaks + 1, band.causes + i64::from(cause.is_none()));
        band.amount += counted(it, cause);
    }
    let mut table = Table::new(&["age", "breaks", "currency", "amount", "causes"]);
    for ((currency, (_, name)), Band { breaks, causes, amount }) in bands {
        table.rows.push(cells![name, breaks, currency, currency.map(|_| amount), causes]);
    }
    table
}

#[derive(Clone, Copy)]
pub enum Order {
    Age,
    Amount,
    Kind,
}

/// Where each stands in that order: with its cause, and after it whichever way the list runs.
fn keys(breaks: &[Break], order: Order, backwards: bool) -> Vec<Vec<String>> {
    let causes = causes(breaks);
    let mut sizes = HashMap::<&str, Amount>::default();
    for (it, cause) in breaks.iter().zip(&causes) {
        *sizes.entry(&cause.unwrap_or(it).id).or_default() += counted(it, *cause);
    }
    let own = |it: &Break| format!("{:020} {} {:020}", it.since.nanos(), it.id, it.opened);
    let key = |(it, cause): (&Break, Option<&Break>)| {
        let lead = cause.unwrap_or(it);
        let first = match order {
            // Money that left with no instruction comes before any age.
            Order::Age => if is_money_out(lead) && lead.needs_attention() { "0" } else { "1" }.to_owned(),
            Order::Amount => format!("{:040}", sizes[lead.id.as_str()].units()),
            Order::Kind => lead.kind.to_string(),
        };
        vec![first, format!("{} {} {}", own(lead), u8::from(cause.is_some() != backwards), own(it))]
    };
    breaks.iter().zip(causes).map(key).collect()
}

/// Sorted breaks as cases, each a cause and then what follows from it.
pub fn cases(sorted: &[Break]) -> Vec<&[Break]> {
    let causes = causes(sorted);
    let starts = Vec::from_iter((0..sorted.len()).filter(|at| *at == 0 || causes[*at].is_none()).chain([sorted.len()]));
    starts.windows(2).map(|ends| &sorted[ends[0]..ends[1]]).collect()
}

pub fn sort(breaks: &mut Vec<Break>, order: Order, backwards: bool) {
    let mut keyed: Vec<_> = keys(breaks, order, backwards).into_iter().zip(breaks.drain(..)).collect();
    keyed.sort_by(|a, b| if backwards { b.0.cmp(&a.0) } else { a.0.cmp(&b.0) });
    breaks.extend(keyed.into_iter().map(|(_, it)| it));
}

/// Sorts them, and keeps one page. Gives the cursor of the next, if there is one.
pub fn page(breaks: &mut Vec<Break>, order: Order, page: &Page<'_>) -> Result<Option<String>> {
    let mut keyed: Vec<_> = keys(breaks, order, page.newest_first).into_iter().zip(breaks.drain(..)).collect();
    let next = paging::keep_page(&mut keyed, |(key, _)| key.clone(), page)?;
    breaks.extend(keyed.into_iter().map(|(_, it)| it));
    Ok(next)
}
