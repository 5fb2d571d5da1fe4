//! One alert. Its text is made of kinds, amounts and ids alone, since a break's explanation can quote a customer's details.

use strum::{Display, EnumString};

use crate::db::{row, stored_as_text};
use crate::model::{Amount, Currency, Money};

/// The most urgent first, as a digest lists them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum AlertKind {
    LookAlike,
    NoInstruction,
    WalletDiffers,
    FeedSilent,
    SyncFailing,
    LowBalance,
    CreditDue,
    ChargebackRate,
    LargePayout,
    NewDestination,
    SourceLate,
    FileRefused,
    NewBreak,
    Test,
}
stored_as_text!(AlertKind);

impl AlertKind {
    pub fn title(self) -> &'static str {
        match self {
            Self::LookAlike => "Money went to a look-alike address",
            Self::NoInstruction => "Money left with no instruction",
            Self::WalletDiffers => "A wallet has stopped tying",
            Self::FeedSilent => "The feed is silent",
            Self::SyncFailing => "The sync keeps failing",
            Self::LowBalance => "A balance is under its floor",
            Self::CreditDue => "Credit is falling due",
            Self::ChargebackRate => "The chargeback rate is high",
            Self::LargePayout => "A large payout",
            Self::NewDestination => "A payout to a new destination",
            Self::SourceLate => "A statement or a file of records is late",
            Self::FileRefused => "A file in the inbox was refused",
            Self::NewBreak => "A new break",
            Self::Test => "A test",
        }
    }

    /// Where all of its kind can be seen.
    pub fn page(self) -> &'static str {
        match self {
            Self::LookAlike => "/breaks?kind=look_alike",
            Self::NoInstruction => "/breaks?kind=unrecorded",
            Self::WalletDiffers => "/report/differences",
            Self::FeedSilent | Self::Test => "/",
            Self::SyncFailing => "/list/syncs",
            Self::LowBalance => "/report/forecast",
            Self::CreditDue => "/credit",
            Self::ChargebackRate => "/report/disputes",
            Self::LargePayout | Self::NewDestination => "/list/payouts",
            Self::SourceLate => "/breaks?kind=source_late",
            Self::FileRefused => "/statements",
            Self::NewBreak => "/breaks",
        }
    }

    /// A payout or a refusal happens once. Anything else is a condition, which stands until it clears.
    pub fn is_condition(self) -> bool {
        !matches!(self, Self::LargePayout | Self::NewDestination | Self::FileRefused)
    }
}

row! {
    pub struct Alert {
        kind: AlertKind,
        /// What tells it from others of its kind.
        key: String,
        /// The id of its break, payout or draw.
        subject: Option<String>,
        wallet: Option<String>,
        currency: Option<Currency>,
        amount: Option<Amount>,
        text: String,
        /// A path and a query.
        page: String,
    }
}

impl Alert {
    pub fn new(kind: AlertKind, key: String, money: Option<Money>, text: String) -> Self {
        let (currency, amount) = money.map(|it| (it.currency, it.amount)).unzip();
        Self { kind, key, subject: None, wallet: None, currency, amount, text, page: kind.page().to_owned() }
    }

    /// Has it lead to an id's trail.
    pub fn about(self, id: &str, wallet: Option<&str>) -> Self {
        let page = format!("/trail?id={}", String::from_iter(form_urlencoded::byte_serialize(id.as_bytes())));
        Self { subject: Some(id.to_owned()), wallet: wallet.map(str::to_owned), page, ..self }
    }
}
