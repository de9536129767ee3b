//! A device answers after the master has moved on, so that its reply comes out of turn or collides.

use std::collections::BTreeSet;
use std::time::Duration;

use super::context::RuleContext;
use super::two_masters::interrupted;
use crate::analysis::pair::exchange::{Exchange, Fate};
use crate::analysis::{Record, RecordId};
use crate::base::text::counted;
use crate::base::time::{median, millis, span_text};
use crate::doctor::finding::Confidence;
use crate::doctor::ledger::symptom::Symptom;
use crate::doctor::survey::damage::{DamagedRun, records_of};
use crate::doctor::survey::neighbours::missed_requests;
use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::{HABIT, HALF, JITTER, PATTERN, Share};
use crate::doctor::words::{DEVICE, PROBABLY};
use crate::link::Fault;
use crate::protocol::Station;

/// Damage that comes this many times later than the usual reply is not the reply to the request before it.
const OVERDUE_FACTOR: u32 = 3;
/// On a quick bus, batching alone can triple a latency, so anything under this is on time.
const SOONEST_OVERDUE: Duration = millis(60);
/// A late reply lands within this many of the exchanges that follow its own.
const FOLLOWING_EXCHANGES: usize = 4;
/// A whole reply out of turn is near proof, so two are enough.
const FEWEST_WHOLE_REPLIES: usize = 2;
/// Not every late reply is heard, but with fewer than this the misses have another cause.
const SOME_OF_THE_MISSES: Share = Share::one_in(5);

const NEARLY_ALL_DAMAGE: Share = Share::percent(85);

/// Whether `run` still has the start of the reply to `request`, and is not just the reply to another.
fn holds_reply_to(run: &DamagedRun, request: &Record) -> bool {
    let head = request.frame.as_request().reply_head();
    let is_anothers = run
        .follows
        .is_some_and(|asked| asked.id != request.id && run.bytes.starts_with(&asked.frame.as_request().reply_head()));
    !head.is_empty()
        && ((run.bytes.starts_with(&head) && !is_anothers)
            || run.bytes.windows(head.len()).skip(1).any(|it| head.len() > 1 && it == head))
}

fn of_device(
    survey: &Survey,
    station: Station,
    exchanges: &[&Exchange],
    cut_into: &BTreeSet<RecordId>,
    overdue: Duration,
) -> Option<Suspicion> {
    // The device is not to blame where it was not given the usual time.
    let is_missed = |exchange: &Exchange| {
        (exchange.fate == Fate::Unanswered && !cut_into.contains(&exchange.request.id))
            || (exchange.fate == Fate::Damaged && exchange.latency >= Some(overdue))
    };
    let misses: Vec<&Record> = exchanges.iter().filter(|it| is_missed(it)).map(|exchange| exchange.request).collect();
    if misses.len() < FEWEST_WHOLE_REPLIES {
        return None;
    }
    let comes_after_miss = |reply: &&Record| {
        let asked = reply.answers.as_ref().map(|answered| answered.id);
        let before = &exchanges[..exchanges.partition_point(|exchange| exchange.request.id < reply.id)];
        before.iter().rev().find(|it| asked.is_none_or(|id| id == it.request.id)).is_some_and(|it| is_missed(it))
    };
    let late = survey.paired.late.iter().filter(|(from, _)| *from == station).map(|(_, reply)| *reply);
    let is_overdue = |reply: &&Record| reply.latency().is_none_or(|latency| latency >= overdue);
    let whole: Vec<&Record> = late.filter(is_overdue).filter(comes_after_miss).collect();
    let follows_miss = |run: &&DamagedRun| {
        let mut before = survey.paired.exchanges[run.exchanges_before.clone()].iter().rev().take(FOLLOWING_EXCHANGES);
        before.find(|exchange| exchange.station() == Some(station)).is_some_and(is_missed)
    };
    let damaged: Vec<&DamagedRun> = survey.damage_unlike_noise().into_iter().filter(follows_miss).collect();
    let seen_in_damage = damaged.iter().filter(|run| holds_reply_to(run, misses[0])).count();
    let signs = whole.len() + seen_in_damage;
    // Among collisions any device misses some, so without whole replies to show, it must miss most.
    let is_mostly_missed = HALF.is_reached(misses.len(), exchanges.len());
    let is_seen = (whole.len() >= FEWEST_WHOLE_REPLIES || (signs >= PATTERN && is_mostly_missed))
        && SOME_OF_THE_MISSES.is_reached(signs, misses.len());
    // A reply with no address leaves nothing to know it by. Then it takes damage after most misses, and little else.
    let is_implied = station.protocol.is_one_byte()
        && is_mostly_missed
        && damaged.len() >= HABIT
        && HALF.is_reached(damaged.len(), misses.len())
        && NEARLY_ALL_DAMAGE.is_reached(damaged.len(), survey.damaged.len())
        && survey.damaged.iter().all(|run| !run.is_small_hit);
    let other_cause = match is_seen {
        true => "",
        false => " If that does not help, this device is dead, and the damage after it is a fault of its own.",
    };
    if !is_seen && !is_implied {
        return None;
    }
    let delay = median(whole.iter().filter_map(|record| record.latency()))
        .map_or(String::new(), |delay| format!(", typically after {}", span_text(delay)));
    let wait = median(exchanges.iter().filter_map(|exchange| exchange.wait))
        .map_or(String::new(), |wait| format!(" The master waits about {}.", span_text(wait)));
    let confidence = Confidence::likely_if(whole.len() >= PATTERN);
    let evidence = [whole, records_of(&damaged)].concat();
    let suspicion = Suspicion::new(Fault::LateReply, confidence, Some(station), evidence.iter().copied())
        .titled(format!("Device {DEVICE} {PROBABLY} answers after the master has given up"))
        .causing(missed_requests(exchanges))
        .causing(survey.spoilt_by(&evidence))
        .evidence(move |all, signs| {
            let late = all.count(&[Symptom::LateReply], Some(station));
            format!(
                "Of {} to {DEVICE}, {} got no reply in time. {late} were answered late{delay}, and {} were followed \
                 by a collision.{wait}",
                counted(all.requests_to(station), "request"),
                all.count(&[Symptom::NoReply], Some(station)),
                signs.saturating_sub(late),
            )
        })
        .action(format!(
            "Raise the master's time-out for this device, or shorten the device's reply delay. A master \
             that does not wait at all looks the same, and the same change mends it.{other_cause}"
        ));
    Some(suspicion)
}

pub fn check(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    let stations = survey.stations();
    let overdue = (survey.usual_latency().unwrap_or(JITTER * 2) * OVERDUE_FACTOR).max(SOONEST_OVERDUE);
    let cut_into = interrupted(survey, &stations).iter().map(|exchange| exchange.request.id).collect();
    stations
        .iter()
        .filter_map(|(station, exchanges)| of_device(survey, *station, exchanges, &cut_into, overdue))
        .collect()
}
