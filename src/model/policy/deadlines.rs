//! When something counts as late.

use chrono::NaiveDate;
use serde::Deserialize;

use super::Policy;
use super::keys::keyed;
use crate::model::{Refusal, Time, require};

/// A year of business days. A longer deadline is a typing mistake.
const MAX_DAYS: usize = 260;

keyed! {
    #[derive(Clone, Debug, PartialEq, Deserialize)]
    #[serde(default, deny_unknown_fields)]
    pub struct Deadlines {
        /// A payment that no settlement has paid after so many days is overdue. It is 5 by default.
        #[key("settle_days", "Days to settle")]
        pub settle_days: usize,
        /// An item that is still pending after so many days is stuck. It is 3 by default.
        #[key("stuck_days", "Days until stuck")]
        pub stuck_days: usize,
        /// The shortest silence of Circle's webhooks that is a break, however busy they usually are. It is 6 by default.
        #[key("silent_hours", "Hours of silence")]
        pub silent_hours: u16,
        /// How long after one statement of a bank account the next may come, or 0 for ever. By default their rhythm says.
        #[key("statement_days", "Days between statements")]
        pub statement_days: Option<usize>,
        /// How long after one file of records the next may come, or 0 for ever. By default their rhythm says.
        #[key("records_days", "Days between records")]
        pub records_days: Option<usize>,
    }
}

impl Default for Deadlines {
    fn default() -> Self {
        Self { settle_days: 5, stuck_days: 3, silent_hours: 6, statement_days: None, records_days: None }
    }
}

impl Policy {
    /// The instant from which an item of this time is overdue, if no settlement has paid it.
    pub fn overdue_at(&self, booked: Time) -> Time {
        self.late_at(booked.date(), self.deadlines.settle_days)
    }

    /// The instant from which something that has been pending since this time is stuck.
    pub fn stuck_at(&self, since: Time) -> Time {
        self.late_at(since.date(), self.deadlines.stuck_days)
    }

    pub(super) fn late_at(&self, day: NaiveDate, business_days: usize) -> Time {
        let last_day = self.calendar.after(day, business_days);
        last_day.succ_opt().and_then(|next| Time::start_of(next).ok()).unwrap_or(Time::MAX)
    }
}

pub(super) fn check(policy: &Policy) -> Result<(), Refusal> {
    let Deadlines { settle_days, stuck_days, statement_days, records_days, .. } = policy.deadlines;
    let longest = settle_days.max(stuck_days).max(statement_days.max(records_days).unwrap_or(0));
    require!(longest <= MAX_DAYS, "a deadline is at most {MAX_DAYS} business days");
    Ok(())
}
