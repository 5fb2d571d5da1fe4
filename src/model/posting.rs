//! One movement of money. It names both accounts, so it cannot be unbalanced.

use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};

use super::Amount;
use super::{Account, MICROSECOND, Money, Time};

/// The row of the posting table that made it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Rule {
    Sale,
    Refund,
    Reversal,
    PaymentFee,
    NetworkFee,
    Paid,
    ChargebackTaken,
    ChargebackReturned,
    ChargebackFee,
    Settlement,
    PayoutSent,
    PayoutComplete,
    PayoutFee,
    Return,
    ReturnFee,
    Fx,
    TransferSent,
    TransferComplete,
    Deposit,
    DepositFee,
    Conversion,
    RedemptionFee,
    Draw,
    CreditFee,
    FeesRepaid,
    PrincipalRepaid,
    RepaymentUnassigned,
    RepaymentImplied,
    Opening,
    WriteOff,
    Adjustment,
    /// From here on they are allocation's, which moves the outer side of a movement to whoever's money it was.
    AllocatedReceipt,
    AllocatedRefund,
    AllocatedChargeback,
    AllocatedPayout,
    Commission,
    OwnWire,
    BankLine,
    OwnWallet,
    WalletOpening,
}

impl Rule {
    pub fn is_allocation(self) -> bool {
        self >= Self::AllocatedReceipt
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, EnumString, IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Effect {
    Posting,
    /// Takes a posting back on the day its resource failed. Both were true in their time.
    Failure,
    /// Cancels an earlier journal row on that row's own date, because we now know better.
    Correction,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Posting {
    pub rule: Rule,
    pub effect: Effect,
    pub debit: Account,
    pub credit: Account,
    /// Always positive.
    pub money: Money,
    /// To the microsecond, as Postgres keeps it.
    pub at: Time,
}

impl Posting {
    /// The sides swap when `money` is negative. A movement of nothing, or to the same place, is none.
    pub fn new(rule: Rule, debit: Account, credit: Account, money: Money, at: Time) -> Option<Self> {
        if money.amount.is_zero() || debit == credit {
            return None;
        }
        let (debit, credit) = if money.amount.is_negative() { (credit, debit) } else { (debit, credit) };
        let money = money.with(money.amount.abs());
        Some(Self { rule, effect: Effect::Posting, debit, credit, money, at: at.floor(MICROSECOND) })
    }

    pub fn reversed(&self, effect: Effect, at: Time) -> Self {
        let (debit, credit) = (self.credit.clone(), self.debit.clone());
        Self { rule: self.rule, effect, debit, credit, money: self.money, at: at.floor(MICROSECOND) }
    }

    /// Whether it hands a payment to a customer or to nobody known, or takes the commission on it, or corrects one that did. These
    /// are summed in advance too, where they are a payment's.
    pub fn allocates_a_sale(&self) -> bool {
        let (debit, credit) = match self.effect {
            Effect::Correction => (&self.credit, &self.debit),
            _ => (&self.debit, &self.credit),
        };
        matches!(
            (self.rule, debit, credit),
            (Rule::AllocatedReceipt, Account::Payments, Account::Customer(_) | Account::Unallocated)
                | (Rule::Commission, Account::Customer(_), Account::Commission)
        )
    }

    /// Whether it is a sale, a refund or a reversal, or the fee of one that is among its resource's postings.
    /// Nearly all are, and such postings can be summed in advance: each of the three counts as one item.
    pub fn is_summed(&self, among: &[Self]) -> bool {
        self.effect == Effect::Posting
            && match (self.rule, &self.debit, &self.credit) {
                (Rule::Sale, _, Account::Payments)
                | (Rule::Refund, Account::Refunds, _)
                | (Rule::Reversal, Account::Reversals, _) => true,
                (Rule::PaymentFee, Account::PaymentFees, _) => among.iter().any(|other| {
                    other.rule != Rule::PaymentFee
                        && other.money.currency == self.money.currency
                        && other.is_summed(&[])
                }),
                _ => false,
            }
    }

    /// A posting is of at most one.
    pub fn customer(&self) -> Option<&super::Customer> {
        self.debit.customer().or(self.credit.customer())
    }

    /// Its two accounts, each with what it adds to that one's debit-positive balance.
    pub fn sides(&self) -> [(&Account, Amount); 2] {
        [(&self.debit, self.money.amount), (&self.credit, -self.money.amount)]
    }

    /// What it adds to an account's debit-positive balance.
    pub fn change_to(&self, account: &Account) -> Option<Money> {
        if self.debit == *account { Some(self.money) } else { (self.credit == *account).then(|| -self.money) }
    }
}
