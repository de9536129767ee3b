//! Times as people type them, and which part of a capture they mean.
//!
//! Everything is compared as the clock column shows it: in microseconds of local time, see [`Stamp::local_micros`].

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveTime};

use crate::base::text::{plain_char, quoted};
use crate::base::time::{Calendar, MICROS_PER_DAY, MICROS_PER_SECOND, Stamp};

/// Times are shown to the millisecond, so a time copied from the screen stands for the whole of one.
const MILLISECOND: i64 = MICROS_PER_SECOND / 1000;
const MINUTE: i64 = 60 * MICROS_PER_SECOND;
const HOUR: i64 = 60 * MINUTE;
/// Where the end of a source is not known, a time of day this soon before its start is taken to be already past.
const RECENT_PAST: i64 = 6 * HOUR;
/// From a later time of day to an earlier one is across midnight. Beyond this length it is more likely a slip.
const LONGEST_NIGHT: i64 = 18 * HOUR;

/// The times that a source covers.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub first: Stamp,
    /// `None` for a source that is still arriving.
    pub last: Option<Stamp>,
}

impl fmt::Display for Extent {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.first.date_and_clock())?;
        self.last.map_or(Ok(()), |last| write!(out, " to {}", last.date_and_clock()))
    }
}

/// `22:37`, `22:37:10.5`, `2026-12-20 22:37` or `2026-12-20T22:37:10.500+08:00`.
#[derive(Clone, Debug, PartialEq)]
pub struct ClockTime {
    typed: String,
    date: Option<NaiveDate>,
    /// Microseconds since midnight.
    of_day: i64,
    /// How long its last digit stands for: `22:37` names a whole minute.
    unit: i64,
    zone: Option<FixedOffset>,
}

fn number(digits: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
    if !lengths.contains(&digits.len()) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    digits.parse().ok()
}

/// Only year first: `03/04/2026` is another day in another country.
fn parse_date(text: &str) -> Option<NaiveDate> {
    let [year, month, day] = text.split(['-', '/', '.']).collect::<Vec<_>>()[..] else { return None };
    NaiveDate::from_ymd_opt(number(year, 4..=4)? as i32, number(month, 1..=2)? as u32, number(day, 1..=2)? as u32)
}

/// The microseconds since midnight, and the unit of the last digit.
fn parse_time_of_day(text: &str) -> Option<(i64, i64)> {
    let (whole, fraction) = text.split_once(['.', ',']).map_or((text, None), |(whole, rest)| (whole, Some(rest)));
    let (hour, minute, second) = match whole.split(':').collect::<Vec<_>>()[..] {
        [hour, minute] if fraction.is_none() => (hour, minute, None),
        [hour, minute, second] => (hour, minute, Some(second)),
        _ => return None,
    };
    let below_sixty = |digits| number(digits, 2..=2).filter(|value| *value < 60);
    let (mut micros, mut unit) = (number(hour, 1..=2)? * HOUR + below_sixty(minute)? * MINUTE, MINUTE);
    if let Some(second) = second {
        micros += below_sixty(second)? * MICROS_PER_SECOND;
        unit = MICROS_PER_SECOND;
    }
    if let Some(fraction) = fraction {
        let steps_a_second = 10i64.pow(fraction.len().min(9) as u32);
        micros += number(fraction, 1..=9)? * MICROS_PER_SECOND / steps_a_second;
        unit = (MICROS_PER_SECOND / steps_a_second).max(1);
    }
    // 24:00 is the usual way to write the end of a day.
    (micros <= MICROS_PER_DAY).then_some((micros, unit))
}

fn parse_zone(text: &str) -> Option<FixedOffset> {
    if text == "z" { FixedOffset::east_opt(0) } else { text.parse().ok() }
}

impl ClockTime {
    fn read(typed: &str) -> Option<Self> {
        let text = typed.to_lowercase();
        let typed = typed.to_owned();
        if let Some(date) = parse_date(&text) {
            return Some(Self { typed, date: Some(date), of_day: 0, unit: MICROS_PER_DAY, zone: None });
        }
        let Some((date, rest)) = text.split_once([' ', 't', '_']) else {
            let (of_day, unit) = parse_time_of_day(&text)?;
            return Some(Self { typed, date: None, of_day, unit, zone: None });
        };
        let (time, zone) = rest.split_at(rest.find(['+', '-', 'z']).unwrap_or(rest.len()));
        let (of_day, unit) = parse_time_of_day(time.trim())?;
        let zone = if zone.is_empty() { None } else { Some(parse_zone(zone)?) };
        Some(Self { typed, date: Some(parse_date(date)?), of_day, unit, zone })
    }

    pub fn has_date(&self) -> bool {
        self.date.is_some()
    }

    fn later_by(&self, micros: i64) -> Self {
        Self { of_day: self.of_day + micros, ..self.clone() }
    }

