//! Payouts, and the returns that bring them back.

use super::Resource;
use super::entry::{Outcome, Remark, total};
use super::rules::Subject;
use crate::model::{Account, Amount, BreakKind, Kind, Money, Rule};
use crate::sources::circle::{Field, Status};

fn complete_returns(payout: Subject<'_>) -> impl Iterator<Item = Subject<'_>> {
    payout.children(Kind::Return).filter(|returned| returned.resource.is(Status::Complete))
}

/// A returned payout did leave, whatever its status says. Only the return brings the money back.
pub fn was_returned(payout: Subject<'_>) -> bool {
    payout.resource.has(Field::Returned) || complete_returns(payout).next().is_some()
}

/// Whether the fee and the network fee came out of `amount`, which only `toAmount` can show.
fn fees_inside(payout: &Resource, amount: Money) -> (bool, bool) {
    let Some(delivered) = payout.money(Field::ToAmount).filter(|to| to.currency == amount.currency) else {
        return (false, false);
    };
    let part = |field| payout.money(field).map_or(Amount::ZERO, |fee| fee.part_in(amount.currency));
    let (fee, network) = (part(Field::Fee), part(Field::NetworkFee));
    match amount.amount - delivered.amount {
        kept if !kept.is_positive() => (false, false),
        kept if kept == fee => (true, false),
        kept if kept == network => (false, true),
        kept => (kept == fee + network, kept == fee + network),
    }
}

pub fn payout(it: Subject<'_>, out: &mut Outcome) {
    let (resource, returned) = (it.resource, was_returned(it));
    out.figures.remark = returned.then_some(Remark::Returned);
    let Some(amount) = resource.money(Field::Amount) else { return };
    let (created, in_flight) = (resource.created(), Account::PayoutsInFlight);
    if returned || resource.was(&[Status::Pending, Status::Complete]) {
        out.post(Rule::PayoutSent, in_flight.clone(), it.wallet(), Some(amount), created);
    }
    if let Some(at) = resource.time_of(Status::Complete).or(returned.then_some(created)) {
        let (fee, network_fee) = (resource.money(Field::Fee), resource.money(Field::NetworkFee));
        let (fee_inside, network_inside) = fees_inside(resource, amount);
        let delivered = if fee_inside || network_inside { resource.money(Field::ToAmount) } else { Some(amount) };
        let fee_from = if fee_inside { in_flight.clone() } else { it.wallet() };
        let network_fee_from = if network_inside { in_flight.clone() } else { Account::FeesPayable };
        out.post(Rule::PayoutComplete, Account::ExternalPayouts, in_flight, delivered, at);
        out.post(Rule::PayoutFee, Account::PayoutFees, fee_from, fee, at);
        out.post(Rule::NetworkFee, Account::NetworkFees, network_fee_from, network_fee, at);
    }
    out.fail(resource.failure().filter(|_| !returned));
    out.sum_up(&[Rule::PayoutSent], &[Rule::PayoutFee, Rule::NetworkFee]);

    let mut latest = None;
    for child in it.children(Kind::Return) {
        out.figures.undone += total(&child.entry.postings, &[Rule::Return], Some(amount.currency));
        out.figures.family_fees += total(&child.entry.postings, &[Rule::ReturnFee], Some(amount.currency));
        latest = latest.max(child.entry.figures.booked_at);
    }
    if out.figures.undone > amount.amount {
        let (back, excess) = (amount.with(out.figures.undone), amount.with(out.figures.undone - amount.amount));
        let explanation =
            format!("{back} came back on a payout of {amount}. Ask Circle whether it credited a return twice.");
        out.raise(BreakKind::ExceedsOriginal, Some(excess), latest.unwrap_or(created), explanation);
    }
    if resource.has(Field::Returned) && complete_returns(it).next().is_none() {
        let explanation = "The bank sent this payout back, but no return has completed, so the money is not in the \
                           wallet. Sync, or ask Circle when it will be credited.";
        out.raise(BreakKind::ReturnMissing, None, resource.failure().unwrap_or(created), explanation.to_owned());
    }
}

pub fn payout_return(it: Subject<'_>, out: &mut Outcome) {
    let resource = it.resource;
    let Some(at) = resource.time_of(Status::Complete) else { return };
    let (amount, fee, payout) = (resource.money(Field::Amount), resource.money(Field::Fee), it.original());
    out.post(Rule::Return, it.wallet(), Account::ExternalPayouts, amount, at);

    let with_fee = amount.zip(fee).filter(|(a, f)| a.currency == f.currency).map(|(a, f)| a.with(a.amount + f.amount));
    let kept_by_bank = with_fee.is_some() && with_fee == payout.and_then(|payout| payout.resource.money(Field::Amount));
    out.post(
        Rule::ReturnFee,
        Account::ReturnFees,
        if kept_by_bank { Account::ExternalPayouts } else { it.wallet() },
        fee,
        at,
    );

    // The adjustments are the payout's, so only its first return books them.
    if let Some(payout) = payout
        && complete_returns(payout).min_by_key(|r| r.resource.time_of(Status::Complete)).is_none_or(|r| r.key == it.key)
    {
        let parts = match (payout.resource.money(Field::FxCredit), payout.resource.money(Field::FxDebit)) {
            (Some(gain), Some(loss)) if gain.currency == loss.currency => {
                [Some(gain.with(gain.amount - loss.amount)), None]
            }
            (gain, loss) => [gain, loss.map(|loss| -loss)],
        };
        for part in parts {
            out.post(Rule::Fx, it.wallet(), Account::Fx, part, at);
        }
    }
    out.fail(resource.failure());
    out.sum_up(&[Rule::Return], &[Rule::ReturnFee]);
}
