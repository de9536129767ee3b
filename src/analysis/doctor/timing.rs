//! Frames come at the wrong time, twice, or not at all.

use std::collections::BTreeMap;
use std::time::Duration;

use super::finding::{Confidence, Finding};
use super::incident::{Incident, Shape};
use super::survey::{Exchange, Fate, Survey, commonest};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, millis, percentile, span_text};
use crate::link::Fault;
use crate::protocol::{Check, Kind, Origin, Protocol, Station, m5000};

const FEWEST: usize = 3;
/// What an adapter's batching can add to any interval.
const JITTER: Duration = millis(17);

type Stations<'a> = BTreeMap<Station, Vec<&'a Exchange<'a>>>;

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

/// Requests that another followed sooner than their device usually takes to answer.
fn interrupted<'a>(survey: &Survey, stations: &Stations<'a>) -> Vec<&'a Exchange<'a>> {
    let of_bus = survey.usual_latency();
    let of_station = |exchanges: &Vec<&'a Exchange<'a>>| {
        let own = median(exchanges.iter().filter_map(|exchange| exchange.reply_time()));
        let usual = own.map(|own| own + JITTER).or(of_bus).unwrap_or(JITTER * 2);
        exchanges.iter().copied().filter(|exchange| exchange.wait.is_some_and(|wait| wait <= usual)).collect::<Vec<_>>()
    };
    stations.values().flat_map(of_station).collect()
}

/// Replies that are late, and collisions that a late reply explains.
fn late_replies(survey: &Survey, stations: &Stations, interrupted: &[&Exchange]) -> Option<Finding> {
    const FOLLOWING_EXCHANGES: usize = 4;
    let usual = survey.usual_latency().unwrap_or(JITTER * 2);
    let is_overdue = |delay: Option<Duration>| delay.is_some_and(|delay| delay >= (usual * 3).max(millis(60)));
    let is_missed = |exchange: &Exchange| {
        exchange.fate == Fate::Unanswered || (exchange.fate == Fate::Damaged && is_overdue(exchange.latency))
    };
    // The suspect is whoever is heard late most often, or else whoever is missed most often.
    let missed =
        survey.exchanges.iter().filter(|exchange| is_missed(exchange)).map(|exchange| exchange.request.station());
    let heard_late = survey.late.iter().map(|(station, _)| Some(*station));
    let (station, _) = commonest(heard_late.clone().chain(heard_late).chain(missed))?;
    let exchanges = stations.get(&station)?;
    let whole: Vec<&Record> =
        survey.late.iter().filter(|(from, _)| *from == station).map(|(_, record)| *record).collect();
    let follows_its_silence = |incident: &&Incident| {
        let mut before = survey.exchanges[..incident.exchanges_before].iter().rev().take(FOLLOWING_EXCHANGES);
        before.find(|exchange| exchange.request.station() == Some(station)).is_some_and(is_missed)
    };
    let wrecks: Vec<&Incident> = survey.incidents.iter().filter(follows_its_silence).collect();
    let count = whole.len() + wrecks.len();
    let collisions = wrecks.iter().filter(|wreck| wreck.shape == Shape::Collision).count();
    let was_interrupted = interrupted.iter().filter(|exchange| exchange.request.station() == Some(station)).count();
    let misses = exchanges.iter().filter(|exchange| is_missed(exchange)).count();
    // Each miss is made up for by a late reply or a wreck soon after, and those make up most of the trouble.
    let stands_out = (whole.len() >= 2 || collisions >= FEWEST || (wrecks.len() >= 5 && misses * 4 >= exchanges.len()))
        && count * 2 >= misses
        && count * 10 >= (survey.late.len() + survey.incidents.len()) * 7
        && misses * 2 >= count.min(exchanges.len());
    let is_general = whole.len() >= 2
        && survey.late.len() >= 2 * interrupted.len().max(1)
        && survey.late.len() >= survey.incidents.len() / 2;
    ((stands_out && was_interrupted * 2 < misses) || is_general).then_some(())?;
    let delay = median(whole.iter().filter_map(|record| record.latency()))
        .map(|delay| format!(", typically after {}", span_text(delay)));
    let wait = median(exchanges.iter().filter_map(|exchange| exchange.wait))
        .map(|wait| format!(" The master waits about {}.", span_text(wait)));
    let evidence = whole.iter().copied().chain(wrecks.iter().map(|wreck| wreck.record()));
    Some(Finding::new(Fault::LateReply, Confidence::likely_if(whole.len() >= FEWEST), Some(station), evidence).saying(
        format!(
            "Of {} to {station}, {} were answered late{}, and {} were followed by a collision.{}",
            counted(exchanges.len(), "request"),
            whole.len(),
            delay.unwrap_or_default(),
            count - whole.len(),
            wait.unwrap_or_default()
        ),
        "Raise the master's time-out for this device, or shorten the device's reply delay. A master \
         that does not wait at all looks the same, and the same change mends it.",
    ))
}

/// How often one request is followed by a wreck longer than two replies, if that is the rule. Such a wreck holds other
/// exchanges too.
fn overruns(survey: &Survey) -> Option<usize> {
    let is_long = |incident: &&Incident| {
        let reply_len = incident.follows.and_then(|request| request.frame.as_request().reply_len());
        reply_len.is_some_and(|len| incident.bytes.len() > 2 * len + 2)
    };
    // Replies that lack their start run together too, across the one-byte requests between them.
    let headless = survey.incidents.iter().filter(|incident| incident.shape == Shape::StartLost).count();
    let (station, count) = commonest(survey.incidents.iter().filter(is_long).map(Incident::station))?;
    (count >= 8 && count * 2 >= survey.stations().get(&station)?.len() && headless * 4 < count).then_some(count)
}

