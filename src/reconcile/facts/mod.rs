//! What the checks are told. A fact that changes is told twice: as it was, which goes, and as it is, which comes.

mod chain;
mod record;
mod resource;

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

pub use self::chain::{ChainBalance, ChainSearch, ChainTransaction, ChainTransfer, OwnTransfer, WalletEntry};
pub use self::record::{Amendment, Decision, RecordTerms, StoredRecord};
pub use self::resource::ResourceRow;
use crate::books::{Entry, JournalRow, OpenBreak};
use crate::db::{row, stored_as_text};
use crate::model::{Amount, Currency, Key, Kind, Quote, RateSource, Time};
use crate::sources::records::{Direction, RecordKind};

#[derive(Clone, Copy, strum::EnumDiscriminants)]
#[strum_discriminants(name(FactKind))]
pub enum Fact<'f> {
    Resource(&'f ResourceRow<'f>, &'f Entry),
    /// A break of the books' own, with the position that ended it.
    Cleared(&'f Key, &'f OpenBreak, i64),
    /// Any row of the journal but those that are summed, which touch neither a wallet nor the credit line.
    Posting(&'f JournalRow),
    CutOver(&'f CutOver),
    Statement(&'f Statement),
    Listed(&'f ListedLine),
    Conflict(&'f Conflict),
    Line(&'f StatementLine),
    HandLink(&'f HandLink),
    Balance(&'f ReportedBalance),
    Credit(&'f ReportedCredit),
    Rate(&'f StoredRate),
    Record(&'f StoredRecord),
    Decision(&'f Decision),
    Document(&'f Document),
    Transfer(&'f ChainTransfer),
    Transaction(&'f ChainTransaction),
    Search(&'f ChainSearch),
    ChainBalance(&'f ChainBalance),
    /// This one comes from the check of the chain, and not from the projector.
    WalletEntry(&'f WalletEntry),
}

/// A row that is a fact by itself.
pub trait AsFact {
    fn as_fact(&self) -> Fact<'_>;
}

macro_rules! as_facts {
    ($($row:ty => $variant:ident),*) => {$(
        impl AsFact for $row {
            fn as_fact(&self) -> Fact<'_> {
                Fact::$variant(self)
            }
        }
    )*};
}

as_facts!(
    CutOver => CutOver, Statement => Statement, ListedLine => Listed, Conflict => Conflict, StatementLine => Line,
    HandLink => HandLink, ReportedBalance => Balance, ReportedCredit => Credit, StoredRate => Rate, StoredRecord => Record,
    Decision => Decision, Document => Document, ChainTransfer => Transfer, ChainTransaction => Transaction, ChainSearch => Search,
    ChainBalance => ChainBalance
);

#[derive(Clone, Copy, PartialEq)]
pub enum Change {
    Goes = -1,
    Comes = 1,
}

stored_as_text!(RecordKind, Direction);

row! {
    /// An opening balance, which stands for all that went before it in its account and currency.
    pub struct CutOver {
        account: String,
        currency: Currency,
        at: Time,
    }
}

row! {
    /// A statement that stands.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct Statement {
        /// The days of its first and last balance or line.
        first_day: Option<NaiveDate>,
        page: Option<i32>,
        position: i64,
        number: i32,
        last_day: Option<NaiveDate>,
        /// The days for which it lists every line.
        covers_from: Option<NaiveDate>,
        covers_to: Option<NaiveDate>,
        file: String,
        series: String,
        account: String,
        from_circle: bool,
        wallet: Option<String>,
        currency: Option<Currency>,
        utc_offset: i32,
        opening: Option<Amount>,
        closing: Option<Amount>,
        shortfall: Option<Amount>,
        has_fixed_ids: bool,
    }
}

impl Statement {
    pub fn covered_days(&self) -> impl Iterator<Item = NaiveDate> {
        let days = self.covers_from.into_iter().flat_map(|first| first.iter_days());
        days.take_while(|day| Some(*day) <= self.covers_to)
    }
}

row! {
    /// A line as one standing statement of a bank has it.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct ListedLine {
        id: String,
        series: String,
        position: i64,
        number: i32,
        date: NaiveDate,
        amount: Amount,
        is_provisional: bool,
    }
}

row! {
    /// Two standing files that disagree about one day of an account.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct Conflict {
        currency: Currency,
        position: i64,
        ordinal: i32,
        series: String,
        day: NaiveDate,
        amount: Amount,
        explanation: String,
    }
}

row! {
    /// A line that stands, once, however many files have it.
    pub struct StatementLine in "statement_lines" {
        id: String,
        position: i64,
        line: i64,
        account: String,
        from_circle: bool,
        wallet: Option<String>,
        date: NaiveDate,
        value_date: Option<NaiveDate>,
        amount: Amount,
        currency: Currency,
        reference: Option<String>,
        text: String,
        other_text: Option<String>,
    }
}

row! {
    /// A person has joined a bank line to this wire or, if there is none, has kept it from any.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct HandLink {
        line: String,
        id: Option<String>,
        kind: Option<Kind>,
        position: i64,
        recorded_at: Time,
    }
}

row! {
    /// What Circle says a wallet held after everything earlier than `before`.
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct ReportedBalance in "reported_balances" {
        before: Time,
        position: i64,
        wallet: String,
        currency: Currency,
        amount: Amount,
        /// `statement` or `api`.
        source: String,
    }
}

impl ReportedBalance {
    /// The last instant that it counts.
    pub fn at(&self) -> Time {
        self.before.plus(-crate::model::MICROSECOND)
    }

    pub fn when(&self) -> String {
        match self.source.as_str() {
            "api" => self.before.utc().format("%F %R UTC").to_string(),
            _ => format!("the end of {}", self.at().date()),
        }
    }
}

row! {
    /// What Circle said a credit line had available.
    #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
    pub struct ReportedCredit {
        position: i64,
        line: String,
        at: Time,
        currency: Currency,
        credit_limit: Amount,
        available: Amount,
    }
}

row! {
    pub struct StoredRate in "rates" {
        position: i64,
        ordinal: i32,
        source: RateSource,
        day: NaiveDate,
        base: Currency,
        quote: Currency,
        rate: Amount,
    }
}

impl StoredRate {
    pub fn quoted(&self) -> Quote {
        Quote { date: self.day, from: self.base, to: self.quote, rate: self.rate, source: self.source }
    }
}

row! {
    /// The document that the adjustment at a position names.
    pub struct Document {
        position: i64,
        document: String,
    }
}
