//! What a person looks at before a month closes, and what the close then records.

use anyhow::{Result, ensure};

use super::App;
use super::close::first_posting;
use crate::db::{arguments, row};
use crate::event::{Close, EventKind, NewEvent, Source, Trust, digest_of};
use crate::log::Head;
use crate::model::Author;
use crate::model::{Amount, BreakState, Currency, DAY, Moment, Month, Refusal, Time, refuse, require};
use crate::reconcile::queue::Break;
use crate::reports::period::{self, Period};
use crate::reports::reconciliation::{self, Finding, Paper};
use crate::reports::{Layout, Snapshot, Table, breaks, cells, nightly, tie_out};

/// A settlement pays for up to ten days before it, so a break that soon after a month may be about it.
const REACH: i64 = 10 * DAY;

row! {
    struct Pending {
        position: i64,
        action: String,
        author: String,
        subject: Option<String>,
        currency: Option<Currency>,
        amount: Option<Amount>,
    }
}

pub struct Checklist {
    pub month: Month,
    /// The first month that it fixes. The first close fixes all those before its own.
    pub first: Month,
    pub paper: Paper,
    /// The open breaks that may bear on the month.
    pub open: Vec<Break>,
    /// A digest of the figures, which changes if they do.
    pub figures: String,
    accepted: Vec<Break>,
    /// The end of the close before, which answered for the breaks accepted until then.
    since: Time,
    waiting: Vec<Pending>,
    close: Close,
}

impl App {
    /// In the snapshot's zone. It fails if the month cannot close. `own` is the action that asks for this close.
    pub(super) async fn checklist(
        &self,
        snapshot: &mut Snapshot,
        head: &Head,
        month: Month,
        own: Option<i64>,
    ) -> Result<Checklist> {
        let client = head.client.as_str();
        snapshot.require_own_zone(client, "a close")?;
        let zone = snapshot.zone_of(client);
        let (first, period) = match period::closes(snapshot, head).await?.pop() {
            Some((_, last)) => {
                // Earlier releases could close in a zone that the policy did not name. Its months must not shift unasked.
                require!(
                    snapshot.policy(client).timezone.is_some() || last.books.zone == zone.name(),
                    "the last close was in {}, and the policy names no time zone; put `timezone` in the policy",
                    last.books.zone
                );
                let last: Month = last.month.parse()?;
                ensure!(month > last, Refusal::Conflict(format!("{month} is already closed")));
                require!(month.previous() == last, "the last close is of {last}, so close {} first", last.next());
                (month, Period::month(snapshot, head, month).await?)
            }
            None => {
                let Some(began) = first_posting(&mut snapshot.tx, client).await? else {
                    refuse!("nothing is booked yet, so there is no month to close")
                };
                let first = Month::of(began.day_in(zone));
                require!(month >= first, "{month} is before the books begin, in {first}");
                (first, Period::between(snapshot, head, None, Some(Moment::Day(month.last_day()))).await?)
            }
        };
        require!(period.to.end < Time::now(), "{month} is not over in {zone}");

        let mut all = breaks::at(snapshot, client, head.position, Time::now()).await?;
        all.retain(|it| it.since <= period.to.end.plus(REACH));
        let (open, mut accepted): (Vec<Break>, Vec<Break>) = all.into_iter().partition(Break::needs_attention);
        accepted.retain(|it| it.state == BreakState::Accepted);
        let waiting = "SELECT * FROM actions WHERE client = $1 AND state = 'waiting' AND position IS DISTINCT FROM $2 ORDER BY position";
        let waiting = sqlx::query_as_with(waiting, arguments![client, own]).fetch_all(&mut *snapshot.tx).await?;

        let books = nightly::signed(head, &period.to, zone, open.iter().map(Break::reference).collect());
        let lines = period.day_lines(snapshot).await?;
        let values = crate::reports::valued::closing_values(snapshot, &period).await?;
        tie_out::assume_master(snapshot, client).await?;
        let paper = reconciliation::paper(snapshot, &period).await?;
        let compared: Vec<_> =
            paper.accounts.iter().map(|it| (it.currency, it.unexplained, it.result == Finding::Differs)).collect();
        let figures = hex::encode(
            &digest_of(&[&serde_json::to_vec(&(month.to_string(), &books.balances, &lines, compared))?])[..8],
        );
        let reconciliation = Some(serde_json::to_value(&paper)?);
        let close = Close {
            month: month.to_string(),
            books,
            reason: None,
            lines,
            reconciliation,
            prepared_by: None,
            preparer_verified_by: None,
            approved_by: None,
            values,
        };
        Ok(Checklist { month, first, paper, open, figures, accepted, since: period.from.end, waiting, close })
    }
}

