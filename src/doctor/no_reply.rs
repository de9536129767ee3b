//! Devices that do not answer, where no other finding says why.

use super::exchange::{Exchange, Fate, count_with};
use super::finding::Confidence;
use super::survey::Survey;
use super::suspicion::Suspicion;
use super::symptom::Symptom;
use super::tally::Tally;
use super::thresholds::{HALF, PATTERN, Share};
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::Station;

/// Masters retry, so a device that misses fewer of its requests than this gives no trouble.
const OFTEN: Share = Share::one_in(10);
/// Where the bus itself loses requests, a device has a fault of its own only if it misses nearly all of them, or
/// more in a row than bad luck would take.
const NEARLY_ALWAYS: Share = Share::percent(90);
const BEYOND_BAD_LUCK: usize = 12;
/// In a paste, one request without a reply may be just where the paste ends.
const FEWEST_TRIES: usize = 2;

pub const CHECKS: &str = "Check its power, its address, baud rate and parity, and that A and B are connected and not \
    swapped at the device.";
const INTERMITTENT_CHECKS: &str =
    "Look for a loose terminal or a weak supply at this device, or a master time-out that is too short.";
const DROPOUT_CHECKS: &str = "Look for what happens at those times: a restart, a dip in its supply, a loose terminal, \
    or a write that keeps it busy. Devices that fail together share a supply or a length of cable.";

fn evidence(all: &Tally, station: Station, missed: usize) -> String {
    let asked = all.requests_to(station);
    let others = counted(all.others_answering(station), "other device");
    let requests = counted(asked, "request");
    if all.has_spoken(station) || missed == asked {
        return format!("{missed} of {requests} to {station} got no reply, while {others} answered.");
    }
    if missed + 1 == asked {
        return format!(
            "{missed} of {requests} to {station} got no reply, and the capture ends with the last one waiting. {others} answered."
        );
    }
    format!("No reply came to {requests} to {station}, while {others} answered.")
}

fn suspicion(
    survey: &Survey,
    tally: &Tally,
    station: Station,
    exchanges: &[&Exchange],
    bus_loses_requests: bool,
) -> Option<Suspicion> {
    let (missed, in_a_row) = (count_with(Fate::Unanswered, exchanges), tally.misses(station));
    let is_enough = if bus_loses_requests {
        missed >= PATTERN && (NEARLY_ALWAYS.is_reached(missed, exchanges.len()) || in_a_row.longest >= BEYOND_BAD_LUCK)
    } else {
        (missed >= PATTERN && OFTEN.is_reached(missed, exchanges.len())) || in_a_row.longest >= PATTERN
    };
    let has_spoken = tally.has_spoken(station);
    let is_ignored_in_paste = survey.setting.is_short
        && !has_spoken
        && missed == exchanges.len()
        && tally.requests_to(station) >= FEWEST_TRIES;
    // Requests that overlap, as over TCP, look unanswered where a stretch ends. Pairing knows better.
    if has_spoken && tally.count(&[Symptom::NoReply], Some(station)) < PATTERN {
        return None;
    }
    // Something does answer these, though not rightly, and that has a remark of its own.
    let misfits = survey.misfits.iter().filter(|(request, _)| request.station() == Some(station)).count();
    if !(is_enough || is_ignored_in_paste) || HALF.is_reached(misfits, missed.max(1)) {
        return None;
    }
    let requests = exchanges.iter().filter(|it| it.fate == Fate::Unanswered).map(|exchange| exchange.request);
    let suspicion = Suspicion::new(Fault::NoReply, Confidence::Likely, Some(station), requests)
        .shown_by(&[Symptom::NoReply])
        .evidence(move |all, missed| evidence(all, station, missed));
    Some(suspicion)
}

/// Words `suspicion` by how the device stands at the end of the whole capture: dead, back again, or hit and miss.
pub fn worded(suspicion: Suspicion, tally: &Tally) -> Suspicion {
    let Some(station) = suspicion.station else { return suspicion };
    let has_spoken = tally.has_spoken(station);
    let misses = tally.misses(station);
    if has_spoken && misses.latest < PATTERN {
        let is_dropouts = HALF.is_exceeded(misses.in_runs, tally.count(&[Symptom::NoReply], Some(station)));
        return match is_dropouts {
            true => suspicion.titled(format!("Device {station} stopped answering for a time")).action(DROPOUT_CHECKS),
            false => {
                suspicion.titled(format!("Device {station} answers only some requests")).action(INTERMITTENT_CHECKS)
            }
        };
    }
    match tally.others_answering(station) {
        0 => suspicion.action(format!("{CHECKS} As nothing answers, check the cable from the master first.")),
        _ => suspicion.action(CHECKS),
    }
}

/// `causes` are the other findings, and `framing` the one about the wrong kind of Modbus, if there is one.
pub fn suspicions(survey: &Survey, tally: &Tally, causes: &[Suspicion], framing: Option<&Suspicion>) -> Vec<Suspicion> {
    let bus_loses_requests =
        causes.iter().any(|cause| cause.station.is_none() && !matches!(cause.fault, Fault::Echo | Fault::NoBias));
    let misframed = framing.filter(|it| it.confidence == Confidence::Likely).map_or(&[][..], |it| &it.marks);
    let mut stations = survey.stations();
    stations.retain(|station, _| causes.iter().all(|cause| cause.station != Some(*station)));
    for exchanges in stations.values_mut() {
        exchanges.retain(|exchange| misframed.binary_search_by_key(&exchange.request.id, |mark| mark.id).is_err());
    }
    let judge = |(station, exchanges): (Station, Vec<&Exchange>)| {
        suspicion(survey, tally, station, &exchanges, bus_loses_requests)
    };
    stations.into_iter().filter_map(judge).collect()
}
