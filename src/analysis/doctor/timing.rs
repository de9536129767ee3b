//! Frames come at the wrong time, twice, or not at all.

use super::clash;
use super::finding::{Confidence, Finding};
use super::survey::{Exchange, FEWEST, Fate, JITTER, Survey};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, span_text};
use crate::link::Fault;
use crate::protocol::{Kind, Protocol, Station, m5000};

fn unanswered<'a>(exchanges: &[&'a Exchange<'a>]) -> Vec<&'a Record> {
    exchanges.iter().filter(|exchange| exchange.fate == Fate::Unanswered).map(|exchange| exchange.request).collect()
}

fn echo(survey: &Survey) -> Option<Finding> {
    let (echoes, requests) = (survey.echoes.len(), survey.exchanges.len());
    let is_timed = survey.echoes.iter().all(|record| record.frame.time.is_some() || record.frame.kind == Kind::Echo);
    (echoes >= 2 && echoes * 2 >= requests).then(|| {
        Finding::new(
            Fault::Echo,
            Confidence::likely_if(is_timed && echoes >= FEWEST),
            None,
            survey.echoes.iter().copied(),
        )
        .saying(
            format!(
                "{} of {} came back at once, before any reply.",
                echoes.min(requests),
                counted(requests, "request")
            ),
            "The adapter listens while it sends. tap485 allows for that, but other masters may take the \
             echo for the reply: turn echo off by jumper or driver setting.",
        )
    })
}

fn m5000_too_fast(station: Station, exchanges: &[&Exchange]) -> Option<Finding> {
    let intervals: Vec<_> = exchanges
        .windows(2)
        .filter_map(|pair| Some((pair[1].request, pair[1].request.frame.after(&pair[0].request.frame)?)))
        .collect();
    let short: Vec<_> =
        intervals.iter().filter(|(_, interval)| *interval + JITTER * 3 < m5000::REQUEST_SPACING).collect();
    let usual = median(short.iter().map(|(_, interval)| *interval))?;
    (station.protocol == Protocol::M5000 && short.len() >= FEWEST && short.len() * 5 >= intervals.len()).then(|| {
        Finding::new(Fault::PollTooFast, Confidence::Likely, Some(station), short.iter().map(|(request, _)| *request))
            .saying(
                format!(
                    "{} of {} came less than 1 s after the one before, typically {}; {} went unanswered.",
                    short.len(),
                    counted(exchanges.len(), "request"),
                    span_text(usual),
                    unanswered(exchanges).len()
                ),
                "An M5000 needs at least 1 s between requests. Slow the master's polling of it.",
            )
    })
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
    (missed.len() >= 8
        && taken.len() >= 5
        && longest_missed < shortest_taken
        && longest_missed < m5000::REQUEST_SPACING)
        .then(|| {
            Finding::new(Fault::PollTooFast, Confidence::Possible, Some(station), unanswered(exchanges)).saying(
                format!(
                    "All {} unanswered requests came within {} of its last answer; all {} that came later were \
                     answered.",
                    missed.len(),
                    span_text(longest_missed),
                    taken.len()
                ),
                format!(
                    "Poll it no more often than every {}. If it still misses requests, check its wiring and \
                     power.",
                    span_text(shortest_taken)
                ),
            )
        })
}

/// Devices miss the requests that follow another frame with no pause.
fn needs_pause(survey: &Survey) -> Option<Finding> {
    let (hasty, paused): (Vec<&Exchange>, Vec<_>) =
        survey.exchanges.iter().filter(|it| it.lead.is_some()).partition(|it| it.lead <= Some(JITTER));
    let missed = unanswered(&hasty);
    let answers_when_paused = |request: &&Record| {
        paused.iter().any(|it| it.fate == Fate::Answered && it.request.station() == request.station())
    };
    (missed.len() >= 8
        && missed.len() * 10 >= hasty.len() * 6
        && unanswered(&paused).len() * 10 <= paused.len()
        && missed.iter().take(16).all(answers_when_paused))
    .then(|| {
        Finding::new(Fault::PollTooFast, Confidence::Possible, None, missed.iter().copied()).saying(
            format!(
                "{} of the {} sent straight after another frame went unanswered; after a pause, the same \
                 devices answer.",
                missed.len(),
                counted(hasty.len(), "request")
            ),
            "Set a delay between polls at the master, starting with 20 ms.",
        )
    })
}

pub fn causes(survey: &Survey) -> Vec<Finding> {
    let stations = survey.stations();
    let clash = clash::finding(survey, &stations);
    let haste = stations.iter().filter_map(|(station, exchanges)| {
        m5000_too_fast(*station, exchanges).or_else(|| needs_rest(*station, exchanges).filter(|_| clash.is_none()))
    });
    let mut haste: Vec<Finding> = haste.collect();
    haste.extend(needs_pause(survey).filter(|_| haste.is_empty() && clash.is_none()));
    echo(survey).into_iter().chain(clash).chain(haste).collect()
}

/// Devices that do not answer, where `causes` do not already say why.
pub fn silences(survey: &Survey, causes: &[Finding]) -> Vec<Finding> {
    const CHECKS: &str = "Check its power, its address, baud rate and parity, and that A and B are connected and not \
        swapped at the device.";
    let loses_requests =
        causes.iter().any(|cause| cause.address.is_none() && !matches!(cause.fault, Fault::Echo | Fault::NoBias));
    let is_explained = |station: &Station| causes.iter().any(|cause| cause.address == Some(station.address));
    let stations = survey.stations();
    let finding = |(station, exchanges): (&Station, &Vec<&Exchange>)| {
        let missed = unanswered(exchanges);
        // A device that has dropped out is found at once, however long it answered before.
        let latest_run = exchanges.iter().rev().take_while(|exchange| exchange.fate == Fate::Unanswered).count();
        let is_enough = if loses_requests {
            missed.len() * 10 >= exchanges.len() * 9
        } else {
            missed.len() * 10 >= exchanges.len() || latest_run >= FEWEST
        };
        (missed.len() >= FEWEST && is_enough && !is_explained(station)).then_some(())?;
        let answering = stations
            .values()
            .filter(|others| {
                others.iter().any(|it| it.fate == Fate::Answered && it.request.station() != Some(*station))
            })
            .count();
        let mut finding = Finding::new(Fault::NoReply, Confidence::Likely, Some(*station), missed.iter().copied());
        let action = match (latest_run >= FEWEST, answering) {
            (false, _) => {
                finding.title = format!("Device {station} answers only some requests");
                "Look for a loose terminal or a weak supply at this device, or a master time-out that is too short."
                    .to_owned()
            }
            (true, 0) => format!("{CHECKS} As nothing answers, check the cable from the master first."),
            (true, _) => CHECKS.to_owned(),
        };
        Some(finding.saying(
            format!(
                "{} of {} to {station} got no reply, while {} answered.",
                missed.len(),
                counted(exchanges.len(), "request"),
                counted(answering, "other device")
            ),
            action,
        ))
    };
    let mut findings: Vec<Finding> = stations.iter().filter_map(finding).collect();
    findings.sort_by_key(|finding| std::cmp::Reverse(finding.count));
    findings
}