impl Checklist {
    /// What it may close with only for a reason.
    pub fn objections(&self) -> Vec<String> {
        let differing = self.paper.accounts.iter().filter(|it| it.result == Finding::Differs).count();
        let accepted = self
            .accepted
            .iter()
            .filter(|it| it.since > self.since && it.amount.is_some_and(|amount| !amount.is_zero()));
        let counts = [
            (differing, "account with a difference", "accounts with a difference"),
            (self.open.len(), "open break", "open breaks"),
            (accepted.count(), "accepted break with an amount", "accepted breaks with an amount"),
            (self.waiting.len(), "waiting action", "waiting actions"),
        ];
        let say = |(count, one, many)| format!("{count} {}", if count == 1 { one } else { many });
        counts.into_iter().filter(|(count, ..)| *count > 0).map(say).collect()
    }

    pub fn needs_reason(&self) -> bool {
        !self.objections().is_empty()
    }

    /// A sentence on each account that has one.
    pub fn differences(&self) -> impl Iterator<Item = String> {
        let differing = self.paper.accounts.iter().filter(|it| it.result == Finding::Differs);
        differing.map(|it| format!("{} differs. {}", it.account, it.sentence()))
    }

    /// What was never compared.
    pub fn warnings(&self) -> Vec<String> {
        self.paper.warnings()
    }

    /// A sentence on which months it fixes.
    pub fn reach(&self) -> String {
        let (name, zone) = (|month: Month| month.first_day().format("%B %Y"), &self.close.books.zone);
        if self.first == self.month {
            format!("It fixes {} ({}), which ends in {zone}.", name(self.month), self.month)
        } else {
            format!(
                "As the first close, it fixes every month from {} ({}) to {} ({}), which ends in {zone}.",
                name(self.first),
                self.first,
                name(self.month),
                self.month
            )
        }
    }

    pub fn layout(&self) -> Layout {
        Layout { title: format!("Checklist for {}", self.month), prose: Some("detail"), ..Layout::default() }
    }

    pub fn table(&self) -> Table {
        let mut table = Table::new(&["check", "subject", "result", "currency", "amount", "detail"]);
        let none =
            |check: &str, detail: &str| cells![check, None::<&str>, "none", None::<&str>, None::<Amount>, detail];
        for it in self.paper.accounts.iter().filter(|it| {
            let is_own_wallet = it.account.starts_with(crate::model::Account::CHAIN);
            it.is_wallet() || is_own_wallet || it.outside.is_some() || it.result == Finding::Differs
        }) {
            let check = if it.is_wallet() { "wallet" } else { "account" };
            table.rows.push(cells![
                check,
                it.account.as_str(),
                it.result.as_str(),
                it.currency,
                it.amiss(),
                it.sentence()
            ]);
        }
        for it in self.open.iter().chain(&self.accepted) {
            let detail = format!("{} on {}: {}", it.kind, it.resource, it.explanation);
            table.rows.push(cells!["break", it.id.as_str(), it.state.to_string(), it.currency, it.amount, detail]);
        }
        if self.open.is_empty() && self.accepted.is_empty() {
            table.rows.push(none("break", "No open or accepted break bears on the month."));
        }
        for Pending { position, action, author, subject, currency, amount } in &self.waiting {
            let detail = format!(
                "{action} of {} by {author} waits for a second person.",
                subject.as_deref().unwrap_or_default()
            );
            table.rows.push(cells!["approval", position.to_string(), "waiting", *currency, *amount, detail]);
        }
        if self.waiting.is_empty() {
            table.rows.push(none("approval", "Nothing waits for a second person."));
        }
        for gap in &self.paper.gaps {
            table.rows.push(cells![
                "statement",
                gap.account.as_str(),
                "not compared",
                None::<&str>,
                None::<Amount>,
                gap.sentence()
            ]);
        }
        if self.paper.gaps.is_empty() {
            table.rows.push(none("statement", "No day is without a statement."));
        }
        table
    }

    /// The table's rows, for an answer whose own rows are something else.
    pub fn json(&self) -> serde_json::Value {
        self.table().objects().into()
    }

    /// Its key has the position, so that a month which was reopened can close again.
    pub(super) fn event(
        &self,
        client: &str,
        reason: Option<String>,
        preparer: &Author,
        approver: Option<&Author>,
    ) -> Result<NewEvent> {
        let close = Close {
            reason,
            prepared_by: Some(preparer.name.to_string()),
            preparer_verified_by: preparer.verified_by.as_deref().map(str::to_owned),
            approved_by: approver.map(|it| it.name.to_string()),
            ..self.close.clone()
        };
        let (source, key) = (
            Source::new(Trust::Manual, approver.unwrap_or(preparer)),
            format!("{} {}", close.month, close.books.position),
        );
        NewEvent::written(client.into(), EventKind::Close, source, &key, &close)
    }
}
