//! Requests land inside other exchanges: there is a second master, or one that does not wait.

use std::time::Duration;

use super::exchange::{ByStation, Exchange, Fate, commonest, count_with};
use super::finding::Confidence;
use super::incident::{Damage, Incident};
use super::survey::{Survey, takes_turns};
use super::suspicion::Suspicion;
use super::symptom::{ANY_DAMAGE, Symptom};
use super::tally::Tally;
use super::thresholds::{HABIT, HALF, JITTER, PATTERN, Share};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::base::time::{median, percentile};
use crate::link::Fault;
use crate::protocol::{Check, Origin, Station};

/// Not every collision leaves a frame that is too long, but under noise far fewer than this do.
const LOOK_LIKE_COLLISIONS: Share = Share::percent(30);
/// Where one device suffers this much of the damage, it collides only with a twin on its address.
const ALL_ON_ONE_DEVICE: Share = Share::percent(90);
/// The same, for a device that is hit in every round. What is left of its wrecks falls on its neighbours.
const MOSTLY_ON_ONE_DEVICE: Share = Share::percent(70);
/// One request that came too soon can be a slip of the adapter's timing.
const FEWEST_INTERRUPTIONS: usize = 2;
/// A sign that is rarer than this among the damage is a by-product of another fault.
const NO_BY_PRODUCT: Share = Share::one_in(4);
/// A second master drifts against the first, so it does not hit the same request this often.
const EVERY_ROUND: Share = Share::percent(90);
/// Nor does it hit this many of all the requests while they keep to one beat.
const MUCH_OF_THE_TRAFFIC: Share = Share::percent(40);
/// The intervals compared to see a beat: the pauses between rounds lie above them, and doubled reads below.
const BEAT_PERCENTILES: (f64, f64) = (0.1, 0.6);
/// Fewer requests of our own are frames typed by hand, beside a master that the user knows of.
const FEWEST_OF_OURS: usize = 10;

/// Requests that another followed sooner than their device usually takes to answer.
pub fn interrupted<'a>(survey: &Survey, stations: &ByStation<'a>) -> Vec<&'a Exchange<'a>> {
    let latency_of_bus = survey.usual_latency();
    let mut interrupted = Vec::new();
    for exchanges in stations.values() {
        let own = median(exchanges.iter().filter_map(|exchange| exchange.reply_time()));
        let usual = own.map(|own| own + JITTER).or(latency_of_bus).unwrap_or(JITTER * 2);
        interrupted.extend(exchanges.iter().filter(|exchange| exchange.wait.is_some_and(|wait| wait <= usual)));
    }
    interrupted
}

/// How often one request is followed by a wreck longer than two replies, if that is the rule. Such a wreck holds other
/// exchanges too.
fn overruns(survey: &Survey, stations: &ByStation) -> Option<usize> {
    let is_long = |incident: &&Incident| {
        let reply_len = incident.follows.and_then(|request| request.frame.as_request().reply_len());
        reply_len.is_some_and(|len| incident.bytes.len() > 2 * (len + 1))
    };
    let (station, count) = commonest(survey.incidents.iter().filter(is_long).map(Incident::station))?;
    // Replies that lack their start run together too, across the one-byte requests between them.
    let are_headless = NO_BY_PRODUCT.is_reached(survey.with_damage(&[Damage::StartLost]).len(), count);
    (count >= HABIT && HALF.is_reached(count, stations.get(&station)?.len()) && !are_headless).then_some(count)
}

/// Whether requests go out at a fixed interval, whatever becomes of them.
fn keeps_one_beat(survey: &Survey) -> bool {
    let mut intervals: Vec<Duration> =
        survey.exchanges.windows(2).filter_map(|pair| pair[1].request.frame.after(&pair[0].request.frame)).collect();
    intervals.sort();
    let (short, long) = (percentile(&intervals, BEAT_PERCENTILES.0), percentile(&intervals, BEAT_PERCENTILES.1));
    long.zip(short).is_some_and(|(long, short)| long - short <= JITTER)
}

/// How many devices have their exchange spoilt round after round.
fn steady_victims(stations: &ByStation, interrupted: &[&Exchange]) -> usize {
    let is_steady = |(station, exchanges): &(&Station, &Vec<&Exchange>)| {
        let cut_into = interrupted.iter().filter(|exchange| exchange.station() == Some(**station)).count();
        let spoilt = cut_into + count_with(Fate::Damaged, exchanges);
        exchanges.len() >= HABIT && EVERY_ROUND.is_reached(spoilt, exchanges.len())
    };
    stations.iter().filter(is_steady).count()
}

