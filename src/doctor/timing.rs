//! Frames come twice, or too soon.

use std::time::Duration;

use super::exchange::{Exchange, Fate, count_with};
use super::finding::Confidence;
use super::survey::Survey;
use super::suspicion::Suspicion;
use super::symptom::Symptom;
use super::thresholds::{HABIT, HALF, JITTER, PATTERN, Share};
use super::{collisions, late_reply};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, millis, span_text};
use crate::link::Fault;
use crate::protocol::{Kind, Station};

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

fn echo(survey: &Survey) -> Option<Suspicion> {
    let (echoes, requests) = (survey.echoes.len(), survey.exchanges.len());
    if echoes < survey.fewest(FEWEST_ECHOES) || !HALF.is_reached(echoes, requests) {
        return None;
    }
    let is_timed = survey.echoes.iter().all(|record| record.frame.time.is_some() || record.frame.kind == Kind::Echo);
    let confidence = Confidence::likely_if(is_timed && echoes >= PATTERN);
    let suspicion = Suspicion::new(Fault::Echo, confidence, None, survey.echoes.iter().copied())
        .shown_by(&[Symptom::Echo])
        .evidence(|all, echoes| {
            let requests = counted(all.requests, "request");
            format!("{} of {requests} came back at once, before any reply.", echoes.min(all.requests))
        })
        .action(
            "The adapter listens while it sends. tap485 allows for that, but other masters may take the \
             echo for the reply: turn echo off by jumper or driver setting.",
        );
    Some(suspicion)
}

/// A device is asked more often than its protocol allows.
fn under_least_spacing(station: Station, exchanges: &[&Exchange]) -> Option<Suspicion> {
    let least = station.protocol.facts().request_spacing?;
    let intervals: Vec<_> = exchanges
        .windows(2)
        .filter_map(|pair| Some((pair[1].request, pair[1].request.frame.after(&pair[0].request.frame)?)))
        .collect();
    let short: Vec<_> = intervals.iter().filter(|(_, interval)| *interval + SPACING_SLACK < least).collect();
    if short.len() < PATTERN || !HASTE_IS_USUAL.is_reached(short.len(), intervals.len()) {
        return None;
    }
    let usual = median(short.iter().map(|(_, interval)| *interval))?;
    let requests = short.iter().map(|(request, _)| *request);
    let suspicion = Suspicion::new(Fault::PollTooFast, Confidence::Likely, Some(station), requests)
        .evidence(move |all, hasty| {
            format!(
                "{hasty} of {} came less than {} after the one before, typically {}; {} went unanswered.",
                counted(all.requests_to(station), "request"),
                span_text(least),
                span_text(usual),
                all.count(&[Symptom::NoReply], Some(station))
            )
        })
        .action(format!(
            "This kind of device needs at least {} between requests. Slow the master's polling of it.",
            span_text(least)
        ));
    Some(suspicion)
}

/// A device that needs a rest misses exactly the requests that come too soon after the last it answered.
fn needs_rest(station: Station, exchanges: &[&Exchange]) -> Option<Suspicion> {
    let (mut last_answered, mut missed, mut taken) = (None::<&Record>, Vec::new(), Vec::new());
    for exchange in exchanges {
        let rest = last_answered.and_then(|last| exchange.request.frame.after(&last.frame));
        if exchange.fate == Fate::Unanswered {
            // A request in a framing that it does not speak would be missed at any time.
            let is_understood =
                last_answered.is_some_and(|last| last.frame.protocol == exchange.request.frame.protocol);
            missed.extend(rest.filter(|_| is_understood));
        } else {
            taken.extend(rest);
            last_answered = Some(exchange.request);
        }
    }
    let (longest_missed, shortest_taken) = (*missed.iter().max()?, *taken.iter().min()?);
    if missed.len() < HABIT || taken.len() < FEWEST_AFTER_REST || longest_missed >= shortest_taken.min(LONGEST_REST) {
        return None;
    }
    let (too_soon, late_enough) = (span_text(longest_missed), span_text(shortest_taken));
    let suspicion = Suspicion::new(Fault::PollTooFast, Confidence::Possible, Some(station), unanswered(exchanges))
        .shown_by(&[Symptom::NoReply])
        .evidence(move |all, missed| {
            format!(
                "{missed} of {} to {station} got no reply. It misses those that come within {too_soon} of its last \
                 answer, and answers those that come later.",
                counted(all.requests_to(station), "request")
            )
        })
        .action(format!(
            "Poll it no more often than every {late_enough}. If it still misses one request, it may not support that one."
        ));
    Some(suspicion)
}

/// Devices miss the requests that follow another frame with no pause.
fn needs_pause(survey: &Survey) -> Option<Suspicion> {
    let timed = survey.exchanges.iter().filter(|it| it.pause_before.is_some() && it.fate != Fate::Open);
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
    let suspicion = Suspicion::new(Fault::PollTooFast, Confidence::Possible, None, missed)
        .evidence(|_, missed| {
            format!("{missed} requests sent straight after another frame went unanswered; after a pause, the same devices answer.")
        })
        .action("Set a delay between polls at the master, starting with 20 ms.");
    Some(suspicion)
}

pub fn suspicions(survey: &Survey) -> Vec<Suspicion> {
    if survey.setting.has_several_wires {
        return Vec::new();
    }
    let stations = survey.stations();
    let interrupted = collisions::interrupted(survey, &stations);
    let overlap = collisions::foreign_requests(survey)
        .or_else(|| late_reply::suspicion(survey, &stations, &interrupted))
        .or_else(|| collisions::contention(survey, &stations, &interrupted));
    // Exchanges that overlap lose requests too, so only a protocol's own limit is evidence of haste beside them.
    let mut haste = Vec::new();
    for (station, exchanges) in &stations {
        match under_least_spacing(*station, exchanges) {
            Some(suspicion) => haste.push(suspicion),
            None if overlap.is_none() => haste.extend(needs_rest(*station, exchanges)),
            None => {}
        }
    }
    if haste.is_empty() && overlap.is_none() {
        haste.extend(needs_pause(survey));
    }
    echo(survey).into_iter().chain(overlap).chain(haste).collect()
}
