//! The reconciliation as a close keeps it. It is in the log, so a field may only be added, with a default.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use crate::model::{Account, Amount, Currency, Money};
use crate::reports::tie_out::Outcome;

#[derive(Clone, Serialize, Deserialize)]
pub struct Paper {
    pub accounts: Vec<Reconciled>,
    pub gaps: Vec<Gap>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "lowercase")]
pub enum Finding {
    Ties,
    /// The outside figure is not of the period's end.
    #[strum(serialize = "tied earlier")]
    TiedEarlier,
    #[strum(serialize = "not compared")]
    NotCompared,
    Differs,
}

impl From<Outcome> for Finding {
    fn from(outcome: Outcome) -> Self {
        match outcome {
            Outcome::Ties => Self::Ties,
            Outcome::TiedEarlier => Self::TiedEarlier,
            Outcome::NotCompared => Self::NotCompared,
            Outcome::Differs => Self::Differs,
        }
    }
}

impl Finding {
    pub fn as_str(self) -> &'static str {
        self.into()
    }
}

/// One account, debit-positive. Its items and what is unexplained add up to the outside figure less the books.
/// For money on its way or owed that has no outside figure, they add up to the books' balance.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reconciled {
    pub account: String,
    pub currency: Currency,
    pub books: Amount,
    pub outside: Option<Amount>,
    pub source: String,
    /// Oldest first.
    pub items: Vec<Item>,
    /// None for a wallet that has no outside figure.
    pub unexplained: Option<Amount>,
    pub result: Finding,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Item {
    /// Its band of age at the period's end.
    pub age: String,
    pub date: Option<NaiveDate>,
    pub what: String,
    pub id: Option<String>,
    /// None for one that is no part of the difference.
    pub amount: Option<Amount>,
}

/// Days that no statement covers.
#[derive(Clone, Serialize, Deserialize)]
pub struct Gap {
    pub account: String,
    pub first: NaiveDate,
    pub last: NaiveDate,
}

impl Gap {
    pub fn sentence(&self) -> String {
        let days =
            if self.first == self.last { self.first.to_string() } else { format!("{} to {}", self.first, self.last) };
        format!("There is no statement of {} for {days}.", self.account)
    }
}

impl Reconciled {
    pub fn is_wallet(&self) -> bool {
        self.account.starts_with(Account::WALLETS)
    }

    pub fn difference(&self) -> Option<Amount> {
        self.outside.map(|outside| outside - self.books)
    }

    pub fn reconciling(&self) -> Amount {
        self.items.iter().filter_map(|it| it.amount).sum()
    }

    /// The figure that a checklist puts beside its result. What was booked after an outside figure is no difference.
    pub fn amiss(&self) -> Option<Amount> {
        match self.result {
            Finding::Differs => self.difference().or(self.unexplained),
            Finding::Ties => Some(Amount::ZERO),
            Finding::TiedEarlier | Finding::NotCompared => None,
        }
    }

    pub fn sentence(&self) -> String {
        let money = |amount| Money::new(amount, self.currency);
        let outside = match self.outside {
            Some(outside) => format!("{} has {}", self.source, money(outside)),
            None if self.account.starts_with(Account::CHAIN) => "No node gave a balance".to_owned(),
            None => "Circle gave no figure".to_owned(),
        };
        let rest = self.unexplained.filter(|it| !it.is_zero()).map(|it| format!(" {} is unexplained.", money(it)));
        let explained = Some(self.reconciling()).filter(|it| !it.is_zero() && self.outside.is_some());
        let explained = explained.map(|it| format!(" Reconciling items come to {}.", money(it)));
        format!(
            "The books have {}. {outside}.{}",
            money(self.books),
            String::from_iter(explained.into_iter().chain(rest))
        )
    }
}

impl Paper {
    /// What was never compared, of all that could have been.
    pub fn warnings(&self) -> Vec<String> {
        let unchecked = self.accounts.iter().filter_map(|it| {
            let held = Money::new(it.books, it.currency);
            match it.result {
                Finding::NotCompared if it.is_wallet() || it.account == Account::CreditPrincipal.to_string() => {
                    Some(format!("{} ({held}) was not compared with Circle, which gave no figure for it.", it.account))
                }
                Finding::NotCompared if it.account.starts_with(Account::CHAIN) => Some(format!(
                    "{} ({held}) was not compared with the chain, since no node gave its balance.",
                    it.account
                )),
                Finding::TiedEarlier => Some(format!(
                    "{} ({held}) was not compared at the period's end, only with {}.",
                    it.account, it.source
                )),
                _ => None,
            }
        });
        unchecked.chain(self.gaps.iter().map(Gap::sentence)).collect()
    }
}
