//! A driver that is switched off at the wrong moment takes the end off its own frame, or the start off the next.

use super::exchange::commonest;
use super::finding::Confidence;
use super::incident::{Damage, Incident};
use super::survey::Survey;
use super::suspicion::Suspicion;
use super::symptom::Symptom;
use super::thresholds::{HABIT, PATTERN, Share};
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::{Kind, Station};

/// One sender is named if this much of the damage is its own.
const ONE_SENDER: Share = Share::percent(80);
/// Noise hits the last byte about as often as any other, so far less of its damage than this is at the end.
const MOSTLY_AT_THE_END: Share = Share::percent(60);
/// Half a checksum that matches is good evidence, and this many of them leave no doubt.
const CUTS_BEYOND_DOUBT: usize = 5;
/// Of the damaged replies, so many lack their start; and the requests, which no driver masks, are hardly hit.
const MOSTLY_AT_THE_START: Share = Share::percent(70);
const HARDLY_ANY_REQUESTS: Share = Share::one_in(8);
/// Only where the driver lets go between two characters is the rest intact, so a few such replies are proof.
const FEWEST_INTACT_TAILS: usize = 2;
const SOME_INTACT_TAILS: Share = Share::one_in(10);
/// Without that proof, nearly every damaged reply must be short. More is asked of one device, as two that share
/// its address also give short replies, though not every time.
const ALWAYS_SHORT_ON_BUS: Share = Share::percent(90);
const ALWAYS_SHORT_FROM_DEVICE: Share = Share::percent(95);

/// The one device that nearly all of `incidents` belong to.
fn culprit(incidents: &[&Incident]) -> Option<Station> {
    let (station, count) = commonest(incidents.iter().map(|incident| incident.station()))?;
    ONE_SENDER.is_reached(count, incidents.len()).then_some(station)
}

pub fn off_early(survey: &Survey) -> Option<Suspicion> {
    let cut = survey.with_damage(&[Damage::EndLost]);
    if cut.len() < survey.fewest(PATTERN) || !MOSTLY_AT_THE_END.is_reached(cut.len(), survey.incidents.len()) {
        return None;
    }
    let requests = cut.iter().filter(|incident| incident.record().frame.kind == Kind::Request).count();
    let is_master = ONE_SENDER.is_reached(requests, cut.len());
    let station = culprit(&cut).filter(|_| !is_master);
    let (noun, whose) = match station {
        Some(station) => ("reply", format!(" from {station}")),
        None if is_master => ("request", String::new()),
        None => ("frame", String::new()),
    };
    let (confidence, example) = (Confidence::likely_if(cut.len() >= CUTS_BEYOND_DOUBT), cut[0].sample());
    // A master that gives up waiting, or miscounts, leaves the same trace in its own log.
    let other_cause = if survey.setting.is_masters_log && !is_master {
        " This is a master's own log, so check with a second adapter that the master did not just stop reading."
    } else if is_master && survey.good_frames == 0 {
        " If these bytes are what the master received, they are its own request instead: the adapter echoes, and the \
         master stopped reading at the length of the reply."
    } else {
        ""
    };
    let suspicion = Suspicion::new(Fault::DriverOffEarly, confidence, station, cut.iter().map(|it| it.record()))
        .shown_by(&[Symptom::Damaged(Damage::EndLost)])
        .evidence(move |_, count| {
            format!(
                "In {}{whose}, only the last byte is missing or wrong; for example {example}.",
                counted(count, noun)
            )
        })
        .action(format!(
            "The sender's driver must stay on until the last stop bit is out. Lengthen its RTS or \
             direction delay, or use a converter that switches by itself.{other_cause}"
        ));
    Some(if is_master { suspicion.titled("The master {probably} stops driving the line too early") } else { suspicion })
}

pub fn off_late(survey: &Survey) -> Option<Suspicion> {
    let intact_tails = survey.with_damage(&[Damage::StartLost]);
    let headless = survey.with_damage(&[Damage::StartLost, Damage::StartMissing]);
    let replies = survey.incidents.iter().filter(|incident| incident.follows.is_some()).count();
    let requests = survey.incidents.iter().filter(|incident| incident.is_request).count();
    if headless.len() < survey.fewest(PATTERN)
        || !MOSTLY_AT_THE_START.is_reached(headless.len(), replies)
        || HARDLY_ANY_REQUESTS.is_exceeded(requests, headless.len())
    {
        return None;
    }
    let station = culprit(&headless).filter(|_| survey.stations().len() > 1);
    let is_proven = intact_tails.len() >= survey.fewest(FEWEST_INTACT_TAILS)
        && SOME_INTACT_TAILS.is_reached(intact_tails.len(), headless.len());
    let is_habit = match station {
        None => headless.len() >= PATTERN && ALWAYS_SHORT_ON_BUS.is_reached(headless.len(), replies),
        Some(_) => headless.len() >= HABIT && ALWAYS_SHORT_FROM_DEVICE.is_reached(headless.len(), replies),
    };
    if !is_proven && !is_habit {
        return None;
    }
    let other_cause = if station.is_some() && !is_proven {
        " If that does not help, unplug this device: should its address still answer, two devices share it."
    } else {
        ""
    };
    let example = intact_tails.first().unwrap_or(&headless[0]).sample();
    let confidence = Confidence::likely_if(intact_tails.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::DriverOffLate, confidence, station, headless.iter().map(|it| it.record()))
        .shown_by(&[Symptom::Damaged(Damage::StartLost), Symptom::Damaged(Damage::StartMissing)])
        .evidence(move |all, count| {
            format!(
                "The first bytes of {} are lost, and the rest is intact in {}; for example {example}. The requests \
                 are clean.",
                counted(count, "reply"),
                all.count(&[Symptom::Damaged(Damage::StartLost)], station)
            )
        })
        .action(format!(
            "The master's driver is still on when the reply starts. Shorten its RTS or direction delay, \
             or give the devices a longer reply delay.{other_cause}"
        ));
    Some(suspicion)
}