pub fn contention(survey: &Survey, stations: &ByStation, interrupted: &[&Exchange]) -> Option<Suspicion> {
    let (incidents, collisions) = (survey.incidents.len(), survey.with_damage(&[Damage::Collision]).len());
    let damaged_frames = survey.incidents.iter().filter(|it| it.follows.is_some() || it.is_request).count();
    let worst_hit = commonest(survey.incidents.iter().map(Incident::station));
    let one_device_has = |share: Share| worst_hit.is_some_and(|(_, count)| share.is_reached(count, damaged_frames));
    let signs = interrupted.len() + collisions;

    let has_collisions = collisions >= PATTERN
        && LOOK_LIKE_COLLISIONS.is_reached(collisions, incidents)
        && !one_device_has(ALL_ON_ONE_DEVICE);
    // A device answers even a request that was cut into. Where no reply comes out of turn and nothing is damaged, the
    // master merely has a short time-out.
    let has_consequences = NO_BY_PRODUCT.is_reached(survey.late.len() + incidents, interrupted.len());
    let has_interruptions = has_consequences
        && interrupted.len() >= FEWEST_INTERRUPTIONS
        && signs >= PATTERN
        && NO_BY_PRODUCT.is_reached(signs, incidents);
    let is_untimed_mix = survey.late.len() >= PATTERN && survey.usual_latency().is_none();
    let overruns = overruns(survey, stations);
    if !(has_collisions || has_interruptions || is_untimed_mix || overruns.is_some()) {
        return None;
    }
    let steady_victims = steady_victims(stations, interrupted);
    let is_often_cut_into = has_interruptions && NO_BY_PRODUCT.is_reached(interrupted.len(), incidents);
    // One device whose replies alone are wrecked is left to the rule for a duplicate address.
    if steady_victims == 1 && one_device_has(MOSTLY_ON_ONE_DEVICE) && !is_often_cut_into && overruns.is_none() {
        return None;
    }

    let records = interrupted
        .iter()
        .map(|exchange| exchange.request)
        .chain(survey.incidents.iter().map(Incident::record))
        .chain(survey.late.iter().map(|(_, it)| *it));
    let evidence = |all: &Tally, signs: usize| {
        let (late, damaged) = (all.count(&[Symptom::LateReply], None), all.count(&ANY_DAMAGE, None));
        format!(
            "Of {}, {} were cut into by another before the reply was due. {} came out of turn, and {} were damaged, \
             {} of them as by two senders at once.",
            counted(all.requests, "request"),
            signs.saturating_sub(late + damaged),
            counted(late, "reply"),
            counted(damaged, "frame"),
            all.count(&[Symptom::Damaged(Damage::Collision)], None)
        )
    };
    let is_one_masters_doing = steady_victims > 0
        || overruns.is_some()
        || (keeps_one_beat(survey) && MUCH_OF_THE_TRAFFIC.is_reached(signs, survey.exchanges.len()));
    if is_one_masters_doing {
        let suspicion = Suspicion::new(Fault::PollTooFast, Confidence::Possible, None, records)
            .evidence(move |all, signs| evidence(all, signs) + " It happens at the same point of every round.")
            .action(
                "Make the master wait for each reply: raise its time-out or the delay between polls. If \
                 requests go on when it is stopped, there are two masters.",
            );
        return Some(suspicion);
    }
    let confidence = Confidence::likely_if(interrupted.len() >= PATTERN && !survey.late.is_empty());
    Some(Suspicion::new(Fault::TwoMasters, confidence, None, records).evidence(evidence).action(
        "Stop the master you know. If requests go on, find the other (a gateway, HMI or logger) and \
         remove one. If they stop, it polls too fast: raise its time-out.",
    ))
}

/// While we poll, any request that is not ours is another master's.
pub fn foreign_requests(survey: &Survey) -> Option<Suspicion> {
    let requests = survey
        .exchanges
        .iter()
        .map(|exchange| exchange.request)
        .filter(|it| it.frame.check == Check::Ok && takes_turns(it));
    let (ours, mut theirs): (Vec<&Record>, Vec<_>) = requests.partition(|it| it.frame.origin == Origin::Sent);
    let while_we_polled = ours.first()?.id..ours.last()?.id;
    theirs.retain(|request| while_we_polled.contains(&request.id));
    if ours.len() < FEWEST_OF_OURS || theirs.len() < PATTERN {
        return None;
    }
    let suspicion = Suspicion::new(Fault::TwoMasters, Confidence::Likely, None, theirs)
        .evidence(|_, theirs| {
            format!("{} that this port did not send arrived among its own.", counted(theirs, "request"))
        })
        .action("Stop polling from here, or stop the other master. Listening alone fills the same table.");
    Some(suspicion)
}
