//! Which account a break is written off from. The other side is always `expenses:write-offs`.

use super::Entry;
use crate::model::{Account, BreakKind, Effect, Finding, Id, Money, Rule};

/// The account to credit and the loss, which is negative for a gain. `None` where the break's
/// amount stands in no one account, so that a person must name it.
pub fn write_off(finding: &Finding, wallet: Option<&Id>, entry: Option<&Entry>) -> Option<(Account, Money)> {
    let money = finding.money?;
    let posted = |rules: &[Rule]| {
        let postings = entry?.postings.iter().filter(|posting| posting.effect == Effect::Posting);
        postings.into_iter().find(|posting| rules.contains(&posting.rule))
    };
    match finding.kind {
        // Circle paid or holds this much more than the books explain.
        BreakKind::SettlementMismatch => Some((Account::Unsettled(wallet?.clone()), -money)),
        BreakKind::BalanceMismatch => Some((Account::Wallet(wallet?.clone()), -money)),
        BreakKind::Overdue => Some((Account::Unsettled(wallet?.clone()), money)),
        BreakKind::CreditMismatch => {
            let in_suspense =
                posted(&[Rule::RepaymentImplied]).is_some_and(|posting| posting.credit == Account::RepaymentSuspense);
            in_suspense.then_some((Account::RepaymentSuspense, -money))
        }
        // The wallet is right in these, and the money moves from what it was booked as to a loss.
        BreakKind::ReturnMissing => Some((Account::ExternalPayouts, money)),
        BreakKind::ExceedsOriginal if posted(&[Rule::PayoutSent]).is_some() => Some((Account::ExternalPayouts, -money)),
        BreakKind::ExceedsOriginal if entry?.figures.charged_back >= money.amount => {
            Some((Account::Chargebacks, money))
        }
        BreakKind::ExceedsOriginal => Some((Account::Refunds, money)),
        BreakKind::Orphan if entry?.figures.booked > entry?.figures.undone => {
            let posting =
                posted(&[Rule::Refund, Rule::Reversal, Rule::ChargebackTaken, Rule::CreditFee, Rule::Return])?;
            Some(if posting.rule == Rule::Return {
                (posting.credit.clone(), -money)
            } else {
                (posting.debit.clone(), money)
            })
        }
        _ => None,
    }
}
