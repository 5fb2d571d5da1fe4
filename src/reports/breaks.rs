//! The queue: stored breaks, and those that can only be worked out on reading.

use std::collections::BTreeMap;

use anyhow::Result;
use sqlx::Row;

use super::clock::{self, Deadlines};
use super::paging::{self, Page};
use super::{Layout, Snapshot, Table, cells};
use crate::event::BreakRef;
use crate::model::{Amount, BreakKind, Currency, DAY, Finding, MASTER, MINUTE, Money, Time, break_id};

#[derive(Clone, Debug)]
pub struct Break {
    pub client: String,
    pub id: String,
    pub resource_kind: String,
    pub resource: String,
    pub wallet: Option<String>,
    pub finding: Finding,
    pub state: String,
    pub assignee: Option<String>,
    pub opened: Option<i64>,
    pub cleared: Option<i64>,
}

impl Break {
    /// One that is worked out on reading, and so has no history.
    pub fn new(client: &str, resource_kind: &str, resource: String, wallet: Option<String>, finding: Finding) -> Self {
        let id = break_id(client, finding.kind, resource_kind, &resource, finding.currency());
        let (client, resource_kind, state) = (client.to_owned(), resource_kind.to_owned(), "open".to_owned());
        Self {
            client,
            id,
            resource_kind,
            resource,
            wallet,
            finding,
            state,
            assignee: None,
            opened: None,
            cleared: None,
        }
    }

    pub fn needs_attention(&self) -> bool {
        matches!(self.state.as_str(), "open" | "awaiting_approval")
    }

    /// As an action or a sign-off records it.
    pub fn reference(&self) -> BreakRef {
        let (kind, resource) = (self.finding.kind.to_string(), self.resource.clone());
        BreakRef { id: self.id.clone(), kind, resource, money: self.finding.money }
    }

    pub fn age_days(&self, now: Time) -> i64 {
        now.since(self.finding.since).max(0) / DAY
    }
}

pub const STATES: [&str; 5] = ["open", "awaiting_approval", "accepted", "written_off", "cleared"];

/// Every break that stands, oldest first, with the clock at `now`. With `history`, cleared ones too.
pub async fn breaks(snapshot: &mut Snapshot, deadlines: &Deadlines, now: Time, history: bool) -> Result<Vec<Break>> {
    let mut all = Vec::new();
    for client in snapshot.clients() {
        let stored = sqlx::query("SELECT * FROM spells WHERE client = $1 AND ($2 OR cleared_position IS NULL)");
        let mut found = Vec::new();
        for row in stored.bind(&client).bind(history).fetch_all(&mut *snapshot.tx).await? {
            let finding = Finding {
                kind: row.try_get::<&str, _>("kind")?.parse()?,
                money: money(row.try_get("amount")?, row.try_get("currency")?),
                since: row.try_get("since")?,
                explanation: row.try_get("explanation")?,
            };
            found.push(Break {
                state: row.try_get("state")?,
                assignee: row.try_get("assignee")?,
                opened: row.try_get("opened_position")?,
                cleared: row.try_get("cleared_position")?,
                ..Break::new(
                    &client,
                    row.try_get("resource_kind")?,
                    row.try_get("resource")?,
                    row.try_get("wallet")?,
                    finding,
                )
            });
        }
        let mut derived = clock::breaks(snapshot, &client, deadlines, now).await?;
        let standing = found
            .iter()
            .chain(&derived)
            .filter(|it| it.cleared.is_none())
            .map(|it| (it.id.clone(), it.finding.money.map(|money| money.amount)))
            .unzip();
        derived.append(&mut stale_write_offs(snapshot, &client, standing, now).await?);
        add_states(snapshot, &client, &mut derived).await?;
        all.extend(found.into_iter().chain(derived));
    }
    all.sort_by(|a, b| (a.finding.since, &a.id, a.opened).cmp(&(b.finding.since, &b.id, b.opened)));
    Ok(all)
}

/// The queue at a time: what needs attention, and is not from before a cut-over.
pub async fn needing_attention(snapshot: &mut Snapshot, deadlines: &Deadlines, now: Time) -> Result<Vec<Break>> {
    let (mut all, is_past) = (breaks(snapshot, deadlines, now, false).await?, now < Time::now().plus(-MINUTE));
    all.retain(|it| it.needs_attention() && (!is_past || it.finding.since <= now));
    hide_before_cut_over(snapshot, &mut all).await?;
    Ok(all)
}

pub(super) fn money(amount: Option<Amount>, currency: Option<Currency>) -> Option<Money> {
    amount.zip(currency).map(|(amount, currency)| Money::new(amount, currency))
}

async fn stale_write_offs(
    snapshot: &mut Snapshot,
    client: &str,
    (ids, amounts): (Vec<String>, Vec<Option<Amount>>),
    now: Time,
) -> Result<Vec<Break>> {
    let rows: Vec<(i64, String, String, Amount, Currency, Time)> = sqlx::query_as(
        "SELECT position, break_id, subject, amount, currency, recorded_at FROM actions JOIN events USING (client, position)
         WHERE client = $1 AND action = 'write-off' AND state = 'done' AND recorded_at <= $3
           AND NOT EXISTS (SELECT FROM unnest($2::text[], $4::numeric[]) AS standing (id, now) WHERE id = break_id AND now = amount)",
    )
    .bind(client)
    .bind(ids).bind(now).bind(amounts)
    .fetch_all(&mut *snapshot.tx)
    .await?;
    let stale = |(position, written_off, subject, amount, currency, since): (
        i64,
        String,
        String,
        Amount,
        Currency,
        Time,
    )| {
        let money = Money::new(amount, currency);
        let explanation = format!(
            "{money} was written off for break {written_off} on {subject}. That break has since cleared or changed, so \
             money now counts twice. Undo the write-off with `tieout breaks reopen {written_off}`."
        );
        let finding = Finding { kind: BreakKind::StaleWriteOff, money: Some(money), since, explanation };
        Break::new(client, "action", position.to_string(), None, finding)
    };
    Ok(rows.into_iter().map(stale).collect())
}

