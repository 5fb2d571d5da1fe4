//! The merge: all observations of one resource, field by field.
//!
//! Every part of a `Resource` is a maximum, a minimum or a sorted set, so the order of the
//! observations and their repeats cannot show in it.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Kind, Money, Time, earliest};
use crate::sources::circle::{Arrival, Field, HistoryEntry, Observation, Status, Value};

/// How high an observation stands. Ties fall to the field's own value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Height(i64, i64, bool);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Seen {
    status: Status,
    updated: Option<Time>,
    sent: Option<Time>,
}

/// What a draw said was outstanding, and the earliest that it said so.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// `None` when it said `paid`, or `closed` and no amount.
    pub outstanding: Option<Money>,
    paid: Option<Time>,
    updated: Option<Time>,
    sent: Option<Time>,
}

impl Report {
    pub fn at(&self) -> Option<Time> {
        self.paid.or(self.updated).or(self.sent)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Resource {
    #[serde(with = "heights_once")]
    fields: Vec<(Field, Height, Value)>,
    status: Option<(Height, Option<Status>)>,
    seen: Vec<Seen>,
    /// The lowest and highest value of each figure that should never change, where they differ.
    disputes: Vec<(Field, Money, Money)>,
    reports: Vec<Report>,
    first_updated: Option<Time>,
    last_updated: Option<Time>,
    first_sent: Option<Time>,
    first_recorded: Option<Time>,
    direct: bool,
}

/// Most fields come from one observation, so a height is stored only where it differs from the last.
mod heights_once {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{Field, Height, Value};

    const BEFORE_FIRST: Height = Height(0, 0, false);

    pub fn serialize<S: Serializer>(fields: &[(Field, Height, Value)], serializer: S) -> Result<S::Ok, S::Error> {
        let mut last = BEFORE_FIRST;
        let mut if_new = |height: Height| (std::mem::replace(&mut last, height) != height).then_some(height);
        serializer.collect_seq(fields.iter().map(|(field, height, value)| (field, if_new(*height), value)))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<(Field, Height, Value)>, D::Error> {
        let mut last = BEFORE_FIRST;
        let restore = |(field, height, value): (Field, Option<Height>, Value)| {
            last = height.unwrap_or(last);
            (field, last, value)
        };
        Ok(Vec::deserialize(deserializer)?.into_iter().map(restore).collect())
    }
}

const FIXED_FIGURES: [Field; 6] = [
    Field::Amount,
    Field::SettlementAmount,
    Field::TotalCredits,
    Field::TotalDebits,
    Field::PaymentFees,
    Field::ChargebackFees,
];

/// A status's rank within its kind, from 1 up, or `None` for one that we do not know.
pub fn rank(kind: Kind, status: &Status) -> Option<i64> {
    use Status::*;
    let ladder: &[&[Status]] = match kind {
        Kind::Payment | Kind::Refund | Kind::Cancel | Kind::Reversal => {
            &[&[Pending], &[ActionRequired], &[Confirmed], &[Paid], &[Failed]]
        }
        Kind::Payout | Kind::Return | Kind::Deposit | Kind::Repayment => &[&[Pending], &[Complete], &[Failed]],
        Kind::Conversion => &[&[Pending], &[Confirmed], &[PendingSettlement], &[Complete], &[Failed]],
        Kind::Card | Kind::WireAccount | Kind::AchAccount => &[&[Pending], &[Complete], &[Failed]],
        Kind::RedemptionFee => &[&[Scheduled], &[Pending], &[Paid]],
        Kind::Transfer => &[&[Pending], &[Running], &[Complete], &[Failed]],
        Kind::Draw => &[
            &[FundsReserved],
            &[Requested],
            &[Expired, Canceled, Rejected],
            &[Disbursed],
            &[PastDue],
            &[Paid],
            &[Closed],
        ],
        Kind::Chargeback => &[&[Active, Pending, Closed], &[Won, Lost, Canceled, Resolved]],
        Kind::Intent => &[&[Created], &[Pending, Active], &[Complete, Expired, Failed], &[Refunded]],
        Kind::Recipient => &[&[Pending], &[Inactive], &[Active], &[Denied]],
        Kind::Entity => &[&[Pending], &[Accepted], &[Rejected]],
        // No rule reads the status of these.
        Kind::Settlement
        | Kind::CreditFee
        | Kind::CreditLine
        | Kind::Approval
        | Kind::Message
        | Kind::ChainTransfer => return Some(1),
    };
    ladder.iter().zip(1..).find(|(rung, _)| rung.contains(status)).map(|(_, rank)| rank)
}

fn height(observation: &Observation) -> Height {
    let kind = observation.key.kind;
    let rank = observation.status.as_ref().and_then(|status| rank(kind, status)).unwrap_or(0);
    let updated = observation.updated.map_or(-1, Time::nanos);
    match (kind, observation.get(Field::History), observation.get(Field::Steps)) {
        (Kind::Chargeback, Some(Value::History(history)), _) => {
            let settled = history.iter().filter(|entry| entry.settlement.is_some()).count();
            Height((history.len() as i64) << 32 | (settled as i64) << 1 | i64::from(rank == 2), updated, true)
        }
        (Kind::Intent, _, Some(Value::Count(steps))) => Height(updated, i64::from(*steps) << 8 | rank, true),
        // These move back and forth, so the later one is the truer.
        (Kind::Intent | Kind::Card | Kind::WireAccount | Kind::AchAccount, ..)
        | (Kind::Recipient | Kind::Entity | Kind::CreditLine | Kind::Approval, ..) => {
            Height(updated, rank, observation.direct)
        }
        _ => Height(rank, updated, observation.direct),
    }
}

impl Resource {
    pub fn absorb(&mut self, observation: &Observation, arrival: Arrival) {
        let height = height(observation);
        for (field, value) in &observation.fields {
            match self.fields.binary_search_by_key(field, |(field, ..)| *field) {
                Err(at) => self.fields.insert(at, (*field, height, value.clone())),
                Ok(at) => {
                    if let (Value::Money(held), Value::Money(new)) = (&self.fields[at].2, value) {
                        // A credit line's amount is its limit, which does change, and a day's fee grows with its redemptions.
                        if !matches!(observation.key.kind, Kind::CreditLine | Kind::RedemptionFee) {
                            self.dispute(*field, *held, *new);
                        }
                    }
                    let held = &mut self.fields[at];
                    if (height, value) > (held.1, &held.2) {
                        (held.1, held.2) = (height, value.clone());
                    }
                }
            }
        }
        // For a chargeback only the highest observation's status counts, even when it has none.
        if observation.status.is_some() || observation.key.kind == Kind::Chargeback {
            self.status = self.status.take().max(Some((height, observation.status.clone())));
        }
        if let Some(status) = &observation.status {
            self.see(status, observation.updated, arrival.sent);
        }
        if observation.key.kind == Kind::Draw {
            self.report(observation, arrival.sent);
        }
        self.first_updated = earliest(self.first_updated, observation.updated);
        self.last_updated = self.last_updated.max(observation.updated);
        self.first_sent = earliest(self.first_sent, arrival.sent);
        self.first_recorded = earliest(self.first_recorded, Some(arrival.recorded));
        self.direct |= observation.direct;
    }

    fn dispute(&mut self, field: Field, held: Money, new: Money) {
        if held == new || !FIXED_FIGURES.contains(&field) {
            return;
        }
        let (low, high) = (held.min(new), held.max(new));
        match self.disputes.binary_search_by_key(&field, |(field, ..)| *field) {
            Ok(at) => self.disputes[at] = (field, self.disputes[at].1.min(low), self.disputes[at].2.max(high)),
            Err(at) => self.disputes.insert(at, (field, low, high)),
        }
    }

    fn see(&mut self, status: &Status, updated: Option<Time>, sent: Option<Time>) {
        match self.seen.binary_search_by(|seen| seen.status.cmp(status)) {
            Ok(at) => {
                let seen = &mut self.seen[at];
                (seen.updated, seen.sent) = (earliest(seen.updated, updated), earliest(seen.sent, sent));
            }
            Err(at) => self.seen.insert(at, Seen { status: status.clone(), updated, sent }),
        }
    }

    /// Before it is disbursed a draw owes nothing, and saying so is no repayment.
    fn report(&mut self, observation: &Observation, sent: Option<Time>) {
        let outstanding = match (&observation.status, observation.get(Field::Outstanding)) {
            (Some(Status::Paid), _) => None,
            (Some(Status::Disbursed | Status::PastDue | Status::Closed), Some(Value::Money(money))) => Some(*money),
            (Some(Status::Closed), _) => None,
            _ => return,
        };
        let paid = match observation.get(Field::PaidAt) {
            Some(Value::Time(time)) => Some(*time),
            _ => None,
        };
        let updated = observation.updated;
        match self.reports.binary_search_by_key(&outstanding, |report| report.outstanding) {
            Ok(at) => {
                let held = &mut self.reports[at];
                (held.paid, held.updated) = (earliest(held.paid, paid), earliest(held.updated, updated));
                held.sent = earliest(held.sent, sent);
            }
            Err(at) => self.reports.insert(at, Report { outstanding, paid, updated, sent }),
        }
    }

    /// True once every observation of it has been retracted.
    pub fn is_empty(&self) -> bool {
        self.first_recorded.is_none()
    }

    /// Whether it was ever the subject of a message, rather than embedded in another resource.
    pub fn is_direct(&self) -> bool {
        self.direct
    }

    fn get(&self, field: Field) -> Option<&Value> {
        self.fields.binary_search_by_key(&field, |(field, ..)| *field).ok().map(|at| &self.fields[at].2)
    }

    pub fn has(&self, field: Field) -> bool {
        self.get(field).is_some()
    }

    pub fn text(&self, field: Field) -> Option<&Id> {
        match self.get(field)? {
            Value::Text(text) if !text.is_empty() => Some(text),
            _ => None,
        }
    }

    /// `api` or `notification`, if only one of them has told of it and its id may depend on which.
    pub fn heard_only_by(&self) -> Option<&'static str> {
        match (self.has(Field::Listed), self.has(Field::Notified)) {
            (true, false) => Some("api"),
            (false, true) => Some("notification"),
            _ => None,
        }
    }

    pub fn says(&self, field: Field, words: &[&str]) -> bool {
        self.text(field).is_some_and(|text| words.contains(&text.as_str()))
    }

    pub fn money(&self, field: Field) -> Option<Money> {
        match self.get(field)? {
            Value::Money(money) => Some(*money),
            _ => None,
        }
    }

    pub fn time(&self, field: Field) -> Option<Time> {
        match self.get(field)? {
            Value::Time(time) => Some(*time),
            _ => None,
        }
    }

    pub fn fees(&self) -> &[Money] {
        match self.get(Field::Fees) {
            Some(Value::Fees(fees)) => fees,
            _ => &[],
        }
    }

    pub fn history(&self) -> &[HistoryEntry] {
        match self.get(Field::History) {
            Some(Value::History(history)) => history,
            _ => &[],
        }
    }

    pub fn disputes(&self) -> &[(Field, Money, Money)] {
        &self.disputes
    }

    pub fn reports(&self) -> &[Report] {
        &self.reports
    }

    /// `captureAmount`, else `settlementAmount`, else `amount`.
    pub fn booked_amount(&self) -> Option<Money> {
        [Field::CaptureAmount, Field::SettlementAmount, Field::Amount].into_iter().find_map(|field| self.money(field))
    }

    pub fn status(&self) -> Option<&Status> {
        self.status.as_ref()?.1.as_ref()
    }

    pub fn is(&self, status: Status) -> bool {
        self.status() == Some(&status)
    }

    pub fn statuses(&self) -> impl Iterator<Item = &Status> {
        self.seen.iter().map(|seen| &seen.status)
    }

    pub fn was(&self, statuses: &[Status]) -> bool {
        self.statuses().any(|status| statuses.contains(status))
    }

    /// `createDate`, else the earliest date that it carries. The recorded time is the last resort.
    pub fn created(&self) -> Time {
        let known = self.time(Field::Created).or(self.first_updated).or(self.first_sent);
        known.or(self.time(Field::Mentioned)).or(self.first_recorded).unwrap_or_default()
    }

    pub fn updated(&self) -> Option<Time> {
        self.last_updated
    }

    /// The earliest `updateDate` seen with a status.
    pub fn updated_as(&self, status: &Status) -> Option<Time> {
        self.seen.iter().find(|seen| seen.status == *status)?.updated
    }

    /// That, else the earliest SNS `Timestamp` that brought the status.
    pub fn dated_as(&self, status: &Status) -> Option<Time> {
        self.updated_as(status).or_else(|| self.seen.iter().find(|seen| seen.status == *status)?.sent)
    }

    /// The time of a status, if it was ever seen. Never before created.
    pub fn time_of(&self, status: Status) -> Option<Time> {
        let dated = self.dated_as(&status).unwrap_or_default();
        self.was(&[status]).then(|| dated.max(self.created()))
    }

    /// When it failed, if that is how it ended.
    pub fn failure(&self) -> Option<Time> {
        self.time_of(Status::Failed).filter(|_| self.is(Status::Failed))
    }
}
