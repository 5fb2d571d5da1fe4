//! Breaks that come about only because time passes. They are worked out on reading, never stored.

use anyhow::Result;
use chrono::NaiveDate;

use super::Snapshot;
use super::breaks::{Break, money};
use crate::event::NO_CLIENT;
use crate::model::{Amount, BreakKind, Calendar, Currency, DAY, Finding, HOUR, Money, Time};

/// When something counts as late. Days are business days, and days in UTC.
#[derive(Clone, Debug)]
pub struct Deadlines {
    pub calendar: Calendar,
    pub settle_days: usize,
    pub stuck_days: usize,
    /// The least silence that counts, however busy the feed usually is.
    pub silent_hours: i64,
}

impl Default for Deadlines {
    fn default() -> Self {
        Self { calendar: Calendar::default(), settle_days: 5, stuck_days: 3, silent_hours: 6 }
    }
}

/// How many deliveries show what is usual for a feed.
const USUAL_SAMPLE: i64 = 2_000;

pub async fn breaks(snapshot: &mut Snapshot, client: &str, deadlines: &Deadlines, now: Time) -> Result<Vec<Break>> {
    let late_before = |days| Time::start_of(deadlines.calendar.deadline(now.date(), days)).unwrap_or_default();
    let mut found = stuck(snapshot, client, late_before(deadlines.stuck_days), deadlines.stuck_days).await?;
    found.append(&mut past_due(snapshot, client, now).await?);
    found.append(&mut overdue(snapshot, client, late_before(deadlines.settle_days), deadlines.settle_days).await?);
    found.extend(feed_silent(snapshot, client, deadlines.silent_hours, now).await?);
    Ok(found)
}

async fn stuck(snapshot: &mut Snapshot, client: &str, before: Time, days: usize) -> Result<Vec<Break>> {
    type Waiting = (String, String, String, Option<String>, Option<Amount>, Option<Currency>, Time);
    let query = "SELECT kind, id, status, wallet, amount, currency, waiting_since FROM resources WHERE client = $1 AND waiting_since < $2";
    let rows: Vec<Waiting> = sqlx::query_as(query).bind(client).bind(before).fetch_all(&mut *snapshot.tx).await?;
    let stuck = |(kind, id, status, wallet, amount, currency, since): Waiting| {
        let explanation = format!(
            "This {kind} is still {status} after more than {days} business days. Its last notification was probably \
             lost: sync, or look it up at Circle."
        );
        Break::new(
            client,
            &kind,
            id,
            wallet,
            Finding { kind: BreakKind::Stuck, money: money(amount, currency), since, explanation },
        )
    };
    Ok(rows.into_iter().map(stuck).collect())
}

async fn past_due(snapshot: &mut Snapshot, client: &str, now: Time) -> Result<Vec<Break>> {
    let rows: Vec<(String, Amount, Currency, Time)> = sqlx::query_as(
        "SELECT id, booked - undone, currency, coalesce(due_at, updated_at, created_at) FROM resources
         WHERE client = $1 AND kind = 'draw' AND booked > undone AND (due_at < $2 OR due_at IS NULL AND status = 'past_due')",
    )
    .bind(client)
    .bind(now)
    .fetch_all(&mut *snapshot.tx)
    .await?;
    let past_due = |(id, amount, currency, since): (String, Amount, Currency, Time)| {
        let money = Money::new(amount, currency);
        let explanation =
            format!("{money} of this draw was due on {}. Repay it, or sync if it has been repaid.", since.date());
        Break::new(
            client,
            "draw",
            id,
            None,
            Finding { kind: BreakKind::PastDue, money: Some(money), since, explanation },
        )
    };
    Ok(rows.into_iter().map(past_due).collect())
}

