//! Instants, to the nanosecond, as Circle writes them.

use std::fmt;
use std::str::FromStr;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Utc};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub const MICROSECOND: i64 = 1_000;
pub const SECOND: i64 = 1_000_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// Nanoseconds since 1970 UTC. Times from outside lie between 1970 and 2200, so that adding days
/// or subtracting two of them cannot overflow.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("is not a time between 1970 and 2200, written like 2026-03-02T12:00:00Z or as epoch milliseconds")]
pub struct TimeError;

impl Time {
    pub const MIN: Self = Self(0);
    /// The first instant of the year 2200.
    pub const MAX: Self = Self(7_258_118_400 * SECOND);

    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    pub const fn nanos(self) -> i64 {
        self.0
    }

    pub fn from_utc(time: DateTime<Utc>) -> Result<Self, TimeError> {
        time.timestamp_nanos_opt().map(Self).filter(|time| (Self::MIN..=Self::MAX).contains(time)).ok_or(TimeError)
    }

    /// This machine's clock. `books` never reads it.
    pub fn now() -> Self {
        Self::from_utc(Utc::now()).unwrap_or_default()
    }

    pub fn start_of(day: NaiveDate) -> Result<Self, TimeError> {
        Self::from_utc(day.and_time(NaiveTime::MIN).and_utc())
    }

    pub const fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_nanos(self.0)
    }

    pub fn day_in(self, zone: chrono_tz::Tz) -> NaiveDate {
        self.utc().with_timezone(&zone).date_naive()
    }

    pub fn date(self) -> NaiveDate {
        self.utc().date_naive()
    }

    pub const fn plus(self, nanos: i64) -> Self {
        Self(self.0 + nanos)
    }

    pub const fn since(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }

    /// The start of the microsecond, hour or UTC day that holds it.
    pub const fn floor(self, unit: i64) -> Self {
        Self(self.0 - self.0.rem_euclid(unit))
    }
}

impl FromStr for Time {
    type Err = TimeError;

    /// Circle's times are UTC, so one without an offset is too.
    fn from_str(text: &str) -> Result<Self, TimeError> {
        if let Ok(time) = DateTime::parse_from_rfc3339(text) {
            return Self::from_utc(time.to_utc());
        }
        if let Ok(millis) = text.parse::<i64>() {
            // A smaller number is more likely seconds than a day before 1973, and is not guessed at.
            let time = DateTime::from_timestamp_millis(millis).filter(|_| millis >= 100_000_000_000);
            return Self::from_utc(time.ok_or(TimeError)?);
        }
        if let Ok(time) = text.parse::<DateTime<Utc>>() {
            return Self::from_utc(time);
        }
        if let Ok(time) = text.replacen(' ', "T", 1).parse::<NaiveDateTime>() {
            return Self::from_utc(time.and_utc());
        }
        Self::start_of(text.parse().map_err(|_| TimeError)?)
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.utc().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_i64(self.0) }
    }
}

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
        } else {
            i64::deserialize(deserializer).map(Self)
        }
    }
}

/// The earlier of two times, either of which may be unknown.
pub fn earliest(a: Option<Time>, b: Option<Time>) -> Option<Time> {
    a.into_iter().chain(b).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_one_instant_is_equal() {
        for text in [
            "2026-03-02T12:00:00Z",
            "2026-03-02T12:00:00.000000000Z",
            "2026-03-02T07:00:00-05:00",
            "2026-03-02T12:00:00+0000",
            "2026-03-02 12:00:00",
            "1772452800000",
        ] {
            assert_eq!(text.parse::<Time>().unwrap().to_string(), "2026-03-02T12:00:00Z", "{text}");
        }
    }

    #[test]
    fn doubtful_times_are_refused() {
        for text in ["1772452800", "03/02/2026", "0001-01-01T00:00:00Z", "9999-12-31T00:00:00Z", "2026-02-30"] {
            assert_eq!(text.parse::<Time>(), Err(TimeError), "{text}");
        }
    }
}
