//! A time as a person gives it: a day, a time on the wall, or an instant.

use std::str::FromStr;

use anyhow::{Context, Result};
use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;

use super::{MICROSECOND, Time, invalid};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    Day(NaiveDate),
    Local(NaiveDateTime),
    Instant(Time),
}

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "write a date like 2026-03-31, or a time like 2026-03-31T17:00:00Z, between 1970 and 2200";
        let text = text.trim().replacen(' ', "T", 1);
        // chrono would read 03-04-26 as the year 3.
        if !text.get(..4).is_some_and(|year| year.parse().is_ok_and(|year: u16| (1970..2200).contains(&year))) {
            return Err(ADVICE);
        }
        let instant = DateTime::parse_from_rfc3339(&text)
            .or_else(|_| DateTime::parse_from_str(&text.replace('Z', "+00:00"), "%FT%R%:z"));
        match instant {
            Ok(instant) => Time::from_utc(instant.to_utc()).map(Self::Instant).map_err(|_| ADVICE),
            Err(_) => (text.parse().map(Self::Day))
                .or_else(|_| text.parse().map(Self::Local))
                .or_else(|_| NaiveDateTime::parse_from_str(&text, "%FT%R").map(Self::Local))
                .map_err(|_| ADVICE),
        }
    }
}

impl std::fmt::Display for Moment {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Day(day) => day.fmt(f),
            Self::Local(local) => local.fmt(f),
            Self::Instant(time) => time.fmt(f),
        }
    }
}

impl Moment {
    /// Its first instant.
    pub fn start(self, zone: Tz) -> Result<Time> {
        let instant = match self {
            Self::Instant(time) => return Ok(time.floor(MICROSECOND)),
            Self::Local(local) => zone.from_local_datetime(&local).single().with_context(|| {
                invalid!("the clocks change around {local} in {zone}, so it is not one instant; add its offset, such as -05:00")
            })?,
            // Where the clocks skip midnight, the day starts when they resume.
            Self::Day(day) => (0..=48)
                .find_map(|half_hours| zone.from_local_datetime(&(day.and_time(NaiveTime::MIN) + TimeDelta::minutes(30 * half_hours))).earliest())
                .with_context(|| invalid!("{zone} has no {day}"))?,
        };
        Ok(Time::from_nanos(instant.timestamp_micros() * MICROSECOND))
    }

    /// Its last instant, to the microsecond that the journal keeps: for a day, that day's end.
    pub fn end(self, zone: Tz) -> Result<Time> {
        match self {
            Self::Day(day) => Ok(Self::Day(day + TimeDelta::days(1)).start(zone)?.plus(-MICROSECOND)),
            _ => self.start(zone),
        }
    }
}

/// A calendar month, by its first day.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Month(NaiveDate);

impl Month {
    pub fn of(day: NaiveDate) -> Self {
        Self(day.with_day(1).unwrap_or(day))
    }

    pub fn first_day(self) -> NaiveDate {
        self.0
    }

    pub fn last_day(self) -> NaiveDate {
        self.next().0 - TimeDelta::days(1)
    }

    pub fn next(self) -> Self {
        Self(self.0 + Months::new(1))
    }

    pub fn previous(self) -> Self {
        Self(self.0 - Months::new(1))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("write a month like 2026-03, between 1970 and 2200")]
pub struct MonthError;

impl FromStr for Month {
    type Err = MonthError;

    fn from_str(text: &str) -> Result<Self, MonthError> {
        match format!("{}-01", text.trim()).parse() {
            Ok(Moment::Day(day)) => Ok(Self(day)),
            _ => Err(MonthError),
        }
    }
}

impl std::fmt::Display for Month {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.format("%Y-%m").fmt(f)
    }
}

/// How much of the log counts.
#[derive(Clone, Copy, Debug)]
pub enum KnownAt {
    Position(i64),
    Moment(Moment),
}

impl FromStr for KnownAt {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<i64>() {
            Ok(position) if position >= 0 => Ok(Self::Position(position)),
            _ => text.parse().map(Self::Moment).map_err(|advice| format!("{advice}, or give a log position")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn end(text: &str, zone: &str) -> String {
        text.parse::<Moment>()
            .unwrap()
            .end(zone.parse().unwrap())
            .map_or_else(|error| error.to_string(), |time| time.to_string())
    }

    #[test]
    fn a_day_ends_at_its_own_midnight() {
        assert_eq!(end("2026-03-07", "America/New_York"), "2026-03-08T04:59:59.999999Z");
        assert_eq!(end("2026-03-08", "America/New_York"), "2026-03-09T03:59:59.999999Z");
        assert_eq!(end("2026-03-08", "Asia/Kolkata"), "2026-03-08T18:29:59.999999Z");
        // Havana's clocks go from midnight to one.
        assert_eq!(end("2026-03-07", "America/Havana"), "2026-03-08T04:59:59.999999Z");
    }

    #[test]
    fn a_time_without_an_offset_is_in_the_zone_unless_the_clocks_change() {
        assert_eq!(end("2026-03-02 12:00", "America/New_York"), "2026-03-02T17:00:00Z");
        assert_eq!(end("2026-03-02T12:00Z", "America/New_York"), "2026-03-02T12:00:00Z");
        assert!(end("2026-11-01T01:30:00", "America/New_York").contains("clocks change"));
        assert!("03-04-26".parse::<Moment>().is_err());
    }
}
