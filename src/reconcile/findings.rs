//! What every check writes: links, and episodes of breaks.

use chrono::NaiveDate;
use strum::{Display, EnumString};

use crate::db::{row, stored_as_text};
use crate::model::NextStep;
use crate::model::{Amount, BreakKind, Currency, Finding, Money, Time, break_id};

/// Why a link holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum Basis {
    Id,
    Reference,
    Party,
    Amount,
    Person,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString)]
#[strum(serialize_all = "snake_case")]
pub enum LinkState {
    Matched,
    Suggested,
    /// A person has linked a record to an item that has yet to move money, or that never will.
    Pending,
    Failed,
}

stored_as_text!(Basis, LinkState);

row! {
    pub struct Link in "links" {
        check: String,
        scope: String,
        day: NaiveDate,
        evidence: String,
        resource_kind: String,
        resource: String,
        basis: Basis,
        state: LinkState,
        currency: Currency,
        /// The evidence less the books.
        difference: Option<Amount>,
    }
}

row! {
    /// A break, from the position that raised it to the one that cleared it.
    #[derive(Clone, Debug)]
    pub struct Episode in "breaks" {
        check: String,
        id: String,
        kind: BreakKind,
        resource_kind: String,
        resource: String,
        wallet: Option<String>,
        amount: Option<Amount>,
        currency: Option<Currency>,
        since: Time,
        /// It is no break until then.
        due: Time,
        explanation: String,
        next: Option<NextStep>,
        /// The resource that it speaks of, where it is raised on something else.
        about: Option<String>,
        /// The break that explains it, if the check can tell.
        cause: Option<String>,
        /// It is 0 for one that only the clock raises, of which no history is kept.
        opened: i64,
        cleared: Option<i64>,
    }
}

impl Episode {
    /// The kind of resource that a break on a line of a statement is on.
    pub const LINE: &str = "statement_line";

    pub fn new(
        client: &str,
        check: &str,
        (resource_kind, resource): (&str, &str),
        finding: Finding,
        opened: i64,
    ) -> Self {
        Self {
            check: check.to_owned(),
            due: Time::MIN,
            next: None,
            id: break_id(client, finding.kind, resource_kind, resource, finding.currency()),
            kind: finding.kind,
            resource_kind: resource_kind.to_owned(),
            resource: resource.to_owned(),
            wallet: None,
            amount: finding.money.map(|money| money.amount),
            currency: finding.currency(),
            since: finding.since,
            explanation: finding.explanation,
            about: None,
            cause: None,
            opened,
            cleared: None,
        }
    }

    pub fn in_wallet(self, wallet: &str) -> Self {
        Self { wallet: Some(wallet.to_owned()), ..self }
    }

    pub fn money(&self) -> Option<Money> {
        Some(Money::new(self.amount?, self.currency?))
    }

    pub fn then(self, next: NextStep) -> Self {
        Self { next: Some(next), ..self }
    }

    pub fn is_from(&self, check: &super::checks::Check) -> bool {
        self.check == check.name
    }

    /// Whether it comes about because time passes.
    pub fn awaits_clock(&self) -> bool {
        self.opened == 0 || self.due > Time::MIN
    }

    /// With the position from which it is known, as a check reports it.
    pub fn dated(self) -> (i64, Self) {
        (self.opened, self)
    }
}
