//! Finds a line's date and time, and takes them out so that they cannot be read as bytes.

use std::ops::Range;
use std::sync::LazyLock;

use chrono::{Month, NaiveDate, NaiveTime};
use regex::{Captures, Regex};

use super::{Refusal, pattern};
use crate::base::text::quoted;
use crate::base::time::{Calendar, MICROS_PER_DAY, MICROS_PER_SECOND, Stamp};

static TIME: LazyLock<Regex> = LazyLock::new(|| {
    pattern(concat!(
        r"(?:^|[^0-9A-Fa-f:]|[^0-9A-Fa-f]:)(?<all>(?<h>[0-9]{1,2}):(?<m>[0-9]{2}):(?<s>[0-9]{2})",
        r"(?:\.(?<dot>[0-9]{1,9})|[,:](?<other>[0-9]{3,9}))?(?: ?(?<half>[AaPp])[Mm])?(?<zone>Z| ?[+-][0-9]{2}:?[0-9]{2})?)",
        r"(?:$|[^0-9:]|:$|:[^0-9A-Fa-f]|:[0-9A-Fa-f]{2}[ ,]|:[A-Fa-f][G-Zg-z])",
    ))
});
static DATE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(concat!(
        r"(?:^|[^0-9A-Za-z])(?<all>(?:(?<y>(?:19|20)[0-9]{2})[-/.年](?<m>[0-9]{1,2})[-/.月](?<d>[0-9]{1,2})日?",
        r"|(?<first>[0-9]{1,2})(?<mark>[-/.])(?<second>[0-9]{1,2})[-/.](?<year>(?:19|20)[0-9]{2})",
        r"|(?<short>[0-9]{1,2}/[0-9]{1,2}/[0-9]{2})",
        r"|(?:(?<before>[0-9]{1,2})[ -])?(?<month>Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?",
        r"|Sep(?:tember)?|Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?)[ -]+(?<after>[0-9]{1,4})(?:,? (?<last>(?:19|20)[0-9]{2}))?)[T_]?)",
        r"(?:$|[^0-9])",
    ))
});
/// A date with no year, or a two-digit one, directly before the time.
static SHORT_DATE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^[\[( ]*(?<all>[0-9]{2}[-/.][0-9]{2}(?:[-/.][0-9]{2})?|[0-9]{8})[ T_-]$"));
/// Seconds since some start, or since 1970, at the head of a line.
static SECONDS: LazyLock<Regex> = LazyLock::new(|| {
    pattern(concat!(
        r#"^[\[(<" ]*(?:[0-9]{1,8}\s+)?(?<all>(?:(?<m>[0-9]{1,3}):)?(?<s>[0-9]{1,10})\.(?<dot>[0-9]{3,9})(?: ?s)?"#,
        r#"|(?<epoch>1[5-9][0-9]{8})(?<ms>[0-9]{3})?)[\])>,;:" \t]+[^\])>,;:" \t]"#,
    ))
});

#[derive(Default)]
pub struct Clock {
    /// How many times midnight has passed in a log that gives no dates.
    days: i64,
    previous: Option<i64>,
    saw_ambiguous_date: bool,
}

fn number(captures: &Captures, name: &str) -> Option<i64> {
    captures.name(name)?.as_str().parse().ok()
}

fn fraction_micros(digits: &str) -> i64 {
    format!("{digits:0<6}")[..6].parse().unwrap_or(0)
}

fn blank(line: &mut String, range: Range<usize>) {
    line.replace_range(range.clone(), &" ".repeat(range.len()));
}

impl Clock {
    pub fn warning(&self) -> Option<String> {
        self.saw_ambiguous_date
            .then(|| "the dates could be day-first or month-first, so only the times of day are kept".into())
    }

    /// The line's time. The text of the date and time is replaced by spaces.
    pub fn take(&mut self, line: &mut String) -> Result<Option<Stamp>, Refusal> {
        let date = self.take_date(line)?;
        let Some(captures) = TIME.captures(line) else { return Ok(take_seconds(line)) };
        let Some(all) = captures.name("all") else { return Ok(None) };
        let [mut hour, minute, second] = ["h", "m", "s"].map(|name| number(&captures, name).unwrap_or(0));
        if let Some(half) = captures.name("half") {
            hour = hour % 12 + if half.as_str().eq_ignore_ascii_case("p") { 12 } else { 0 };
        }
        let fraction = captures.name("dot").or(captures.name("other")).map(|digits| digits.as_str());
        if hour > 23 || minute > 59 || second > 60 {
            let refusal = format!("{} is not a time of day; correct or remove it", quoted(all.as_str()));
            // Without a fraction or brackets, this may be three bytes between colons.
            return if fraction.is_some() || line.starts_with('[') && all.start() == 1 {
                Err(refusal)
            } else {
                Ok(None)
            };
        }
        let micros = fraction.map_or(0, |digits| match digits.strip_prefix("000") {
            // socat 1.7.4 pads microseconds to nine digits.
            Some(micros) if micros.len() == 6 && line.contains(" length=") => fraction_micros(micros),
            _ => fraction_micros(digits),
        });
        let of_day = ((hour * 60 + minute) * 60 + second) * MICROS_PER_SECOND + micros;
        let (zone, coarse, range) =
            (captures.name("zone").map(|zone| zone_micros(zone.as_str())), fraction.is_none(), all.range());
        let short_date =
            SHORT_DATE.captures(&line[..range.start]).and_then(|captures| Some(captures.name("all")?.start()));
        blank(line, short_date.unwrap_or(range.start)..range.end);
        let stamp = match (date.map(|date| date.and_time(NaiveTime::MIN).and_utc().timestamp_micros()), zone) {
            (Some(midnight), Some(zone)) => Stamp::new(midnight + of_day - zone, Calendar::Utc),
            (Some(midnight), None) => Stamp::new(midnight + of_day, Calendar::NoZone),
            (None, _) => {
                self.days += self
                    .previous
                    .replace(of_day)
                    .map_or(0, |previous| (previous - of_day) / (MICROS_PER_DAY / 2))
                    .max(0);
                Stamp::new(self.days * MICROS_PER_DAY + of_day, Calendar::NoDate)
            }
        };
        Ok(Some(Stamp { coarse, ..stamp }))
    }

    fn take_date(&mut self, line: &mut String) -> Result<Option<NaiveDate>, Refusal> {
        // In 2024-05-01T10:00 the day is followed at once by the hour.
        static JOINT: LazyLock<Regex> = LazyLock::new(|| pattern(r"[0-9][T_][0-9]{2}:"));
        if let Some(joint) = JOINT.find(line) {
            blank(line, joint.start() + 1..joint.start() + 2);
        }
        let Some(captures) = DATE.captures(line) else { return Ok(None) };
        let Some(all) = captures.name("all") else { return Ok(None) };
        let parts = |names: [&str; 3]| {
            Some([number(&captures, names[0])?, number(&captures, names[1])?, number(&captures, names[2])?])
        };
        // Only dots settle that the day comes first; 01/02/2024 is not guessed at.
        let day_first = parts(["year", "second", "first"])
            .filter(|_| captures.name("mark").is_some_and(|mark| mark.as_str() == "."));
        self.saw_ambiguous_date |= day_first.is_none() && captures.name("first").or(captures.name("short")).is_some();
        let spelled = captures.name("month").and_then(|name| {
            let month = name.as_str().parse::<Month>().ok()?.number_from_month().into();
            let [year, day] = [["last", "after"], ["after", "before"]].into_iter().find_map(|[year, day]| {
                Some([number(&captures, year).filter(|year| *year >= 1900)?, number(&captures, day)?])
            })?;
            Some([year, month, day])
        });
        let date = parts(["y", "m", "d"])
            .or(day_first)
            .or(spelled)
            .map(|[year, month, day]| NaiveDate::from_ymd_opt(year as i32, month as u32, day as u32));
        if date == Some(None) && TIME.is_match(line) {
            return Err(format!("{} is not a date on the calendar; correct or remove it", quoted(all.as_str())));
        }
        let range = all.range();
        blank(line, range);
        Ok(date.flatten())
    }
}

fn zone_micros(zone: &str) -> i64 {
    let digits: i64 = zone.replace([':', ' '], "").parse().unwrap_or(0);
    (digits / 100 * 60 + digits % 100) * 60 * MICROS_PER_SECOND
}

fn take_seconds(line: &mut String) -> Option<Stamp> {
    const YEAR_2001: i64 = 1_000_000_000;
    let captures = SECONDS.captures(line)?;
    let seconds = number(&captures, "s").or(number(&captures, "epoch"))? + number(&captures, "m").unwrap_or(0) * 60;
    let fraction = captures.name("dot").or(captures.name("ms")).map(|digits| fraction_micros(digits.as_str()));
    let calendar = if seconds >= YEAR_2001 { Calendar::Utc } else { Calendar::NoDate };
    let end = captures.name("all")?.end();
    blank(line, 0..end);
    Some(Stamp {
        coarse: fraction.is_none(),
        ..Stamp::new(seconds * MICROS_PER_SECOND + fraction.unwrap_or(0), calendar)
    })
}