    /// The first time that is later than this one. After a date alone, that is the next day.
    pub fn just_after(&self) -> Self {
        self.later_by(if self.unit == MICROS_PER_DAY { self.unit } else { self.unit.min(MILLISECOND) })
    }

    /// Where the minute, second or day that it names ends.
    pub fn end(&self) -> Self {
        self.later_by(self.unit)
    }

    /// `None` without a date.
    fn dated(&self, calendar: Calendar) -> Result<Option<i64>, String> {
        let Some(date) = self.date else { return Ok(None) };
        let as_written = date.and_time(NaiveTime::MIN).and_utc().timestamp_micros() + self.of_day;
        match (calendar, self.zone) {
            (Calendar::NoDate, _) => Err(format!("this source has times but no dates; leave the date out of `{self}`")),
            (Calendar::Utc, Some(zone)) => {
                let utc = as_written - i64::from(zone.local_minus_utc()) * MICROS_PER_SECOND;
                Ok(Some(Stamp::new(utc, Calendar::Utc).local_micros()))
            }
            _ => Ok(Some(as_written)),
        }
    }

    /// The first time at or after `start` when the clock shows this.
    fn next_from(&self, start: i64) -> i64 {
        start + (self.of_day - start).rem_euclid(MICROS_PER_DAY)
    }

    /// Without a date it is the first time that the source passes it, or if it never does, the nearest outside.
    fn start_within(&self, extent: Extent) -> Result<i64, String> {
        if let Some(dated) = self.dated(extent.first.calendar)? {
            return Ok(dated);
        }
        let first = extent.first.local_micros();
        let next = self.next_from(first - self.unit + 1);
        let previous = next - MICROS_PER_DAY;
        let is_past = match extent.last {
            Some(last) => first - previous < next - last.local_micros(),
            None => first - previous <= RECENT_PAST,
        };
        Ok(if is_past { previous } else { next })
    }

    /// The minute, second or day that it names in a source.
    pub fn within(&self, extent: Extent) -> Result<Range<i64>, String> {
        let start = self.start_within(extent)?;
        Ok(start..start + self.unit)
    }
}

impl FromStr for ClockTime {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain: String = text.chars().map(plain_char).collect();
        Self::read(plain.trim()).ok_or_else(|| {
            format!("{} is not a time; write it like 22:37, 22:37:10.5 or 2026-12-20T22:37", quoted(text))
        })
    }
}

impl fmt::Display for ClockTime {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.typed)
    }
}

/// From one time up to another, which is left out. Either end may be open.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Period {
    pub from: Option<ClockTime>,
    pub until: Option<ClockTime>,
}

impl Period {
    /// With `to` included. The same time twice is the whole minute or second that it names.
    pub fn between(from: Option<ClockTime>, to: Option<ClockTime>) -> Self {
        let until = to.map(|to| if from.as_ref() == Some(&to) { to.end() } else { to.just_after() });
        Self { from, until }
    }

    /// Whether it has neither end, and so is all time.
    pub fn is_open(&self) -> bool {
        self.from.is_none() && self.until.is_none()
    }

    /// The start and the length of what it covers on every day, if it has two ends and no date.
    pub fn daily(&self) -> Option<(i64, i64)> {
        let (from, until) = (self.from.as_ref()?, self.until.as_ref()?);
        if from.has_date() || until.has_date() {
            return None;
        }
        let length = until.of_day - from.of_day;
        Some((from.of_day, if length < 0 { length + MICROS_PER_DAY } else { length }))
    }

    /// Refuses a period that ends before it begins.
    pub fn check_order(&self) -> Result<(), String> {
        let (Some(from), Some(until)) = (&self.from, &self.until) else { return Ok(()) };
        let is_backward = match (self.daily(), from.dated(Calendar::Utc)?, until.dated(Calendar::Utc)?) {
            (Some((_, length)), ..) => length == 0 || (until.of_day < from.of_day && length > LONGEST_NIGHT),
            (_, Some(start), Some(end)) => end <= start,
            _ => false,
        };
        if is_backward {
            return Err(format!("{until} is not after {from}; put the earlier time first, or give each its date"));
        }
        Ok(())
    }

    /// Whether the day that it means depends on how far beyond `first` the source goes.
    pub fn depends_on_end(&self, first: Stamp) -> bool {
        let place = |last| self.within(Extent { first, last: Some(last) });
        place(first) != place(first.moved_to(first.at + std::time::Duration::from_micros(MICROS_PER_DAY as u64)))
    }

