//! Works out one resource: its family's posting rule, then the breaks that any kind can have.

use super::entry::{Link, Outcome, Remark};
use super::family::Families;
use super::resource::rank;
use super::{Entry, Resource, chargebacks, credit, payments, payouts, transfers};
use crate::model::{Account, BreakKind, Key, Kind};
use crate::sources::circle::{Field, Status};

/// One resource, with the way to its relatives. Those that follow from it are already worked out.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub families: &'a Families,
    pub key: &'a Key,
    pub entry: &'a Entry,
    pub resource: &'a Resource,
}

impl<'a> Subject<'a> {
    pub fn original(self) -> Option<Self> {
        let (key, entry) = self.families.original(self.entry)?;
        Some(Self { key, entry, resource: &entry.resource, ..self })
    }

    pub fn children(self, kind: Kind) -> impl Iterator<Item = Self> {
        self.families.children(self.key, kind).map(move |(key, entry)| Self {
            key,
            entry,
            resource: &entry.resource,
            ..self
        })
    }

    pub fn wallet(self) -> Account {
        Account::Wallet(self.families.wallet(self.entry))
    }

    pub fn unsettled(self) -> Account {
        Account::Unsettled(self.families.wallet(self.entry))
    }
}

pub fn work_out(families: &Families, key: &Key) -> Outcome {
    let mut out = Outcome::default();
    let Some(entry) = families.get(key) else { return out };
    let it = Subject { families, key, entry, resource: &entry.resource };
    out.figures.wallet = families.wallet(entry);
    out.state_amount(it.resource.booked_amount());
    if entry.is_duplicate() {
        out.figures.remark = Some(Remark::Duplicate);
        return out;
    }
    match key.kind {
        Kind::Payment | Kind::Refund | Kind::Cancel | Kind::Reversal => payments::payment(it, &mut out),
        Kind::Settlement => payments::settlement(it, &mut out),
        Kind::Intent => payments::intent(it, &mut out),
        Kind::Chargeback => chargebacks::chargeback(it, &mut out),
        Kind::Payout => payouts::payout(it, &mut out),
        Kind::Return => payouts::payout_return(it, &mut out),
        Kind::Transfer => transfers::transfer(it, &mut out),
        Kind::Deposit => transfers::deposit(it, &mut out),
        Kind::Conversion => transfers::conversion(it, &mut out),
        Kind::RedemptionFee => transfers::redemption_fee(it, &mut out),
        Kind::Draw => credit::draw(it, &mut out),
        Kind::CreditFee => credit::fee(it, &mut out),
        Kind::Repayment => credit::repayment(it, &mut out),
        Kind::Message => unreadable(it, &mut out),
        Kind::Card | Kind::WireAccount | Kind::AchAccount | Kind::Recipient | Kind::Entity => {}
        Kind::CreditLine | Kind::Approval | Kind::ChainTransfer => {}
    }
    check_statuses(it, &mut out);
    check_agreement(it, &mut out);
    check_original(it, &mut out);
    out
}

fn unreadable(it: Subject<'_>, out: &mut Outcome) {
    let problem = it.resource.text(Field::Reason).map_or("", |reason| reason.as_str());
    let explanation = format!(
        "A message is stored but not booked: {problem}. Read the raw message in its trail. If it moved money, \
         post that as an adjustment."
    );
    out.raise(BreakKind::Unreadable, None, it.resource.created(), explanation);
}

/// Whether a resource of this kind needs a status and an amount before it can post.
fn moves_by_status(kind: Kind) -> bool {
    use Kind::*;
    matches!(
        kind,
        Payment | Refund | Cancel | Reversal | Payout | Return | Transfer | Deposit | Conversion | Draw | Repayment
    )
}

