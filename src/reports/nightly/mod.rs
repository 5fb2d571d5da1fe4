//! The nightly report: one client's day, as it was known at one log position.

mod breaks;

use anyhow::Result;
use chrono::NaiveDate;
use chrono_tz::Tz;

use super::period::{Balances, Cut, Period};
use super::tie_out;
use super::verdict::{self, Cause, Standing, Verdict};
use crate::books::RULES_VERSION;
use crate::event::{self, BreakRef, Digest, Signed, digest_of};
use crate::log::Head;
use crate::model::policy::arrivals;
use crate::model::{Account, Amount, Currency, Moment, Money, Time};
use crate::reports::{self, Cell, Detail, History, Section, Snapshot, Table};

pub struct Nightly {
    pub head: Head,
    pub zone: Tz,
    pub verdict: Verdict,
    /// What the log keeps of it.
    pub record: event::Report,
    pub is_whole_day: bool,
    pub balances: Balances,
    pub ties: Table,
    pub causes: Vec<Cause>,
    pub checks: Table,
    /// The record's summary, without the lines that the table of checks stands for.
    pub notes: Vec<String>,
    /// The client, with its name if the policy gives one.
    pub company: String,
    pub sections: Vec<Section>,
    pub history: History,
    /// What its changes and its new breaks are counted from.
    pub since: String,
    /// The command that makes it again.
    pub command: String,
}

/// What a sign-off records of the books at a cut.
pub fn signed(head: &Head, cut: &Cut, zone: Tz, breaks: Vec<BreakRef>) -> Signed {
    let balances = cut.balances.iter().filter(|(_, amount)| !amount.is_zero());
    Signed {
        version: 1,
        zone: zone.name().to_owned(),
        end: cut.end,
        position: head.position,
        hash: hex::encode(head.hash),
        rules: RULES_VERSION,
        balances: balances.map(|((account, currency), amount)| (account.clone(), *currency, *amount)).collect(),
        breaks,
    }
}

/// Two reports of one day have the same digest only if they give the same figures.
fn digest(books: &Signed, headline: &str, sections: &[Section]) -> Result<Digest> {
    let mut figures = serde_json::to_vec(&(books.end, &books.balances, &books.breaks, headline))?;
    for section in sections {
        figures.extend(
            section.summary.rows.iter().flatten().flat_map(|cell| (cell.for_people(Tz::UTC) + ",").into_bytes()),
        );
    }
    Ok(digest_of(&[&figures]))
}

/// The snapshot must be of this one client, with its matches as they were at its head.
pub async fn nightly(snapshot: &mut Snapshot, head: Head, date: NaiveDate) -> Result<Nightly> {
    let (client, zone, day) = (head.client.as_str(), snapshot.zone, Some(Moment::Day(date)));
    let period = Period::between(snapshot, &head, day, day).await?;
    let Standing { ties, own_wallets, causes, checks, notes, .. } =
        verdict::standing(snapshot, client, &period.to).await?;
    let (clock, balances) = (period.clock(), period.to.shown(snapshot, client)?);
    let is_whole_day = clock == period.to.end;
    let (verdict, headline) = verdict::verdict(&ties, &own_wallets);
    let open = super::breaks::needing_attention(snapshot, clock).await?;
    let books = signed(&head, &period.to, zone, open.iter().map(crate::reconcile::queue::Break::reference).collect());
    let credit = reports::credit(snapshot, &period, Detail::Items).await?;
    let past_due = past_due(&credit.summary);
    let notes = [notes, reports::credit::notes(&credit)].concat();
    let mut sections = vec![
        reports::roll_forward(snapshot, &period, &ties, Detail::Items).await?,
        reports::unsettled(snapshot, &period, Detail::Items).await?,
        reports::in_flight(snapshot, &period, Detail::Items).await?,
        reports::settlements(snapshot, &period, Detail::Items).await?,
        credit,
    ];
    let figures = digest(&books, &headline, &sections)?;
    let mut record = event::Report {
        date,
        books,
        figures,
        verdict: <&str>::from(verdict).to_owned(),
        headline,
        summary: Vec::new(),
    };

    let last = last_report(snapshot, &head, period.to.end, figures).await?;
    let (since, earlier) = match &last {
        Some(last) => {
            let from = Cut::signed(snapshot, client, &last.books).await?;
            let since = format!("Since the report for {}, made at position {}.", last.date, from.position);
            let to = Cut::at(snapshot, client, from.end, head.position).await?;
            (since, Period::new(client, from, to, zone))
        }
        None => (
            "No earlier report is in the log.".to_owned(),
            Period::new(client, period.from.clone(), period.from.clone(), zone),
        ),
    };
    let changes = reports::changes(snapshot, &earlier, Detail::Items).await?;
    let (breaks, counts) = breaks::breaks(snapshot, &period, &open, last.as_ref()).await?;

    let held = sums(&balances, Account::WALLETS).iter().map(Money::to_string).collect::<Vec<_>>().join(", ");
    let compared = ties
        .iter()
        .filter_map(|tie| Some(tie.circle.as_ref()?.when(period.to.end, zone)))
        .find(|when| !when.is_empty());
    let policy = snapshot.policy(client);
    let sources = crate::log::arrivals(&mut snapshot.tx, client, head.position, &policy).await?;
    let notes: Vec<String> = [
        (!is_whole_day).then(|| "The day is not over, so these figures are provisional.".to_owned()),
        (verdict == Verdict::NotCompared)
            .then(|| "Circle gave no balance for this day: sync, or import its statement.".to_owned()),
        compared.map(|when| format!("Circle gave no figure for the day's end, so the books were compared {when}.")),
        Some(verdict::freshness(snapshot, &head, clock, is_whole_day.then_some("the day's end")).await?),
        Some(format!("The wallets hold {}. {counts}", if held.is_empty() { "nothing" } else { &held })),
        past_due,
        (!changes.summary.rows.is_empty())
            .then(|| "Late events changed figures that were already reported.".to_owned()),
    ]
    .into_iter()
    .flatten()
    .chain(arrivals::sentences(&sources, &policy, date, clock))
    .chain(notes)
    .collect();
    record.summary = notes.iter().cloned().chain(checks.iter().map(super::checks::Check::line)).collect();
    let checks = super::checks::table(client, &checks);
    let company = policy
        .name
        .as_ref()
        .map_or(format!("Circle client {client}"), |name| format!("{name}, Circle client {client}"));

    let so_far = Period::between(snapshot, &head, None, day).await?;
    sections.insert(0, reports::differences(snapshot, &so_far, Detail::Summary).await?);
    if !own_wallets.is_empty() {
        let summary = reports::chain::table(client, &own_wallets).without("account");
        sections.insert(1, Section { name: "own-wallets", title: "Your own wallets", summary, ..Section::default() });
    }
    sections.extend(tie_out::hours_between(client, &ties));
    sections.extend([breaks, changes]);
    let history = reports::history(snapshot, &head, reports::WALLETS, date, zone).await?;
    let command = format!(
        "tieout report nightly --date {date} --client {} --known-at {} --timezone {zone}",
        crate::model::quoted(client),
        head.position
    );
    let ties = tie_out::table(client, &ties);
    Ok(Nightly {
        head,
        zone,
        verdict,
        record,
        is_whole_day,
        balances,
        ties,
        causes,
        checks,
        notes,
        company,
        sections,
        history,
        since,
        command,
    })
}

