//! What is owed and what is held, in one currency. The check and the reports both count with this.

use serde::{Deserialize, Serialize};

use crate::model::{Account, Amount, Currency, Money, Policy};

#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Cover {
    /// One customer's debt offsets no other's balance.
    pub customers: Amount,
    pub debts: Amount,
    pub unallocated: Amount,
    pub suspense: Amount,
    /// In the company's own wallets.
    pub held: Amount,
    pub borrowed: Amount,
    pub unsettled: Amount,
    /// It has left a wallet, and is still owed until it arrives.
    pub in_flight: Amount,
    /// This and the next are of the safeguarded bank accounts.
    pub at_banks: Amount,
    pub in_transit: Amount,
    /// In the safeguarded wallets outside Circle.
    pub on_chain: Amount,
}

impl Cover {
    /// Counts a debit-positive change to an account that is no single customer's.
    pub fn add(&mut self, account: &Account, change: Amount, policy: &Policy) {
        let is_safeguarded = |bank: &str| policy.bank_accounts.iter().any(|it| it.safeguarded && it.name() == bank);
        match account {
            _ if account.wallet().is_some_and(|id| policy.is_external(id)) => {}
            Account::Wallet(_) => self.held += change,
            Account::Unsettled(_) => self.unsettled += change,
            Account::PayoutsInFlight | Account::TransfersInFlight => self.in_flight += change,
            Account::CreditPrincipal | Account::CreditFeesOwed => self.borrowed -= change,
            Account::InTransit(bank) if is_safeguarded(bank) => self.in_transit += change,
            Account::Chain(name) if policy.wallet_named(name).is_some_and(|it| it.safeguarded) => {
                self.on_chain += change
            }
            Account::Unallocated => self.unallocated -= change,
            Account::Custom(name) if name == Account::CUSTOMERS => self.unallocated -= change,
            Account::UnallocatedOut => self.suspense += change,
            _ => {}
        }
    }

    /// Counts a change in one customer's debit-positive balance.
    pub fn move_customer(&mut self, before: Amount, after: Amount) {
        self.customers += before.min(Amount::ZERO) - after.min(Amount::ZERO);
        self.debts += after.max(Amount::ZERO) - before.max(Amount::ZERO);
    }

    pub fn all_owed(&self) -> Amount {
        self.customers + self.unallocated.max(Amount::ZERO)
    }

    /// Unsettled money counts, since the sales that it is for are already owed.
    pub fn surplus(&self) -> Amount {
        self.held - self.borrowed + self.unsettled + self.in_flight + self.at_banks + self.in_transit + self.on_chain
            - self.all_owed()
    }

    pub fn sentence(&self, currency: Currency) -> String {
        let money = |amount| Money::new(amount, currency);
        let unallocated =
            self.unallocated.is_positive().then(|| format!(" ({} of it unallocated)", money(self.unallocated)));
        let others = [
            (self.in_flight, "in flight"),
            (self.at_banks, "at safeguarded banks"),
            (self.in_transit, "in transit"),
            (self.on_chain, "in safeguarded wallets"),
        ];
        let others = others
            .iter()
            .filter(|(amount, _)| !amount.is_zero())
            .map(|(amount, place)| format!(", {} {place}", money(*amount)));
        format!(
            "Customers are owed {}{}, against {} held net of borrowing{} and {} unsettled: a {} of {}.",
            money(self.all_owed()),
            unallocated.unwrap_or_default(),
            money(self.held - self.borrowed),
            String::from_iter(others),
            money(self.unsettled),
            if self.surplus().is_negative() { "shortfall" } else { "surplus" },
            money(self.surplus().abs())
        )
    }
}
