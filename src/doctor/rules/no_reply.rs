//! Devices that do not answer, where no other finding says why.

use super::context::RuleContext;
use super::two_masters::interrupted;
use crate::analysis::pair::exchange::{Exchange, Fate, count_with};
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::ledger::Ledger;
use crate::doctor::ledger::symptom::{ANY_DAMAGE, Symptom};
use crate::doctor::survey::damage::{DamagedRun, records_of};
use crate::doctor::survey::neighbours::{has_long_dropout, missed_requests, never_answers};
use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::{HALF, PATTERN, Share, TOLERATED_FAILURES};
use crate::doctor::words::DEVICE;
use crate::link::Fault;
use crate::protocol::Station;
use crate::protocol::modbus::ModbusFraming;

/// A device whose supply sags is cut off in one reply, and misses the next request. Chance does not pair them so often.
const CUT_THEN_SILENT: Share = Share::percent(75);
/// In a paste, one request without a reply may be just where the paste ends.
const FEWEST_TRIES: usize = 2;

pub const CHECKS: &str = "Check its power, its address, baud rate and parity, and that A and B are connected and not \
    swapped at the device.";
const SERVER_CHECKS: &str = "Check the unit number: a server that is itself the device often wants 1, 255 or 0. Behind \
    a gateway, check the device's power and wires, and the gateway's line settings.";
const INTERMITTENT_CHECKS: &str =
    "Look for a loose terminal or a weak supply at this device, or a master time-out that is too short.";
const DROPOUT_CHECKS: &str = "Look for what happens at those times: a restart, a dip in its supply, a loose terminal, \
    or a write that keeps it busy. Devices that fail together share a supply or a length of cable.";

fn evidence(all: &Ledger, station: Station, missed: usize) -> String {
    let asked = all.requests_to(station);
    let others = counted(all.others_answering(station), "other device");
    let requests = counted(asked, "request");
    if all.has_spoken(station) || missed == asked {
        return format!("{missed} of {requests} to {DEVICE} got no reply, while {others} answered.");
    }
    if missed + 1 == asked {
        return format!(
            "{missed} of {requests} to {DEVICE} got no reply, and the capture ends with the last one waiting. {others} answered."
        );
    }
    format!("No reply came to {requests} to {DEVICE}, while {others} answered.")
}

fn suspicion(station: Station, exchanges: &[&Exchange]) -> Suspicion {
    Suspicion::new(Fault::NoReply, Confidence::Likely, Some(station), missed_requests(exchanges))
        .titled(format!("Device {DEVICE} does not answer"))
        .shown_by(&[Symptom::NoReply])
        .evidence(move |all, missed| evidence(all, station, missed))
}

/// Something does answer these, though not rightly, and that has a remark of its own.
fn is_answered_wrongly(survey: &Survey, station: Station, missed: usize) -> bool {
    let misfits = survey.paired.misfits.iter().filter(|(request, _)| request.station() == Some(station)).count();
    HALF.is_reached(misfits, missed.max(1))
}

/// Devices whose damaged replies each come just before a silence of their own.
pub fn check_dropouts(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    let of_device = |(station, exchanges): (Station, Vec<&Exchange>)| {
        let cut = survey.damage_of(station);
        let is_short =
            |run: &&&DamagedRun| run.follows.and_then(|it| it.frame.as_request().reply_len()) > Some(run.bytes.len());
        let is_dropout = |pair: &&[&Exchange]| pair[0].fate == Fate::Damaged && pair[1].fate == Fate::Unanswered;
        let dropouts = exchanges.windows(2).filter(is_dropout).count().min(cut.iter().filter(is_short).count());
        let mostly_answers = HALF.is_exceeded(count_with(Fate::Answered, &exchanges), exchanges.len());
        if dropouts < FEWEST_TRIES || !CUT_THEN_SILENT.is_reached(dropouts, cut.len()) || !mostly_answers {
            return None;
        }
        let story = suspicion(station, &exchanges).causing(records_of(&cut)).evidence(move |all, missed| {
            let cut = counted(all.count(&ANY_DAMAGE, Some(station)), "reply");
            format!("{} {cut} broke off just before those, as when its supply sags.", evidence(all, station, missed))
        });
        Some(story)
    };
    survey.stations().into_iter().filter_map(of_device).collect()
}

/// Devices that are given their time, and hardly ever answer.
pub fn check_dead(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    let stations = survey.stations();
    let cut_into = interrupted(survey, &stations);
    let is_dead = |(station, exchanges): &(&Station, &Vec<&Exchange>)| {
        let missed = count_with(Fate::Unanswered, exchanges);
        let hurried = cut_into.iter().filter(|exchange| exchange.station() == Some(**station)).count();
        missed >= PATTERN
            && never_answers(exchanges)
            && !HALF.is_reached(hurried, missed)
            && !is_answered_wrongly(survey, **station, missed)
    };
    stations.iter().filter(is_dead).map(|(station, exchanges)| suspicion(*station, exchanges)).collect()
}

/// Words `suspicion` by how the device stands at the end of the whole capture: dead, back again, or hit and miss.
pub fn worded(suspicion: Suspicion, ledger: &Ledger) -> Suspicion {
    let Some(station) = suspicion.station else { return suspicion };
    let has_spoken = ledger.has_spoken(station);
    let misses = ledger.misses(station);
    if has_spoken && misses.latest < PATTERN {
        let is_dropouts = HALF.is_exceeded(misses.in_runs, ledger.count(&[Symptom::NoReply], Some(station)))
            || ledger
                .incidents(|account| account == suspicion.account())
                .iter()
                .any(|((it, _), _)| ANY_DAMAGE.contains(it));
        return match is_dropouts {
            true => suspicion.titled(format!("Device {DEVICE} stopped answering for a time")).action(DROPOUT_CHECKS),
            false => {
                suspicion.titled(format!("Device {DEVICE} answers only some requests")).action(INTERMITTENT_CHECKS)
            }
        };
    }
    match ledger.others_answering(station) {
        _ if ledger.answered_in.contains(&ModbusFraming::Tcp.protocol()) && station.protocol.is_modbus() => {
            suspicion.action(SERVER_CHECKS)
        }
        0 => suspicion.action(format!("{CHECKS} As nothing answers, check the cable from the master first.")),
        _ => suspicion.action(CHECKS),
    }
}

pub fn check(survey: &Survey, context: &mut RuleContext) -> Vec<Suspicion> {
    let ledger = context.ledger;
    let misses_too_many = |(station, exchanges): &(Station, Vec<&Exchange>)| {
        let missed = count_with(Fate::Unanswered, exchanges);
        // Beside a fault that spreads, anything less than a long dropout stays unexplained.
        if context.has_fault_that_spreads() {
            return has_long_dropout(exchanges);
        }
        let is_often = TOLERATED_FAILURES.is_exceeded(missed, exchanges.len());
        let is_in_a_row = missed > 0 && ledger.misses(*station).longest >= PATTERN;
        let is_ignored_in_paste = survey.setting.is_short
            && !ledger.has_spoken(*station)
            && missed == exchanges.len()
            && ledger.requests_to(*station) >= FEWEST_TRIES;
        ((missed >= PATTERN && is_often) || is_in_a_row || is_ignored_in_paste)
            && !is_answered_wrongly(survey, *station, missed)
    };
    let stations = survey.stations().into_iter().filter(misses_too_many);
    stations.map(|(station, exchanges)| suspicion(station, &exchanges)).collect()
}
