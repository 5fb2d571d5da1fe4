//! The days that Circle's statements of a wallet cover, and when each begins.

use std::collections::BTreeMap;

use anyhow::Result;
use chrono::NaiveDate;
use sqlx::PgConnection;

use super::Wallet;
use crate::db::row;
use crate::model::{DAY, SECOND, Time};

row! {
    struct Cover {
        first_day: Option<NaiveDate>,
        last_day: Option<NaiveDate>,
        utc_offset: i32,
        position: i64,
    }
}

/// What the first statement of a day said of it.
#[derive(Clone, Copy)]
struct Day {
    offset: i64,
    position: i64,
}

pub struct Days {
    covered: BTreeMap<NaiveDate, Day>,
    is_empty: bool,
}

impl Days {
    pub async fn of(connection: &mut PgConnection, wallet: &Wallet) -> Result<Self> {
        let covers = sqlx::query_as::<_, Cover>(
            "SELECT first_day, last_day, utc_offset, position FROM statements
             WHERE client = $1 AND from_circle AND wallet = ANY ($2) AND currency = $3 ORDER BY position DESC, number DESC",
        );
        let covers =
            covers.bind(&wallet.client).bind(&wallet.names).bind(wallet.currency).fetch_all(connection).await?;
        let mut covered = BTreeMap::new();
        for cover in &covers {
            let Some((first, last)) = cover.first_day.zip(cover.last_day) else { continue };
            let said = Day { offset: i64::from(cover.utc_offset) * SECOND, position: cover.position };
            covered.extend(first.iter_days().take_while(|day| *day <= last).map(|day| (day, said)));
        }
        Ok(Self { covered, is_empty: covers.is_empty() })
    }

    /// Whether the wallet has no statement at all.
    pub fn is_empty(&self) -> bool {
        self.is_empty
    }

    pub fn covered(&self) -> impl Iterator<Item = NaiveDate> {
        self.covered.keys().copied()
    }

    pub fn covers(&self, day: NaiveDate) -> bool {
        self.covered.contains_key(&day)
    }

    /// The position from which it has been covered.
    pub fn covered_since(&self, day: NaiveDate) -> i64 {
        self.covered.get(&day).map_or(0, |day| day.position)
    }

    /// A day beside a covered one begins as that does, so that days neither overlap nor leave a gap.
    pub fn start(&self, day: NaiveDate) -> Time {
        let nearest = self.covered.get(&day).or_else(|| self.covered.get(&day.pred_opt()?));
        Time::start_of(day).unwrap_or_default().plus(-nearest.map_or(0, |day| day.offset))
    }

    pub fn end(&self, day: NaiveDate) -> Time {
        day.succ_opt().map_or(Time::MAX, |next| self.start(next))
    }

    pub fn day_of(&self, at: Time) -> NaiveDate {
        [at.plus(DAY).date(), at.date()].into_iter().find(|day| self.start(*day) <= at).unwrap_or(at.plus(-DAY).date())
    }

    /// Those that share some of their time with a UTC day.
    pub fn within_utc(&self, day: NaiveDate) -> [NaiveDate; 2] {
        let start = Time::start_of(day).unwrap_or_default();
        [self.day_of(start), self.day_of(start.plus(DAY - 1))]
    }
}
