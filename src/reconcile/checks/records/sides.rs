//! The two sides: records, and the items of Circle's that may be their money.

use chrono::{Days, NaiveDate};
use serde::{Deserialize, Serialize};

use crate::books::Entry;
use crate::model::{Amount, Currency, Id, Kind, MICROSECOND, Money, Policy, Time};
use crate::reconcile::checks::day_part;
use crate::reconcile::facts::OwnTransfer;
use crate::reconcile::facts::{Decision, ResourceRow, StoredRecord};
use crate::sources::records::{Direction, RecordKind};

/// The first and last days on which a record's money is looked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Window {
    pub first: i64,
    pub last: i64,
}

impl Window {
    pub const ALWAYS: Self = Self { first: -1, last: 1 << 20 };

    pub fn holds(self, day: NaiveDate) -> bool {
        (self.first..=self.last).contains(&day_part(day))
    }
}

impl StoredRecord {
    pub(super) fn sought(&self) -> &str {
        self.reference.as_deref().unwrap_or(&self.id)
    }

    pub(super) fn due_day(&self, policy: &Policy) -> NaiveDate {
        self.due.unwrap_or(self.date + Days::new(policy.records.due_days.into()))
    }

    fn window(&self, before: i64, after: i64, policy: &Policy) -> Window {
        Window { first: day_part(self.date) - before, last: day_part(self.due_day(policy).max(self.date)) + after }
    }

    /// It is narrow enough to keep weekly orders apart.
    pub(super) fn usual_days(&self, policy: &Policy) -> Window {
        self.window(2, 3, policy)
    }

    pub(super) fn possible_days(&self, policy: &Policy) -> Window {
        self.window(7, 30, policy)
    }

    pub(super) fn way(&self) -> Option<Direction> {
        self.kind.direction().or(self.direction)
    }
}

/// A record, with people's decisions on it, in order.
pub struct Order {
    pub record: StoredRecord,
    pub decisions: Vec<Decision>,
}

impl std::ops::Deref for Order {
    type Target = StoredRecord;

    fn deref(&self) -> &StoredRecord {
        &self.record
    }
}

impl Order {
    /// Whether a person has linked the two, or unmatched them.
    pub fn decision(&self, item: &Item) -> Option<bool> {
        let found = self.decisions.binary_search_by(|it| (it.item.as_str(), it.item_kind).cmp(&(&item.id, item.kind)));
        found.ok().map(|at| self.decisions[at].is_linked)
    }

    /// The position by which it was known as it is.
    pub fn known(&self) -> i64 {
        self.decisions.iter().map(|it| it.position).fold(self.position, i64::max)
    }
}

/// Why an item has moved nothing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Fate {
    Pending,
    Failed,
    Returned,
    TakenBack,
}

/// They sort oldest first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Item {
    pub at: Time,
    pub id: Id,
    pub kind: Kind,
    /// In the policy's zone.
    pub day: NaiveDate,
    pub wallet: Id,
    pub currency: Currency,
    /// What it was for, whatever became of it.
    pub whole: Amount,
    /// Zero if it failed, came back or has yet to move.
    pub moved: Amount,
    /// The part of that which was refunded.
    pub refunded: Amount,
    pub fate: Option<Fate>,
    /// What it was at the other end, if the currency changed on the way.
    other: Option<Money>,
    /// A transfer between two of the company's own wallets goes both ways.
    pub is_in: bool,
    pub is_out: bool,
    /// Its own comes first.
    pub ids: Vec<Id>,
    /// This and the next four are in lower case.
    pub texts: Vec<Id>,
    pub description: Option<Id>,
    pub parties: Vec<Id>,
    /// The parties of the payment that it undoes.
    pub payers: Vec<Id>,
    /// The deposit address at which a transfer came in.
    pub address: Option<Id>,
    /// Whether Circle names anyone at the other end.
    pub has_counterparty: bool,
    /// The payment that it undoes, by whose description and payer it is known too.
    pub original: Option<Id>,
    /// The recipient or the intent that has its address, for as long as that address is not known.
    pub through: Option<Id>,
    /// Where a payout or a transfer went.
    pub recipient: Option<Id>,
    pub intent: Option<Id>,
    pub position: i64,
}

pub fn lower(text: &str) -> Id {
    smol_str::StrExt::to_lowercase_smolstr(text)
}

