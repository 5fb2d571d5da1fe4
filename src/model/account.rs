//! The chart of accounts.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::Customer;
use super::{Id, MASTER, MAX_ID_BYTES};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Account {
    Wallet(Id),
    Unsettled(Id),
    PayoutsInFlight,
    TransfersInFlight,
    CreditPrincipal,
    CreditFeesOwed,
    FeesPayable,
    Opening,
    Payments,
    Refunds,
    Reversals,
    Chargebacks,
    PaymentFees,
    NetworkFees,
    ChargebackFees,
    PayoutFees,
    ReturnFees,
    DepositFees,
    RedemptionFees,
    CreditFees,
    Fx,
    WriteOffs,
    ExternalPayouts,
    ExternalTransfers,
    ExternalDeposits,
    ExternalConversions,
    ExternalCreditExpress,
    ExternalRepayments,
    RepaymentSuspense,
    /// Named by a person, in a manual entry.
    Custom(SmolStr),
    BankFees,
    /// One customer's part of the control account `liabilities:customers`.
    Customer(Customer),
    Commission,
    /// What came in with no record. It counts as owed.
    Unallocated,
    /// What left with no record. It reduces nothing that is owed.
    UnallocatedOut,
    /// This and the next are of one of the company's own bank accounts, by its name.
    InTransit(SmolStr),
    Bank(SmolStr),
    /// One of the company's own wallets outside Circle, by its name.
    Chain(SmolStr),
    ExternalChain,
}

const NAMES: &[(Account, &str)] = &[
    (Account::PayoutsInFlight, "assets:in-flight:payouts"),
    (Account::TransfersInFlight, "assets:in-flight:transfers"),
    (Account::CreditPrincipal, "liabilities:credit:principal"),
    (Account::CreditFeesOwed, "liabilities:credit:fees"),
    (Account::FeesPayable, "liabilities:fees-payable"),
    (Account::Opening, "equity:opening"),
    (Account::Payments, "income:payments"),
    (Account::Refunds, "income:refunds"),
    (Account::Reversals, "income:reversals"),
    (Account::Chargebacks, "income:chargebacks"),
    (Account::PaymentFees, "expenses:fees:payments"),
    (Account::NetworkFees, "expenses:fees:network"),
    (Account::ChargebackFees, "expenses:fees:chargebacks"),
    (Account::PayoutFees, "expenses:fees:payouts"),
    (Account::ReturnFees, "expenses:fees:returns"),
    (Account::DepositFees, "expenses:fees:deposits"),
    (Account::RedemptionFees, "expenses:fees:redemption"),
    (Account::CreditFees, "expenses:fees:credit"),
    (Account::BankFees, "expenses:fees:bank"),
    (Account::Fx, "expenses:fx"),
    (Account::WriteOffs, "expenses:write-offs"),
    (Account::ExternalPayouts, "external:payouts"),
    (Account::ExternalTransfers, "external:transfers"),
    (Account::ExternalDeposits, "external:deposits"),
    (Account::ExternalConversions, "external:conversions"),
    (Account::ExternalCreditExpress, "external:credit-express"),
    (Account::ExternalRepayments, "external:credit-repayments"),
    (Account::ExternalChain, "external:chain"),
    (Account::RepaymentSuspense, "suspense:credit-repayments"),
    (Account::Commission, "income:commission"),
    (Account::Unallocated, "liabilities:unallocated"),
    (Account::UnallocatedOut, "suspense:unallocated"),
];

impl Account {
    /// How the names of each group of accounts start.
    pub const WALLETS: &str = "assets:wallet:";
    pub const UNSETTLED: &str = "assets:unsettled:";
    pub const IN_FLIGHT: &str = "assets:in-flight:";
    pub const IN_TRANSIT: &str = "assets:in-transit:";
    pub const BANKS: &str = "external:bank:";
    pub const CHAIN: &str = "assets:chain:";
    /// The control account, and how an action names one customer's part of it.
    pub const CUSTOMERS: &str = "liabilities:customers";
    pub const CUSTOMER: &str = "liabilities:customers/";
    pub const OWED: &str = "liabilities:";
    /// These two have a value, and never a posting.
    pub const REALISED: &str = "income:exchange:realised";
    pub const UNREALISED: &str = "income:exchange:unrealised";

