//! Devices that do not answer, where no other finding says why.

use super::exchange::{ByStation, Exchange, Fate, others_answering};
use super::finding::{Confidence, Finding};
use super::survey::Survey;
use super::thresholds::{PATTERN, Share};
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::Station;

/// Masters retry, so a device that misses fewer of its requests than this gives no trouble.
const OFTEN: Share = Share::one_in(10);
/// Where the bus itself loses requests, only a device that misses nearly all of them has a fault of its own.
const NEARLY_ALWAYS: Share = Share::percent(90);

const CHECKS: &str = "Check its power, its address, baud rate and parity, and that A and B are connected and not \
    swapped at the device.";

fn finding(stations: &ByStation, station: Station, bus_loses_requests: bool) -> Option<Finding> {
    let exchanges = &stations[&station];
    let is_missed = |exchange: &&&Exchange| exchange.fate == Fate::Unanswered;
    let missed: Vec<_> = exchanges.iter().filter(is_missed).map(|exchange| exchange.request).collect();
    // A device that has dropped out is found at once, however long it answered before.
    let has_dropped_out = exchanges.iter().rev().take_while(is_missed).count() >= PATTERN;
    let is_enough = if bus_loses_requests {
        NEARLY_ALWAYS.is_reached(missed.len(), exchanges.len())
    } else {
        OFTEN.is_reached(missed.len(), exchanges.len()) || has_dropped_out
    };
    if missed.len() < PATTERN || !is_enough {
        return None;
    }
    let answering = others_answering(stations, station);
    let mut finding = Finding::new(Fault::NoReply, Confidence::Likely, Some(station), missed.iter().copied());
    let action = if !has_dropped_out {
        finding.title = format!("Device {station} answers only some requests");
        "Look for a loose terminal or a weak supply at this device, or a master time-out that is too short.".to_owned()
    } else if answering == 0 {
        format!("{CHECKS} As nothing answers, check the cable from the master first.")
    } else {
        CHECKS.to_owned()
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
}

pub fn findings(survey: &Survey, causes: &[Finding]) -> Vec<Finding> {
    let bus_loses_requests =
        causes.iter().any(|cause| cause.address.is_none() && !matches!(cause.fault, Fault::Echo | Fault::NoBias));
    let is_explained = |station: &Station| causes.iter().any(|cause| cause.address == Some(station.address));
    let stations = survey.stations();
    let unexplained = stations.keys().filter(|station| !is_explained(station));
    let mut findings: Vec<_> =
        unexplained.filter_map(|station| finding(&stations, *station, bus_loses_requests)).collect();
    findings.sort_by_key(|finding| std::cmp::Reverse(finding.count));
    findings
}