    /// The local times that it covers in a source. Two times of day give the first such stretch not yet over at the
    /// source's start.
    pub fn within(&self, extent: Extent) -> Result<Range<i64>, String> {
        let calendar = extent.first.calendar;
        let (from, until) = match (&self.from, &self.until) {
            (None, None) => return Ok(i64::MIN..i64::MAX),
            (Some(from), None) => return Ok(from.start_within(extent)?..i64::MAX),
            (None, Some(until)) => return Ok(i64::MIN..until.start_within(extent)?),
            (Some(from), Some(until)) => (from, until),
        };
        Ok(match (from.dated(calendar)?, until.dated(calendar)?) {
            (Some(start), Some(end)) => start..end,
            (Some(start), None) => start..until.next_from(start + 1),
            (None, Some(end)) => from.next_from(end - MICROS_PER_DAY)..end,
            (None, None) => {
                let end = until.next_from(extent.first.local_micros() + 1);
                end - self.daily().map_or(0, |(_, length)| length)..end
            }
        })
    }
}

/// A local time in a source with this calendar, as people would type it.
pub fn local_text(micros: i64, calendar: Calendar) -> String {
    let time = DateTime::from_timestamp_micros(micros).unwrap_or_default().naive_utc();
    time.format(if calendar == Calendar::NoDate { "%H:%M:%S" } else { "%Y-%m-%d %H:%M:%S" }).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> ClockTime {
        text.parse().unwrap()
    }

    /// A time in December 2026, like `20 22:37`.
    fn stamp(text: &str) -> Stamp {
        Stamp::new(time(&format!("2026-12-{text}")).dated(Calendar::NoZone).unwrap().unwrap(), Calendar::NoZone)
    }

    fn placed(from: &str, to: &str, first: &str, last: Option<&str>) -> String {
        let period = Period::between(from.parse().ok(), to.parse().ok());
        let range = period.within(Extent { first: stamp(first), last: last.map(stamp) }).unwrap();
        let text = |micros| match micros {
            i64::MIN | i64::MAX => String::new(),
            _ => local_text(micros, Calendar::NoZone)[8..16].to_owned(),
        };
        format!("{}..{}", text(range.start), text(range.end))
    }

    #[test]
    fn times_are_read_as_people_and_our_own_output_write_them() {
        let of_day = |text| time(text).of_day;
        assert_eq!(["9:05", "０９：０５", " 09:05:00 ", "2026/12/20 09:05"].map(of_day), [9 * HOUR + 5 * MINUTE; 4]);
        assert_eq!(["0:00:10.5", "00:00:10,500", "0:00:10.500000000"].map(of_day), [10_500_000; 3]);
        let utc = |text| time(text).dated(Calendar::Utc).unwrap();
        assert_eq!(utc("2026-12-20T22:37:10.500+08:00"), utc("2026-12-20t14:37:10.5Z"));
        for bad in ["", "22", "22:60", "24:01", "22:7", "22:37.5", "22:37:10.", "20/12/2026", "2026-02-30", "1:00 pm"] {
            assert!(bad.parse::<ClockTime>().is_err(), "{bad}");
        }
    }

    #[test]
    fn a_time_of_day_is_the_first_that_the_source_passes_or_else_the_nearest() {
        let overnight = |from, to| placed(from, to, "20 18:00:30", Some("21 08:00"));
        assert_eq!(overnight("22:37", ""), "20 22:37..");
        assert_eq!(overnight("07:00", ""), "21 07:00..");
        assert_eq!(overnight("18:00", ""), "20 18:00..");
        assert_eq!(overnight("17:00", ""), "20 17:00..");
        assert_eq!(overnight("", "09:00"), "..21 09:00");
        assert_eq!(placed("17:00", "", "20 18:00", Some("27 08:00")), "21 17:00..");
        assert_eq!(placed("23:50", "", "21 00:10", Some("21 00:20")), "20 23:50..");
        assert_eq!(placed("17:00", "", "20 18:00", None), "20 17:00..");
        assert_eq!(placed("07:00", "", "20 18:00", None), "21 07:00..");
    }

    #[test]
    fn two_times_may_lie_either_side_of_midnight_and_take_each_others_date() {
        let week = |from, to| placed(from, to, "20 18:00", Some("27 08:00"));
        assert_eq!(week("23:50", "00:10"), "20 23:50..21 00:10");
        assert_eq!(week("17:00", "19:00"), "20 17:00..20 19:00");
        assert_eq!(week("09:00", "10:00"), "21 09:00..21 10:00");
        assert_eq!(week("22:37", "22:37"), "20 22:37..20 22:38");
        assert_eq!(week("2026-12-23 23:50", "00:10"), "23 23:50..24 00:10");
        assert_eq!(week("23:50", "2026-12-24 00:10"), "23 23:50..24 00:10");
        assert_eq!(week("2026-12-22", "2026-12-23"), "22 00:00..24 00:00");
    }

    #[test]
    fn times_the_wrong_way_round_are_refused_but_a_night_is_not() {
        let is_refused = |(from, to)| Period::between(Some(time(from)), Some(time(to))).check_order().is_err();
        assert_eq!([("22:38", "22:37"), ("2026-12-21", "2026-12-20 23:00")].map(is_refused), [true; 2]);
        assert_eq!([("18:00", "08:00"), ("00:00", "24:00"), ("01:00", "23:00")].map(is_refused), [false; 3]);
    }
}