/// One break for each wallet's day. Items in an unmatched settlement's span are that settlement's break.
/// An hour that no span touches is read from its sums.
async fn overdue(snapshot: &mut Snapshot, client: &str, before: Time, days: usize) -> Result<Vec<Break>> {
    type Day = (String, Currency, NaiveDate, i64, Amount, Time);
    let rows: Vec<Day> = sqlx::query_as(
        "WITH gaps AS (
            SELECT wallet, currency, first_at AS opens, last_at AS after, lead(first_at, 1, 'infinity') OVER (PARTITION BY wallet, currency ORDER BY first_at, last_at) AS next
            FROM (SELECT wallet, currency, first_at, last_at FROM matches WHERE client = $1 AND first_at IS NOT NULL
                  UNION ALL SELECT DISTINCT wallet, currency, '-infinity'::timestamptz, '-infinity'::timestamptz FROM item_hours WHERE client = $1) AS spans
         ), open_hours AS (
            SELECT h.*, first_at > after AND last_at < next AS is_whole FROM gaps g, LATERAL (
                SELECT * FROM item_hours WHERE client = $1 AND (wallet, currency) = (g.wallet, g.currency)
                AND hour > after - interval '1 hour' AND hour < least(next, $2) OFFSET 0) AS h
            WHERE first_at >= opens AND first_at < next AND last_at > after
         ), late AS (
            SELECT wallet, currency, last_at AS at, items, credits - debits - payment_fees - chargeback_fees AS net FROM open_hours WHERE is_whole
            UNION ALL
            SELECT wallet, currency, i.at, 1, i.credits - i.debits - i.payment_fees - i.chargeback_fees
            FROM open_hours h JOIN items i USING (client, wallet, currency)
            WHERE i.client = $1 AND NOT is_whole AND i.at BETWEEN h.first_at AND h.last_at AND i.stated IS NULL AND NOT i.aside AND i.at > coalesce((
                SELECT last_at FROM matches m WHERE (m.client, m.wallet, m.currency) = (i.client, i.wallet, i.currency)
                AND m.first_at <= i.at ORDER BY first_at DESC LIMIT 1), '-infinity')
            UNION ALL
            SELECT wallet, currency, at, 1, credits - debits - payment_fees - chargeback_fees FROM items WHERE client = $1 AND aside AND at < $2
         )
         SELECT wallet, currency, at::date, sum(items)::bigint, sum(net), max(at) FROM late GROUP BY 1, 2, 3",
    )
    .bind(client)
    .bind(before)
    .fetch_all(&mut *snapshot.tx)
    .await?;
    let overdue = |(wallet, currency, day, count, net, since): Day| {
        let money = Money::new(net, currency);
        let explanation = format!(
            "{count} card or ACH item{} of {day}, {money} net, in no settlement after {days} business days. A settlement's \
             notification was probably lost: sync, or ask Circle. `tieout list unsettled --from {day} --to {day}` lists them.",
            if count == 1 { "" } else { "s" }
        );
        let finding = Finding { kind: BreakKind::Overdue, money: Some(money), since, explanation };
        Break::new(client, "wallet_day", format!("{wallet}/{day}"), Some(wallet), finding)
    };
    Ok(rows.into_iter().map(overdue).collect())
}

/// When the subscription was cancelled, if that was in this client's time and nothing has been delivered since.
async fn unsubscribed(snapshot: &mut Snapshot, client: &str, now: Time) -> Result<Option<Time>> {
    // The stream is one that no report is about, so its projection may lag; the log itself is read.
    let latest = sqlx::query_scalar(
        "SELECT max(recorded_at) FROM events WHERE client = $1 AND trust = 'signed' AND kind = 'notification'
         AND recorded_at <= $2 AND position('\"UnsubscribeConfirmation\"'::bytea IN body) > 0",
    );
    let latest: Option<Time> = latest.bind(NO_CLIENT).bind(now).fetch_one(&mut *snapshot.tx).await?;
    let Some(at) = latest else { return Ok(None) };
    let stands = sqlx::query_scalar(
        "SELECT coalesce(max(recorded_at) <= $2, false) FROM (
            (SELECT recorded_at FROM events WHERE client = $1 ORDER BY position LIMIT 1) UNION ALL
            (SELECT recorded_at FROM events WHERE client = $1 AND trust = 'signed' AND recorded_at <= $3 ORDER BY position DESC LIMIT 1)
         ) AS first_and_last_delivered",
    );
    let stands: bool = stands.bind(client).bind(at).bind(now).fetch_one(&mut *snapshot.tx).await?;
    Ok(stands.then_some(at))
}

/// A ledger that is fed only by files has no feed to fall silent.
async fn feed_silent(snapshot: &mut Snapshot, client: &str, least_hours: i64, now: Time) -> Result<Option<Break>> {
    let live = "SELECT recorded_at FROM events WHERE client = $1 AND trust IN ('signed', 'api') AND recorded_at <= $2
                AND (trust = 'api' OR convert_from(header, 'UTF8')::json #> '{origin,file}' IS NULL)
                ORDER BY position DESC LIMIT $3";
    let heard: Vec<Time> =
        sqlx::query_scalar(live).bind(client).bind(now).bind(USUAL_SAMPLE).fetch_all(&mut *snapshot.tx).await?;
    let (Some(last), Some(first), false) = (heard.first(), heard.last(), client == NO_CLIENT) else {
        return Ok(None);
    };

    let unsubscribed = unsubscribed(snapshot, client, now).await?;
    let longest_gap = heard.windows(2).map(|pair| pair[0].since(pair[1])).max().unwrap_or(0);
    // A young feed has not shown its quiet hours yet, unless it is so busy that it has none.
    let young = last.since(*first) < 7 * DAY && (heard.len() as i64) < USUAL_SAMPLE;
    let allowed = longest_gap.saturating_mul(2).max(least_hours * HOUR).max(if young { 3 * DAY } else { 0 });
    let (since, explanation) = match unsubscribed {
        Some(at) => (
            at,
            format!("The subscription was cancelled at {at}. Add it again with `tieout subscriptions add`, then sync."),
        ),
        None if now.since(*last) > allowed => (
            *last,
            format!(
                "Nothing has come from Circle for {} hours, which is unusual for this feed, so the books may be behind. \
                 Check the server and the subscription, then sync.",
                now.since(*last) / HOUR
            ),
        ),
        None => return Ok(None),
    };
    Ok(Some(Break::new(
        client,
        "client",
        client.to_owned(),
        None,
        Finding { kind: BreakKind::FeedSilent, money: None, since, explanation },
    )))
}