async fn add_states(snapshot: &mut Snapshot, client: &str, breaks: &mut [Break]) -> Result<()> {
    let states: Vec<(String, Option<String>)> = sqlx::query_as(
        "SELECT break_state(said, said_amount, said_at, amount, 0), assignee
         FROM unnest($2::text[], $3::numeric[]) WITH ORDINALITY AS derived (id, amount, place)
         LEFT JOIN (SELECT * FROM worked_breaks WHERE client = $1) AS worked USING (id) ORDER BY place",
    )
    .bind(client)
    .bind(breaks.iter().map(|it| it.id.as_str()).collect::<Vec<_>>())
    .bind(breaks.iter().map(|it| it.finding.money.map(|money| money.amount)).collect::<Vec<_>>())
    .fetch_all(&mut *snapshot.tx)
    .await?;
    for (it, (state, assignee)) in breaks.iter_mut().zip(states) {
        (it.state, it.assignee) = (state, assignee);
    }
    Ok(())
}

/// Splits off the breaks that are about the time before their wallet's cut-over. What is still owed,
/// and a difference from Circle that the opening balance did not mend, are never only about the past.
pub async fn hide_before_cut_over(snapshot: &mut Snapshot, breaks: &mut Vec<Break>) -> Result<usize> {
    let cut_overs = "SELECT client, substring(subject FROM '^assets:(?:wallet|unsettled):(.*)'), effective_at
                     FROM actions WHERE action = 'opening' AND state = 'done'";
    let cut_overs: Vec<(String, Option<String>, Time)> = sqlx::query_as(cut_overs).fetch_all(&mut *snapshot.tx).await?;
    let count = breaks.len();
    breaks.retain(|it| {
        let named = |wallet: &Option<String>| {
            Some(snapshot.wallets.wallet(&it.client, wallet.as_ref()?).to_owned()).filter(|id| id != MASTER)
        };
        let covers = |wallet: &Option<String>| {
            named(&it.wallet).is_none_or(|own| wallet.is_some() && named(wallet).is_none_or(|id| id == own))
        };
        let cut_over = cut_overs
            .iter()
            .filter(|(client, wallet, _)| *client == it.client && covers(wallet))
            .map(|(.., at)| *at)
            .min();
        matches!(
            it.finding.kind,
            BreakKind::BalanceMismatch | BreakKind::PastDue | BreakKind::FeedSilent | BreakKind::StaleWriteOff
        ) || cut_over.is_none_or(|cut_over| it.finding.since > cut_over)
    });
    Ok(count - breaks.len())
}

pub fn layout() -> Layout {
    let columns = vec!["id", "kind", "resource", "currency", "amount", "age_days", "state", "assignee"];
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
    ]);
    for it in breaks {
        let (age, Finding { kind, money, since, explanation }) = (it.age_days(now), it.finding.clone());
        let (amount, currency) = money.map(|money| (money.amount, money.currency)).unzip();
        table.rows.push(cells![
            it.id.as_str(),
            it.client.as_str(),
            kind.to_string(),
            it.resource.as_str(),
            amount,
            currency,
            age,
            it.state.as_str(),
            explanation,
            it.assignee.clone(),
            it.resource_kind.as_str(),
            since,
            it.opened,
            it.cleared,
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

/// Counts and amounts by age band. Amounts are added without their signs, so that two breaks never cancel.
pub fn by_age(breaks: &[Break], now: Time) -> Table {
    type Band = (Option<Currency>, (i64, &'static str));
    let mut bands: BTreeMap<Band, (i64, Amount)> = BTreeMap::new();
    for it in breaks {
        let band = age_band(it.age_days(now));
        let (count, amount) = bands.entry((it.finding.currency(), band)).or_default();
        (*count, *amount) =
            (*count + 1, *amount + it.finding.money.map(|money| money.amount.abs()).unwrap_or_default());
    }
    let mut table = Table::new(&["age", "breaks", "currency", "amount"]);
    let row = |((currency, (_, band)), (count, amount)): (Band, (i64, Amount))| {
        cells![band, count, currency, currency.map(|_| amount)]
    };
    table.rows.extend(bands.into_iter().map(row));
    table
}

#[derive(Clone, Copy)]
pub enum Order {
    Age,
    Amount,
    Kind,
}

/// Sorts them, and keeps one page. Gives the cursor of the next, if there is one.
pub fn page(breaks: &mut Vec<Break>, order: Order, page: &Page<'_>) -> Result<Option<String>> {
    let key = |it: &Break| {
        let first = match order {
            Order::Age => String::new(),
            Order::Amount => format!("{:040}", it.finding.money.map_or(0, |money| money.amount.abs().units())),
            Order::Kind => it.finding.kind.to_string(),
        };
        vec![first, format!("{:020} {} {:020}", it.finding.since.nanos(), it.id, it.opened.unwrap_or(0))]
    };
    paging::keep_page(breaks, key, page)
}