/// Requests land inside other exchanges: a second master, or one that does not wait.
fn contention(survey: &Survey, interrupted: &[&Exchange]) -> Option<Finding> {
    let collisions: Vec<&Incident> =
        survey.incidents.iter().filter(|incident| incident.shape == Shape::Collision).collect();
    // Two devices on one address collide too, but only with each other.
    let victims = || survey.incidents.iter().filter(|it| it.follows.is_some() || it.is_request).map(|it| it.station());
    let is_one_devices = commonest(victims()).is_some_and(|(_, count)| count * 10 >= victims().count() * 9);
    let has_collisions =
        collisions.len() >= FEWEST && collisions.len() * 100 >= survey.incidents.len() * 30 && !is_one_devices;
    let is_untimed_mix = survey.usual_latency().is_none() && survey.late.len() >= FEWEST;
    let has_interruptions = interrupted.len() >= 2
        && interrupted.len() + collisions.len() >= FEWEST
        && (interrupted.len() + collisions.len()) * 4 >= survey.incidents.len();
    let overruns = overruns(survey);
    let is_overrun = overruns.is_some();
    (has_collisions || has_interruptions || is_untimed_mix || is_overrun).then_some(())?;
    let records = interrupted
        .iter()
        .map(|exchange| exchange.request)
        .chain(survey.incidents.iter().map(Incident::record))
        .chain(survey.late.iter().map(|(_, it)| *it));
    let evidence = format!(
        "Of {}, {} were cut into by another before the reply was due. {} came out of turn, and {} \
         look like two senders at once.",
        counted(survey.exchanges.len(), "request"),
        interrupted.len(),
        counted(survey.late.len(), "reply"),
        counted(collisions.len().max(overruns.unwrap_or(0)), "damaged frame")
    );
    let mut beats: Vec<Duration> =
        survey.exchanges.windows(2).filter_map(|pair| pair[1].request.frame.after(&pair[0].request.frame)).collect();
    beats.sort();
    let is_one_rhythm =
        percentile(&beats, 0.6).zip(percentile(&beats, 0.1)).is_some_and(|(long, short)| long - short <= JITTER);
    // A second master drifts against the first, so it does not hit the same request round after round.
    let always_collides = |(station, exchanges): (Station, Vec<&Exchange>)| {
        let cut = interrupted.iter().filter(|exchange| exchange.request.station() == Some(station)).count();
        exchanges.len() >= 8
            && (cut + exchanges.iter().filter(|it| it.fate == Fate::Damaged).count()) * 10 >= exchanges.len() * 9
    };
    let steady_victims = survey.stations().into_iter().map(always_collides).filter(|collides| *collides).count();
    // One device whose replies alone are wrecked is left to the rule for a duplicate address.
    let is_just_one = commonest(survey.incidents.iter().map(Incident::station))
        .is_some_and(|(_, count)| count * 10 >= victims().count() * 7);
    let is_often_cut = has_interruptions && interrupted.len() * 4 >= survey.incidents.len();
    (steady_victims != 1 || !is_just_one || is_often_cut || is_overrun).then_some(())?;
    let is_own_doing = steady_victims > 0
        || is_overrun
        || (is_one_rhythm && (interrupted.len() + collisions.len()) * 10 >= survey.exchanges.len() * 4);
    Some(if is_own_doing {
        Finding::new(Fault::PollTooFast, Confidence::Possible, None, records).saying(
            evidence + " It happens at the same point of every round.",
            "Make the master wait for each reply: raise its time-out or the delay between polls. If \
             requests go on when it is stopped, there are two masters.",
        )
    } else {
        Finding::new(
            Fault::TwoMasters,
            Confidence::likely_if(interrupted.len() >= FEWEST && !survey.late.is_empty()),
            None,
            records,
        )
        .saying(
            evidence,
            "Stop the master you know. If requests go on, find the other (a gateway, HMI or logger) and \
             remove one. If they stop, it polls too fast: raise its time-out.",
        )
    })
}

/// While we poll, any request that is not ours is another master's.
fn foreign_requests(survey: &Survey) -> Option<Finding> {
    let requests =
        survey.exchanges.iter().map(|exchange| exchange.request).filter(|request| request.frame.check == Check::Ok);
    let (ours, theirs): (Vec<&Record>, Vec<_>) = requests.partition(|request| request.frame.origin == Origin::Sent);
    let while_we_polled: Vec<&Record> = theirs
        .into_iter()
        .filter(|it| {
            ours.first().is_some_and(|first| first.id < it.id) && ours.last().is_some_and(|last| it.id < last.id)
        })
        .collect();
    (ours.len() >= 10 && while_we_polled.len() >= FEWEST).then(|| {
        Finding::new(Fault::TwoMasters, Confidence::Likely, None, while_we_polled.iter().copied()).saying(
            format!(
                "{} that this port did not send arrived among the {} that it did.",
                counted(while_we_polled.len(), "request"),
                ours.len()
            ),
            "Stop polling from here, or stop the other master. Listening alone fills the same table.",
        )
    })
}

pub fn causes(survey: &Survey) -> Vec<Finding> {
    let stations = survey.stations();
    let interrupted = interrupted(survey, &stations);
    let clash = foreign_requests(survey)
        .or_else(|| late_replies(survey, &stations, &interrupted))
        .or_else(|| contention(survey, &interrupted));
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