/// A draw that has been repaid since is no longer a break, so the day's own figure is said apart.
fn past_due(lines: &Table) -> Option<String> {
    let late = lines.rows.iter().filter_map(|line| match lines.get(line, "past_due") {
        Cell::Amount(late) if late.is_positive() => {
            Some(format!("{} {}", late.grouped(), lines.show(line, "currency")))
        }
        _ => None,
    });
    let late = late.collect::<Vec<_>>().join(" and ");
    (!late.is_empty()).then(|| format!("At the day's end, {late} was past due on the credit line."))
}

/// This day's last report with other figures, or else the first of the latest earlier day. That is
/// the one that most readers saw, so making it again hides no change from them.
async fn last_report(
    snapshot: &mut Snapshot,
    head: &Head,
    end: Time,
    figures: Digest,
) -> Result<Option<event::Report>> {
    let latest = "SELECT body FROM (
                      SELECT position, body, (convert_from(body, 'UTF8')::json ->> 'end')::timestamptz AS until FROM events
                      WHERE client = $1 AND kind = 'report' AND position <= $2 OFFSET 0) AS reports
                  WHERE until <= $3 ORDER BY until DESC, CASE until WHEN $3 THEN -position ELSE position END LIMIT 2";
    let latest: Vec<Vec<u8>> = sqlx::query_scalar(latest)
        .bind(&head.client)
        .bind(head.position)
        .bind(end)
        .fetch_all(&mut *snapshot.tx)
        .await?;
    for body in latest {
        let report: event::Report = serde_json::from_slice(&body)?;
        if report.figures != figures {
            return Ok(Some(report));
        }
    }
    Ok(None)
}

/// Where money can be, each with how its accounts start.
pub const PLACES: [(&str, &str); 5] = [
    ("In wallets", Account::WALLETS),
    ("In own wallets", Account::CHAIN),
    ("Unsettled", Account::UNSETTLED),
    ("In flight", Account::IN_FLIGHT),
    ("Owed", Account::OWED),
];

/// The sum, in each currency, of the accounts that start so. What is owed is positive.
pub fn sums(balances: &Balances, prefix: &str) -> Vec<Money> {
    let mut sums = std::collections::BTreeMap::<(usize, Currency), Amount>::new();
    for ((_, currency), amount) in balances.iter().filter(|((account, _), _)| account.starts_with(prefix)) {
        *sums.entry(super::balances::currency_order(*currency)).or_default() +=
            if prefix == Account::OWED { -*amount } else { *amount };
    }
    sums.into_iter().map(|((_, currency), amount)| Money::new(amount, currency)).collect()
}

impl Nightly {
    pub fn title(&self) -> String {
        format!("Balance report for {}", self.record.date.format("%A, %-d %B %Y"))
    }

    pub fn foot(&self) -> String {
        let Signed { position, hash, rules, .. } = &self.record.books;
        format!("Log position {position}, head hash {hash}, rules version {rules}.")
    }
}

/// The position of the report that replaced a recorded one, and that of the first event that overtook it.
pub async fn standing(snapshot: &mut Snapshot, client: &str, position: i64) -> Result<(Option<i64>, Option<i64>)> {
    let query =
        sqlx::query_as("SELECT replaced_by, overtaken_by FROM reporting.reports WHERE client = $1 AND position = $2");
    Ok(query.bind(client).bind(position).fetch_optional(&mut *snapshot.tx).await?.unwrap_or_default())
}