fn check_statuses(it: Subject<'_>, out: &mut Outcome) {
    let (kind, resource) = (it.key.kind, it.resource);
    for status in resource.statuses().filter(|status| rank(kind, status).is_none()) {
        let explanation = format!(
            "Circle gave this {} the status `{status}`, which tieout does not know and books nothing for. Ask Circle \
             whether it moved money.",
            kind.noun()
        );
        out.raise(BreakKind::UnknownValue, None, resource.time_of(status.clone()).unwrap_or_default(), explanation);
    }
    if !moves_by_status(kind) || !resource.is_direct() && !resource.has(Field::Original) {
        return;
    }
    let moved = resource.was(&[Status::Confirmed, Status::Paid, Status::Complete, Status::Disbursed, Status::PastDue]);
    if resource.status().is_none() && resource.booked_amount().is_some() {
        let explanation =
            format!("This {} came without a status, so nothing is booked. Look it up at Circle.", kind.noun());
        out.raise(BreakKind::UnknownValue, None, resource.created(), explanation);
    } else if moved
        && resource.booked_amount().is_none()
        && resource.failure().is_none()
        && out.figures.remark.is_none()
    {
        let explanation = format!(
            "This {} moved money, but no message gives its amount, so it is not booked. Sync, or \
             import the missing notification.",
            kind.noun()
        );
        out.raise(BreakKind::Ambiguous, None, resource.created(), explanation);
    }
    let waiting = resource.status().is_some_and(|status| {
        matches!(status, Status::Pending | Status::ActionRequired | Status::Running | Status::Requested)
    });
    if waiting && resource.booked_amount().is_some() && out.figures.remark.is_none() {
        out.figures.waiting_since = Some(resource.created());
    }
}

fn check_agreement(it: Subject<'_>, out: &mut Outcome) {
    let resource = it.resource;
    for (field, low, high) in resource.disputes() {
        let gap = (low.currency == high.currency).then(|| high.with(high.amount - low.amount));
        let used = resource.money(*field).unwrap_or(*high);
        let explanation = format!(
            "Circle's messages disagree on its {field}: {low} and {high}. The books use {used}. Check it at Circle."
        );
        out.raise(BreakKind::Conflict, gap, resource.created(), explanation);
    }
    let (moved, stopped): (&[Status], &[Status]) = match it.key.kind {
        Kind::Draw => (
            &[Status::Disbursed, Status::PastDue, Status::Paid],
            &[Status::Canceled, Status::Expired, Status::Rejected],
        ),
        Kind::Payout if payouts::was_returned(it) => return,
        kind if moves_by_status(kind) => (&[Status::Paid, Status::Complete], &[Status::Failed]),
        _ => return,
    };
    let first = |statuses: &'static [Status]| statuses.iter().find_map(|s| Some((s, resource.time_of(s.clone())?)));
    if let (Some((moved, moved_at)), Some((stopped, stopped_at))) = (first(moved), first(stopped)) {
        let explanation = format!(
            "Circle called this {} both {moved} and {stopped}. The books treat it as {}. Ask Circle whether the money \
             moved.",
            it.key.kind.noun(),
            resource.status().unwrap_or(stopped),
        );
        out.raise(BreakKind::Conflict, None, moved_at.max(stopped_at), explanation);
    }
}

fn check_original(it: Subject<'_>, out: &mut Outcome) {
    use Kind::*;
    let (kind, resource) = (it.key.kind, it.resource);
    // A bare mention inside another resource is that one's orphan, not a second.
    let mentioned = !resource.is_direct() && resource.booked_amount().is_none();
    if mentioned || !matches!(kind, Refund | Cancel | Reversal | Chargeback | Return | CreditFee | Repayment) {
        return;
    }
    let (noun, since) = (kind.noun(), out.figures.booked_at.unwrap_or(resource.created()));
    let original = it.original().and_then(|original| original.resource.booked_amount());
    let (kind, explanation) = match (&it.entry.link, original) {
        (Link::None, _) if kind == Repayment => return,
        (Link::None, _) => (
            BreakKind::Orphan,
            format!("This {noun} names no original that is in the log. Find it at Circle, then import or sync it."),
        ),
        (Link::Unclear, _) => (
            BreakKind::Ambiguous,
            format!(
                "This {noun} names only its payment intent, and not exactly one of that intent's paid payments fits. \
                 The money is booked. Check at Circle which payment it was for, then accept this break."
            ),
        ),
        (Link::To(key), None) => (
            BreakKind::Orphan,
            format!(
                "The original of this {noun}, {key}, is not in the log or has no amount there. Import or sync it; if \
                 it predates the log, accept this break."
            ),
        ),
        (Link::To(key), Some(original)) => match out.figures.currency {
            Some(currency) if currency != original.currency => (
                BreakKind::CurrencyMismatch,
                format!(
                    "This {noun} is in {currency}, but {key} is in {}. Each is booked in its own currency. Ask Circle \
                     what rate it applied.",
                    original.currency
                ),
            ),
            _ => return,
        },
    };
    // Once it has failed, none of its money is in question.
    let nothing =
        resource.booked_amount().filter(|_| resource.failure().is_some()).map(|money| money.with(Default::default()));
    out.raise(kind, nothing, since, explanation);
}
