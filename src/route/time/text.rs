//! The text forms of a moment.

use std::fmt;

use chrono::{DateTime, SecondsFormat};

use super::{MICROS_PER_SECOND, Timestamp};
use crate::route::quote;

const FRACTION_DIGITS: usize = 6;

#[derive(Debug, thiserror::Error)]
#[error(
    "{} is not a time; write RFC 3339 with its zone (2024-05-01T02:10:00Z), seconds since 1970, or a span back from now (15m)",
    quote(.0)
)]
pub(crate) struct TimeError(String);

impl Timestamp {
    /// Reads RFC 3339, seconds since 1970, `now`, or a span back from `now`.
    pub fn parse(text: &str, now: Self) -> Result<Self, TimeError> {
        let word = text.trim();
        let time = if word == "now" {
            Some(now)
        } else if let Ok(date) = DateTime::parse_from_rfc3339(word) {
            date.timestamp_micros().try_into().ok().map(Self)
        } else if word.contains(char::is_alphabetic) {
            let span = humantime::parse_duration(word).ok();
            span.map(|span| now.minus(span))
        } else {
            Self::parse_seconds(word)
        };
        time.ok_or_else(|| TimeError(text.into()))
    }

    /// Reads seconds since 1970, with or without a fraction.
    pub fn parse_seconds(text: &str) -> Option<Self> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let mut digits = fraction.chars().map(|digit| digit.to_digit(10));
        let mut micros = 0;
        for _ in 0..FRACTION_DIGITS {
            micros = 10 * micros + u64::from(digits.next().unwrap_or(Some(0))?);
        }
        let seconds: u32 = whole.parse().ok()?;
        let is_all_digits = digits.all(|digit| digit.is_some());
        is_all_digits.then(|| Self(u64::from(seconds) * MICROS_PER_SECOND + micros))
    }

    /// RFC 3339, to the second.
    pub fn to_the_second(self) -> String {
        Self::rfc_3339(self.0, SecondsFormat::Secs)
    }

    /// RFC 3339, with nothing lost.
    pub fn exactly(self) -> String {
        Self::rfc_3339(self.0, SecondsFormat::Micros)
    }

    fn rfc_3339(micros: u64, format: SecondsFormat) -> String {
        let date = micros.try_into().ok();
        let date = date.and_then(DateTime::from_timestamp_micros);
        date.unwrap_or(DateTime::<chrono::Utc>::MAX_UTC)
            .to_rfc3339_opts(format, true)
    }
}

/// RFC 3339, rounded up to the millisecond. So whatever has happened at a moment has also happened
/// at the time that is printed for it.
impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = self.0.saturating_add(999);
        f.pad(&Self::rfc_3339(rounded, SecondsFormat::Millis))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp(1_714_530_300 * MICROS_PER_SECOND);

    #[test]
    fn every_form_names_the_same_moment() {
        for text in [
            "2024-05-01T02:10:00Z",
            "2024-05-01 04:10:00+02:00",
            "2024-04-30t21:10:00.000-05:00",
            "1714529400",
            " 1714529400.0000009 ",
            "15m",
            "14min 60s",
        ] {
            let time = Timestamp::parse(text, NOW).unwrap();
            assert_eq!(time.to_string(), "2024-05-01T02:10:00.000Z", "{text}");
        }
    }

    #[test]
    fn what_could_mean_several_moments_or_none_is_refused() {
        for text in [
            "",
            "02:10",
            "2024-05-01",
            "2024-05-01T02:10:00",
            "1969-01-01T00:00:00Z",
            "1714529400000",
            "1714529400.1.2",
            "-15m",
            "yesterday",
        ] {
            assert!(Timestamp::parse(text, NOW).is_err(), "{text}");
        }
    }

    #[test]
    fn a_printed_time_is_never_before_its_moment() {
        let moment = Timestamp::parse_seconds("1714529400.000001").unwrap();
        assert_eq!(moment.to_string(), "2024-05-01T02:10:00.001Z");
        assert_eq!(Timestamp::parse(&moment.exactly(), NOW).unwrap(), moment);
    }
}
