//! A port that is not raw changes some bytes, and the frames are right once that is undone.

use super::context::RuleContext;
use crate::base::text::counted;
use crate::doctor::finding::Confidence;
use crate::doctor::ledger::symptom::Symptom;
use crate::doctor::survey::damage::{Damage, DamagedRun};
use crate::doctor::survey::regular_damage::{Uniformity, uniformity, varying_checksums};
use crate::doctor::survey::repair::{Repair, XOFF, XON};
use crate::doctor::survey::stretch::{Repaired, Survey};
use crate::doctor::survey::text::is_text;
use crate::doctor::suspicion::Suspicion;
use crate::doctor::thresholds::{HABIT, PATTERN, Share};
use crate::doctor::words::PROBABLY;
use crate::link::Fault;

/// One frame in 65,536 is right by chance with one change undone, so two are proof.
const FEWEST_PROVEN: usize = 2;
/// Where many changes are tried on each frame, a few in a hundred pass by chance. A port that clears the eighth bit
/// also damages long frames, which cannot be proven, so not all of the damage is asked for.
const BEYOND_CHANCE: Share = Share::one_in(3);

/// A long frame has too many bits to try. But a CRC that takes many values and never has a top bit has lost it.
fn top_bits_never_set(survey: &Survey) -> Option<Suspicion> {
    let runs: Vec<&DamagedRun> = survey.damaged.iter().chain(&survey.regular).collect();
    if varying_checksums(&runs)?.len() < HABIT
        || uniformity(&runs) != Some(Uniformity::OnlyChecksumFails)
        || !runs.iter().all(|it| it.bytes.is_ascii() && !is_text(&it.bytes))
    {
        return None;
    }
    let example = runs[0].sample();
    let suspicion = Suspicion::new(Fault::TextMode, Confidence::Possible, None, runs.iter().map(|it| it.record()))
        .titled(title())
        .evidence(move |_, count| {
            format!("In {count} replies of the right length, no byte has its eighth bit, not even in the CRC; for example {example}.")
        })
        .action(action(Repair::TopBitsCleared));
    Some(suspicion)
}

fn action(repair: Repair) -> String {
    let setting = match repair {
        Repair::Eaten(XON | XOFF) => "Turn XON/XOFF flow control off",
        Repair::TopBitsCleared => "Set eight data bits",
        _ => "Turn the translation of line ends off",
    };
    format!(
        "{setting} in the port or serial server that these frames pass through. On Linux the program must make \
         its port raw, as `stty -F PORT raw -echo -ixon -ixoff cs8` does; in firmware, do not send through the \
         console's stream. The wiring is not at fault."
    )
}

fn title() -> String {
    format!("A port in text mode is {PROBABLY} changing bytes")
}

pub fn check(survey: &Survey, _: &mut RuleContext) -> Vec<Suspicion> {
    Vec::from_iter(undone_changes(survey).or_else(|| top_bits_never_set(survey)))
}

/// Whether `run` could be a frame that `repair` would put right, were there not too many ways to try it.
fn is_beyond_repair(run: &DamagedRun, repair: Repair) -> bool {
    let due = run.follows.and_then(|request| request.frame.as_request().reply_len());
    match repair {
        Repair::TopBitsCleared => run.bytes.is_ascii(),
        Repair::Eaten(_) => run.damage == Damage::Scrambled && due.is_some_and(|due| run.bytes.len() < due),
        _ => run.bytes.iter().any(|byte| b"\r\n".contains(byte)) && !run.is_small_hit,
    }
}

fn undone_changes(survey: &Survey) -> Option<Suspicion> {
    let repaired: Vec<&Repaired> =
        survey.repaired.iter().filter(|repaired| repaired.repair != Repair::SwappedCrc).collect();
    let count_of = |repair: Repair| repaired.iter().filter(|it| it.repair == repair).count();
    let commonest = repaired.iter().map(|it| it.repair).max_by_key(|repair| count_of(*repair))?;
    let is_proven = commonest.is_proof() && count_of(commonest) >= survey.fewest(FEWEST_PROVEN);
    let is_usual = repaired.len() >= survey.fewest(PATTERN)
        && BEYOND_CHANCE.is_reached(repaired.len(), repaired.len() + survey.damaged.len());
    // Text mode changes a frame every time, and noise only now and then.
    let is_steady = |one: &&Repaired| {
        !survey.known_requests.contains(&&one.sent.bytes[..])
            && repaired.iter().filter(|other| other.heard == one.heard).count() >= HABIT
    };
    if !is_proven && !is_usual && !repaired.iter().take(HABIT).any(is_steady) {
        return None;
    }
    let example = repaired.iter().find(|it| it.repair == commonest)?.example();
    let beyond_repair = survey.damaged.iter().chain(&survey.regular).filter(|run| is_beyond_repair(run, commonest));
    let confidence = Confidence::likely_if(repaired.len() >= PATTERN);
    let suspicion = Suspicion::new(Fault::TextMode, confidence, None, repaired.iter().map(|repaired| repaired.record))
        .titled(title())
        .causing(beyond_repair.map(DamagedRun::record))
        .shown_by(&[Symptom::TextMode])
        .evidence(move |_, count| {
            format!("{} would be right once {}; {example}.", counted(count, "damaged frame"), commonest.text())
        })
        .action(action(commonest));
    Some(suspicion)
}
