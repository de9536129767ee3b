//! A master's driver that is left on masks the start of the reply.

use super::context::RuleContext;
use crate::analysis::pair::exchange::{Fate, commonest};
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::ledger::symptom::Symptom;
use crate::doctor::survey::damage::{Damage, DamagedRun};
use crate::doctor::survey::stretch::Survey;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::{HABIT, HALF, PATTERN, Share};
use crate::doctor::words::PROBABLY;
use crate::link::Fault;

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

/// One device is named if this much of the damage is its own.
const ONE_DEVICE: Share = Share::percent(80);

pub fn check(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    Vec::from_iter(off_late(survey))
}

fn off_late(survey: &Survey) -> Option<Suspicion> {
    let runs = survey.damage_unlike_noise();
    let with = |kinds: &[Damage]| Vec::from_iter(runs.iter().copied().filter(|run| kinds.contains(&run.damage)));
    let (intact_tails, headless) = (with(&[Damage::StartLost]), with(&[Damage::StartLost, Damage::StartMissing]));
    let replies = runs.iter().filter(|run| run.follows.is_some()).count();
    let requests = runs.iter().filter(|run| run.is_request).count();
    let is_most_of_the_damage = MOSTLY_AT_THE_START.is_reached(headless.len(), replies)
        && !HARDLY_ANY_REQUESTS.is_exceeded(requests, headless.len());
    // Beside another fault, it shows by taking the start of most replies.
    let answered = survey.paired.exchanges.iter().filter(|exchange| exchange.fate == Fate::Answered).count();
    let hits_most_replies = headless.len() >= HABIT && HALF.is_reached(headless.len(), replies + answered);
    if headless.len() < survey.fewest(PATTERN) || !(is_most_of_the_damage || hits_most_replies) {
        return None;
    }
    let station = commonest(headless.iter().map(|run| run.station()))
        .filter(|(_, count)| ONE_DEVICE.is_reached(*count, headless.len()) && survey.stations().len() > 1)
        .map(|(station, _)| station);
    // What is left of a masked reply may have run into the next request, or pass for a stray.
    let is_its_doing = |run: &&&DamagedRun| match station {
        Some(_) => run.station() == station,
        None => !run.is_request && run.damage != Damage::Collision,
    };
    let others = runs.iter().filter(is_its_doing).map(|run| run.record());
    let strays = survey.strays.iter().chain(&survey.regular_strays).copied();
    let regular = survey.regular.iter().map(DamagedRun::record);
    let remains = strays.chain(regular).chain(survey.ordinary_misses()).filter(|_| station.is_none());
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
        .titled(format!("The master {PROBABLY} keeps driving the line after its request"))
        .causing(others.chain(remains))
        .shown_by(&[Symptom::Damaged(Damage::StartLost), Symptom::Damaged(Damage::StartMissing)])
        .evidence(move |all, count| {
            format!(
                "The first bytes of {} are lost, and the rest is intact in {}; for example {example}.",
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
