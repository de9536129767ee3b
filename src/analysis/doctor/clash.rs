//! Exchanges run into one another: a late reply, a second master, or one that does not wait.

use std::time::Duration;

use super::finding::{Confidence, Finding};
use super::incident::{Incident, Shape};
use super::survey::{Exchange, FEWEST, Fate, JITTER, Stations, Survey, commonest};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, millis, percentile, span_text};
use crate::link::Fault;
use crate::protocol::{Check, Origin, Station};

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

pub fn finding(survey: &Survey, stations: &Stations) -> Option<Finding> {
    let interrupted = interrupted(survey, stations);
    foreign_requests(survey)
        .or_else(|| late_replies(survey, stations, &interrupted))
        .or_else(|| contention(survey, &interrupted))
}
