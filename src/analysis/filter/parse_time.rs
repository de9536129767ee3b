//! Turns `time > 22:37` and the like into tests, and joins two that are the ends of one stretch.

use std::ops::Range;

use super::condition::{Comparison, Condition, Test};
use super::time::{ClockTime, Period};
use crate::base::parse::range_ends;
use crate::base::time::MICROS_PER_DAY;
use crate::command::Mistake;

/// Two times of day are that stretch of every day. Anything else is one stretch of the source.
fn test_of(period: Period) -> Result<Test, String> {
    period.check_order()?;
    Ok(match period.daily() {
        Some((start, length)) => Test::Daily(start, length),
        None => Test::Period(period, None),
    })
}

/// `22:37-22:40` or `22:37..22:40`.
fn range_of(text: &str) -> Option<(ClockTime, ClockTime)> {
    range_ends(text, |end| end.parse().ok())
}

/// The test for `time COMPARISON text`, taking `!=` as `=`.
pub fn read(comparison: Comparison, text: &str) -> Result<Test, String> {
    if !comparison.is_ordering()
        && let Some((from, to)) = range_of(text)
    {
        return test_of(Period::between(Some(from), Some(to)));
    }
    let time: ClockTime = text.parse()?;
    let (from, until) = match comparison {
        Comparison::Greater => (Some(time.just_after()), None),
        Comparison::GreaterOrEqual => (Some(time), None),
        Comparison::Less => (None, Some(time)),
        Comparison::LessOrEqual => (None, Some(time.just_after())),
        Comparison::Equal | Comparison::NotEqual | Comparison::Contains => (Some(time.clone()), Some(time.end())),
    };
    test_of(Period { from, until })
}

/// One of `parts` that is a period with only the end that `end_of` picks.
fn find_end(
    parts: &[Condition],
    end_of: fn(&Period) -> &Option<ClockTime>,
) -> Option<(usize, ClockTime, Range<usize>)> {
    parts.iter().enumerate().find_map(|(index, part)| match part {
        Condition::Test(Test::Period(period, _), span) if period.from.is_none() || period.until.is_none() => {
            Some((index, end_of(period).clone()?, span.clone()))
        }
        _ => None,
    })
}

/// A lower and an upper bound among the parts of an `and` or an `or`.
struct Bounds {
    period: Period,
    indexes: [usize; 2],
    span: Range<usize>,
}

impl Bounds {
    fn find(parts: &[Condition]) -> Option<Self> {
        let (lower, from, from_span) = find_end(parts, |period| &period.from)?;
        let (upper, until, until_span) = find_end(parts, |period| &period.until)?;
        let span = from_span.start.min(until_span.start)..from_span.end.max(until_span.end);
        Some(Self { period: Period { from: Some(from), until: Some(until) }, indexes: [lower, upper], span })
    }

    fn replace(self, parts: &mut Vec<Condition>, test: Test) {
        parts[self.indexes[0]] = Condition::Test(test, self.span);
        parts.remove(self.indexes[1]);
    }
}

/// `time > 23:50 and time < 00:10` is the twenty minutes around midnight.
fn join_all(parts: &mut Vec<Condition>) -> Result<(), Mistake> {
    let Some(bounds) = Bounds::find(parts) else { return Ok(()) };
    let test = test_of(bounds.period.clone())
        .map_err(|why| Mistake::at(bounds.span.clone(), format!("this can never match: {why}")))?;
    bounds.replace(parts, test);
    Ok(())
}

/// So is `time > 23:50 or time < 00:10`, as it is written for a tool that knows only the time of day.
fn join_any(parts: &mut Vec<Condition>) {
    if let Some(bounds) = Bounds::find(parts)
        && let Some((start, length)) = bounds.period.daily()
        && start + length >= MICROS_PER_DAY
    {
        bounds.replace(parts, Test::Daily(start, length));
    }
}

/// `parts`, with each `and` among them, or else each `or`, replaced by its own parts.
fn flattened(parts: Vec<Condition>, is_and: bool) -> Vec<Condition> {
    let opened = |part| match part {
        Condition::All(inner) if is_and => flattened(inner, is_and),
        Condition::Any(inner) if !is_and => flattened(inner, is_and),
        part => vec![part],
    };
    parts.into_iter().flat_map(opened).collect()
}

/// Joins the bounds in each `and` and each `or`. Brackets that change no other meaning do not keep two apart.
pub fn join_bounds(condition: Condition) -> Result<Condition, Mistake> {
    let each = |parts: Vec<Condition>| parts.into_iter().map(join_bounds).collect::<Result<Vec<_>, _>>();
    Ok(match condition {
        Condition::All(parts) => {
            let mut parts = each(flattened(parts, true))?;
            join_all(&mut parts)?;
            Condition::All(parts)
        }
        Condition::Any(parts) => {
            let mut parts = each(flattened(parts, false))?;
            join_any(&mut parts);
            Condition::Any(parts)
        }
        Condition::Not(inner) => join_bounds(*inner)?.negated(),
        test => test,
    })
}
