//! A chargeback's history, walked oldest first. Several entries can speak of one loss.

use super::entry::Outcome;
use super::rules::Subject;
use super::{Item, payments};
use crate::model::{Account, Amount, BreakKind, Money, Rule};
use crate::sources::circle::{HistoryKind, Status};

pub fn chargeback(it: Subject<'_>, out: &mut Outcome) {
    let history = it.resource.history();
    out.state_amount(history.iter().find_map(|entry| entry.amount));
    let mut at = it.original().map_or(it.resource.created(), |payment| payment.resource.created());
    // What Circle holds of the principal now, and whether it ever held any.
    let (mut taken, mut ever_taken): (Option<Money>, bool) = (None, false);
    let (mut represented, mut settled_after_representment) = (false, false);

    for (entry, number) in history.iter().zip(0..) {
        at = entry.date.unwrap_or(at);
        let like = payments::item(it, number, at, entry.settlement.as_ref());
        let takes = match &entry.kind {
            HistoryKind::First | HistoryKind::Second => taken.is_none(),
            HistoryKind::Settlement => {
                settled_after_representment |= represented;
                !ever_taken
            }
            HistoryKind::Representment => {
                represented = true;
                false
            }
            HistoryKind::Reversal => {
                if let Some(held) = taken {
                    let back = entry.amount.map_or(held.amount, |back| back.part_in(held.currency).min(held.amount));
                    give_back(it, out, &like, held.with(back));
                    taken = Some(held.with(held.amount - back)).filter(|left| left.amount.is_positive());
                }
                false
            }
            HistoryKind::Other(name) => {
                let explanation = format!(
                    "Its history has an entry of type `{name}`, which tieout does not know. Only that entry's fee is \
                     booked. Ask Circle whether it moved the principal."
                );
                out.raise(BreakKind::UnknownValue, entry.amount, at, explanation);
                false
            }
        };
        match entry.amount {
            Some(amount) if takes && amount.amount.is_positive() => {
                (taken, ever_taken) = (Some(amount), true);
                out.post(Rule::ChargebackTaken, Account::Chargebacks, it.unsettled(), taken, at);
                out.itemise(&like, taken, |t| &mut t.debits);
            }
            None if takes => {
                let explanation = "An entry takes the principal but gives no amount. Look it up at Circle.".to_owned();
                out.raise(BreakKind::Ambiguous, None, at, explanation);
            }
            _ => {}
        }
        out.post(Rule::ChargebackFee, Account::ChargebackFees, it.unsettled(), entry.fee, at);
        out.itemise(&like, entry.fee, |t| &mut t.chargeback_fees);
        // An entry that moves nothing still names a settlement, which may be missing from the log.
        if let Some(currency) = out.figures.currency.filter(|_| entry.settlement.is_some())
            && out.items.last().is_none_or(|last| last.entry != number)
        {
            out.items.push(Item { currency, ..like });
        }
    }

    let doubt = match (it.resource.status(), taken) {
        (Some(status @ (Status::Won | Status::Canceled | Status::Resolved)), Some(held)) => {
            let decided = it.resource.dated_as(status).unwrap_or(at).max(at);
            give_back(it, out, &payments::item(it, history.len() as i32, decided, None), held);
            None
        }
        (Some(Status::Won | Status::Canceled | Status::Resolved), None) | (Some(Status::Lost), Some(_)) => None,
        (Some(Status::Lost), None) => Some("Circle says it was lost, but its history leaves nothing taken."),
        _ => {
            settled_after_representment.then_some("It was contested and then settled, but Circle does not say who won.")
        }
    };
    if let Some(doubt) = doubt {
        let explanation = format!("{doubt} Check the outcome at Circle, and adjust if the books have it wrong.");
        out.raise(BreakKind::Ambiguous, None, at, explanation);
    }
    out.sum_up(&[Rule::ChargebackTaken], &[Rule::ChargebackFee]);
    out.figures.undone = out.total(&[Rule::ChargebackReturned]);
    out.figures.charged_back = (out.figures.booked - out.figures.undone).max(Amount::ZERO);
}

fn give_back(it: Subject<'_>, out: &mut Outcome, like: &Item, money: Money) {
    out.post(Rule::ChargebackReturned, it.unsettled(), Account::Chargebacks, Some(money), like.at);
    out.itemise(like, Some(money), |t| &mut t.credits);
}
