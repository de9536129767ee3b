//! Frames come twice, or too soon.

use std::time::Duration;

use super::exchange::{Exchange, Fate, count_with};
use super::finding::{Confidence, Finding};
use super::survey::Survey;
use super::thresholds::{HABIT, HALF, JITTER, PATTERN, Share};
use super::{collisions, late_reply};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, millis, span_text};
use crate::link::Fault;
use crate::protocol::{Kind, Protocol, Station, m5000};

/// One copy of a request can be a quick retry.
const FEWEST_ECHOES: usize = 2;
/// A master that aims at the least interval allowed is not blamed for what its clock and the adapter take off.
const SPACING_SLACK: Duration = JITTER.saturating_mul(3);
/// Fewer hasty requests than this are retries, and not the master's period.
const HASTE_IS_USUAL: Share = Share::one_in(5);
/// So many answered requests must all have come later than every missed one, for that not to be chance.
const FEWEST_AFTER_REST: usize = 5;
/// No device that we know of needs a longer rest. Longer gaps in its answers are dropouts.
const LONGEST_REST: Duration = millis(1000);
/// Requests sent with no pause are mostly missed, and those sent after one hardly ever.
const MISSED_WHEN_HASTY: Share = Share::percent(60);
const MISSED_WHEN_PAUSED: Share = Share::percent(10);
/// Each missed request is looked up among all the others, so their number bounds the work.
const MISSES_SAMPLED: usize = 16;

fn unanswered<'a>(exchanges: &[&'a Exchange<'a>]) -> Vec<&'a Record> {
    exchanges.iter().filter(|exchange| exchange.fate == Fate::Unanswered).map(|exchange| exchange.request).collect()
}

fn echo(survey: &Survey) -> Option<Finding> {
    let (echoes, requests) = (survey.echoes.len(), survey.exchanges.len());
    if echoes < FEWEST_ECHOES || !HALF.is_reached(echoes, requests) {
        return None;
    }
    let is_timed = survey.echoes.iter().all(|record| record.frame.time.is_some() || record.frame.kind == Kind::Echo);
    let confidence = Confidence::likely_if(is_timed && echoes >= PATTERN);
    Some(Finding::new(Fault::Echo, confidence, None, survey.echoes.iter().copied()).saying(
        format!("{} of {} came back at once, before any reply.", echoes.min(requests), counted(requests, "request")),
        "The adapter listens while it sends. tap485 allows for that, but other masters may take the \
         echo for the reply: turn echo off by jumper or driver setting.",
    ))
}

/// A device is asked more often than its protocol allows.
fn under_least_spacing(station: Station, exchanges: &[&Exchange]) -> Option<Finding> {
    if station.protocol != Protocol::M5000 {
        return None;
    }
    let intervals: Vec<_> = exchanges
        .windows(2)
        .filter_map(|pair| Some((pair[1].request, pair[1].request.frame.after(&pair[0].request.frame)?)))
        .collect();
    let short: Vec<_> =
        intervals.iter().filter(|(_, interval)| *interval + SPACING_SLACK < m5000::REQUEST_SPACING).collect();
    if short.len() < PATTERN || !HASTE_IS_USUAL.is_reached(short.len(), intervals.len()) {
        return None;
    }
    let usual = median(short.iter().map(|(_, interval)| *interval))?;
    let requests = short.iter().map(|(request, _)| *request);
    Some(Finding::new(Fault::PollTooFast, Confidence::Likely, Some(station), requests).saying(
        format!(
            "{} of {} came less than 1 s after the one before, typically {}; {} went unanswered.",
            short.len(),
            counted(exchanges.len(), "request"),
            span_text(usual),
            count_with(Fate::Unanswered, exchanges)
        ),
        "An M5000 needs at least 1 s between requests. Slow the master's polling of it.",
    ))
}

/// A device that needs a rest misses exactly the requests that come too soon after the last it answered.
fn needs_rest(station: Station, exchanges: &[&Exchange]) -> Option<Finding> {
    let (mut last_answered, mut missed, mut taken) = (None::<&Record>, Vec::new(), Vec::new());
    for exchange in exchanges {
        let rest = last_answered.and_then(|last| exchange.request.frame.after(&last.frame));
        if exchange.fate == Fate::Unanswered {
            missed.extend(rest);
        } else {
            taken.extend(rest);
            last_answered = Some(exchange.request);
        }
    }
    let (longest_missed, shortest_taken) = (*missed.iter().max()?, *taken.iter().min()?);
    if missed.len() < HABIT || taken.len() < FEWEST_AFTER_REST || longest_missed >= shortest_taken.min(LONGEST_REST) {
        return None;
    }
    Some(Finding::new(Fault::PollTooFast, Confidence::Possible, Some(station), unanswered(exchanges)).saying(
        format!(
            "All {} unanswered requests came within {} of its last answer; all {} that came later were answered.",
            missed.len(),
            span_text(longest_missed),
            taken.len()
        ),
        format!(
            "Poll it no more often than every {}. If it still misses requests, check its wiring and power.",
            span_text(shortest_taken)
        ),
    ))
}

/// Devices miss the requests that follow another frame with no pause.
fn needs_pause(survey: &Survey) -> Option<Finding> {
    let timed = survey.exchanges.iter().filter(|exchange| exchange.pause_before.is_some());
    let (hasty, paused): (Vec<&Exchange>, Vec<_>) = timed.partition(|it| it.pause_before <= Some(JITTER));
    let missed = unanswered(&hasty);
    let answers_when_paused =
        |request: &&Record| paused.iter().any(|it| it.fate == Fate::Answered && it.station() == request.station());
    let pause_decides = missed.len() >= HABIT
        && MISSED_WHEN_HASTY.is_reached(missed.len(), hasty.len())
        && !MISSED_WHEN_PAUSED.is_exceeded(count_with(Fate::Unanswered, &paused), paused.len())
        && missed.iter().take(MISSES_SAMPLED).all(answers_when_paused);
    if !pause_decides {
        return None;
    }
    Some(Finding::new(Fault::PollTooFast, Confidence::Possible, None, missed.iter().copied()).saying(
        format!(
            "{} of the {} sent straight after another frame went unanswered; after a pause, the same devices answer.",
            missed.len(),
            counted(hasty.len(), "request")
        ),
        "Set a delay between polls at the master, starting with 20 ms.",
    ))
}

pub fn findings(survey: &Survey) -> Vec<Finding> {
    let stations = survey.stations();
    let interrupted = collisions::interrupted(survey, &stations);
    let overlap = collisions::foreign_requests(survey)
        .or_else(|| late_reply::finding(survey, &stations, &interrupted))
        .or_else(|| collisions::contention(survey, &stations, &interrupted));
    // Exchanges that overlap lose requests too, so only a protocol's own limit is evidence of haste beside them.
    let mut haste = Vec::new();
    for (station, exchanges) in &stations {
        match under_least_spacing(*station, exchanges) {
            Some(finding) => haste.push(finding),
            None if overlap.is_none() => haste.extend(needs_rest(*station, exchanges)),
            None => {}
        }
    }
    if haste.is_empty() && overlap.is_none() {
        haste.extend(needs_pause(survey));
    }
    echo(survey).into_iter().chain(overlap).chain(haste).collect()
}
