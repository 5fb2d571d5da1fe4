//! The checks. Each is a folder with no SQL, no `async` and no clock.
//!
//! A check files what it needs of each fact on shelves, and then judges whatever has changed. What it finds must depend on
//! the facts that stand, and never on the order in which they came or on how often it ran.

pub mod allocation;
pub mod bank;
pub mod books;
pub mod chain;
pub mod circle;
pub mod coverage;
pub mod credit;
pub mod deadlines;
pub mod duplicates;
pub mod fees;
pub mod look_alikes;
pub mod records;
pub mod settlements;
pub mod statements;

use anyhow::Result;
use chrono::NaiveDate;

use super::facts::{Fact, FactKind};
use super::runner::{Context, Filing};
use super::terms::Terms;
use crate::model::{HOUR, Time};

pub struct Check {
    pub name: &'static str,
    /// The kinds of fact that it is told.
    pub(super) reads: &'static [FactKind],
    /// A description of all that it takes from the terms, or nothing if they turn it off.
    pub(super) terms: fn(&Terms) -> Option<String>,
    pub(super) file: fn(Fact<'_>, &mut Filing<'_>),
    pub(super) judge: fn(&mut Context<'_, '_>) -> Result<()>,
}

/// What a check stores goes by its place here, so a change to this list raises `RULES_VERSION`.
pub(super) const CHECKS: &[&Check] = &[
    &books::CHECK,
    &deadlines::CHECK,
    &settlements::CHECK,
    &circle::CHECK,
    &statements::CHECK,
    &bank::CHECK,
    &credit::CHECK,
    &duplicates::CHECK,
    &chain::CHECK,
    &look_alikes::CHECK,
    &records::CHECK,
    &fees::CHECK,
    &allocation::CHECK,
    &coverage::CHECK,
];

/// The journal is never rewritten, so when allocation runs must follow from the log alone. It runs at the end of each append,
/// after the checks that hand it their links, and never in between. Coverage then sees its postings.
pub(super) const BEFORE_POSTING: [&Check; 4] = [&chain::CHECK, &records::CHECK, &bank::CHECK, &allocation::CHECK];
pub(super) const AT_ENDS_ONLY: [&Check; 2] = [&allocation::CHECK, &coverage::CHECK];

impl Check {
    pub(super) fn number(&self) -> usize {
        CHECKS.iter().take_while(|it| it.name != self.name).count()
    }
}

/// For a check that is always on, and takes nothing from the terms.
fn always(_: &Terms) -> Option<String> {
    Some(String::new())
}

/// The number of the part that a day, or an hour, is filed under.
fn day_part(day: NaiveDate) -> i64 {
    day.to_epoch_days().into()
}

fn day_of_part(part: i64) -> NaiveDate {
    NaiveDate::from_epoch_days(part as i32).unwrap_or_default()
}

fn hour_part(at: Time) -> i64 {
    at.nanos().div_euclid(HOUR)
}

fn hour_of_part(part: i64) -> Time {
    Time::from_nanos(part * HOUR)
}
