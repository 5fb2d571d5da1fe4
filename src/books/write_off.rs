//! Which account a break is written off from, and to.

use super::Entry;
use crate::model::{Account, BreakKind, Effect, Id, Money, Rule};

/// The account to credit and the loss, which is negative for a gain. `None` where the break's
/// amount stands in no one account, so that a person must name it. `entry` is of what the break is about.
pub fn write_off(
    kind: BreakKind,
    money: Money,
    wallet: Option<&Id>,
    entry: Option<&Entry>,
) -> Option<(Account, Money)> {
    let posted = |rules: &[Rule]| {
        let postings = entry?.postings.iter().filter(|posting| posting.effect == Effect::Posting);
        postings.into_iter().find(|posting| rules.contains(&posting.rule))
    };
    match kind {
        // Circle paid or holds this much more than the books explain.
        BreakKind::SettlementMismatch => Some((Account::Unsettled(wallet?.clone()), -money)),
        BreakKind::BalanceMismatch | BreakKind::CircleUnmatched => Some((Account::Wallet(wallet?.clone()), -money)),
        BreakKind::Overdue => Some((Account::Unsettled(wallet?.clone()), money)),
        BreakKind::CreditMismatch => {
            let in_suspense =
                posted(&[Rule::RepaymentImplied]).is_some_and(|posting| posting.credit == Account::RepaymentSuspense);
            in_suspense.then_some((Account::RepaymentSuspense, -money))
        }
        // The bank's side of the wire moved by this much less than Circle's.
        BreakKind::BankDifference => {
            let outside = [Account::ExternalPayouts, Account::ExternalDeposits, Account::ExternalRepayments];
            let is_used = |account: &Account| {
                entry.is_some_and(|it| it.postings.iter().any(|posting| posting.change_to(account).is_some()))
            };
            Some((outside.into_iter().find(is_used).unwrap_or(Account::ExternalPayouts), money))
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

/// The account that takes the loss.
pub fn loss_account(kind: BreakKind) -> Account {
    if kind == BreakKind::BankDifference { Account::BankFees } else { Account::WriteOffs }
}