    /// The first parts of account names, in the order of a balance sheet.
    pub const ROOTS: [&str; 7] = ["assets", "liabilities", "equity", "income", "expenses", "external", "suspense"];

    pub fn is_in_flight(&self) -> bool {
        match self {
            Self::Custom(name) => name.starts_with(Self::IN_FLIGHT),
            fixed => matches!(fixed, Self::PayoutsInFlight | Self::TransfersInFlight),
        }
    }

    pub fn customer(&self) -> Option<&Customer> {
        if let Self::Customer(customer) = self { Some(customer) } else { None }
    }

    /// The journal names only the control account, and has the customer in a column of its own.
    pub fn in_journal(&self) -> String {
        if self.customer().is_some() { Self::CUSTOMERS.to_owned() } else { self.to_string() }
    }

    pub fn from_journal(name: &str, customer: Option<&str>) -> Result<Self, AccountError> {
        match customer {
            Some(key) if name == Self::CUSTOMERS => Ok(Self::Customer(Customer::from_key(key))),
            _ => name.parse(),
        }
    }

    /// The wallet that it belongs to.
    pub fn wallet(&self) -> Option<&Id> {
        match self {
            Self::Wallet(wallet) | Self::Unsettled(wallet) => Some(wallet),
            _ => None,
        }
    }

    /// For an account of the master wallet, whose id is `master`, the name that it has as well.
    pub fn other_name(&self, master: &str) -> Option<Self> {
        let other = |wallet: &Id| match wallet.as_str() {
            _ if master == MASTER => None,
            MASTER => Some(master.into()),
            wallet => (wallet == master).then(|| MASTER.into()),
        };
        match self {
            Self::Wallet(wallet) => other(wallet).map(Self::Wallet),
            Self::Unsettled(wallet) => other(wallet).map(Self::Unsettled),
            _ => None,
        }
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wallet(wallet) => write!(f, "{}{wallet}", Self::WALLETS),
            Self::Unsettled(wallet) => write!(f, "{}{wallet}", Self::UNSETTLED),
            Self::Customer(customer) => write!(f, "{}{}", Self::CUSTOMER, customer.key()),
            Self::InTransit(bank) => write!(f, "{}{bank}", Self::IN_TRANSIT),
            Self::Bank(bank) => write!(f, "{}{bank}", Self::BANKS),
            Self::Chain(wallet) => write!(f, "{}{wallet}", Self::CHAIN),
            Self::Custom(name) => f.write_str(name),
            fixed => f.write_str(NAMES.iter().find(|(account, _)| account == fixed).ok_or(fmt::Error)?.1),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error(
    "is not an account: write lower-case words joined by colons, such as assets:wallet:1000, under one of {}",
    Account::ROOTS.join(", ")
)]
pub struct AccountError;

impl FromStr for Account {
    type Err = AccountError;

    fn from_str(name: &str) -> Result<Self, AccountError> {
        let wallet = |prefix| {
            name.strip_prefix(prefix).filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()) && !id.contains('\0'))
        };
        if let Some(id) = wallet(Self::WALLETS) {
            return Ok(Self::Wallet(id.into()));
        }
        if let Some(id) = wallet(Self::UNSETTLED) {
            return Ok(Self::Unsettled(id.into()));
        }
        if let Some(customer) = wallet(Self::CUSTOMER) {
            return Customer::named(customer).map(Self::Customer).ok_or(AccountError);
        }
        if let Some((account, _)) = NAMES.iter().find(|(_, known)| *known == name) {
            return Ok(account.clone());
        }
        let word = |word: &str| !word.is_empty() && word.bytes().all(|b| matches!(b, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        let (root, rest) = name.split_once(':').ok_or(AccountError)?;
        let lacks_wallet = matches!(name, "assets:wallet" | "assets:unsettled");
        if Self::ROOTS.contains(&root) && rest.split(':').all(word) && name.len() <= MAX_ID_BYTES && !lacks_wallet {
            let in_transit = name.strip_prefix(Self::IN_TRANSIT).map(|bank| Self::InTransit(bank.into()));
            let bank = name.strip_prefix(Self::BANKS).map(|bank| Self::Bank(bank.into()));
            let chain = name.strip_prefix(Self::CHAIN).map(|wallet| Self::Chain(wallet.into()));
            Ok(in_transit.or(bank).or(chain).unwrap_or_else(|| Self::Custom(name.into())))
        } else {
            Err(AccountError)
        }
    }
}