impl Item {
    pub fn of(row: &ResourceRow<'_>, entry: &Entry, policy: &Policy) -> Option<Self> {
        use Kind::*;
        if !row.listed || !matches!(row.kind, Payment | Refund | Cancel | Payout | Transfer | Deposit) {
            return None;
        }
        let figures = &entry.figures;
        let currency = row.currency?;
        let at = row.created_at?.floor(MICROSECOND);
        let is_returned = row.remark == Some("returned");
        let taken_back = figures.reversed + figures.canceled;
        let moved = if is_returned { Amount::ZERO } else { (row.booked - taken_back).max(Amount::ZERO) };
        let fate = match () {
            _ if moved.is_positive() => None,
            _ if is_returned => Some(Fate::Returned),
            _ if row.booked.is_positive() || row.remark == Some("canceled") => Some(Fate::TakenBack),
            _ if row.has_status(&["failed", "denied", "rejected", "canceled"]) => Some(Fate::Failed),
            _ => Some(Fate::Pending),
        };

        let is_out = matches!(row.kind, Payout | Refund | Cancel) || policy.is_own(row.from_wallet);
        let tracking_ref = row.tracking_ref.filter(|_| matches!(row.kind, Deposit | Transfer));
        let counterparties = [row.intent_id, row.source, row.destination, row.to_wallet, row.customer_ref, row.address];
        let to_address_book =
            row.destination.filter(|_| matches!(row.destination_type, Some("address_book" | "verified_blockchain")));
        Some(Self {
            at,
            id: row.id.into(),
            kind: row.kind,
            day: at.day_in(policy.zone()),
            wallet: figures.wallet.clone(),
            currency,
            whole: if row.booked.is_zero() { row.amount.unwrap_or_default() } else { row.booked },
            moved,
            refunded: if row.kind == Payment { row.undone - taken_back } else { Amount::ZERO },
            fate,
            other: row
                .other_amount
                .zip(row.other_currency)
                .map(|(amount, of)| Money::new(amount, of))
                .filter(|it| it.currency != currency),
            is_in: if row.kind == Transfer { policy.is_own(row.to_wallet) } else { !is_out },
            is_out,
            ids: [Some(row.id), row.intent_id, row.tracking_ref, row.transaction_hash, row.original_id]
                .into_iter()
                .flatten()
                .map(Id::from)
                .collect(),
            texts: [row.description, row.customer_ref, row.external_ref, tracking_ref]
                .into_iter()
                .flatten()
                .map(lower)
                .collect(),
            parties: counterparties.into_iter().chain([row.wallet]).flatten().map(lower).collect(),
            description: row.description.map(lower),
            payers: Vec::new(),
            address: row.address.map(lower),
            has_counterparty: row
                .intent_id
                .or(row.customer_ref)
                .or(if is_out { row.destination } else { row.source })
                .or(row.address)
                .is_some(),
            original: row.original_id.map(Id::from),
            through: to_address_book
                .or(row.intent_id.filter(|_| row.kind == Payment && row.destination.is_none()))
                .map(Id::from),
            recipient: row.destination.filter(|_| matches!(row.kind, Payout | Transfer) && is_out).map(lower),
            intent: row.intent_id.map(Id::from),
            position: row.first_position?,
        })
    }

    /// No record is expected for a fee, for dust, or for a move between two own wallets.
    pub fn of_own_wallet(it: &OwnTransfer, policy: &Policy) -> Option<Self> {
        let is_out = it.from.is_some();
        if it.is_fee || is_out && it.to.is_some() || !is_out && it.money.amount < crate::model::chain::DUST {
            return None;
        }
        let ends = [&it.sender, &it.recipient].map(|end| end.as_deref().map(lower));
        Some(Self {
            at: it.at,
            id: it.id.clone(),
            kind: Kind::ChainTransfer,
            day: it.at.day_in(policy.zone()),
            wallet: it.from.clone().or(it.to.clone())?,
            currency: it.money.currency,
            whole: it.money.amount,
            moved: it.money.amount,
            refunded: Amount::ZERO,
            fate: None,
            other: None,
            is_in: !is_out,
            is_out,
            ids: vec![it.id.clone(), it.hash.clone()],
            texts: vec![lower(&it.hash)],
            description: None,
            parties: ends.iter().flatten().cloned().collect(),
            payers: Vec::new(),
            address: ends[1].clone().filter(|_| !is_out),
            has_counterparty: ends.iter().all(Option::is_some),
            original: None,
            through: None,
            recipient: ends[1].clone().filter(|_| is_out),
            intent: None,
            position: it.position,
        })
    }

    /// The kinds of record that it can be the money of. A wallet's movement can be for any that goes its way.
    pub fn record_kinds(&self) -> impl Iterator<Item = RecordKind> {
        let others: &[RecordKind] = match (self.kind, self.is_in) {
            (Kind::ChainTransfer, true) => &[RecordKind::Payment, RecordKind::Deposit],
            (Kind::ChainTransfer, false) => &[RecordKind::Payout, RecordKind::Refund],
            _ => &[],
        };
        others.iter().copied().chain([self.record_kind()])
    }

    /// The kind of record that it is expected to have.
    pub fn record_kind(&self) -> RecordKind {
        match self.kind {
            Kind::Refund | Kind::Cancel => RecordKind::Refund,
            Kind::Payout => RecordKind::Payout,
            Kind::Transfer | Kind::ChainTransfer => RecordKind::Transfer,
            Kind::Deposit => RecordKind::Deposit,
            _ => RecordKind::Payment,
        }
    }

    pub fn counts(&self) -> bool {
        self.moved.is_positive()
    }

    pub fn money(&self) -> Money {
        Money::new(self.moved, self.currency)
    }

    /// What moved, and what that was at the other end if the currency changed on the way.
    pub fn moneys(&self) -> impl Iterator<Item = Money> {
        std::iter::once(self.money()).chain(self.other.filter(|_| self.moved == self.whole))
    }

    pub fn moved_in(&self, currency: Currency) -> Option<Amount> {
        self.moneys().find(|it| it.currency == currency).map(|it| it.amount)
    }

    pub fn goes(&self, direction: Direction) -> bool {
        match direction {
            Direction::In => self.is_in,
            Direction::Out => self.is_out,
        }
    }

    /// What is not known contradicts nothing: an item that names nobody, or an address that only its recipient's id stands for.
    pub fn contradicts(&self, party: &str) -> bool {
        let is_id = uuid::Uuid::parse_str(party).is_ok();
        let may_be_its_address = self.through.is_some() && !is_id && party.len() >= 25;
        let names_someone = self.has_counterparty || self.payers.len() > 1;
        let party = lower(party);
        names_someone && !may_be_its_address && !self.parties.contains(&party) && !self.payers.contains(&party)
    }
}
