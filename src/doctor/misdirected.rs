//! Modbus requests that no device can be expected to answer: reads from address 0, and the wrong framing.

use std::collections::BTreeMap;

use super::exchange::{Exchange, Fate};
use super::finding::Confidence;
use super::survey::Survey;
use super::suspicion::Suspicion;
use super::tally::Tally;
use super::thresholds::{HALF, PATTERN};
use crate::analysis::Record;
use crate::base::text::counted;
use crate::link::Fault;
use crate::protocol::Protocol;
use crate::protocol::modbus::ModbusFraming;

/// The framings that can be mistaken for one another, with their names for people.
const FRAMINGS: [(ModbusFraming, &str); 3] =
    [(ModbusFraming::Rtu, "Modbus RTU"), (ModbusFraming::Ascii, "Modbus ASCII"), (ModbusFraming::Tcp, "Modbus TCP")];
/// What nearly every device on a serial line speaks.
const USUAL_FRAMING: ModbusFraming = ModbusFraming::Rtu;

pub fn broadcast_read(survey: &Survey) -> Option<Suspicion> {
    let reads = &survey.broadcast_reads;
    // A few devices do answer address 0, so that a lone one can be found.
    let is_answered = |read: &&&Record| {
        let next = survey.records.get(survey.records.partition_point(|record| record.id <= read.id));
        next.is_some_and(|next| {
            let functions = next.frame.message().zip(read.frame.message()).map(|(a, b)| (a.function(), b.function()));
            next.frame.is_sound() && next.frame.kind.is_answer() && functions.is_some_and(|(a, b)| a == b)
        })
    };
    if reads.len() < survey.fewest(PATTERN) || HALF.is_reached(reads.iter().filter(is_answered).count(), reads.len()) {
        return None;
    }
    let example = reads[0].summary();
    let confidence = Confidence::likely_if(reads.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::BroadcastRead, confidence, None, reads.iter().copied())
        .evidence(move |_, count| format!("{} went to address 0, such as \"{example}\".", counted(count, "read")))
        .action(
            "Address 0 is for broadcasts, and devices do not answer it. Give the master the device's own address \
             (its slave or unit id), which is often 1. `tap485 scan` finds it.",
        );
    Some(suspicion)
}

fn wrong_framing(survey: &Survey, tally: &Tally, framing: ModbusFraming, requests: &[&Exchange]) -> Option<Suspicion> {
    let name_of =
        |wanted: ModbusFraming| FRAMINGS.iter().find(|(framing, _)| *framing == wanted).map(|(_, name)| *name);
    let is_unanswered = |exchange: &&Exchange| matches!(exchange.fate, Fate::Unanswered | Fate::Open);
    let spoken = FRAMINGS.iter().find(|(other, _)| *other != framing && tally.answered_in.contains(&other.protocol()));
    if requests.len() < survey.fewest(PATTERN) || (spoken.is_none() && framing == USUAL_FRAMING) {
        return None;
    }
    if !HALF.is_exceeded(requests.iter().copied().filter(is_unanswered).count(), requests.len()) {
        return None;
    }
    let (used, wanted) = (name_of(framing)?, spoken.map_or(name_of(USUAL_FRAMING)?, |(_, name)| *name));
    let sight = match spoken {
        Some(_) => format!("while {wanted} is answered on this bus"),
        None => format!("and most devices on a serial line speak only {wanted}"),
    };
    let confidence = Confidence::likely_if(spoken.is_some() && requests.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::WrongFraming, confidence, None, requests.iter().map(|it| it.request))
        .titled(format!("The master {{probably}} sends {used} where {wanted} is spoken"))
        .evidence(move |_, count| format!("{} in {used} got no reply, {sight}.", counted(count, "request")))
        .action(format!(
            "Set the master to {wanted}. Behind a serial server, choose RTU over TCP in the master, or make the \
             server convert Modbus TCP to RTU. If the devices do speak {used}, check their address and power."
        ));
    Some(suspicion)
}

/// One for a framing in which requests go out and nothing has ever answered.
pub fn framing(survey: &Survey, tally: &Tally) -> Option<Suspicion> {
    let mut by_framing: BTreeMap<Protocol, Vec<&Exchange>> = BTreeMap::new();
    for exchange in &survey.exchanges {
        let is_probe = exchange.station().is_some_and(|station| tally.probed.contains(&station));
        if let Some(protocol) =
            exchange.request.frame.protocol.filter(|it| !tally.answered_in.contains(it) && !is_probe)
        {
            by_framing.entry(protocol).or_default().push(exchange);
        }
    }
    by_framing
        .iter()
        .find_map(|(protocol, requests)| wrong_framing(survey, tally, ModbusFraming::of(*protocol)?, requests))
}
